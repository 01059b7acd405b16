"""The optimizers' own time per evaluation, as ratios to SciPy's and pymoo's DE in the same run.

Own time is all that is spent outside the problem. Each figure is the least of three runs.
The clock is the wall's, since asking for the processor time takes longer than a cheap step does.
"""

import time
import tracemalloc
from collections.abc import Callable
from typing import Any

import numpy as np
from pymoo.algorithms.soo.nonconvex.de import DE
from pymoo.optimize import minimize as pymoo_minimize
from scipy.optimize import NonlinearConstraint, differential_evolution

from eabc_opt import Problem, minimize
from eabc_opt.adapters.pymoo import to_pymoo
from eabc_opt.problems import cec2010
from eabc_opt.report.table_formats import Table

PROBLEMS = ("C01", "C05", "C09", "C14")
PEER_EVALS = 10_000


class Timed:
    def __init__(self, name: str, dim: int) -> None:
        self.inner = cec2010(name, dim)
        self.seconds, self.count = 0.0, 0
        self.problem = Problem(self, self.inner.bounds, vectorized=True)

    def __call__(self, x: np.ndarray) -> Any:
        began = time.perf_counter()
        values = self.inner.evaluator.fun(x)  # type: ignore[attr-defined]
        self.seconds += time.perf_counter() - began
        self.count += len(x)
        return values


def scipy_de(timed: Timed) -> None:
    """As SciPy comes, vectorised. It asks for f again where the constraints hold, at no count."""

    def constraints(x: np.ndarray) -> np.ndarray:
        _, g, h = timed(np.atleast_2d(x.T))
        return np.array([*g, *(np.abs(row) - 1e-4 for row in h)])

    def objective(x: np.ndarray) -> np.ndarray:
        timed.count -= x.shape[1]
        return timed(x.T)[0]

    bounds = timed.inner.bounds
    differential_evolution(
        objective,
        bounds,
        constraints=NonlinearConstraint(constraints, -np.inf, 0),
        maxiter=5 * PEER_EVALS // (15 * len(bounds)),
        vectorized=True,
        updating="deferred",
        polish=False,
        tol=0,
        seed=0,
    )


SOLVERS: dict[str, Callable[[Timed], Any]] = {
    "scipy": scipy_de,
    "pymoo": lambda timed: pymoo_minimize(
        to_pymoo(timed.problem), DE(), ("n_eval", PEER_EVALS), seed=0
    ),
    "eabc": lambda timed: minimize(timed.problem, method="eabc", random_state=0),
    "adaptive": lambda timed: minimize(timed.problem, method="adaptive", random_state=0),
}


def microseconds(solver: str, name: str, dim: int) -> float:
    timed, began = Timed(name, dim), time.perf_counter()
    SOLVERS[solver](timed)
    return (time.perf_counter() - began - timed.seconds) / timed.count * 1e6


def growth(method: str) -> list[Any]:
    """How time and peak memory change from 200,000 evaluations to 2,000,000."""
    seconds, peaks = [], []
    for budget in (200_000, 2_000_000):
        began = time.perf_counter()
        minimize(cec2010("C01"), method=method, max_evals=budget, random_state=0)
        seconds.append(time.perf_counter() - began)
        tracemalloc.start()
        minimize(cec2010("C01"), method=method, max_evals=budget, random_state=0)
        peaks.append(tracemalloc.get_traced_memory()[1] / 2**20)
        tracemalloc.stop()
    return [method, seconds[1] / seconds[0], *peaks]


def main() -> None:
    rows = []
    for dim in (10, 30):
        for name in PROBLEMS:
            rounds = [[microseconds(solver, name, dim) for solver in SOLVERS] for _ in range(3)]
            scipy, pymoo, eabc, adaptive = np.min(rounds, axis=0).tolist()
            times = [scipy, pymoo, eabc, adaptive]
            rows.append([f"{name} {dim}D", *times, scipy / eabc, pymoo / eabc, scipy / adaptive])
    header = ["problem", "SciPy DE", "pymoo DE", "E-ABC", "adaptive"]
    header += ["SciPy / E-ABC", "pymoo / E-ABC", "SciPy / adaptive"]
    print(Table("Microseconds per evaluation", header, rows, digits=3).text(), flush=True)
    header = ["method", "time ratio", "MB at 200,000", "MB at 2,000,000"]
    print(Table("\nTen times the budget", header, [growth("eabc")], digits=3).text())


if __name__ == "__main__":
    main()
