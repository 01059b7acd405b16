"""What one fit of the models suggests around a centre: steps and probes."""

import numpy as np
from scipy.special import log_expit

from eabc_opt.goal.evaluated import Evaluated
from eabc_opt.models import classifier
from eabc_opt.models.models import Models
from eabc_opt.numerics.geometry import Coverage
from eabc_opt.search.protocol import Context
from eabc_opt.search.surrogate import rounding
from eabc_opt.search.surrogate.subproblem import Iterate, Subproblem
from eabc_opt.support.arrays import Bounds, Floats

# A step aims inside each constraint by some standard errors of its model.
MARGIN = 1.0
FIRST_MARGIN = 0.5  # while nothing is feasible, and wide margins may leave no room
AFFORDABLE = 0.15  # the share of a step's gain over the best point that margins may cost
BAND_MARGIN = 1e-3  # of an equality's band, against rounding
MARGIN_ITERATIONS = 2
SHORT_OF_BOUND = 0.1  # of the way to a bound on which the simulator fails
PROBED_DIRECTIONS = 4
LOGISTIC = 1.7  # scales a logistic distribution to a normal one
WHOLE_BOX = 4.0  # of the largest radii


class Acquisition:
    """`anchor` is the best point of this local search by the feasibility rules."""

    def __init__(
        self, context: Context, models: Models, centre: Floats, anchor: Evaluated, radii: Floats
    ) -> None:
        cube, archive, rules = context.cube, context.archive, context.goal.rules
        self.models, self.cube, self.archive = models, cube, archive
        self.centre, self.anchor, self.radii = centre, anchor, radii
        self.cells = cube.cells
        assert archive.evaluated is not None
        kept_off = SHORT_OF_BOUND * classifier.failing_bounds(archive.evaluated)
        self.low = np.minimum(np.maximum(self.cells / 2, kept_off[0] * centre), centre)
        self.high = np.maximum(1 - np.maximum(self.cells / 2, kept_off[1] * (1 - centre)), centre)
        self.subproblem = Subproblem(models, rules, cube, centre, np.maximum(radii, self.cells))

    def hold(self, axes: list[int]) -> None:
        """No step or probe will move along them."""
        self.low[axes] = self.high[axes] = self.centre[axes]

    def box(self, factor: float) -> Bounds:
        """An integer may always move by one level. A choice stays."""
        radii = np.maximum(factor * self.radii, self.cells) * ~self.cube.is_choice
        return np.maximum(self.centre - radii, self.low), np.minimum(self.centre + radii, self.high)

    def step(
        self, start: Iterate, factor: float = 1.0, caution: float = 1.0, aim: float = 1.0
    ) -> Iterate:
        """The best legal point within `factor` radii, with `caution` times the usual margins."""
        subproblem, box = self.subproblem, self.box(factor)
        subproblem.set_margins(np.zeros(subproblem.width - 1))
        step = subproblem.solve(start, box, aim)
        step, box = rounding.on_levels(subproblem, step, box, self.cells, aim)
        if subproblem.width > 1 and not step.is_restoring:
            subproblem.set_margins(self._margins(step, caution, aim))
            if subproblem.misses(step.values[1:]).any():
                inside = subproblem.solve(step, box, aim, MARGIN_ITERATIONS)
                step = step if inside.is_restoring else inside
        return step

    def free_point(self) -> Floats:
        """The least f of the models in the whole box, within the known limits only."""
        self.subproblem.lift_limits()
        step = self.subproblem.solve(self.subproblem.start, self.box(WHOLE_BOX))
        return self.legal(step.point[None])[0]

    def with_best_reals(self, point: Floats, radii: Floats | None = None) -> Floats:
        """Within `radii` of `point`, and on its levels, which may be others than the centre's."""
        reach = (self.radii if radii is None else radii) * (self.cells == 0)
        subproblem, box = self.subproblem, np.array([point - reach, point + reach])
        low, high = np.where(self.cells == 0, np.clip(box, self.low, self.high), box)
        subproblem.set_margins(1e-4 * subproblem.units[1 : subproblem.width])
        start = subproblem.at(point)
        return subproblem.solve(start, (low, high), iterations=MARGIN_ITERATIONS + 1).point

    def log_expected_improvement(self, points: Floats) -> Floats:
        """On the anchor, with the chance to meet every limit. Logistic tails forgive more."""
        models, limits = self.models, self.subproblem.limits
        values = models.values(points)
        errors = np.hypot(models.errors(points), models.noise) + 1e-9 * models.spread + 1e-150
        errors /= LOGISTIC
        room = np.minimum(limits.ceilings - values[:, 1:], values[:, 1:] - limits.floors)
        found = log_expit(room / errors[:, 1:]).sum(axis=1) + np.log(models.chance_to_pass(points))
        if self.anchor.violation[0] > 0:
            return found
        lead = (models.values(self.anchor.points)[0, 0] - values[:, 0]) / errors[:, 0]
        expected = np.log(np.logaddexp(0, np.maximum(lead, -30))) + np.minimum(lead + 30, 0)
        return found + expected + np.log(errors[:, 0])

    def legal(self, points: Floats) -> Floats:
        return self.cube.snap(np.clip(points, self.low, self.high))

    def is_known(self, point: Floats) -> bool:
        return bool(self.archive.find_placed(point[None], self.cube)[0] >= 0)

    def forecast(self, step: Iterate) -> tuple[Floats, Floats]:
        """Where `step` will really be evaluated, and the scores that the models expect there."""
        subproblem, point = self.subproblem, self.cube.snap(np.clip(step.point[None], 0.0, 1.0))[0]
        if np.array_equal(point, step.point):
            scores = slice(subproblem.width)
            warped = step.values[scores] * subproblem.units[scores] + subproblem.origin[scores]
        else:
            warped = self.models.values(point[None])[0]
        return point, self.models.warps.undone(warped)

    def coverage(self, centre: Floats, radii: Floats) -> Coverage:
        return Coverage(self.models.points, centre, np.maximum(radii, self.cells))

    def objective(self, found: Evaluated) -> float:
        """An evaluated point's f in the subproblem's units, or infinity unless it is feasible."""
        if found.violation[0] > 0:
            return np.inf
        warped = self.models.warps.of(found.values[0])[0]
        return float((warped - self.subproblem.origin[0]) / self.subproblem.units[0])

    def probe(self, coverage: Coverage) -> tuple[Floats, float]:
        """The legal, unseen point that adds most to `coverage`, and its novelty."""
        candidates = self.legal(coverage.thinnest(PROBED_DIRECTIONS))
        novelty = coverage.novelty(candidates) * self.models.chance_to_pass(candidates)
        novelty[self.archive.find(candidates) >= 0] = 0
        return candidates[novelty.argmax()], float(novelty.max())

    def _margins(self, step: Iterate, caution: float, aim: float) -> Floats:
        subproblem, models = self.subproblem, self.models
        count = subproblem.width - 1
        errors = np.hypot(models.errors(step.point[None])[0], models.noise)[1:]
        band = (subproblem.ceilings - subproblem.floors)[:count]
        wanted = MARGIN
        if aim and self.anchor.violation[0] > 0:
            wanted = FIRST_MARGIN
        elif aim:
            prices = np.abs(step.multipliers[:count]) / subproblem.units[1 : 1 + count]
            gain = max(self.objective(self.anchor) - step.values[0], 0.0)
            wanted = min(MARGIN, AFFORDABLE * gain / (prices @ np.minimum(errors, band) + 1e-300))
        return caution * wanted * errors + BAND_MARGIN * np.where(band < np.inf, band, 0.0)
