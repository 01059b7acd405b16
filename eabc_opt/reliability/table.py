"""Every simulation as a point among the built values. The ledger and the search share it."""

from collections.abc import Mapping, Sequence
from typing import ClassVar

import numpy as np

from eabc_opt.goal.composition import Composition
from eabc_opt.goal.evaluated import Evaluated
from eabc_opt.goal.feasibility import Rules
from eabc_opt.goal.layout import Layout
from eabc_opt.models.archive import Archive
from eabc_opt.problem.built import built, modelled_space
from eabc_opt.problem.spec import Spec
from eabc_opt.reliability.rating import Rating
from eabc_opt.space.cube import Cube
from eabc_opt.support.arrays import Floats, Ints, Mask, point_key
from eabc_opt.support.stored import Stored

MOST_NOMINAL = 5000  # simulations whose ids are kept
SURPRISES, FEWEST_SURPRISES = 8, 3  # The models' errors are checked on so many latest forecasts.
UNCHECKED_WIDENING = 2.0


class PartTable(Stored, kind="reliability.table"):
    """Keeps the simulations for one model over the built values, nominal ones and parts alike.

    Attributes
    ----------
    archive : the simulations, as points of `cube`.
    nominal : by point, the id and the scores of each nominal simulation.
    surprises : the latest misses of the models' forecasts of parts, in standard errors.
    planned : by tag, the rows of `x` of the parts that the search has just proposed.
    ratings : those that the search has made, and that the ledger has not entered yet.
    """

    TRANSIENT: ClassVar[tuple[str, ...]] = ("spec", "space", "cube", "_form", "_compositions")

    def __init__(self) -> None:
        self.archive = Archive()
        self.nominal: dict[str, tuple[int, Floats]] = {}
        self.surprises: list[float] = []
        self.planned: dict[str, Floats] = {}
        self.ratings: list[Rating] = []

    def attach(self, spec: Spec, layout: Layout, rules: Rules | None) -> None:
        self.spec, self.space, self._form = spec, modelled_space(spec), (layout, rules)
        self.cube, self._compositions = Cube(self.space), dict[int | None, Composition]()

    @property
    def layout(self) -> Layout:
        return self._form[0]

    @property
    def rules(self) -> Rules:
        assert self._form[1] is not None
        return self._form[1]

    @property
    def cases(self) -> list[int]:
        """The numbers of the cases. A problem without cases has the one case 0."""
        return self.spec.cases.active.tolist() if self.spec.cases else [0]

    @property
    def special_cases(self) -> list[int]:
        """For each limit that holds only in some cases, one of those cases."""
        found: list[int] = []
        for holds in self.spec.goal.only_in.values():
            if not holds[found].any():
                found += [case for case in self.cases if holds[case]][:1]
        return found

    def cases_at(self, points: Floats) -> Ints:
        """Return the case of each point of `cube`."""
        if not self.spec.cases:
            return np.zeros(len(points), dtype=np.int64)
        return self.space.between_levels(points)[:, -1].round().astype(np.int64)

    @property
    def axes(self) -> Ints:
        """The axis of `cube` that belongs to each tolerance."""
        columns = [self.space.names.index(name) for name in self.spec.tolerances.by_name]
        return np.asarray(self.space.free.searchsorted(columns))

    @property
    def is_varied(self) -> Mask:
        """Whether the simulations that worked differ along each tolerance."""
        known = self.archive.evaluated
        if known is None or not (works := known.f < np.inf).any():
            return np.zeros(len(self.axes), dtype=bool)
        return np.asarray(np.ptp(known.points[works][:, self.axes], axis=0) > 0)

    @property
    def can_rate(self) -> bool:
        """Whether the simulations give the models a slope along every tolerance."""
        return len(self.archive) > len(self.cube.levels) + 1 and bool(self.is_varied.all())

    @property
    def widening(self) -> float:
        """The factor on the models' errors with which their latest forecasts would have held."""
        if len(self.surprises) < FEWEST_SURPRISES:
            return UNCHECKED_WIDENING
        return max(float(np.sqrt(np.mean(np.square(self.surprises)))), 1.0)

    def composition(self, case: int) -> Composition:
        """Return the goal in one case, on the built values. Cases that it ignores share one."""
        goal = self.spec.goal
        key = case if goal.inputs.intersection(goal.names.columns) else None
        if key not in self._compositions:
            number = case if self.spec.cases else None
            self._compositions[key] = Composition(self.rules, self.cube, self.layout, goal, number)
        return self._compositions[key]

    def add(self, x: Floats, values: Floats, outputs: Sequence[Mapping[str, float]]) -> None:
        """Take simulations, whose `values` have f in the user's sign."""
        points = self.space.encode(x, clip=False)
        for row in np.flatnonzero(np.isfinite(points).all(axis=1)).tolist():
            one = Evaluated(points[[row]], *self.rules.score(values[[row]], self.spec.maximize))
            goal = self.composition(self.spec.goal.case_of(x[row]) or 0)
            # A limit that holds only in other cases has no score here, but its output may be known.
            given = [outputs[row].get(name, np.nan) for name in goal.names[: len(goal.direct)]]
            scores = np.full(one.values.shape, np.nan)
            scores[0, goal.direct] = goal.offset[: len(given)] + goal.factor[: len(given)] * given
            one.values = np.where(one.values == -np.inf, scores, one.values)
            one.outputs = goal.extra_outputs(one, [outputs[row]])
            self.archive.add(one)

    def note_nominal(self, x: Floats, point_id: int, values: Floats) -> None:
        self.nominal[point_key(x)] = point_id, values
        if len(self.nominal) > MOST_NOMINAL:
            del self.nominal[next(iter(self.nominal))]

    def note_surprise(self, surprise: float) -> None:
        self.surprises = [*self.surprises, surprise][-SURPRISES:]

    def lacking(self, design: Floats) -> Floats:
        """Return the nominal simulations that a design still needs. A failed one needs none."""
        x = self.spec.simulations(design[None])
        known = [self.nominal.get(point_key(row)) for row in x]
        if any(own is not None and self.rules.failed(own[1]) for own in known):
            return x[:0]
        return np.asarray(x[[own is None for own in known]])

    def parts(self, designs: Floats, deviations: Floats, cases: Ints | int) -> Floats:
        """Return the rows of `x` for parts of designs. One row or case serves for all."""
        count = max(len(designs), len(deviations))
        designs = np.broadcast_to(designs, (count, designs.shape[1]))
        return built(
            self.spec, self.spec.points_of(designs, np.broadcast_to(cases, count)), deviations
        )

    def points(self, designs: Floats, deviations: Floats, cases: Ints | int) -> Floats:
        """Return the same parts as points of `cube`. One beyond a logarithm's reach lies at 0."""
        return np.nan_to_num(self.space.encode(self.parts(designs, deviations, cases), clip=False))
