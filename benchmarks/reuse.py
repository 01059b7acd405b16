"""What earlier simulations are worth: after a changed limit, in a sweep, for prices, imported."""

import tempfile
from pathlib import Path

import numpy as np
from models import CEC2006
from real_models import aerofoil, best_after, needed_for, opamp, print_rows
from scipy.optimize import approx_fprime

import eabc_opt
from eabc_opt import AdaptiveEABCOptimizer, Problem, Result, load, minimize
from eabc_opt.problems import Benchmark
from eabc_opt.problems.suites import cec2006

LEAST_POWER_AT_70 = 19.09e-6  # the best seen, with pm >= 70
FREQUENCIES = [10e6, 15e6, 20e6, 30e6, 40e6]
LONGEST = 400  # simulations, after which a run counts as never arriving


def cold_start(folder: Path, seed: int, goal: float, **limits: float) -> float:
    result = minimize(opamp(folder, **limits), max_evals=LONGEST, random_state=seed, target=goal)
    return needed_for(result, goal)


def change_row(seeds: range) -> str:
    """After 200 simulations, the op-amp's phase margin must be 70 degrees and not 60."""
    goal, warm, cold = 1.01 * LEAST_POWER_AT_70, [], []
    for seed in seeds:
        with tempfile.TemporaryDirectory() as name:
            folder = Path(name)
            options = {"random_state": seed, "checkpoint": folder / "study.eabc"}
            minimize(opamp(folder), max_evals=200, **options)
            result = minimize(opamp(folder, pm=70), max_evals=200 + LONGEST, target=goal, **options)
            warm.append(max(needed_for(result, goal) - 200, 0))
            cold.append(cold_start(folder, seed, goal, pm=70))
    return f"within 1% after {np.median(warm):.0f} more simulations; cold, {np.median(cold):.0f}"


def sweep_row(seeds: range) -> str:
    """Its budget is 2.5 times what a cold run needs. The optima are the best of long runs."""
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        long = [
            eabc_opt.sweep(opamp(), "ugf", FREQUENCIES, max_evals=700, random_state=s)
            for s in (1, 2)
        ]
        least = np.min([[best_after(r, np.inf) for r in found.values()] for found in long], axis=0)
        cold = np.median([cold_start(folder, seed, 1.01 * least[2]) for seed in seeds])
    budget, gaps = int(2.5 * cold), []
    for seed in seeds:
        found = eabc_opt.sweep(opamp(), "ugf", FREQUENCIES, max_evals=budget, random_state=seed)
        gaps.append(
            [
                r.fun / f - 1 if r.feasible else np.inf
                for r, f in zip(found.values(), least, strict=True)
            ]
        )
    worst = np.max(gaps, axis=1)
    return (
        f"a cold run needs {cold:.0f}; with {budget}, the worst value's gap has a median of "
        f"{np.median(worst):.2%}, and is under 1% in {(worst < 0.01).sum()} of {len(worst)} runs"
    )


def true_multipliers(problem: Benchmark, result: Result) -> np.ndarray | None:
    """From exact differences at the result, with NaN where a limit is slack. None if not unique."""
    low, high = problem.bounds.T
    unit = (result.x - low) / (high - low)
    inward = np.where(unit > 0.5, -1e-8, 1e-8)
    slopes = approx_fprime(
        unit, lambda u: np.hstack([v[0] for v in problem.evaluate(low + u * (high - low))]), inward
    )
    is_free = np.minimum(unit, 1 - unit) > 1e-6
    room = np.r_[-result.g, 0 * result.h] / (np.linalg.norm(slopes[1:], axis=1) + 1e-300)
    rows = slopes[1:][room < 1e-4][:, is_free]
    sizes = np.linalg.norm(rows, axis=1, keepdims=True) + 1e-300
    if not rows.size or np.linalg.matrix_rank(rows / sizes, 1e-5) < len(rows):
        return None
    found = np.full(len(room), np.nan)
    found[room < 1e-4] = np.abs(
        np.linalg.lstsq((rows / sizes).T, slopes[0, is_free])[0] / sizes[:, 0]
    )
    return found


def prices_row(seeds: range) -> str:
    """On the CEC 2006 runs that end within 1e-4 after 20 (D + 1) evaluations."""
    errors = []
    for problem in map(cec2006, CEC2006):
        for seed in seeds:
            result = minimize(problem, max_evals=20 * (len(problem.names) + 1), random_state=seed)
            gap = (result.fun - problem.best_known) / max(abs(problem.best_known), 0.01)
            true = true_multipliers(problem, result) if result.feasible and gap < 1e-4 else None
            for limit, value in zip(result.limits, [] if true is None else true, strict=False):
                if value > 0:
                    errors.append(
                        np.nan if limit.price is None else abs(abs(limit.price) / value - 1)
                    )
    priced = np.array(errors)[~np.isnan(errors)]
    return (
        f"{len(priced)} of {len(errors)} binding limits have a price; {(priced > 0.1).sum()} are "
        f"more than 10% off, the worst by {priced.max():.1%}"
    )


def import_row(seeds: range) -> str:
    """800 aerofoils from a run of E-ABC, against their best point as x0."""
    problem, found = aerofoil(), []
    for seed in seeds:
        with tempfile.TemporaryDirectory() as name:
            study = Path(name) / "earlier.eabc"
            best = minimize(
                problem, method="eabc", max_evals=800, random_state=seed, checkpoint=study
            )
            earlier = load(study).evaluations()
        bare = Problem(problem.evaluator, problem.bounds, eq_tol=1e-3)
        optimizer = AdaptiveEABCOptimizer(max_evals=100, random_state=seed).start(bare)
        optimizer.observe(earlier.x, earlier.f, earlier.g, earlier.h)
        alone = Problem(problem.evaluator, problem.bounds, eq_tol=1e-3, x0=best.x)
        runs = optimizer.resume(bare), minimize(alone, max_evals=100, random_state=seed)
        found.append([[best_after(run, n) for run in runs] for n in (25, 50, 100)])
    return "; ".join(
        f"after {n}: {both[0]:.4g} against {both[1]:.4g}"
        for n, both in zip((25, 50, 100), np.median(found, axis=0), strict=True)
    )


def main() -> None:
    rows = {"change": change_row, "sweep": sweep_row, "prices": prices_row, "import": import_row}
    print_rows(rows, __doc__)


if __name__ == "__main__":
    main()
