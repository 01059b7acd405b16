"""What a study keeps of another model of the same design."""

from dataclasses import dataclass, replace

import numpy as np

from eabc_opt.evaluation.answers import scored
from eabc_opt.evaluation.binding import with_shown_matches
from eabc_opt.evaluation.observations import Observations, Schema
from eabc_opt.goal.evaluated import Evaluated, partly_scored
from eabc_opt.goal.feasibility import ranking
from eabc_opt.problem.spec import Spec
from eabc_opt.support.arrays import Floats
from eabc_opt.support.stored import Stored

MOST_ROWS, MOST_NUMBERS = 600, 2_000_000


@dataclass
class Prior(Stored, kind="ledger.prior"):
    """Simulations in today's variables. `schema` names the columns of `table`, as JSON."""

    x: Floats
    table: Floats
    schema: str

    @classmethod
    def of(cls, spec: Spec, x: Floats, observed: Observations) -> "Prior":
        """Return a prior of these rows or, of too many, of the best and a share of the others."""
        most = min(MOST_ROWS, max(MOST_NUMBERS // observed.schema.width, 3 * spec.space.dim))
        whole = cls(x, observed.table, observed.schema.to_json())
        if len(x) <= most:
            return whole
        scored = whole.evaluated(spec)
        order = ranking(scored.f, scored.violation)
        spread = np.linspace(most // 2, len(x) - 1, most - most // 2).astype(np.int64)
        rows = np.sort(order[np.r_[: most // 2, spread]])
        return cls(x[rows], observed.table[rows], whole.schema)

    @classmethod
    def of_cases(cls, spec: Spec, x: Floats, observed: Observations, labels: list[str]) -> "Prior":
        """Return a prior from a study in cases.

        It is the answer's worst case, without the designs that beat the answer there.
        """
        scored = cls(x, observed.table, observed.schema.to_json()).evaluated(spec)
        nearest = np.nan_to_num(scored.values[:, 1:], nan=-np.inf).max(axis=1, initial=-np.inf)
        order = np.lexsort((nearest, scored.f, scored.violation))[::-1]  # the worst first
        _, worst, counts = np.unique(x[order], axis=0, return_index=True, return_counts=True)
        order = order[: worst[counts == counts.max()].max() + 1]
        rows = np.sort(order[np.array(labels)[order] == labels[order[-1]]])
        return cls.of(spec, x[rows], observed.take(rows))

    @property
    def observed(self) -> Observations:
        return Observations(self.table, Schema.from_json(self.schema))

    def evaluated(self, spec: Spec) -> Evaluated:
        x = spec.goal.designs(self.x)
        first = np.column_stack([x, np.full(len(x), spec.cases.active[0])]) if spec.cases else x
        goal = spec.goal
        if goal.patterns and goal.names.matched is None:  # no success has shown what they stand for
            goal = with_shown_matches(goal, first, self.observed, adds=False)
        answers = scored(goal, first, self.observed)
        spec = spec if goal is spec.goal else replace(spec, goal=goal)
        rules, unit = spec.rules(*answers.layout.counts), spec.designs.encode(x, clip=False)
        return partly_scored(np.nan_to_num(unit), answers.values, rules, spec.maximize)
