import signal
import subprocess
import sys
import textwrap
from pathlib import Path

import numpy as np
import pytest
from hypothesis import settings

from eabc_opt import Problem
from eabc_opt.estimators.optimizers import METHODS
from eabc_opt.search.methods import SEARCHES
from tests.ledger.stand_in import StandIn

settings.register_profile("quick", max_examples=40, deadline=None, derandomize=True, database=None)
settings.load_profile("quick")

ROOT = Path(__file__).parent.parent
CONSTRAINED_METHODS = ["adaptive", "eabc", "constrained-abc"]


@pytest.fixture(autouse=True)
def importable_in_subprocesses(monkeypatch):
    monkeypatch.setenv("PYTHONPATH", str(ROOT))
    monkeypatch.setenv("MPLBACKEND", "agg")


@pytest.fixture(autouse=True, scope="session")
def signals_as_in_a_terminal():
    """A background job or nohup starts with these ignored, and its children would inherit that."""
    signal.signal(signal.SIGINT, signal.default_int_handler)
    for name in {"SIGHUP", "SIGQUIT"} & set(dir(signal)):
        signal.signal(getattr(signal, name), signal.SIG_DFL)


@pytest.fixture(params=list(METHODS))
def method(request):
    return request.param


@pytest.fixture(params=CONSTRAINED_METHODS)
def constrained_method(request):
    return request.param


@pytest.fixture
def stand_in(monkeypatch):
    """A small colony in the adaptive one's place."""
    monkeypatch.setitem(SEARCHES, "adaptive", StandIn)
    return StandIn


@pytest.fixture
def path(tmp_path):
    """For a study."""
    return tmp_path / "odd name?#%.eabc"


class Spy:
    """Wraps a function, and keeps every point that it gets."""

    def __init__(self, fun):
        self.fun, self.seen = fun, []

    def __call__(self, x, *args):
        self.seen.extend(np.array(x, ndmin=2))
        return self.fun(x, *args)

    @property
    def points(self):
        return np.array(self.seen)


def sphere(x):
    return ((x - 0.3) ** 2).sum(axis=-1)


def ring(x):
    """An objective, an inequality and an equality, for one point or many."""
    return sphere(x), [0.2 - x[..., 0]], [(x**2).sum(axis=-1) - 1]


def ring_problem(fun=ring, **keywords):
    return Problem(fun, [(-2, 2)] * 3, **keywords)


def drive(optimizer, fun, steps=None):
    """Ask and tell whole steps until the run is done, or `steps` of them. Returns the points."""
    points = []
    while not optimizer.done and len(points) != steps:
        batch = optimizer.ask()
        answer = fun(batch.x)
        optimizer.tell(batch, *(answer if isinstance(answer, tuple) else [answer]))
        points.append(batch.x)
    return np.concatenate(points)


def assert_same_result(one, other):
    for name in ("x", "fun", "g", "h", "nfev", "nit", "n_failed", "status", "seed"):
        np.testing.assert_array_equal(getattr(one, name), getattr(other, name), err_msg=name)
    for name, column in one.history.items():
        np.testing.assert_array_equal(column, other.history[name], err_msg=name)


@pytest.fixture
def eabc(capsys, monkeypatch, tmp_path):
    """The command, run in this process and in `tmp_path`. Gives its exit code and its text."""
    from eabc_opt.cli import main

    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("signal.signal", lambda *_: None)

    def run(*words):
        monkeypatch.setattr(sys, "argv", ["eabc", *map(str, words)])
        with pytest.raises(SystemExit) as ending:
            main()
        out, err = capsys.readouterr()
        code = ending.value.code
        if isinstance(code, str):
            code, err = 1, err + code
        return subprocess.CompletedProcess(words, code, out, err)

    return run


@pytest.fixture(scope="session")
def slurm_daemons():
    from benchmarks.loopback import Slurm, why_not

    if reason := why_not():
        pytest.skip(reason)
    with Slurm() as running:
        yield running


@pytest.fixture
def slurm(slurm_daemons, monkeypatch):
    """A real SLURM. Its tests belong in the xdist group "slurm"."""
    monkeypatch.setenv("SLURM_CONF", str(slurm_daemons.conf))
    yield slurm_daemons
    slurm_daemons.reset()


def write_job(folder, script, simulator="", search="max_evals = 20\nseed = 0", top=None):
    """A job over x and y whose simulator is a shell script that gets them as $1 and $2."""
    (folder / "sim.sh").write_text(textwrap.dedent(script))
    path = folder / "job.toml"
    top = top or 'minimize = "cost"\nsubject_to = ["load >= 1"]'
    path.write_text(
        f"{top}\n[variables]\nx = {{ low = 0, high = 2 }}\ny = {{ low = 0, high = 2 }}\n"
        '[simulator]\ncommand = ["sh", "sim.sh", "{{x}}", "{{y}}"]\nfiles = ["sim.sh"]\n'
        f"{simulator}\n[search]\n{search}\n"
    )
    return path


BOWL = (
    'awk -v x="$1" -v y="$2" '
    """'BEGIN { printf "cost = %.12g\\nload = %.12g\\n", x*x + y*y, x + y }'\n"""
)
