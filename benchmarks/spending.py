"""Spending each simulation where it matters: other basins, stopping, and an earlier model.

The bracket needs CalculiX, and the op-amp ngspice. Runs end at their target.
"""

import shutil
import tempfile
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
from real_models import EXAMPLES, needed_for, opamp, print_rows
from workloads import CEC2006, OPAMP_BEST

from eabc_opt import AdaptiveEABCOptimizer, Problem, Result, minimize
from eabc_opt.problems import Benchmark, tension_spring, welded_beam
from eabc_opt.problems.suites import cec2006
from eabc_opt.simulator import load_job

WITHIN, JOB_TOL = 1.01, 1e-4
COARSE, FINE = 5, 18  # elements along the bracket's tip
COARSE_BEST, FINE_BEST, HOT_BEST = 84.34, 92.4, 28.15e-6  # the best that were seen
SCRATCH = tempfile.TemporaryDirectory()


def edited(example: str, job: str, edits: dict[str, str], x0: Any = None) -> Problem:
    """An example's job with some text replaced, and with a start."""
    folder = Path(tempfile.mkdtemp(dir=SCRATCH.name))
    shutil.copytree(EXAMPLES / example, folder, dirs_exist_ok=True)
    text = (folder / job).read_text("utf-8")
    for old, new in edits.items():
        assert old in text
        text = text.replace(old, new)
    for name, value in (x0 or {}).items():
        text = text.replace(f"\n{name} = {{ ", f"\n{name} = {{ start = {value!r}, ")
    (folder / job).write_text(text, "utf-8")
    return load_job(folder / job).problem


def bracket(density: int, x0: Any = None) -> Problem:
    return edited("bracket", "job.toml", {'"--density", "8"': f'"--density", "{density}"'}, x0)


def opamp_in(corner: str) -> Problem:
    """In one row of the table of corners, whose values become defined numbers."""
    rows = [line.split(",") for line in (EXAMPLES / "opamp/corners.csv").read_text().splitlines()]
    row = next(row for row in rows if row[0] == corner)
    numbers = "".join(f"\n{n} = {value}" for n, value in zip(rows[0][1:], row[1:], strict=True))
    edits = {'cases = "corners.csv"\n': "", "[define]": f"[define]\ncase = 0{numbers}"}
    return edited("opamp", "corners.toml", edits)


def run(problem: Problem, budget: int, seed: int, batch: int = 1, **options: Any) -> Any:
    optimizer = AdaptiveEABCOptimizer(max_evals=budget, random_state=seed, batch_size=batch)
    optimizer.minimize(problem, **{"tol": JOB_TOL, **options})
    return optimizer


def needed(problem: Problem, target: float, budget: int, seed: int, **options: Any) -> float:
    return needed_for(run(problem, budget, seed, target=target, **options).result(), target)


def told(counts: list[float]) -> str:
    each = " ".join(f"{count:.0f}" for count in counts)
    return f"{np.isfinite(counts).sum()} of {len(counts)}, median {np.median(counts):g} ({each})"


@cache
def coarse_study(seed: int) -> Any:
    return run(bracket(COARSE), 70, seed)


def bracket_row(seeds: range) -> str:
    return told([needed_for(coarse_study(seed).result(), WITHIN * COARSE_BEST) for seed in seeds])


def opamp_row(seeds: range, batch: int = 1) -> str:
    budget = 150 if batch == 1 else 30 * batch
    return told([needed(opamp(), WITHIN * OPAMP_BEST, budget, s, batch=batch) for s in seeds])


def target_of(problem: Benchmark) -> float:
    return problem.best_known + 1e-2 * max(abs(problem.best_known), 0.01)


def cec2006_row(seeds: range) -> str:
    misses = {}
    for name in CEC2006:
        problem, counts = cec2006(name), []
        for seed in seeds:
            x0 = np.random.default_rng(seed).uniform(*problem.bounds.T)
            started, budget = Problem(problem.evaluator, problem.bounds, x0=x0), 20 * (len(x0) + 1)
            counts.append(needed(started, target_of(problem), budget, seed, tol=1e-3))
        misses[name] = int(np.isinf(counts).sum())
    share = 1 - sum(misses.values()) / (len(misses) * len(seeds))
    return f"{share:.1%}; misses: {', '.join(f'{k} {n}' for k, n in misses.items() if n)}"


def bowl_row(seeds: range) -> str:
    def ended(seed: int) -> Result:
        centre, options = np.random.default_rng(seed).uniform(-4, 4, 2), {"random_state": seed}
        problem = Problem(lambda x: (x - centre) ** 2 @ [1, 10], [(-5, 5)] * 2)
        return minimize(problem, max_evals=200, tol=1e-3, patience=15, **options)

    return told([ended(seed).nfev for seed in seeds])


def corner_row(seeds: range) -> str:
    studies = {seed: run(opamp_in("tt_room_mid"), 150, seed) for seed in seeds}
    hot, target = opamp_in("ss_hot_low"), WITHIN * HOT_BEST
    return told([needed(hot, target, 150, seed, prior=studies[seed]) for seed in seeds])


def fine_row(seeds: range) -> str:
    target, with_prior, with_start = WITHIN * FINE_BEST, [], []
    for seed in seeds:
        study = coarse_study(seed)
        with_prior.append(needed(bracket(FINE), target, 70, seed, prior=study))
        with_start.append(needed(bracket(FINE, study.result().params), target, 70, seed))
    return f"with the prior {told(with_prior)}; with its best as x0 {told(with_start)}"


def mirrored(problem: Benchmark) -> Problem:
    ends, box = problem.bounds.sum(axis=1), dict(zip(problem.names, problem.bounds, strict=True))
    return Problem(lambda x: tuple(v[0] for v in problem.evaluate(ends - x)), box)


def misleading_row(seeds: range) -> str:
    ratios = []
    for problem in (welded_beam(), tension_spring(), *map(cec2006, ("G04", "G06", "G07", "G09"))):
        unit, target = len(problem.names) + 1, target_of(problem)
        prior = Path(SCRATCH.name) / f"{problem.name}.eabc"
        run(mirrored(problem), 10 * unit, seeds.stop, checkpoint=prior)
        misled, cold = (
            np.median([needed(problem, target, 20 * unit, seed, prior=own) for seed in seeds])
            for own in (prior, None)
        )
        ratios.append(f"{problem.name} {misled:g} / {cold:g} = {misled / cold:.2f}")
    return "; ".join(ratios)


ROWS = {
    "bracket": bracket_row,
    "opamp": opamp_row,
    "opamp-batches": lambda seeds: opamp_row(seeds, 8),
    "cec2006": cec2006_row,
    "bowl": bowl_row,
    "corner": corner_row,
    "fine": fine_row,
    "misleading": misleading_row,
}


def main() -> None:
    print_rows(ROWS, __doc__)


if __name__ == "__main__":
    main()
