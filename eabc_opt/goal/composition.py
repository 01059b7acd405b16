"""The goal as a search sees it: which outputs get a model, and how the scores follow from them."""

from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from eabc_opt.goal.evaluated import Evaluated
from eabc_opt.goal.feasibility import Rules
from eabc_opt.goal.goal import Goal
from eabc_opt.goal.layout import Layout
from eabc_opt.space.cube import Cube
from eabc_opt.support.arrays import Floats, Mask
from eabc_opt.syntax.expressions import Sum


class Composition:
    """Scores are to be minimised. Without a `goal`, each score is an output of its own.

    Most scores are one output, shifted and scaled, as ``gain >= 80`` is. These are *direct*, and
    the output is modelled in that form, so that its limit lies at 0. The other scores are
    *composed* of the models and the variables. The outputs that only those use come last.

    Attributes
    ----------
    names : of the modelled outputs, each of which is ``factor * output + offset``.
    direct, composed : the indices of those scores. Direct score ``direct[k]`` is output k.
    is_objective, is_limit : per output, what its direct score is.
    is_inequality : per output, whether one inequality is its only use.
    """

    def __init__(
        self,
        rules: Rules,
        cube: Cube,
        layout: Layout | None = None,
        goal: Goal | None = None,
    ) -> None:
        self.rules, self.cube = rules, cube
        layout = layout or Layout.numbered(rules.n_ineq, rules.n_eq)
        sums = [Sum(((1.0, name),)) for name in ("f", *layout.names)]
        self._variables: list[str] = []
        if goal is not None and goal.has_names and goal.outputs:
            for j, name in enumerate(goal.objectives):
                sums[j] = Sum(((goal.signs[j], name),))
            places = [
                *range(goal.n_further, len(goal.layout.g)),
                *range(rules.n_ineq, rules.n_constraints),
            ]
            for j, limit, scale in zip(places, goal.limits, goal.scales, strict=False):
                sums[1 + j] = limit.excess * (1 / scale)
            self._variables = list(goal.space.sizes())
            own = {*range(len(goal.objectives)), *(1 + j for j in places[: len(goal.limits)])}
        else:
            own = set()
        # A constraint that is code may share its name with an output, but is another number.
        sums = [s if j in own else Sum(((1.0, f"\n{s.names[0]} {j}"),)) for j, s in enumerate(sums)]
        self._arrange(sums)

    def _arrange(self, sums: list[Sum]) -> None:
        variables, first = set(self._variables), dict[str, int]()
        for j, score in enumerate(sums):
            if len(score.terms) == 1 and score.terms[0][0] and score.names[0] not in variables:
                first.setdefault(score.names[0], j)
        self.direct = np.array([*first.values()], dtype=np.int64)
        self.composed = np.setdiff1d(np.arange(len(sums)), self.direct)
        used = Counter(name for j in self.composed for name in sums[j].names)
        self._variables = [name for name in used if name in variables]
        self.extra = [name for name in used if name not in variables and name not in first]
        self.names, padding = [*first, *self.extra], (0, len(self.extra))
        self.factor = np.pad([sums[j].terms[0][0] for j in self.direct], padding, constant_values=1)
        self.offset = np.pad([sums[j].constant for j in self.direct], padding)
        scores = np.pad(self.direct, padding, constant_values=-1)
        self.is_limit = scores > self.rules.n_further
        self.is_objective = (scores >= 0) & ~self.is_limit
        is_alone = np.array([name not in used for name in self.names])
        self.is_inequality: Mask = self.is_limit & (scores <= self.rules.n_ineq) & is_alone
        columns = {name: k for k, name in enumerate([*self.names, *self._variables])}
        self._matrix = np.zeros((len(self.composed), len(columns)))
        for row, j in enumerate(self.composed):
            for factor, name in sums[j].terms:
                self._matrix[row, columns[name]] += factor
        self._constants = np.array([sums[j].constant for j in self.composed])

    def extra_outputs(
        self, found: Evaluated, named: Sequence[Mapping[str, float]]
    ) -> Floats | None:
        """For `Evaluated.outputs`. Where only the scores were told, any that give those scores."""
        if not self.extra:
            return None
        table = np.full((len(found), len(self.extra)), np.nan)
        for row, own in enumerate(named):
            table[row] = [own.get(name, np.nan) for name in self.extra]
        told = np.flatnonzero(np.isnan(table).any(axis=1) & (found.violation < np.inf))
        if len(told):
            values, count = found.values[told], len(self.direct)
            without = np.pad(values[:, self.direct], [(0, 0), (0, len(self.extra))])
            rest = values[:, self.composed] - self.scores(found.points[told], without)
            table[told] = rest @ np.linalg.pinv(self._matrix[:, count : len(self.names)]).T
        return table

    def extra_of(self, x: Floats, observed: Any) -> Floats:
        rows = map(observed.named, range(len(x)))
        return np.array([[row.get(name, np.nan) for name in self.extra] for row in rows])

    def modelled(self, found: Evaluated) -> Floats:
        """Points x outputs, in the form in which they are modelled."""
        table = found.values[:, self.direct] if len(self.composed) else found.values
        if not self.extra:
            return table
        extra = self.extra_outputs(found, ()) if found.outputs is None else found.outputs
        assert extra is not None
        return np.column_stack([table, extra])

    def as_given(self, modelled: Floats) -> Floats:
        """In the user's units."""
        return (modelled - self.offset) / self.factor

    def scores(self, unit: Floats, modelled: Floats) -> Floats:
        """The composed ones: points x scores."""
        numbers = self.cube.numbers(unit, self._variables)
        quantities = np.column_stack([self.as_given(modelled), numbers])
        return quantities @ self._matrix.T + self._constants

    def gradients(self, unit: Floats, modelled: Floats, weights: Floats) -> tuple[Floats, Floats]:
        """Of each row's weighted sum of composed scores: by the outputs, and by the axes."""
        pulls, count = weights @ self._matrix, len(self.names)
        by_axes = self.cube.pulled_back(unit, self._variables, pulls[:, count:])
        return pulls[:, :count] / self.factor, by_axes
