"""The adaptive colony on engineering designs, generated problems and the op-amp.

Each figure is the median run of 25 seeds; the op-amp, which needs ngspice, has 10.
"""

import shutil
import statistics
from pathlib import Path
from typing import Any

import numpy as np

from eabc_opt import AdaptiveEABCOptimizer, Problem, minimize
from eabc_opt.problems import Benchmark
from eabc_opt.problems.engineering import DESIGNS
from eabc_opt.problems.generated import KINDS, generated, rounded
from eabc_opt.report.table_formats import Table
from eabc_opt.simulator import load_job

SEEDS = range(25)
SMOOTH = ("smooth", "equalities", "ill_conditioned", "degenerate", "units", "offset")


def error(result: Any, best_known: Any) -> float:
    return result.fun - best_known if result.feasible else np.inf


def printed(design: Benchmark) -> Problem:
    def outputs(x: np.ndarray) -> tuple[np.ndarray, ...]:
        return tuple(rounded(values, 6) for values in design.evaluate(x))

    return Problem(outputs, design.spec.space, vectorized=True)


def in_batches(design: Benchmark, seed: int) -> tuple[Any, float]:
    optimizer = AdaptiveEABCOptimizer(max_evals=5000, batch_size=16, random_state=seed).start(
        design
    )
    steps = 0
    while not optimizer.done:
        batch = optimizer.ask()
        optimizer.tell(batch, *design.evaluate(batch.x))
        steps += 1
    return optimizer.result(), 5000 / steps


def engineering() -> Table:
    rows = []
    for make in DESIGNS.values():
        design = make()
        batched, sizes = zip(*(in_batches(design, seed) for seed in SEEDS), strict=True)
        columns = [
            [minimize(problem, max_evals=2000, random_state=seed) for seed in SEEDS]
            for problem in (design, printed(design))
        ]
        errors = [
            statistics.median(
                error(result, design.best_known) / abs(result.fun) for result in results
            )
            for results in (*columns, batched)
        ]
        rows.append([design.name, *errors, round(statistics.mean(sizes))])
    header = ["design", "2,000", "2,000, 6 digits", "5,000 in batches of 16", "points per step"]
    return Table("Relative error", header, rows, digits=1)


def evaluations_needed(kind: str, dim: int, budget: int) -> str:
    """To come within 1e-3 of the optimum 10, or 0.02 where noise hides it. One problem a seed."""
    needed = []
    for seed in SEEDS:
        problem: Any = generated(kind, dim, seed=100 + seed)
        target = problem.best_known + (0.02 if kind in ("noisy", "digits4") else 1e-3)
        result = minimize(problem, max_evals=budget, random_state=seed, target=target)
        needed.append(result.nfev if result.status == "target" else np.inf)
    median = statistics.median(needed)
    return f"{'not solved' if median == np.inf else f'{median:,}'} ({np.isfinite(needed).sum()})"


def troubles() -> Table:
    rows = [
        [
            kind,
            evaluations_needed(kind, 10, 20_000),
            evaluations_needed(kind, 100, 200_000) if kind in SMOOTH else "",
        ]
        for kind in KINDS
    ]
    return Table(
        "Evaluations needed (runs solved)", ["kind", "10 variables", "100 variables"], rows
    )


def op_amp() -> None:
    job = load_job(Path(__file__).parent.parent / "examples/opamp/job.toml")
    for seed in range(10):
        result = job.optimizer().set_params(random_state=seed).minimize(job.problem)
        reached = result.history.nfev[(result.history.maxcv == 0) & (result.history.fun <= 14.5e-6)]
        print(
            f"seed {seed}: {error(result, 0) * 1e6:.3f} microwatts; 14.5 at {reached[:1]}",
            flush=True,
        )


def main() -> None:
    print(engineering().markdown(), troubles().markdown(), sep="\n\n", flush=True)
    if shutil.which("ngspice"):
        op_amp()


if __name__ == "__main__":
    main()
