"""What the benchmarks of the search on models share: real models, and reading a run's history."""

import argparse
import runpy
import shutil
from collections.abc import Callable
from pathlib import Path

import numpy as np

from eabc_opt import Problem, Result
from eabc_opt.simulator import load_job

EXAMPLES = Path(__file__).parent.parent / "examples"
MICRO = 1e6

Row = Callable[[range], str]


def opamp(folder: Path | None = None, **limits: float) -> Problem:
    """Needs ngspice. With a `folder` for a copy of the job, lower limits can be changed."""
    job = EXAMPLES / "opamp" / "job.toml"
    if folder is None:
        return load_job(job).problem
    shutil.copy(job.with_name("opamp.cir"), folder)
    text = job.read_text("utf-8")
    for name, value in limits.items():
        start = text.index(f'"{name} >= ')
        text = f'{text[:start]}"{name} >= {value}{text[text.index(chr(34), start + 1) :]}'
    (folder / job.name).write_text(text, "utf-8")
    return load_job(folder / job.name).problem


def aerofoil() -> Problem:
    """Needs neuralfoil."""
    return runpy.run_path(str(EXAMPLES / "aerofoil.py"))["problem"]


def best_after(result: Result, evaluations: int) -> float:
    """Infinite while nothing was feasible."""
    history = result.history
    return history.fun[(history.nfev <= evaluations) & (history.maxcv == 0)].min(initial=np.inf)


def needed_for(result: Result, value: float) -> float:
    """The evaluations after which a feasible point had reached `value`; infinite if none did."""
    history = result.history
    return float(
        (1.0 * history.nfev[(history.fun <= value) & (history.maxcv == 0)]).min(initial=np.inf)
    )


def print_rows(rows: dict[str, Row], description: str | None) -> None:
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("rows", nargs="*", help=f"by default all of: {', '.join(rows)}")
    parser.add_argument("--seed", type=int, default=0, help="the first seed")
    parser.add_argument("--runs", type=int, default=10)
    given = parser.parse_args()
    for name in given.rows or rows:
        print(f"{name}: {rows[name](range(given.seed, given.seed + given.runs))}", flush=True)
