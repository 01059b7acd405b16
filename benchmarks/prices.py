"""How often a binding limit gets a price, and how true the prices are.

python benchmarks/prices.py [--half tuning] [--seeds 1]
"""

import argparse

import numpy as np
import workloads
from scipy.optimize import lsq_linear

from eabc_opt import Problem, Result, minimize

GROUPS, MOST_VARIABLES = ("cec2006", "sizing"), 13
SEARCHES = {"models": (20, True), "no models": (300, False)}  # evaluations per variable
STEP, TIGHT, BALANCED = 1e-6, 1e-3, 0.02


def true_prices(problem: Problem, result: Result) -> dict[int, float]:
    """Return the multipliers at the answer, from the function's own slopes, if it is an optimum."""
    space = problem.spec.designs.box
    point = space.encode(result.x[None])[0]
    axes = np.flatnonzero((space.levels == 0) & (np.minimum(point, 1 - point) > 10 * STEP))
    moved = space.decode(point + STEP * np.eye(space.dim)[axes])
    f, g, h = problem.evaluate(np.r_[result.x[None], moved])
    table = np.column_stack([f * (-1 if problem.spec.maximize else 1), g, h])
    slopes = (table[1:] - table[0]).T / STEP
    is_equality = np.arange(len(slopes) - 1) >= g.shape[1]
    is_tight = -table[0, 1:] <= TIGHT * np.linalg.norm(slopes[1:], axis=1)
    rows = np.flatnonzero(is_tight | is_equality)
    if not (result.feasible and len(rows) and len(axes)):
        return {}
    fit = lsq_linear(
        slopes[1 + rows].T, -slopes[0], (np.where(is_equality[rows], -np.inf, 0), np.inf)
    )
    if np.linalg.norm(fit.fun) > BALANCED * np.linalg.norm(slopes[0]):
        return {}
    return {k: abs(m) / result.limits[k].scale for k, m in zip(rows.tolist(), fit.x, strict=True)}


def report(name: str, pairs: list[tuple[float | None, float]]) -> None:
    errors = np.array([abs(ours / (true + 1e-300) - 1) for ours, true in pairs if ours is not None])
    print(
        f"{name}: {len(errors)} of {len(pairs)} binding limits have a price; "
        f"{(errors < 0.1).sum()} are within 10%, and the median error is {np.median(errors):.2%}"
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--half", default=workloads.JUDGING)
    parser.add_argument("--seeds", type=int, default=1)
    arguments = parser.parse_args()
    first = workloads.FIRST_SEEDS[arguments.half]
    works = [work for group in GROUPS for work in workloads.half(group, arguments.half)]
    for name, (per_variable, surrogate) in SEARCHES.items():
        pairs = []
        for seed in range(first, first + arguments.seeds):
            for problem in (work.make(seed) for work in works):
                if (dim := len(problem.names)) <= MOST_VARIABLES:
                    budget = per_variable * (dim + 1)
                    result = minimize(
                        problem, max_evals=budget, random_state=seed, surrogate=surrogate
                    )
                    prices = true_prices(problem, result)
                    pairs += [(result.limits[k].price, true) for k, true in prices.items()]
        report(name, pairs)


if __name__ == "__main__":
    main()
