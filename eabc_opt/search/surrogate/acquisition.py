"""What one fit of the models suggests: steps within a box, and probes that improve the models."""

import numpy as np
import scipy

from eabc_opt.goal.evaluated import Evaluated
from eabc_opt.goal.feasibility import Rules
from eabc_opt.models import classifier
from eabc_opt.models.models import Models
from eabc_opt.numerics.geometry import Coverage
from eabc_opt.search.discrete import neighbours
from eabc_opt.search.protocol import Context
from eabc_opt.search.surrogate import rounding
from eabc_opt.search.surrogate.subproblem import ITERATIONS, Iterate, Subproblem, warped_limits
from eabc_opt.support.arrays import Bounds, Floats

# A step keeps inside each constraint by some standard errors of its model.
MARGIN = 1.0
FIRST_MARGIN = 0.5  # while nothing is feasible, and wide margins may leave no room
AFFORDABLE = 0.15  # the share of a step's gain over the best point that margins may cost
# Against rounding, a step keeps this share of an equality's band from its edges.
BAND_MARGIN = 1e-3
MARGIN_ITERATIONS = 2
# A step stops this share of the way short of a bound on which the simulator fails.
SHORT_OF_BOUND = 0.1
PROBED_DIRECTIONS = 4
LOGISTIC = 1.7  # scales a logistic distribution to a normal one
WHOLE_BOX = 4.0  # So many of the largest radii cover the whole box.


class Stepper:
    """Holds what every choice of points needs of one fit: the limits, and where steps may go.

    Attributes
    ----------
    low, high : the bounds of every step. They keep off a bound on which the simulator fails.
    floors, ceilings : of the constraints, on the models' warped scales.
    """

    def __init__(
        self,
        context: Context,
        models: Models,
        centre: Floats,
        radii: Floats,
        rules: Rules | None = None,
    ) -> None:
        self.models, self.cube, self.archive = models, context.cube, context.archive
        self.centre, self.radii, self.rules = centre, radii, rules or context.goal.rules
        self.cells = self.cube.cells
        assert self.archive.evaluated is not None
        kept_off = SHORT_OF_BOUND * classifier.failing_bounds(self.archive.evaluated)
        self.low = np.minimum(np.maximum(self.cells / 2, kept_off[0] * centre), centre)
        self.high = np.maximum(1 - np.maximum(self.cells / 2, kept_off[1] * (1 - centre)), centre)
        limits = warped_limits(models, self.rules)
        self.floors, self.ceilings = limits.floors, limits.ceilings

    def box_around(self, point: Floats, radii: Floats) -> Bounds:
        """Return the box of a step. An integer may always move by one level, and a choice stays."""
        radii = np.maximum(radii, self.cells) * ~self.cube.is_choice
        low, high = np.maximum(point - radii, self.low), np.minimum(point + radii, self.high)
        return np.minimum(low, point), np.maximum(high, point)

    def solve(
        self,
        subproblem: Subproblem,
        start: Iterate,
        box: Bounds,
        margins: Floats | None = None,
        f_weight: float = 1.0,
        iterations: int = ITERATIONS,
    ) -> tuple[Iterate, Bounds]:
        """Return the models' best point on its levels, and the box that holds those levels."""
        subproblem.set_margins(np.zeros(subproblem.width - 1) if margins is None else margins)
        step = subproblem.solve(start, box, f_weight, iterations)
        return rounding.on_levels(subproblem, step, box, self.cells, f_weight)

    def room(self, values: Floats) -> Floats:
        """Return how far forecast `values` lie inside each constraint: points x constraints."""
        return np.minimum(self.ceilings - values[:, 1:], values[:, 1:] - self.floors)

    def forecast_errors(self, points: Floats) -> Floats:
        """Return the standard errors of a simulation's forecast: the models' own, and the noise."""
        return np.hypot(self.models.errors(points), self.models.noise)

    def known_misses(self, points: Floats) -> Floats:
        """Return by how much each point misses each known limit."""
        values = self.cube.known_values(points)
        return np.where(self.cube.known_is_equality, np.abs(values), np.maximum(values, 0.0))

    def on_levels(self, points: Floats) -> Floats:
        """Return the points within the bounds and on their levels. It ignores known limits."""
        return neighbours.on_levels(np.clip(points, self.low, self.high), self.cube)

    def legal(self, points: Floats) -> Floats:
        """Return the nearest points that may be simulated."""
        return self.cube.snap(np.clip(points, self.low, self.high))


class Acquisition(Stepper):
    """Chooses points around `centre` that should beat `best`, by the feasibility rules."""

    def __init__(
        self, context: Context, models: Models, centre: Floats, best: Evaluated, radii: Floats
    ) -> None:
        super().__init__(context, models, centre, radii)
        self.best, radii = best, np.maximum(radii, self.cells)
        self.subproblem = Subproblem(models, self.rules, self.cube, centre, radii)

    def hold(self, axes: list[int]) -> None:
        """Let no step or probe move along these axes."""
        self.low[axes] = self.high[axes] = self.centre[axes]

    def step(
        self, start: Iterate, factor: float = 1.0, caution: float = 1.0, f_weight: float = 1.0
    ) -> Iterate:
        """Return the best point within `factor` radii, with `caution` times the usual margins."""
        subproblem, box = self.subproblem, self.box_around(self.centre, factor * self.radii)
        step, box = self.solve(subproblem, start, box, f_weight=f_weight)
        if subproblem.width > 1 and not step.is_restoring:
            subproblem.set_margins(self._margins(step, caution, f_weight))
            if subproblem.misses(step.values[1:]).any():
                inside = subproblem.solve(step, box, f_weight, MARGIN_ITERATIONS)
                step = step if inside.is_restoring else inside
        return step

    def combinations(self, count: int) -> Floats:
        """Return points on the levels around the models' best point between them."""
        subproblem, box = self.subproblem, self.box_around(self.centre, self.radii)
        subproblem.set_margins(np.zeros(subproblem.width - 1))
        return rounding.combinations(
            subproblem, subproblem.solve(subproblem.start, box), box, count
        )

    def free_point(self) -> Floats:
        """Return the models' least f in the whole box, with only the known limits in force."""
        self.subproblem.lift_limits()
        step = self.subproblem.solve(
            self.subproblem.start, self.box_around(self.centre, WHOLE_BOX * self.radii)
        )
        return self.legal(step.point[None])[0]

    def with_best_reals(self, point: Floats) -> Floats:
        """Return `point` with its real variables at their best, and its levels as they are."""
        reach = self.radii * (self.cells == 0)
        subproblem, box = self.subproblem, np.array([point - reach, point + reach])
        low, high = np.where(self.cells == 0, np.clip(box, self.low, self.high), box)
        subproblem.set_margins(1e-4 * subproblem.units[1 : subproblem.width])
        start = subproblem.at(point)
        return subproblem.solve(start, (low, high), iterations=MARGIN_ITERATIONS + 1).point

    def log_expected_improvement(self, points: Floats) -> Floats:
        """Return the log of the expected gain, times the chance to meet every limit.

        The errors are taken to be logistic, whose tails forgive a wrong model more than normal
        ones.
        """
        models, values = self.models, self.models.values(points)
        errors = self.forecast_errors(points) + 1e-9 * models.spread + 1e-150
        errors /= LOGISTIC
        chance = scipy.special.log_expit(self.room(values) / errors[:, 1:]).sum(axis=1)
        chance += np.log(models.chance_to_pass(points))
        if self.best.violation[0] > 0:
            return chance
        lead = (models.values(self.best.points)[0, 0] - values[:, 0]) / errors[:, 0]
        expected = np.log(np.logaddexp(0, np.maximum(lead, -30))) + np.minimum(lead + 30, 0)
        return chance + expected + np.log(errors[:, 0])

    def is_known(self, point: Floats, scales: Floats) -> bool:
        return self.archive.has_twin(point, scales, self.cube)

    def forecast(self, step: Iterate) -> tuple[Floats, Floats]:
        """Return where `step` will really be evaluated, and the scores expected there."""
        subproblem, point = self.subproblem, self.cube.snap(np.clip(step.point[None], 0.0, 1.0))[0]
        if np.array_equal(point, step.point):
            scores = slice(subproblem.width)
            warped = step.values[scores] * subproblem.units[scores] + subproblem.origin[scores]
        else:
            warped = self.models.values(point[None])[0]
        return point, self.models.warps.undone(warped)

    def coverage(self, centre: Floats, radii: Floats) -> Coverage:
        return Coverage(self.models.points, centre, np.diag(np.maximum(radii, self.cells)))

    def objective(self, answer: Evaluated) -> float:
        """Return an evaluated point's f in the subproblem's units, or infinity if infeasible."""
        if answer.violation[0] > 0:
            return np.inf
        warped = self.models.warps.of(answer.values[0])[0]
        return float((warped - self.subproblem.origin[0]) / self.subproblem.units[0])

    def probe(self, coverage: Coverage) -> tuple[Floats, float]:
        """Return the legal, unseen point that adds most to `coverage`, and its novelty."""
        candidates = self.legal(coverage.thinnest(PROBED_DIRECTIONS))
        novelty = coverage.novelty(candidates) * self.models.chance_to_pass(candidates)
        novelty[self.archive.find(candidates) >= 0] = 0
        return candidates[novelty.argmax()], float(novelty.max())

    def _margins(self, step: Iterate, caution: float, f_weight: float) -> Floats:
        """Return how far inside each constraint `step` should end, in view of what that costs."""
        subproblem = self.subproblem
        count = subproblem.width - 1
        errors = self.forecast_errors(step.point[None])[0, 1:]
        band = (subproblem.ceilings - subproblem.floors)[:count]
        wanted = MARGIN
        if f_weight and self.best.violation[0] > 0:
            wanted = FIRST_MARGIN
        elif f_weight:
            prices = np.abs(step.multipliers[:count]) / subproblem.units[1 : 1 + count]
            gain = max(self.objective(self.best) - step.values[0], 0.0)
            wanted = min(MARGIN, AFFORDABLE * gain / (prices @ np.minimum(errors, band) + 1e-300))
        return caution * wanted * errors + BAND_MARGIN * np.where(band < np.inf, band, 0.0)
