"""Chooses points for a front from one fit of the models."""

import numpy as np

from eabc_opt.numerics import pareto
from eabc_opt.numerics.geometry import distances_between
from eabc_opt.numerics.variation import changed_coordinates
from eabc_opt.search.discrete.neighbours import place_of
from eabc_opt.search.front.forecast import Forecast
from eabc_opt.search.front.prospects import NOTHING, Prospects
from eabc_opt.search.surrogate.starts import legal
from eabc_opt.support.arrays import Floats

# A gap is bisected if it spans this share of the front, and this many times its length in the cube.
WIDE_GAP, STEEP = 0.3, 10.0
LEAP = 1e-3  # A gap between designs that lie this close in the cube is a real one.
SAME = 1e-7
RISKY = 0.2  # the power of its chance to be feasible, for a point that SQP may yet bring inside
END_SHARE = 0.2  # This share of the steps from a design leave the other objectives free.
AT_END = 0.2  # An option has been tried at an end of the front if it has a point this near to it.
END_RADIUS = 0.06
# A step to an end must promise this share of f's range, and may fall short of the end by that.
END_GAIN, END_SHORTFALL = 0.02, 1e-3
TRIED, ON_BOUNDS = 60, 0.2  # candidates for exploring, and how far beyond the cube they are drawn


class Chooser:
    """Offers steps, bisections, better ends and exploring points.

    Those that are out count as known.
    """

    def __init__(self, forecast: Forecast, members: Floats) -> None:
        self.forecast, self.rng = forecast, forecast.context.rng
        self.members, hoped = forecast.evolved(members)
        self.prospects, self.n_believed = Prospects(forecast, hoped), 0
        self.pool = forecast.around(self.members)
        self.drawn, self.odds = self.prospects.of(self.pool)

    def step(self, out: Floats) -> Floats | None:
        """Return the point of the largest expected gain, or None if that gain is too small."""
        forecast, prospects, radius = self.forecast, self.prospects, self.forecast.region.radius
        if len(out) > self.n_believed:
            objectives, violation = forecast.judged(out[self.n_believed :])
            prospects.believe(objectives[violation < 1e-3])
            self.n_believed = len(out)
        gains = self._log_gains(self.pool, self.drawn, out)
        leads = self.pool[[(gains + power * self.odds).argmax() for power in (1.0, RISKY)]]
        bound = leads[1] if self.rng.random() > END_SHARE else None
        short = radius * 10 ** self.rng.uniform(-1, 0)
        steps = [
            forecast.polished(leads[0], leads[0], radius),
            forecast.polished(forecast.nearest(leads)[1], bound, short),
        ]
        self.members[-len(steps) :] = [variants[0] for variants in steps]
        points = legal(np.vstack([leads, *steps]), forecast.cube)
        drawn, odds = prospects.of(points)
        worth = self._log_gains(points, drawn, out) + odds
        least = np.log(max(10 * NOTHING, 0.1 * forecast.context.task.tol))
        return (
            points[worth.argmax()]
            if worth.max() > (least if len(forecast.front) else -np.inf)
            else None
        )

    def bisection(self, out: Floats) -> Floats | None:
        """Return the midpoint of two close designs whose objectives lie far apart, if any.

        Between those the outputs are too steep to be modelled.
        """
        forecast = self.forecast
        if len(forecast.front) < 2:
            return None
        scaled, held = pareto.normalised(forecast.front, forecast.front), forecast.held.points
        places = held / forecast.region.scales
        gaps, lengths = distances_between(scaled, scaled), distances_between(places, places)
        is_open = np.triu((gaps > WIDE_GAP) & (gaps > STEEP * lengths) & (lengths > LEAP))
        pairs = np.argwhere(is_open)[
            np.argsort(-gaps[is_open] / (lengths[is_open] + 1e-300), kind="stable")
        ][:TRIED]
        if not len(pairs):
            return None
        points = legal(held[pairs].mean(axis=1), forecast.cube)
        is_new = self._distances(points, out) > 0.3 * lengths[tuple(pairs.T)] + SAME
        return points[is_new.argmax()] if is_new.any() else None

    def option_at_end(self, out: Floats) -> Floats | None:
        """Return an end of the front with another option, which has not been tried near it.

        An option that is poor at one end may own the other, and the models cannot foresee that.
        """
        forecast, cube = self.forecast, self.forecast.cube
        changed = [
            np.where(np.arange(len(end)) == axis, place_of(np.array(level), cube.levels[axis]), end)
            for end in forecast.held.points[forecast.front.argmin(axis=0)]
            for axis in np.flatnonzero(cube.is_choice).tolist()
            for level in range(cube.levels[axis])
        ]
        if not changed:
            return None
        points = legal(np.array(changed), cube)
        apart = np.where(cube.is_choice, cube.levels, 1 / forecast.region.scales)
        assert forecast.context.archive.evaluated is not None
        seen = np.concatenate([forecast.context.archive.evaluated.points, out])
        points = points[
            distances_between(points * apart, seen * apart, "chebyshev").min(axis=1) > AT_END
        ]
        if not len(points):
            return None
        # Of the untried ones, take that which the models put nearest to a gain.
        drawn, odds = self.prospects.of(points, forecast.models.spread)
        return points[(self.prospects.log_gains(drawn) + RISKY * odds).argmax()]

    def better_end(self, out: Floats) -> Floats | None:
        """Return a point that should reach an end of the front with less f, if any.

        An end adds little hypervolume, so one that was found in passing would else stay poor.
        The step starts from the end's neighbour.
        """
        forecast, front = self.forecast, self.forecast.front
        if len(front) < 3:
            return None
        objective = self.rng.integers(1, front.shape[1])
        end, neighbour = front[:, objective].argsort(kind="stable")[:2]
        held = forecast.held.points
        steps = forecast.polished(held[neighbour], held[end], END_RADIUS, is_end=True)
        inside = steps[2:] or steps  # by the least margin, where one is needed
        point = legal(inside[0][None], forecast.cube)
        objectives, violation = forecast.judged(point)
        gains = (front[end] - objectives[0]) / (np.ptp(front, axis=0) + 1e-300)
        is_better = (
            gains[0] > END_GAIN and gains[objective] > -END_SHORTFALL and violation[0] < 1e-3
        )
        return point[0] if is_better and self._distances(point, out)[0] > SAME else None

    def exploring(self, out: Floats) -> Floats:
        """Return a design with a variable or two drawn afresh, where a wrong model hides most."""
        forecast, rng = self.forecast, self.rng
        held = forecast.held.points
        points = held[rng.integers(len(held), size=TRIED)]
        changes = changed_coordinates(
            rng.random(points.shape), 0.5 / held.shape[1], rng.random(TRIED)
        )
        drawn = rng.uniform(-ON_BOUNDS, 1 + ON_BOUNDS, points.shape).clip(
            forecast.low, forecast.high
        )
        points = np.where(changes, drawn, points)
        distances = self._distances(points, out)
        wide = Prospects(forecast, forecast.judged(points)[0], is_wide=True)
        drawn, odds = wide.of(points, distances[:, None] * forecast.models.spread)
        worth = np.logaddexp(wide.log_gains(drawn), -20) + odds + 2 * np.log(distances + 1e-300)
        return legal(points[[worth.argmax()]], forecast.cube)[0]

    def _log_gains(self, points: Floats, drawn: Floats, out: Floats) -> Floats:
        is_new = self._distances(points, out) > SAME
        return np.where(is_new, self.prospects.log_gains(drawn), -np.inf)

    def _distances(self, points: Floats, out: Floats) -> Floats:
        known, scales = self.forecast.context.archive.evaluated, self.forecast.region.scales
        assert known is not None
        seen = np.concatenate([known.points, out])
        return distances_between(points / scales, seen / scales).min(axis=1)
