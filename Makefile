# Each target first makes the virtual environment that it needs.
PYTHON ?= python3
VENV ?= .venv
BIN := $(abspath $(VENV))/bin

.PHONY: demo test check docs lowest

demo: $(VENV)/installed
	$(BIN)/python examples/demo.py

# Three workers even on two cores, because many tests wait for a program or a queue.
test: $(VENV)/installed-dev
	$(BIN)/python -m pytest -q -n 3 --dist loadgroup

# mypy and import-linter must see the packages as the wheel lays them out.
check: $(VENV)/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	rm -rf build dist
	$(BIN)/python -m build --outdir dist > /dev/null
	$(BIN)/python -m zipfile -e dist/*.whl build/wheel
	cd build/wheel && $(BIN)/mypy --config-file ../../pyproject.toml -p eabc_opt
	cd build/wheel && $(BIN)/lint-imports --config ../../pyproject.toml --no-cache
	cd build/wheel && PYTHONPATH=. $(BIN)/python ../../examples/demo.py

# The site, in build/site. A broken link fails the build.
docs: $(VENV)/installed-dev
	rm -rf build/pages build/source
	mkdir -p build/pages/problems/data build/source
	cp -r README.md CHANGELOG.md docs examples build/pages
	cp problems/data/README.md build/pages/problems/data
	cp -r eabc_opt build/source
	cp -r adapters problems build/source/eabc_opt
	$(BIN)/mkdocs build

# The tests, with every dependency at the lowest version that pyproject.toml names.
lowest:
	$(PYTHON) -m venv --clear $(VENV)-lowest
	grep -oE '"[A-Za-z0-9_-]+>=[0-9.]+"' pyproject.toml | tr -d '"' | sed 's/>=/==/' \
	    > $(VENV)-lowest/pins.txt
	$(VENV)-lowest/bin/python -m pip install --quiet -c $(VENV)-lowest/pins.txt --editable '.[dev]'
	$(VENV)-lowest/bin/python -m pytest -q

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/installed: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

$(VENV)/installed-dev: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable '.[dev]'
	touch $@ $(VENV)/installed
