"""Choosing designs under noise: far enough inside their limits for a confirmation to pass."""

import copy

import numpy as np
import scipy

from eabc_opt.goal.confidence import allowance
from eabc_opt.models.posterior import Posterior
from eabc_opt.search.protocol import Context
from eabc_opt.search.surrogate.acquisition import Stepper
from eabc_opt.search.surrogate.subproblem import Subproblem
from eabc_opt.support.arrays import Floats, Mask

RISK = 0.07  # the accepted chance that the confirmation of the first choice fails
PENALTY = 30.0  # A miss costs this much, with each output in units of its spread.
# Steps keep this share of a limit's spread inside it, so that last digits do not count.
ROUNDING_MARGIN = 1e-4
WARINESS = 0.5  # standard errors that are added to the objective of a design that is not tried
NEAR_ERRORS = 3.0  # A limit within so many standard errors may bind.
# A margin takes at most this share of an equality's band, however large the noise.
WIDEST_MARGIN = 0.45


class NoisyAcquisition(Stepper):
    """Judges designs by smoothing models, for a confirmation of `repeats` evaluations each."""

    def __init__(
        self, context: Context, posterior: Posterior, centre: Floats, radii: Floats, repeats: int
    ) -> None:
        super().__init__(context, posterior.models, centre, np.maximum(radii, context.cube.cells))
        self.posterior, self.repeats = posterior, max(repeats, 1)
        self._allowance = float(allowance(max(repeats, 2)))
        # The further objectives lead the constraints, but no confirmation tests them.
        self._is_tested = np.arange(self.rules.n_constraints) >= self.rules.n_further

    def holding(self, point: Floats) -> "NoisyAcquisition":
        """Return a copy for which the further objectives may be no worse than at `point`."""
        twin, count = copy.copy(self), self.rules.n_further
        twin.ceilings = self.ceilings.copy()
        if count:
            twin.ceilings[:count] = self.models.values(point[None])[0, 1 : 1 + count]
        return twin

    def confirmation_errors(self, points: Floats) -> Floats:
        """Return the standard errors that a confirmation would have, as points x constraints."""
        return np.sqrt(self.posterior.variances(points)[:, 1:] / self.repeats) * self._is_tested

    def tested_room(self, points: Floats, values: Floats) -> Floats:
        """Return the room of each constraint, at the bound that a confirmation would give."""
        return self.room(values) - self._capped(self._allowance * self.confirmation_errors(points))

    def merit(self, points: Floats) -> Floats:
        """Return the objective, plus a penalty for what the models expect to be missed."""
        values, spread = self.models.values(points), self.posterior.spread
        misses = np.maximum(-self.tested_room(points, values), 0.0) @ (1 / spread[1:])
        return values[:, 0] / spread[0] + PENALTY * (misses + self._peril(points))

    def shortfall(self, points: Floats) -> Floats:
        """Return how far each point lies from being likely to pass: 0 for one that is."""
        room = self.tested_room(points, self.models.values(points))
        misses = np.maximum(
            self._capped(-scipy.special.ndtri(RISK) * self._doubt(points)) - room, 0.0
        )
        known = np.maximum(self.known_misses(points) - ROUNDING_MARGIN, 0.0).sum(axis=1)
        return misses @ (1 / self.posterior.spread[1:]) + self._peril(points) + known

    def step(self, start: Floats) -> Floats:
        """Return the models' best design near `start`, for the search to go on from."""
        margins = (self._allowance + 1) * self.confirmation_errors(start[None])[0]
        margins = self._capped(margins + ROUNDING_MARGIN * self.posterior.spread[1:])
        return self._solved(self._subproblem(start), start, margins, 1.0)

    def steps_inside(self, start: Floats) -> Floats:
        """Return steps from `start`, each with margins for the errors where the last one ended."""
        subproblem, designs = self._subproblem(start), [start]
        n_binding = int((self.may_bind(start) & self._is_tested).sum())
        deviations = -scipy.special.ndtri(RISK / max(n_binding, 1))
        for f_weight in (0.0, 1.0, 1.0):  # first only into the limits, then to their best point
            point = designs[-1][None]
            margins = self._allowance * self.confirmation_errors(point)
            margins += deviations * self._doubt(point) * self._is_tested
            designs.append(self._solved(subproblem, point[0], margins[0], f_weight))
        return np.array(designs[1:])

    def choice(self, centre: Floats, others: Floats, barred: Floats) -> Floats | None:
        """Return the best design that is likely to pass, or else the likeliest, unless `barred`."""
        designs = [others, centre[None], self.steps_inside(centre)]
        for _ in range(2):
            pool = np.concatenate(designs)
            pool = pool[~(pool[:, None] == barred).all(axis=2).any(axis=1)]
            if not len(pool):
                return None
            best = pool[self._best(pool)]
            designs = [best[None], self.steps_inside(best)]
        return best

    def chance(self, point: Floats) -> float:
        """Return the chance that a confirmation of `point` passes."""
        points = point[None]
        values, doubt = self.models.values(points)[0, 1:], self._doubt(points)[0]
        margins = self._allowance * self.confirmation_errors(points)[0]
        above, below = (self.floors + margins - values, self.ceilings - margins - values)
        return float(
            np.maximum(
                scipy.special.ndtr(below / doubt) - scipy.special.ndtr(above / doubt), 0.0
            ).prod()
        )

    def may_bind(self, point: Floats) -> Mask:
        points, rounding = point[None], 2 * ROUNDING_MARGIN * self.posterior.spread[1:]
        room = self.tested_room(points, self.models.values(points))
        return (room < NEAR_ERRORS * self._doubt(points) + rounding)[0]

    def has_noisy_limit(self, point: Floats) -> bool:
        """Say whether a limit that is not exact may bind at `point`."""
        return bool((self.may_bind(point) & (self.confirmation_errors(point[None])[0] > 0)).any())

    def _doubt(self, points: Floats) -> Floats:
        """Return the standard errors of a forecast of the means that a confirmation would find."""
        return np.hypot(self.posterior.errors(points)[:, 1:], self.confirmation_errors(points))

    def _peril(self, points: Floats) -> Floats:
        """Return by how much the chance that a simulation works falls short of even odds."""
        return np.maximum(0.5 - self.models.chance_to_pass(points), 0.0)

    def _best(self, pool: Floats) -> int:
        values, errors = self.models.values(pool), self.posterior.errors(pool)
        chance = scipy.special.log_ndtr(self.tested_room(pool, values) / self._doubt(pool)).sum(
            axis=1
        )
        chance += np.log(np.minimum(1.5 * self.models.chance_to_pass(pool), 1.0) + 1e-300)
        is_likely = chance >= min(np.log(1 - 2 * RISK), chance.max() - RISK)
        return int(np.where(is_likely, values[:, 0] + WARINESS * errors[:, 0], np.inf).argmin())

    def _capped(self, margins: Floats) -> Floats:
        return np.minimum(margins, WIDEST_MARGIN * (self.ceilings - self.floors))

    def _subproblem(self, centre: Floats) -> Subproblem:
        subproblem = Subproblem(self.models, self.rules, self.cube, centre, self.radii)
        subproblem.ceilings[: self.rules.n_further] = self.ceilings[: self.rules.n_further]
        return subproblem

    def _solved(
        self, subproblem: Subproblem, start: Floats, margins: Floats, f_weight: float
    ) -> Floats:
        box = self.box_around(subproblem.centre, self.radii)
        step, _ = self.solve(subproblem, subproblem.at(start), box, margins, f_weight)
        return self.legal(step.point[None])[0]
