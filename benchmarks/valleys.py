"""Tilted valleys: the 24 bbob functions of COCO, beside the peers that lead on them.

    python benchmarks/valleys.py [--dim 5] [--instances 1,2,3] [--methods adaptive bobyqa]

It needs the extra `bench`. Each run starts from a random point, the same for every method.
"""

import argparse
import contextlib
import tempfile
from collections.abc import Callable
from typing import Any

import numpy as np

from eabc_opt import minimize

MARKS = (10, 20, 50)  # times D + 1
TARGETS = np.logspace(2, -8, 51)
Function = Callable[[np.ndarray], float]


class SpentError(Exception):
    """Ends a peer's run at the budget."""


def adaptive(f: Function, x0: np.ndarray, budget: int) -> None:
    minimize(f, [(-5, 5)] * len(x0), x0=x0, max_evals=budget, random_state=0)


def bobyqa(f: Function, x0: np.ndarray, budget: int) -> None:
    """NLopt's, restarted from random points."""
    import nlopt

    rng = np.random.default_rng(0)
    for start in [x0, *rng.uniform(-4, 4, (budget, len(x0)))]:
        solver = nlopt.opt(nlopt.LN_BOBYQA, len(x0))
        solver.set_min_objective(lambda x, _: f(x))
        solver.set_lower_bounds(-5), solver.set_upper_bounds(5)
        solver.set_initial_step(2), solver.set_xtol_abs(1e-10)
        with contextlib.suppress(nlopt.RoundoffLimited):
            solver.optimize(start)


def lq_cma(f: Function, x0: np.ndarray, budget: int) -> None:
    """pycma's lq-CMA-ES, with restarts."""
    import cma

    options = {"verbose": -9, "seed": 1, "maxfevals": budget}
    cma.fmin_lq_surr2(f, x0, 2, options, restarts=9)


def egobox(f: Function, x0: np.ndarray, budget: int) -> None:
    """Its efficient global optimisation, up to the second mark, since its fits grow slow."""
    import egobox

    solver = egobox.Egor([[-5.0, 5.0]] * len(x0), n_doe=2 * len(x0) + 2)
    rounds = (MARKS[1] - 2) * (len(x0) + 1)
    solver.minimize(lambda rows: np.array([[f(x)] for x in rows]), max_iters=rounds, seed=0)


METHODS = {"adaptive": adaptive, "bobyqa": bobyqa, "lq-cma": lq_cma, "egobox": egobox}
PARTS = [*METHODS]


def shares(method: str, problem: Any, seed: int) -> list[float]:
    """Return the share of the targets that one run has reached at each mark."""
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        problem._best_parameter("print")  # COCO tells its optimum only through a file
        best = problem(np.loadtxt("._bbob_problem_best_parameter.txt"))
        unit, gaps = problem.dimension + 1, []

        def counted(x: np.ndarray) -> float:
            if len(gaps) == MARKS[-1] * unit:
                raise SpentError
            gaps.append(problem(x) - best)
            return gaps[-1] + best

        x0 = np.random.default_rng(seed).uniform(-4, 4, problem.dimension)
        with contextlib.suppress(SpentError):
            METHODS[method](counted, x0, MARKS[-1] * unit)
    return [(min(gaps[: mark * unit]) < TARGETS).mean() for mark in MARKS]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--dim", type=int, default=5)
    parser.add_argument("--instances", default="1,2,3")
    parser.add_argument("--functions", default="1-24")
    parser.add_argument("--methods", nargs="*", choices=METHODS, default=PARTS[:3])
    given = parser.parse_args()
    import cocoex

    chosen = f"dimensions:{given.dim} function_indices:{given.functions}"
    for method in given.methods:
        suite = cocoex.Suite("bbob", f"instances:{given.instances}", chosen)
        table = [shares(method, problem, seed) for seed, problem in enumerate(suite)]
        percents = np.round(100 * np.mean(table, axis=0), 1)
        print(f"{method}: {percents}% of the targets after {MARKS} (D + 1)", flush=True)


if __name__ == "__main__":
    main()
