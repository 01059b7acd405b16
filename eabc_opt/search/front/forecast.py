"""What one fit of the models says of the front: a population evolves on them, and SQP polishes."""

import numpy as np

from eabc_opt.goal.evaluated import Evaluated
from eabc_opt.models.models import Models
from eabc_opt.models.warps import Warps
from eabc_opt.numerics.geometry import distances_between
from eabc_opt.numerics.trust_region import MOST_RADIUS, TrustRegion
from eabc_opt.search.front import breeding
from eabc_opt.search.front.objectives import Objectives
from eabc_opt.search.protocol import Context
from eabc_opt.search.surrogate.acquisition import Acquisition
from eabc_opt.search.surrogate.subproblem import Subproblem
from eabc_opt.support.arrays import Floats

SIZE, GENERATIONS, NEWCOMERS = 40, 5, 10  # of the population, which lives on from fit to fit
LOOSE = 0.02  # A member counts as on an equality within this share of its change across the box.
ITERATIONS = 4
CAUTIONS = (0.7, 2.0)  # standard errors inside each limit


class Forecast:
    """Forecasts the front within `region` of the `held` points.

    Those are the designs of the front, or else the nearest miss.
    """

    def __init__(
        self,
        context: Context,
        models: Models,
        objectives: Objectives,
        held: Evaluated,
        region: TrustRegion,
    ) -> None:
        known = context.archive.evaluated
        assert known is not None
        self.context, self.cube, self.models = context, context.cube, models
        self.objectives, self.held, self.region = objectives, held, region
        self.whole = whole = Acquisition(
            context, models, held.points[0], held, MOST_RADIUS * region.scales
        )
        self.low, self.high, self.subproblem = whole.low, whole.high, whole.subproblem
        self.front = objectives.of(held.values[held.violation == 0])
        seen = objectives.of(known.values)
        self.seen = seen[np.isfinite(seen).all(axis=1)]
        self.warps = Warps(
            models.warps.origin[objectives.columns], models.warps.scale[objectives.columns]
        )

    def unwarped(self, warped: Floats) -> Floats:
        """Return forecasts of the objectives on their own scales."""
        return np.clip(self.warps.undone(warped), np.maximum(self.objectives.floors, -1e150), 1e150)

    def judged(self, points: Floats) -> tuple[Floats, Floats]:
        """Return the objectives and the violations that the models expect at `points`."""
        subproblem, table = self.subproblem, np.nan_to_num(self.subproblem.table(points), nan=1e150)
        misses = np.maximum(table[:, 1:] - subproblem.ceilings, subproblem.floors - table[:, 1:])
        misses = misses / subproblem.units[1:] - LOOSE * np.isfinite(subproblem.floors)
        return self.unwarped(table[:, self.objectives.columns]), np.maximum(misses, 0).sum(axis=1)

    def evolved(self, members: Floats) -> tuple[Floats, Floats]:
        """Return the next members, and the objectives of those that are nearest to feasible."""
        rng, held = self.context.rng, self.held.points
        fresh = rng.random((max(NEWCOMERS, 2 * (SIZE - len(members))), held.shape[1]))
        points = np.concatenate([members, rng.permutation(held)[:SIZE], fresh])
        points, objectives, violation = breeding.evolved(
            points, self.judged, self.placed, SIZE, GENERATIONS, self.cube, rng
        )
        return points, objectives[violation == violation.min()]

    def around(self, members: Floats) -> Floats:
        """Return the members, with shorter steps toward them and children of the held points."""
        rng, held = self.context.rng, self.held.points
        starts, ends = (points[rng.integers(len(points), size=SIZE)] for points in (held, members))
        shares = np.where(self.cube.is_choice, 1.0, rng.random((SIZE, 1)))
        parents = np.concatenate([starts, rng.random((2, held.shape[1]))])
        others = [
            starts + shares * (ends - starts),
            breeding.children(parents, SIZE // 2, self.cube, rng),
        ]
        return np.concatenate([members, self.placed(np.concatenate(others))])

    def polished(
        self, point: Floats, bound: Floats | None, radius: float, is_end: bool = False
    ) -> list[Floats]:
        """Return points of least f near `point`, with the other objectives held as at `bound`.

        The first lies on the limits that bind, the second half way there, and the others ever
        further inside. With `is_end`, they keep inside the held objectives too.
        """
        cube, models, further = self.cube, self.models, self.objectives.columns[1:] - 1
        radii = np.maximum(min(radius, MOST_RADIUS) * self.region.scales, cube.cells)
        subproblem = Subproblem(models, self.context.goal.rules, cube, point, radii)
        low, high = self._box(point[None])
        box = (
            np.clip(low[0], point - radii * ~cube.is_choice, point),
            np.clip(high[0], point, point + radii * ~cube.is_choice),
        )
        if bound is not None:
            ceilings = self.warps.of(self.judged(bound[None])[0][0])[1:]
            subproblem.ceilings[further] = np.minimum(subproblem.ceilings[further], ceilings)
        step, box = self.whole.solve(subproblem, subproblem.start, box, iterations=ITERATIONS)
        points = [step.point, (step.point + point) / 2]
        errors = self.whole.forecast_errors(step.point[None])[0, 1:]
        errors[further] *= is_end
        for caution in CAUTIONS if errors.any() else ():
            subproblem.set_margins(caution * errors)
            if subproblem.misses(step.values[1:]).any():
                step = subproblem.solve(step, box, iterations=2)
                points.append(step.point)
        return points

    def nearest(self, points: Floats) -> Floats:
        held, scales = self.held.points, self.region.scales
        return held[distances_between(points / scales, held / scales, "chebyshev").argmin(axis=1)]

    def placed(self, points: Floats) -> Floats:
        """Return the points moved into the region, and onto their levels."""
        return self.whole.on_levels(np.clip(points, *self._box(points)))

    def _box(self, points: Floats) -> tuple[Floats, Floats]:
        near, cube = self.nearest(points), self.cube
        reach = np.where(cube.is_choice, 1.0, np.maximum(self.region.radii, cube.cells))
        return np.maximum(near - reach, self.low), np.minimum(near + reach, self.high)
