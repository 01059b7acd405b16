"""Every snippet of the manual, every docstring example and every example script runs."""

import argparse
import doctest
import importlib
import os
import re
import runpy
import shlex
import shutil
import subprocess
import sys
import types
from pathlib import Path

import pytest

from eabc_opt import minimize
from tests.conftest import ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r"^```(\w*)\n(.*?)^```$", re.M | re.S)
NAMED_FILE = re.compile(r"# ([\w.]+\.\w+)\n")
API = dict(
    re.findall(r"^## `([\w.]+)`\n\n(.*?)\n\n", (ROOT / "docs/api.md").read_text(), re.M | re.S)
)
# Later options win, so a benchmark keeps its methods and parameters but takes seconds.
SHORT_BENCH = ["--runs", "1", "--workers", "1", "--no-complexity"]
GUEST_RUNS = "dim,problem,run,evals,f,violated,mean_violation\n10,C01,1,9,0,0,0\n30,C01,1,9,0,0,0\n"


@pytest.fixture
def cluster(monkeypatch):
    """Makes a cluster on loopback, which also stands in for SLURM."""
    from distributed import LocalCluster

    class Loopback(LocalCluster):
        def __init__(self, **_):
            super().__init__(
                n_workers=1,
                processes=False,
                protocol="tcp://",
                host="127.0.0.1",
                dashboard_address=None,
            )

        def scale(self, n=0, jobs=0):
            return super().scale(min(1, n + jobs))

        def adapt(self, minimum_jobs, maximum_jobs):
            return self.scale(jobs=minimum_jobs)

    monkeypatch.setitem(sys.modules, "dask_jobqueue", types.SimpleNamespace(SLURMCluster=Loopback))
    return Loopback


def require_accepted(script, arguments, patch):
    """The script's own parser takes the arguments, and then it is stopped."""
    parse = argparse.ArgumentParser.parse_args

    def parse_and_stop(parser):
        raise StopIteration(parse(parser, arguments))

    patch.setattr(argparse.ArgumentParser, "parse_args", parse_and_stop)
    assert callable(script["main"])
    if arguments:
        with pytest.raises(StopIteration) as stop:
            script["main"]()
        for key, known in (("rows", "ROWS"), ("parts", "PARTS")):
            assert all(name in script[known] for name in getattr(stop.value.value, key, ()))


def run_line(line, eabc, cluster):
    words = shlex.split(line, comments=True)
    if words[0] == "cd":
        os.chdir(words[1])
    elif words[0] == "make":
        subprocess.run(["make", "--dry-run", *words[1:]], cwd=ROOT, check=True, capture_output=True)
    elif words[0] == "pip":
        extras = re.findall(r"\w+", words[2].partition("[")[2])
        assert all(f"\n{extra} = [" in (ROOT / "pyproject.toml").read_text() for extra in extras)
    elif words[0] == "python":  # a benchmark takes minutes, so it is only loaded
        with pytest.MonkeyPatch.context() as patch:
            patch.syspath_prepend(ROOT / "benchmarks")
            script = runpy.run_path(ROOT / words[1])
            require_accepted(script, words[2:], patch)
    elif "$SCHEDULER" in words:
        with cluster() as running:
            run_line(line.replace("$SCHEDULER", running.scheduler_address), eabc, cluster)
    else:
        assert words[0] == "eabc"
        if words[1] == "bench":
            budget = (
                ["--evals-per-dim", "3"] if "--evals-per-dim" in words else ["--max-evals", "40"]
            )
            words += SHORT_BENCH + budget + ["--problems", "C01,C07"] * ("--problems" not in words)
        ending = eabc(*words[1:])
        assert ending.returncode == 0, f"{line}\n{ending.stderr}"
        return ending.stdout
    return ""


def without_figures(text):
    """The lines of a command's output, with one mark for any number and any gap."""
    lines = re.sub(r"-?\d[\d.]*(e[-+]\d+)?", "#", text).splitlines()
    return {" ".join(line.split()) for line in lines} - {""}


@pytest.mark.parametrize(
    "page",
    [
        pytest.param(p, id=p.name, marks=[pytest.mark.xdist_group("slurm")] * (p.stem == "queues"))
        for p in PAGES
        if "```" in p.read_text()
    ],
)
def test_snippets_run_and_print_what_the_page_shows(page, eabc, cluster, tmp_path, capsys, request):
    if page.stem == "queues":
        request.getfixturevalue("slurm")
    shutil.copytree(ROOT / "examples", "examples", ignore=shutil.ignore_patterns("*.eabc*"))
    (tmp_path / "edeag_runs.csv").write_text(GUEST_RUNS)
    namespace, printed = {"__name__": "__main__"}, None
    for language, code in BLOCK.findall(page.read_text()):
        if named := NAMED_FILE.match(code):
            Path(named[1]).write_text(code[named.end() :])
        elif language == "python":
            exec(compile(code, page.name, "exec"), namespace)
            printed = capsys.readouterr().out
        elif language == "text":
            assert printed == code
        elif language == "console":  # some lines of the last command's output
            assert without_figures(code) <= without_figures(printed)
        else:
            assert language == "sh"
            for line in code.replace("\\\n", " ").splitlines():
                printed = run_line(line, eabc, cluster)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    prose = BLOCK.sub("", page.read_text())
    for path, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", prose):
        target = page.parent / path if path else page
        assert target.exists(), path
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text().lower(), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", h).replace(" ", "-") for h in headings]


def test_the_readme_lists_every_page():
    assert all(f"(docs/{page.name})" in PAGES[0].read_text() for page in PAGES[1:])


@pytest.mark.parametrize("name", API)
def test_the_api_page_lists_exactly_the_public_names(name):
    module = importlib.import_module(name)
    first_cells = " ".join(row.split("|")[1] for row in API[name].splitlines())
    assert sorted(re.findall(r"`(\w+)`", first_cells)) == sorted(module.__all__)
    assert all(getattr(module, public).__doc__ for public in module.__all__)


def test_the_site_has_every_public_name():
    listed = re.findall(r"^::: (.*)", (ROOT / "docs/site/docstrings.md").read_text(), re.M)
    assert listed == [f"{m}.{name}" for m in API for name in importlib.import_module(m).__all__]


@pytest.mark.parametrize(
    "name", ["api", "problem.problem", "estimators.optimizers", "problems.cec"]
)
def test_docstring_examples(name):
    outcome = doctest.testmod(importlib.import_module(f"eabc_opt.{name}"))
    assert outcome.attempted > 0 and outcome.failed == 0


@pytest.mark.parametrize(
    ("script", "expected"),
    [
        ("demo.py", "adaptive  f = 1.724854"),
        ("minimize_can.py", "268.42"),
        ("fit_eabc.py", "75 sources"),
        ("ask_tell.py", "0.69"),
        ("own_search.py", "300 True"),
        ("pymoo_comparison.py", "AdaptiveEABC  f = 24.306"),
        ("tune_svm.py", "feasible  yes"),
        ("spreadsheet/round_trip.py", "The best point is feasible.\nstrength = 5"),
    ],
)
def test_example_scripts(script, expected, tmp_path):
    command = [sys.executable, os.fspath(ROOT / "examples" / script)]
    assert expected in subprocess.check_output(command, cwd=tmp_path, text=True)


def test_the_aerofoil():
    pytest.importorskip("neuralfoil")
    problem = runpy.run_path(ROOT / "examples/aerofoil.py")["problem"]
    drag, _, lift = problem.evaluate(problem.spec.x0)
    assert 65 < drag[0] < 80 and abs(lift.item()) < 0.15  # about the NACA 2412's, at 4 degrees
    assert minimize(problem, max_evals=30, random_state=0).n_failed == 0
