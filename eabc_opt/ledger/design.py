"""A design with the simulations that it owns: one, or one in each case."""

from dataclasses import dataclass

import numpy as np

from eabc_opt.goal.joining import Joining
from eabc_opt.goal.layout import Layout
from eabc_opt.problem.spec import Spec
from eabc_opt.reliability.rating import Rating
from eabc_opt.support.arrays import Floats, Ints
from eabc_opt.support.stored import Stored

Outputs = dict[str, float]


@dataclass
class Simulations(Stored, kind="ledger.by_case"):
    """Holds a row for each case of one design. Under noise, a row has the means of its repeats."""

    cases: Ints | None  # their numbers, or None for a problem without cases
    ids: Ints
    values: Floats  # the scores, with f in the user's sign
    outputs: list[Outputs]

    def __len__(self) -> int:
        return len(self.ids)


@dataclass
class Design(Stored, kind="ledger.best"):
    """Holds the variables of one design, and what its simulations say of it.

    With cases, `values` are joined over them. `id` and `outputs` are then those of the simulation
    in the objective's worst case, except that a mean objective has the mean outputs.
    """

    id: int
    x: Floats
    unit: Floats  # `x` in the cube
    values: Floats  # the scores, with f in the user's sign
    violation: float
    f: float  # to be minimised
    outputs: Outputs
    by_case: Simulations | None = None
    rating: Rating | None = None  # under tolerances

    @property
    def simulations(self) -> Simulations:
        if self.by_case is not None:
            return self.by_case
        return Simulations(None, np.array([self.id]), self.values[None], [self.outputs])

    def points(self, spec: Spec) -> Floats:
        """Return the row of `x` of each of the `simulations`."""
        cases = self.simulations.cases
        return spec.points_of(np.tile(self.x, (1 if cases is None else len(cases), 1)), cases)


def joined_design(
    spec: Spec, joining: Joining, layout: Layout, x: Floats, unit: Floats, by_case: Simulations
) -> Design:
    """Return the design that these simulations in several cases make up."""
    assert by_case.cases is not None
    goal, values = spec.goal, joining.as_given(by_case.values, by_case.cases)
    worst = joining.worst_rows(by_case.values).item(0)
    outputs = by_case.outputs[worst]
    if joining.is_summed[0]:
        outputs = weighted_sum(by_case.outputs, spec, by_case.cases)
    objectives = np.atleast_1d(goal.as_given(layout, values)[0]).tolist()
    pairs = zip(goal.objectives, objectives, strict=True)
    outputs = outputs | {name: value for name, value in pairs if name in goal.scored}
    minimised, violation = joining.rules.score(values[None], spec.maximize)
    key = violation.item(), minimised.item(0, 0)
    return Design(by_case.ids.item(worst), x, unit, values, *key, outputs, by_case)


def weighted_sum(outputs: list[Outputs], spec: Spec, cases: Ints, power: int = 1) -> Outputs:
    """Sum the outputs that all cases have, each times its case's weight to this `power`."""
    assert spec.cases is not None
    names = [name for name in outputs[0] if all(name in others for others in outputs)]
    table = np.array([[row[name] for name in names] for row in outputs])
    return dict(zip(names, (spec.cases.weights[cases] ** power @ table).tolist(), strict=True))
