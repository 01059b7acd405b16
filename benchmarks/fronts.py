"""Several objectives: hypervolumes on ten of pymoo's problems, the op-amp's front, and own time.

A score is the hypervolume of every feasible point that was evaluated, in percent of a reference
front's, on which each objective runs from 0 to 1. The reference point is 1.1.
"""

import os
import shutil
import tempfile
import time
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
from pymoo.problems import get_problem
from real_models import EXAMPLES, MICRO, print_rows

from eabc_opt import Problem, minimize, plot_front
from eabc_opt.bench.methods import Method
from eabc_opt.bench.referee import BudgetSpent
from eabc_opt.numerics import pareto
from eabc_opt.problem.problem import as_problem
from eabc_opt.report.page import as_svg
from eabc_opt.report.plots import new_figure
from eabc_opt.simulator import load_job

# Each reference front's best values, its worst ones, and its volume.
REFERENCES = {
    "bnh": ([8.69936e-05, 4.00005], [135.73, 49.9354], 1.02477),
    "srn": ([10.1088, -217.688], [221.976, 2.02932], 0.74746),
    "tnk": ([0.0417528, 0.0418244], [1.0384, 1.03842], 0.51845),
    "osy": ([-273.998, 4.00017], [-41.7462, 75.9999], 0.96891),
    "ctp1": ([0.0, 0.542174], [1.0, 1.0], 0.88266),
    "carside": ([23.5873, 3.58525, 10.6106], [42.768, 3.99999, 12.5211], 0.86962),
    "truss2d": ([0.00400158, 8432.74], [0.0513894, 99972.8], 1.06614),
    "welded_beam": ([2.47975, 0.00043904], [36.4223, 0.00947203], 1.10022),
    "c3dtlz4": ([0.0, 0.0], [2.0, 2.0], 0.65545),
    "zdt1": ([0.0, 0.0], [1.0, 1.0], 0.87654),
}
SIZES = {"c3dtlz4": {"n_var": 6, "n_obj": 2}, "zdt1": {"n_var": 8}}
PUBLISHED = 6  # SAMO-COBRA has published runs on the first so many
UNITS, LONG = (5, 10, 20), 20_000
LEAST_POWER = {10: 9.992, 15: 10.088, 20: 14.259, 30: 31.465, 40: 55.64}  # seen; µW by MHz


class Recorded:
    """A pymoo problem that notes the objectives of its feasible points, and its own time."""

    def __init__(self, name: str, **sizes: int) -> None:
        self.name, self.problem = name, get_problem(name, **(sizes or SIZES.get(name, {})))
        self.found: list[np.ndarray] = []
        self.seconds, self.evaluate = 0.0, self.problem.evaluate
        self.problem.evaluate, self.most = self, LONG

    def __call__(self, x: np.ndarray, *_: Any, **__: Any) -> Any:
        if len(self.found) >= self.most:
            raise BudgetSpent
        began = time.process_time()
        out = self.evaluate(x, return_values_of=["F", "G", "H"], return_as_dictionary=True)
        self.found.append(np.where((out["G"] <= 0).all(axis=1)[:, None], out["F"], np.inf))
        self.seconds += time.process_time() - began
        return out

    def score(self, count: int) -> float:
        best, worst, volume = REFERENCES[self.name]
        found = np.concatenate(self.found)[:count]
        return 100 * pareto.hypervolume(found, np.array([best, worst])) / volume


def small_budgets(method: str, names: list[str], units: tuple[int, ...], seeds: range) -> Any:
    """Problems x budgets: the median scores, from runs of the largest budget."""
    medians = []
    for name in names:
        scores = []
        for seed in seeds:
            recorded = Recorded(name)
            counts = [unit * (recorded.problem.n_var + 1) for unit in units]
            recorded.most = counts[-1]
            with suppress(BudgetSpent):
                Method.parse(method).solve(as_problem(recorded.problem), seed, counts[-1])
            scores.append([recorded.score(count) for count in counts])
        medians.append(np.median(scores, axis=0))
        print(f"  {method}, {name}: {medians[-1].round(1)}", flush=True)
    return np.array(medians)


def small_row(seeds: range) -> str:
    medians = small_budgets("adaptive", list(REFERENCES), UNITS, seeds)
    ten, six = medians.mean(axis=0).round(1), medians[:PUBLISHED].mean(axis=0).round(1)
    return f"after {UNITS} (D + 1): {ten} on all, and {six} on the first {PUBLISHED}"


def optuna_row(seeds: range) -> str:
    """Needs optuna and torch."""
    names, methods = ["bnh", "srn", "tnk"], ("adaptive", "optuna:gp")
    means = {m: small_budgets(m, names, UNITS[:2], seeds).mean(axis=0).round(1) for m in methods}
    return f"after {UNITS[:2]} (D + 1): {means}"


def long_row(seeds: range) -> str:
    """Against pymoo's NSGA-II, with its defaults."""
    from pymoo.algorithms.moo.nsga2 import NSGA2
    from pymoo.optimize import minimize as pymoo_minimize

    def run(name: str, seed: int, is_ours: bool) -> list[float]:
        recorded, began = Recorded(name), time.process_time()
        if is_ours:
            minimize(recorded.problem, max_evals=LONG, random_state=seed)
        else:
            pymoo_minimize(recorded.problem, NSGA2(), ("n_eval", LONG), seed=seed)
        own = time.process_time() - began - recorded.seconds
        return [recorded.score(LONG), own / LONG * MICRO]

    medians = []
    for name in REFERENCES:
        runs = [[run(name, seed, is_ours) for is_ours in (True, False)] for seed in seeds]
        medians.append(np.median(runs, axis=0).T)
        print(
            f"  {name}: scores and own µs, ours first: {medians[-1].round(2).tolist()}", flush=True
        )
    scores, times = np.mean(medians, axis=0)
    return f"{scores[0]:.2f} against {scores[1]:.2f}, in {times[0]:.0f} µs against {times[1]:.0f}"


def opamp_front(seed: int) -> Any:
    """Needs ngspice."""
    with tempfile.TemporaryDirectory() as name:
        job = Path(shutil.copytree(EXAMPLES / "opamp", name, dirs_exist_ok=True)) / "job.toml"
        text = job.read_text("utf-8").replace("ugf >= 20e6", "10e6 <= ugf <= 40e6")
        job.write_text(f'maximize = "ugf"\n{text}', "utf-8")
        return minimize(load_job(job).problem, max_evals=220, random_state=seed)


def opamp_gaps(result: Any) -> np.ndarray:
    """Return the gaps to the least power at five bandwidths, and then that to the top bandwidth.

    The front is read off between its designs.
    """
    power, ugf = np.transpose([design.fun for design in result.front]) * [[MICRO], [1 / MICRO]]
    read = np.interp(list(LEAST_POWER), ugf, power) / list(LEAST_POWER.values()) - 1
    return np.r_[read, 1 - ugf[-1] / max(LEAST_POWER)]


def opamp_row(seeds: range) -> str:
    """With FRONT_SVG set, the first front is drawn there."""
    worst = []
    for seed in seeds:
        result = opamp_front(seed)
        worst.append((gaps := opamp_gaps(result)).max())
        print(f"  seed {seed}: {(100 * gaps).round(1)}%", flush=True)
        if seed == seeds[0] and (path := os.environ.get("FRONT_SVG")):
            figure = new_figure(4.8, 3.0)
            plot_front(result, ax=figure.add_subplot())
            Path(path).write_text(as_svg(figure, keep_text=True), "utf-8")
    return (
        f"the worst of five gaps has a median of {np.median(worst):.1%}, and is under 3% in "
        f"{np.sum(np.less(worst, 0.03))} of {len(worst)} runs"
    )


def time_row(seeds: range) -> str:
    """On the models, with 10 variables: three objectives, against their sum."""
    ratios = []
    for seed in seeds:
        seconds = []
        for is_front in (True, False):
            recorded = Recorded("c2dtlz2", n_var=10, n_obj=3)

            def summed(x: np.ndarray, own: Recorded = recorded) -> Any:
                out = own(x[None])
                return out["F"].sum(), out["G"][0]

            began = time.process_time()
            problem = recorded.problem if is_front else Problem(summed, [(0, 1)] * 10)
            minimize(problem, max_evals=220, random_state=seed)
            seconds.append((time.process_time() - began - recorded.seconds) / 220)
        ratios.append([*seconds, seconds[0] / seconds[1]])
    front, single, ratio = np.median(ratios, axis=0)
    return f"{1e3 * front:.0f} ms per evaluation against {1e3 * single:.0f}: {ratio:.1f} times"


def main() -> None:
    rows = {"small": small_row, "opamp": opamp_row, "long": long_row, "time": time_row}
    print_rows(rows | {"optuna": optuna_row}, __doc__)


if __name__ == "__main__":
    main()
