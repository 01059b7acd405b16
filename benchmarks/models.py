"""The search on models: real and rough models on small budgets, batches, and its own time."""

import resource
import time
import tracemalloc
from collections.abc import Callable
from typing import Any

import numpy as np
from real_models import MICRO, aerofoil, best_after, needed_for, opamp, print_rows
from scipy import optimize

from eabc_opt import Problem, Result, minimize
from eabc_opt.problems import cec2010, tension_spring, welded_beam
from eabc_opt.problems.generated import generated
from eabc_opt.problems.rough import rough_plant
from eabc_opt.problems.suites import cec2006

CEC2006 = [f"G{k:02}" for k in range(1, 25) if k not in (20, 22)]
BATCH = 8


def medians(results: list[Result], marks: list[int], unit: float = 1.0) -> str:
    table = unit * np.array([[best_after(result, n) for n in marks] for result in results])
    return "; ".join(
        f"after {n}: median {np.median(column):.4g}, worst {column.max():.4g}"
        for n, column in zip(marks, table.T, strict=True)
    )


def opamp_row(seeds: range, batch: int = 1) -> str:
    marks = [55, 110] if batch == 1 else [15 * batch, 30 * batch]
    runs = [minimize(opamp(), max_evals=marks[-1], batch_size=batch, random_state=s) for s in seeds]
    return medians(runs, marks, MICRO)


def aerofoil_row(seeds: range, batch: int = 1) -> str:
    """One at a time, a budget of 1,500 is cut short."""
    options = {"max_evals": 1500 if batch == 1 else 50 * batch, "batch_size": batch}
    runs = [
        minimize(aerofoil(), random_state=seed, callback=lambda r: r.nfev >= 400, **options)
        for seed in seeds
    ]
    return medians(runs, [100, 400])


def rough_row(seeds: range) -> str:
    """Twice as many plants as seeds, with one run each."""
    plants = range(seeds.start, seeds.start + 2 * len(seeds))
    return medians(
        [minimize(rough_plant(k), max_evals=200, random_state=k) for k in plants], [100, 200]
    )


def designs_row(seeds: range) -> str:
    found = []
    for design in (welded_beam(), tension_spring()):
        budget = 20 * (len(design.names) + 1)
        values = [
            best_after(minimize(design, max_evals=budget, random_state=s), budget) for s in seeds
        ]
        gaps = np.array(values) / design.best_known - 1
        found.append(f"{design.name}: median gap {np.median(gaps):.1e}, worst {gaps.max():.1e}")
    return "; ".join(found)


def bowl_row(seeds: range, dim: int = 100) -> str:
    """Weights from 1 to 100, under 20 linear limits. SLSQP with exact slopes gives the optimum."""
    needed = [_bowl_run(dim, seed) for seed in seeds]
    return f"within 1% after a median of {np.median(needed):.0f}, and at most {max(needed):.0f}"


def _bowl_run(dim: int, seed: int) -> float:
    rng, weights = np.random.default_rng(seed), np.geomspace(1, 100, dim)
    centre, rows, bounds = rng.uniform(-4, 4, dim), rng.normal(size=(20, dim)), [(-5, 5)] * dim
    least = optimize.minimize(
        lambda x: (weights @ (x - centre) ** 2, 2 * weights * (x - centre)),
        np.zeros(dim),
        jac=True,
        bounds=bounds,
        constraints=optimize.LinearConstraint(rows, ub=1),
        method="SLSQP",
        options={"maxiter": 1000},
    ).fun
    problem = Problem(lambda x: (weights @ (x - centre) ** 2, rows @ x - 1), bounds)
    result = minimize(problem, max_evals=20 * dim, random_state=seed, target=1.01 * least)
    return needed_for(result, 1.01 * least)


def rounds_row(seeds: range) -> str:
    """On CEC 2006, in rounds per D + 1, from the same random starts."""
    needed = {batch: [] for batch in (1, BATCH)}
    for problem in map(cec2006, CEC2006):
        unit = len(problem.names) + 1
        goal = problem.best_known + 1e-2 * max(abs(problem.best_known), 0.01)
        for seed in seeds:
            x0 = np.random.default_rng(seed).uniform(*problem.bounds.T)
            started = Problem(problem.evaluator, problem.bounds, x0=x0)
            for batch, counts in needed.items():
                budget = unit * (10 if batch == 1 else 4 * batch)
                result = minimize(
                    started, max_evals=budget, batch_size=batch, random_state=seed, target=goal
                )
                counts.append(np.ceil(needed_for(result, goal) / batch) / unit)
    solved = np.isfinite(needed[1]).sum()
    return (
        f"one worker has {solved / len(needed[1]):.0%} within 1e-2 after 10 (D + 1) rounds; "
        f"{BATCH} workers have as many after {np.sort(needed[BATCH])[solved - 1]:.2f} (D + 1)"
    )


def own_seconds(problem: Problem, solve: Callable[[Callable[..., Any]], Any]) -> float:
    """Per evaluation, outside the function, which `solve` gets as one of the unit cube."""
    inside, points, (low, high) = 0.0, set(), problem.bounds.T

    def function(unit: np.ndarray) -> tuple[float, np.ndarray]:
        nonlocal inside
        began = time.process_time()
        f, g, _ = problem.evaluate(low + unit * (high - low))
        points.add(unit.tobytes())
        inside += time.process_time() - began
        return f[0], g[0]

    began = time.process_time()
    solve(function)
    return (time.process_time() - began - inside) / len(points)


def beside_cobyqa(problem: Problem, budget: int, seed: int) -> tuple[float, float]:
    bounds = [(0, 1)] * len(problem.names)
    x0 = np.random.default_rng(seed).random(len(bounds))
    ours = own_seconds(
        problem, lambda f: minimize(f, bounds, x0=x0, max_evals=budget, random_state=seed)
    )
    theirs = own_seconds(
        problem,
        lambda f: optimize.minimize(
            lambda unit: f(unit)[0],
            x0,
            method="COBYQA",
            bounds=bounds,
            constraints=optimize.NonlinearConstraint(lambda unit: f(unit)[1], -np.inf, 0),
            options={"maxfev": budget, "initial_tr_radius": 0.25},
        ),
    )
    return 1e3 * ours, 1e3 * theirs


def time_row(seeds: range) -> str:
    problems = [generated("smooth", 10), cec2006("G07"), cec2010("C08", 10), cec2010("C14", 10)]
    times = np.array([beside_cobyqa(p, 220, seed) for p in problems for seed in seeds[:2]])
    ours, theirs = times.mean(axis=0)
    ratios = times[:, 0] / times[:, 1]
    return (
        f"{ours:.1f} ms, {ours / theirs:.2f} of COBYQA's ({ratios.min():.2f} to {ratios.max():.2f})"
    )


def large_row(seeds: range) -> str:
    """100 variables under 100 curved limits, for 400 evaluations."""
    rows = np.random.default_rng(seeds[0]).normal(size=(100, 100))
    axes, weights = np.linalg.qr(rows)[0], np.geomspace(1, 10, 100)
    problem = Problem(
        lambda x: (weights @ (axes @ (x - 1)) ** 2, rows @ x + 0.05 * x @ x - 3), [(-5, 5)] * 100
    )
    ours, theirs = beside_cobyqa(problem, 400, seeds[0])
    tracemalloc.start()
    minimize(problem, max_evals=400, random_state=seeds[0])
    peak = tracemalloc.get_traced_memory()[1] / 2**20
    tracemalloc.stop()
    return f"{ours:.0f} ms, {ours / theirs:.2f} of COBYQA's; at most {peak:.0f} MB"


def huge_row(seeds: range, dim: int = 1000, budget: int = 1500) -> str:
    """A bowl under five curved limits. The memory is the peak of the whole process."""
    rng = np.random.default_rng(seeds[0])
    centre, weights, rows = (
        rng.uniform(-1, 1, dim),
        rng.uniform(1, 10, dim),
        rng.normal(size=(5, dim)),
    )
    problem = Problem(
        lambda x: (weights @ (x - centre) ** 2, rows @ x - 1 + 0.01 * x @ x / dim), [(-2, 2)] * dim
    )
    began = time.process_time()
    minimize(problem, max_evals=budget, random_state=seeds[0])
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**10
    return f"{(time.process_time() - began) / budget:.2f} s each; at most {peak:.0f} MB"


ROWS = {
    "opamp": opamp_row,
    "aerofoil": aerofoil_row,
    "rough": rough_row,
    "designs": designs_row,
    "bowl": bowl_row,
    "opamp-batch": lambda seeds: opamp_row(seeds, BATCH),
    "aerofoil-batch": lambda seeds: aerofoil_row(seeds, BATCH),
    "rounds": rounds_row,
    "time": time_row,
    "large": large_row,
    "huge": huge_row,
}


def main() -> None:
    print_rows(ROWS, __doc__)


if __name__ == "__main__":
    main()
