"""Data profiles (Moré and Wild, 2009): the share of runs that have reached a goal, by their cost.

The cost is counted in units of D + 1 evaluations, which is the price of one gradient.
"""

import math

import numpy as np

from eabc_opt.bench.folder import RunRecord
from eabc_opt.goal.feasibility import Rules
from eabc_opt.support.arrays import Floats

# Each goal's largest gap to the best known f, relative to max(|f|, SMALLEST_SCALE).
GOALS = {"feasible": math.inf, "within 1e-2": 1e-2, "within 1e-4": 1e-4}
SMALLEST_SCALE = 0.01
INEQUALITY_SLACK = 1e-6  # the peers converge onto a limit, often from outside


class Milestones:
    """The evaluation at which a run first reached each goal."""

    def __init__(self, best_known: float | None) -> None:
        self.best_known = best_known
        self.reached: dict[str, int] = {}

    def note(self, values: Floats, rules: Rules, spent_before: int) -> None:
        slack = np.repeat([INEQUALITY_SLACK, 0.0], [rules.n_ineq, rules.n_eq])
        is_feasible = (rules.excess(values) <= slack).all(axis=1) & (values[:, 0] < math.inf)
        best = self.best_known
        gaps = math.inf if best is None else (values[:, 0] - best) / max(abs(best), SMALLEST_SCALE)
        for goal, largest_gap in GOALS.items():
            if goal not in self.reached and (hits := is_feasible & (gaps <= largest_gap)).any():
                self.reached[goal] = spent_before + int(hits.argmax()) + 1


def costs(runs: list[RunRecord], goal: str) -> Floats:
    """In units of D + 1, and infinite where it was not reached."""
    return np.array([run["milestones"].get(goal, math.inf) / (run["dim"] + 1) for run in runs])


def profile(runs_by_problem: list[list[RunRecord]], goal: str, units: Floats) -> Floats:
    """The percentage at each of `units`, with every problem weighing the same."""
    shares = [(costs(runs, goal)[:, None] <= units).mean(axis=0) for runs in runs_by_problem]
    return 100 * np.mean(shares, axis=0)
