"""Fits to NIST's reference problems of nonlinear regression, beside DFO-LS and SciPy.

Give the folder of NIST's 27 ``.dat`` files (Statistical Reference Datasets). Each has two starts.
DFO-LS is compared if it is installed.
"""

import argparse
import re
import resource
import time
import warnings
from contextlib import suppress
from pathlib import Path

import numpy as np
from scipy.optimize import brentq, least_squares
from scipy.special import stdtrit

from eabc_opt import Result, minimize
from eabc_opt.goal.operations import Evaluation
from eabc_opt.syntax.formulas import Node, parse_formula

MARKS = (3, 5, 10, 20)  # times D + 1


class Fit:
    """The box reaches from a third of the least to three times the largest of NIST's values."""

    def __init__(self, path: Path) -> None:
        text, self.name = path.read_text(), path.stem
        rows = [line.split()[-4:] for line in text.splitlines() if re.match(r" *b\d+ *=", line)]
        table = np.array(rows, dtype=float).T
        self.starts, self.errors = table[:2], table[3]
        self.least = float(text.partition("Residual Sum of Squares:")[2].split()[0])
        header, *lines = text.rpartition("Data:")[2].splitlines()
        self.data = dict(zip(header.split(), np.loadtxt(lines).T, strict=True))
        left, right = re.findall(
            r"(y|log\[y\]) *=(.*?)\+ *e\s*$", text.partition("Model:")[2], re.S | re.M
        )[0]
        self.model = parse_formula("y", right.replace("[", "(").replace("]", ")"))
        self.measured = self.data["y"] if left == "y" else np.log(self.data["y"])
        small, large, signs = (
            np.abs(table[:3]).min(0) / 3,
            3 * np.abs(table[:3]).max(0),
            np.sign(table[:3]),
        )
        ends = np.where(
            (signs == signs[0]).all(0), [signs[0] * small, signs[0] * large], [-large, large]
        )
        self.low, self.high = ends.min(0), ends.max(0)
        self.box = {
            f"b{k}": pair for k, pair in enumerate(zip(self.low, self.high, strict=True), 1)
        }
        self.sums: list[float] = []
        self.is_exact = self.least < 1e-20 * self.measured @ self.measured  # it has no intervals

    def residuals(self, b: np.ndarray) -> np.ndarray:
        named = {**self.data, **dict(zip(self.box, b, strict=True)), "pi": np.pi}

        def given(node: Node) -> np.ndarray | None:
            return np.reshape(named[node.value], (1, -1)) if node.op == "name" else None

        found = Evaluation(1, given).of(self.model)[0] - self.measured
        self.sums.append(found @ found)
        return found

    def solved_after(self) -> float:
        """Within 1% of the certified sum of squares; in multiples of D + 1."""
        bar = 1.01 * self.least + 1e-10 * self.measured @ self.measured
        count = next((k for k, own in enumerate(self.sums, 1) if own <= bar), np.inf)
        return count / (len(self.box) + 1)


def by_measured(fit: Fit, start: np.ndarray, budget: int, seed: int) -> Result:
    return minimize(
        lambda p: {"y": fit.residuals(np.array([*p.values()])) + fit.measured}, fit.box,
        measured={"y": fit.measured}, x0=start, max_evals=budget, random_state=seed,
    )  # fmt: skip


def true_interval(fit: Fit, best: np.ndarray, j: int) -> tuple[float, float]:
    """Return the 95% interval of one constant, from its profile on the model itself."""
    others, freedom = np.arange(len(best)) != j, len(fit.measured) - len(best)
    bar, ends = fit.least * (1 + stdtrit(freedom, 0.975) ** 2 / freedom), []

    def excess(value: float) -> float:
        """Return the least sum of squares at this value, less the bar. `point` keeps the path."""

        def residuals(free: np.ndarray) -> np.ndarray:
            point[j], point[others] = value, free
            return fit.residuals(point)

        bounds = fit.low[others], fit.high[others]
        found = least_squares(residuals, point[others], bounds=bounds, x_scale="jac")
        return float(np.square(residuals(found.x)).sum() - bar)

    for bound in (fit.low[j], fit.high[j]):
        point, inner, step = best.copy(), best[j], np.copysign(fit.errors[j], bound - best[j])
        while excess(outer := float(np.clip(inner + step, fit.low[j], fit.high[j]))) < 0:
            if (inner := outer) == bound:
                break
        ends.append(bound if inner == bound else brentq(excess, inner, outer, rtol=1e-7))
    return ends[0], ends[1]


def agreement(fit: Fit, result: Result) -> tuple[bool, bool]:
    """Say whether all standard errors are within 10% of NIST's, and all intervals' ends true.

    An end is true within 15% of the interval's width.
    """
    errors = np.array([*result.uncertainty.values()], dtype=float)
    best = least_squares(fit.residuals, result.x, bounds=(fit.low, fit.high), x_scale="jac").x
    true = np.array([true_interval(fit, best, j) for j in range(len(best))])
    ours = np.array([own or (np.nan, np.nan) for own in result.intervals.values()])
    are_true = np.abs(ours - true) <= 0.15 * np.diff(true)
    return bool((np.abs(errors / fit.errors - 1) <= 0.1).all()), bool(are_true.all())


def by_formula(fit: Fit, start: np.ndarray, budget: int, seed: int) -> None:
    minimize(
        lambda p: {"r": fit.residuals(np.array([*p.values()]))}, fit.box, objective="squares",
        define={"squares": "sum(r^2)"}, x0=start, max_evals=budget, random_state=seed,
    )  # fmt: skip


def by_scipy(fit: Fit, start: np.ndarray, budget: int, seed: int) -> None:
    with suppress(ValueError):
        least_squares(
            fit.residuals, start, bounds=(fit.low, fit.high), x_scale="jac", max_nfev=budget
        )


def by_dfols(fit: Fit, start: np.ndarray, budget: int, seed: int) -> None:
    import dfols

    bounds = fit.low, fit.high
    dfols.solve(fit.residuals, start, bounds=bounds, maxfun=budget, scaling_within_bounds=True)


SOLVERS = {"measured": by_measured, "formula": by_formula, "scipy": by_scipy, "dfols": by_dfols}


def long_curve(entries: int) -> str:
    """Own time with ten variables."""
    t, spent = np.linspace(0, 1, entries), [0.0]

    def simulate(p: dict[str, float]) -> dict[str, np.ndarray]:
        spent[0] -= time.process_time()
        size, rate = np.reshape([*p.values()], (2, 5, 1))
        y = (size * np.exp(-rate * t) * np.cos(np.arange(5)[:, None] * 7 * t)).sum(axis=0)
        spent[0] += time.process_time()
        return {"y": y}

    box = {f"b{k}": (0.2, 3) for k in range(10)}
    measured, began = (
        simulate({name: 0.5 + k / 6 for k, name in enumerate(box)}),
        time.process_time(),
    )
    result = minimize(simulate, box, measured=measured, max_evals=110, random_state=0)
    seconds, peak = time.process_time() - began - spent[0], resource.getrusage(0).ru_maxrss / 1024
    return f"{entries:,} entries: {seconds:.2f} s, {peak:.0f} MB, misfit {result.fun:.2g}"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, nargs="?", help="without it, long curves are timed")
    parser.add_argument("--solvers", nargs="*", default=list(SOLVERS), choices=SOLVERS)
    parser.add_argument("--seed", type=int, default=0)
    given = parser.parse_args()
    warnings.simplefilter("ignore")
    if given.folder is None:
        long_curve(10)  # loads the libraries
        print(*map(long_curve, (100, 10_000)), sep="\n")
        return
    for name in given.solvers:
        needed, agreeing = [], []
        with suppress(ImportError):
            for fit in map(Fit, sorted(given.folder.glob("*.dat"))):
                for start in fit.starts:
                    fit.sums = []
                    result = SOLVERS[name](fit, start, MARKS[-1] * (len(start) + 1), given.seed)
                    needed.append(fit.solved_after())
                    if result is not None and needed[-1] < np.inf and not fit.is_exact:
                        agreeing.append(agreement(fit, result))
            counts, errors = ", ".join(str(sum(n <= mark for n in needed)) for mark in MARKS), ""
            if agreeing:
                by_errors, by_intervals = np.sum(agreeing, axis=0)
                errors = f"; errors agree in {by_errors} and intervals in {by_intervals}"
                errors += f" of {len(agreeing)}"
            print(f"{name}: {counts} of {len(needed)} solved{errors}", flush=True)


if __name__ == "__main__":
    main()
