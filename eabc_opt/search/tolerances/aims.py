"""The designs that a run with tolerances seeks, one after another, from its nominal answer."""

import numpy as np

from eabc_opt.goal.evaluated import Evaluated
from eabc_opt.goal.feasibility import Rules
from eabc_opt.goal.goal import Goal
from eabc_opt.goal.tolerances import PASS_RATE
from eabc_opt.numerics import pareto
from eabc_opt.search.tolerances.design_models import Aim

MOST_AIMS = 12
MOST_FAILURES, FEWEST_FAILURES = 0.4, 1e-4  # A front over the pass rate spans these shares.


def aims_for(goal: Goal, rules: Rules, nominal: Evaluated, count: int) -> list[Aim]:
    """Return one aim for a single objective, and up to `count` along a front.

    `nominal` holds the best designs that the nominal search has found.
    """
    is_cost = np.array([name != PASS_RATE for name in goal.objectives])
    best, allowed = nominal.top(1), goal.allowed_failures
    if len(goal.objectives) == 1:
        spans = is_cost * (np.abs(best.f) + 1e-300 if best.f.any() else np.ones(1))
        return [Aim(best.points[0], allowed if is_cost.any() else None, np.zeros(1), spans)]

    count = int(np.clip(count, 2, MOST_AIMS))
    front = nominal.take(np.flatnonzero(nominal.violation == best.violation[0]))
    objectives = rules.objectives(front.values)
    rows = pareto.nondominated(objectives[:, is_cost])
    rows = rows[pareto.thinned(objectives[rows][:, is_cost], count)]
    ranges = np.ptp(objectives[rows], axis=0)
    spans = is_cost * np.where(ranges > 0, ranges, np.abs(objectives[rows[0]]) + 1e-300)
    shares = [allowed] * len(rows)
    if not is_cost.all():
        most = min(allowed or MOST_FAILURES, MOST_FAILURES)
        shares = np.geomspace(most, min(FEWEST_FAILURES, most / 30), count).tolist()
    places = rows[np.arange(len(shares)) % len(rows)]
    return [
        Aim(front.points[k], share, objectives[k], spans)
        for k, share in zip(places, shares, strict=True)
    ]
