"""Under tolerances: the designs whose pass rate has been estimated, and the answer among them."""

from dataclasses import dataclass, field, replace

import numpy as np

from eabc_opt.goal.evaluated import Evaluated
from eabc_opt.goal.feasibility import Rules
from eabc_opt.goal.tolerances import PASS_RATE
from eabc_opt.ledger.design import Design
from eabc_opt.ledger.history import History
from eabc_opt.ledger.pending import Pending
from eabc_opt.problem.spec import Spec
from eabc_opt.reliability.rating import Rating
from eabc_opt.search.protocol import Role
from eabc_opt.support.arrays import Floats, point_key
from eabc_opt.support.stored import Stored

MOST_DESIGNS = 60


@dataclass
class Rated(Stored, kind="ledger.rated"):
    """Keeps the rated designs by point. `history` has the best of them, or their front.

    A later rating of a design replaces the earlier one, so the answer may also become worse.
    """

    designs: dict[str, Design] = field(default_factory=dict)
    history: History = field(default_factory=History)

    def enter(self, design: Design, spec: Spec, rules: Rules, nfev: int) -> None:
        """Take a design that has its rating."""
        self.designs.pop(point_key(design.x), None)
        self.designs[point_key(design.x)] = design
        latest_first = reversed(self.designs.values())
        ranked = sorted(latest_first, key=_rank)
        for dropped in ranked[MOST_DESIGNS:]:
            del self.designs[point_key(dropped.x)]
        best, history = ranked[0], History(improvements=self.history.improvements)
        if self.history.best is None or _rank(self.history.best) != _rank(best):
            maxcv = float(rules.excess(best.values).max(initial=0.0))
            history.note([nfev, best.values.item(0), maxcv, int(Role.CHECK)])
        history.describe_best(best)
        for own in ranked[::-1] if rules.n_further else ():
            if not _rank(own)[0]:
                values = own.values[None]
                row = Pending.of(
                    np.array([own.id]), own.unit[None], own.x[None], Role.CHECK.times(1), values
                )
                scored = Evaluated(row.unit, *rules.score(values, spec.maximize))
                history.update_front(
                    row, scored, rules, np.array([nfev]), {str(own.id): own.outputs}, 0.0
                )
        self.history = history

    def rating_at(self, x: Floats) -> Rating | None:
        return design.rating if (design := self.designs.get(point_key(x))) else None

    def standing(self, nominal: History, spec: Spec, rules: Rules) -> History:
        """Return the history that gives the answer. If none is rated, it is the nominal one."""
        if nominal.best is None or (self.history.best and spec.goal.uses_pass_rate):
            return self.history
        rating = self.rating_at(nominal.best.x) or Rating(nominal.best.x)
        best = with_rating(nominal.best, rating, spec, rules)
        if spec.goal.uses_pass_rate:
            return History(best)
        return replace(nominal, best=best)


def with_rating(design: Design, rating: Rating, spec: Spec, rules: Rules) -> Design:
    """Return a design with its pass rate in the place that its simulations have left open."""
    goal, by_case = spec.goal, design.by_case
    values = goal.with_pass_rate(design.values, rating.rate)
    if by_case is not None:
        by_case = replace(by_case, values=goal.with_pass_rate(by_case.values, rating.rate))
    minimised, violation = rules.score(values[None], spec.maximize)
    outputs = design.outputs | {
        PASS_RATE: rating.rate if rating.by_tolerance or rating.rate else np.nan
    }
    return replace(
        design,
        values=values,
        outputs=outputs,
        by_case=by_case,
        rating=rating,
        violation=violation.item(),
        f=minimised.item(0, 0),
    )


def _rank(design: Design) -> tuple[bool, float, float]:
    """Order designs: the confirmed feasible ones first, and then all by the feasibility rules."""
    assert design.rating is not None
    return design.violation > 0 or bool(design.rating.doubt), design.violation, design.f
