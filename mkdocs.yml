# `make docs` gathers the pages in build/pages, so that their links work as they do in the checkout.
site_name: eabc-opt
docs_dir: build/pages
site_dir: build/site
use_directory_urls: false
strict: true
validation: { omitted_files: warn, unrecognized_links: warn, anchors: warn }
not_in_nav: /problems/
theme: { name: readthedocs, highlightjs: false }
markdown_extensions: [tables, pymdownx.superfences, { toc: { permalink: true } }]
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [build/source]
          options:
            docstring_style: numpy
            docstring_options: { warnings: false }
            filters: ["!^_"]
            inherited_members: true
            show_root_heading: true
            show_source: false
nav:
  - README.md
  - Tutorial: docs/tutorial.md
  - How to:
      - docs/calibration.md
      - docs/cases.md
      - docs/tolerances.md
      - docs/fronts.md
      - docs/discrete.md
      - docs/noise.md
      - docs/design-loop.md
      - docs/asking.md
      - docs/reports.md
      - docs/ask-tell.md
      - docs/parallel.md
      - docs/queues.md
      - docs/adapters.md
      - docs/benchmarks.md
  - Reference:
      - docs/problems.md
      - docs/simulators.md
      - docs/reading.md
      - docs/formulas.md
      - docs/study-file.md
      - docs/api.md
      - docs/site/docstrings.md
      - CHANGELOG.md
  - Method and results:
      - docs/models.md
      - docs/adaptive.md
      - docs/algorithms.md
      - docs/eabc-results.md
      - docs/results.md
      - docs/comparison.md
      - docs/speed.md
      - docs/architecture.md
