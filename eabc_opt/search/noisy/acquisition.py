"""The best design on the models, far enough inside its limits for a confirmation to pass."""

import numpy as np
from scipy.special import log_ndtr, ndtr, ndtri

from eabc_opt.goal.confidence import allowance
from eabc_opt.search.noisy.posterior import Posterior
from eabc_opt.search.surrogate import rounding
from eabc_opt.search.surrogate.subproblem import Iterate, Subproblem, warped_limits
from eabc_opt.space.cube import Cube
from eabc_opt.support.arrays import Bounds, Floats, Mask

RISK = 0.07  # that a confirmation fails, which the first choice accepts
PENALTY = 30.0  # on a miss, with each output in units of its spread
ROUNDING_MARGIN = 1e-4  # of a limit's spread, so that the last digits of a step do not count
WARINESS = 0.5  # standard errors that are added to the objective of a design that is not tried
NEAR_ERRORS = 3.0  # a limit within so many standard errors may bind
INSET = 0.05  # of the radii, by which designs keep off a bound on which the simulator fails


class NoisyAcquisition:
    """Judges designs for a confirmation of `repeats` evaluations."""

    def __init__(self, posterior: Posterior, cube: Cube, repeats: int, radii: Floats) -> None:
        self.posterior, self.models, self.cube, self.repeats = (
            posterior,
            posterior.models,
            cube,
            repeats,
        )
        self.cells = cube.cells
        self.radii = np.maximum(radii, self.cells)
        insets = np.maximum(self.cells / 2, INSET * radii * posterior.failing_bounds)
        self.low, self.high = insets[0], 1 - insets[1]
        limits = warped_limits(self.models, posterior.rules)
        self.floors, self.ceilings = limits.floors, limits.ceilings
        self._allowance = float(allowance(max(repeats, 2)))

    def legal(self, points: Floats) -> Floats:
        return self.cube.snap(np.clip(points, self.low, self.high))

    def blur(self, points: Floats) -> Floats:
        """The standard errors that a confirmation would have: points x constraints."""
        return np.sqrt(self.posterior.variances(points)[:, 1:] / self.repeats)

    def room(self, points: Floats, values: Floats) -> Floats:
        """What the constraints have left, at the bounds that a confirmation would give."""
        room = np.minimum(self.ceilings - values[:, 1:], values[:, 1:] - self.floors)
        return room - self._capped(self._allowance * self.blur(points))

    def merit(self, points: Floats) -> Floats:
        """For steering: the objective, and a penalty for what the models expect to be missed."""
        values, spread = self.models.values(points), self.posterior.spread
        misses = np.maximum(-self.room(points, values), 0.0) @ (1 / spread[1:])
        peril = np.maximum(0.5 - self.models.chance_to_pass(points), 0.0)
        return values[:, 0] / spread[0] + PENALTY * (misses + peril)

    def step(self, start: Floats) -> Floats:
        """The models' best design near `start`, for the search to go on from."""
        margins = (self._allowance + 1) * self.blur(start[None])[0]
        subproblem = self._subproblem(start)
        subproblem.set_margins(self._capped(margins + ROUNDING_MARGIN * self.posterior.spread[1:]))
        return self._solved(subproblem, subproblem.start)

    def choice(self, centre: Floats, others: Floats, barred: Floats) -> Floats | None:
        """The best design that is likely to pass, or else the likeliest. None of `barred`."""
        designs = [others, centre[None], self._inside(centre)]
        for _ in range(2):
            pool = np.concatenate(designs)
            pool = pool[~(pool[:, None] == barred).all(axis=2).any(axis=1)]
            if not len(pool):
                return None
            best = pool[self._best(pool)]
            designs = [best[None], self._inside(best)]
        return best

    def chance(self, point: Floats) -> float:
        """That a confirmation passes."""
        points = point[None]
        values, blur = self.models.values(points)[0, 1:], self.blur(points)[0]
        doubt, margins = self._doubt(points)[0], self._allowance * blur
        above, below = (self.floors + margins - values, self.ceilings - margins - values)
        return float(np.maximum(ndtr(below / doubt) - ndtr(above / doubt), 0.0).prod())

    def may_bind(self, point: Floats) -> Mask:
        points = point[None]
        doubt = self._doubt(points)
        room = self.room(points, self.models.values(points))
        return (room < NEAR_ERRORS * doubt + 2 * ROUNDING_MARGIN * self.posterior.spread[1:])[0]

    def _doubt(self, points: Floats) -> Floats:
        """About the means that a confirmation would find."""
        return np.hypot(self.posterior.errors(points)[:, 1:], self.blur(points))

    def _best(self, pool: Floats) -> int:
        values, errors = self.models.values(pool), self.posterior.errors(pool)
        doubt = np.hypot(errors[:, 1:], self.blur(pool))
        chance = log_ndtr(self.room(pool, values) / doubt).sum(axis=1)
        chance += np.log(np.minimum(1.5 * self.models.chance_to_pass(pool), 1.0) + 1e-300)
        is_likely = chance >= min(np.log(1 - 2 * RISK), chance.max() - RISK)
        return int(np.where(is_likely, values[:, 0] + WARINESS * errors[:, 0], np.inf).argmin())

    def _inside(self, start: Floats) -> Floats:
        """Steps from `start`, with margins for the errors where each would end."""
        subproblem, designs = self._subproblem(start), [start]
        deviations = -ndtri(RISK / max(int(self.may_bind(start).sum()), 1))
        for aim in (0.0, 1.0, 1.0):
            point = designs[-1][None]
            margins = self._allowance * self.blur(point) + deviations * self._doubt(point)
            subproblem.set_margins(margins[0])
            designs.append(self._solved(subproblem, subproblem.at(point[0]), aim))
        return np.array(designs[1:])

    def _capped(self, margins: Floats) -> Floats:
        """An equality whose band is narrower than its noise is still aimed at."""
        return np.minimum(margins, 0.45 * (self.ceilings - self.floors))

    def _subproblem(self, centre: Floats) -> Subproblem:
        return Subproblem(self.models, self.posterior.rules, self.cube, centre, self.radii)

    def _solved(self, subproblem: Subproblem, start: Iterate, aim: float = 1.0) -> Floats:
        box = self._box(subproblem.centre)
        step = subproblem.solve(start, box, aim)
        step = rounding.on_levels(subproblem, step, box, self.cells, aim)[0]
        return self.legal(step.point[None])[0]

    def _box(self, centre: Floats) -> Bounds:
        """A choice stays as it is."""
        radii = self.radii * ~self.cube.is_choice
        low = np.maximum(centre - radii, self.low)
        return np.minimum(low, centre), np.minimum(centre + radii, self.high)
