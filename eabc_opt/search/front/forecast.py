"""What one fit of the models says of the front, and which point should add most to it."""

import numpy as np
from scipy.spatial.distance import cdist
from scipy.special import log_ndtr

from eabc_opt.goal.evaluated import Evaluated
from eabc_opt.models.models import Models
from eabc_opt.numerics import pareto
from eabc_opt.search.front import breeding
from eabc_opt.search.protocol import Context
from eabc_opt.search.surrogate.acquisition import Acquisition
from eabc_opt.search.surrogate.candidate import STEP, Candidate
from eabc_opt.support.arrays import Floats

SIZE, GENERATIONS, NEWCOMERS = 40, 8, 10
DRAWS = 8
BEYOND = 0.15
SAME = 1e-7


class Forecast:
    def __init__(
        self,
        context: Context,
        models: Models,
        front: Evaluated | None,
        centre: Evaluated,
        radii: Floats,
    ) -> None:
        self.context, self.models, self.front, self.centre, self.radii = (
            context,
            models,
            front,
            centre,
            radii,
        )
        self.rng, self.cube, self.count = context.rng, context.cube, context.task.n_objectives
        self.acquisition = Acquisition(context, models, centre.points[0], centre, radii)
        self.subproblem = self.acquisition.subproblem
        assert context.archive.evaluated is not None
        self.seen = context.archive.evaluated
        self.known = np.empty((0, self.count)) if front is None else front.values[:, : self.count]

    def evolve(self, members: Floats, latest: Evaluated) -> Floats:
        held = self.front or self.centre
        seeds = held.points[self.rng.permutation(len(held))[:SIZE]]
        fresh = self.rng.random((NEWCOMERS if len(members) else 2 * SIZE, seeds.shape[1]))
        points = self._placed(np.concatenate([members, seeds, latest.points, fresh]))
        objectives, violation = self._judged(points)
        for _ in range(GENERATIONS):
            new = self._placed(breeding.children(points, SIZE, self.cube, self.rng))
            points = np.concatenate([points, new])
            objectives, violation = map(
                np.concatenate, zip((objectives, violation), self._judged(new), strict=True)
            )
            rows = breeding.survivors(objectives, violation, SIZE)
            points, objectives, violation = points[rows], objectives[rows], violation[rows]
        hoped = np.concatenate([self.known, objectives[violation <= violation.min()]])
        hoped = hoped[pareto.nondominated(hoped)]
        self.ideal, span = hoped.min(axis=0), np.ptp(hoped, axis=0)
        everything = self.seen
        seen = everything.values[everything.violation < np.inf, : self.count]
        seen = np.where(np.isfinite(seen), seen, self.ideal)
        self.span = np.where(span > 0, span, np.median(np.abs(seen - self.ideal), axis=0) + 1e-300)
        self.volume = pareto.Volume(self.count, self.rng)
        self.volume.add(self._scaled(self.known))
        self.n_believed = 0
        half = self.rng.standard_normal((DRAWS // 2, 1, self.count))
        self.draws = 1.0 * np.concatenate([half, -half]) / np.sqrt((half**2).mean(axis=0))
        between = seeds[self.rng.integers(len(seeds), size=SIZE)]
        between += self.rng.random((SIZE, 1)) * (
            points[self.rng.integers(len(points), size=SIZE)] - between
        )
        wild = breeding.children(
            np.concatenate([points, fresh[:NEWCOMERS]]), SIZE, self.cube, self.rng
        )
        self.pool = self._placed(np.concatenate([points, between, wild]))
        self.pool_forecast = self._uncertain(self.pool)
        self.members = points
        return points

    def best(self, out: list[Candidate]) -> Candidate | None:
        """With the forecasts of the points that are `out` taken for true."""
        taken = np.array([c.point for c in out]).reshape(len(out), len(self.radii))
        if len(out) > self.n_believed:
            objectives, violation = self._judged(taken[self.n_believed :])
            self.volume.add(self._scaled(objectives))
            self.n_believed = len(out)
        seen = np.concatenate([self.seen.points, taken])
        gains, odds = self._worth(*self.pool_forecast)
        is_new = cdist(self.pool / self.radii, seen / self.radii, "chebyshev").min(axis=1) > SAME
        worth = np.where(is_new, gains + odds, -np.inf)
        leads = dict.fromkeys(
            [int(worth.argmax()), int(np.where(is_new, gains + 0.2 * odds, -np.inf).argmax())][:2]
        )
        points = [self.pool[worth.argmax()]]
        for row in leads:
            points += self._polished(self.pool[row])
        points = self.acquisition.legal(np.array(points))
        worth = np.add(*self._worth(*self._uncertain(points)))
        worth[
            cdist(points / self.radii, seen / self.radii, "chebyshev").min(axis=1) <= SAME
        ] = -np.inf
        worth[self.context.archive.find_placed(points, self.cube) >= 0] = -np.inf
        if (worth.max() < np.log(1e-11) and self.front is not None) or worth.max() == -np.inf:
            return None
        return Candidate(points[worth.argmax()], STEP)

    def _polished(self, point: Floats) -> list[Floats]:
        subproblem, further = self.subproblem, slice(self.count - 1)
        radii = 0.5 * self.radii * (self.cube.cells == 0)
        box = (
            np.maximum(point - radii, self.acquisition.low),
            np.minimum(point + radii, self.acquisition.high),
        )
        step = subproblem.at(point)
        subproblem.ceilings[further] = step.values[1:][further] * subproblem.units[1:][further]
        subproblem.set_margins(np.zeros(subproblem.width - 1))
        step = subproblem.solve(step, box, iterations=5)
        found = [step.point, (step.point + point) / 2]
        if subproblem.width > self.count:
            errors = np.hypot(self.models.errors(step.point[None])[0], self.models.noise)[1:]
            errors[further] = 0
            for caution in (0.7, 2.0):
                subproblem.set_margins(caution * errors)
                if subproblem.misses(step.values[1:]).any():
                    step = subproblem.solve(step, box, iterations=2)
                    found.append(step.point)
        subproblem.ceilings[further] = np.inf
        return found

    def _placed(self, points: Floats) -> Floats:
        points, levels = (
            np.clip(points, self.acquisition.low, self.acquisition.high),
            self.cube.levels,
        )
        if not levels.any():
            return points
        return np.where(levels > 0, (np.floor(points * levels) + 0.5) * self.cube.cells, points)

    def _scaled(self, objectives: Floats) -> Floats:
        return (objectives - self.ideal) / self.span / (1 + BEYOND)

    def _undone(self, warped: Floats) -> Floats:
        warps = self.models.warps
        return type(warps)(warps.origin[: self.count], warps.scale[: self.count]).undone(warped)

    def _judged(self, points: Floats) -> tuple[Floats, Floats]:
        subproblem, table = self.subproblem, self.subproblem.table(points)
        misses = np.maximum(table[:, 1:] - subproblem.ceilings, subproblem.floors - table[:, 1:])
        misses = misses / subproblem.units[1:] - 0.02 * np.isfinite(subproblem.floors)
        return self._undone(table[:, : self.count]), np.maximum(misses, 0).sum(axis=1)

    def _uncertain(self, points: Floats) -> tuple[Floats, Floats]:
        """Draws of the scaled objectives, and the log of the chance to be feasible."""
        models, limits, count = self.models, self.subproblem.limits, self.count
        values = models.values(points)
        errors = np.hypot(models.errors(points), models.noise) + 1e-12 * models.spread + 1e-150
        drawn = self._scaled(self._undone(values[:, :count] + self.draws * errors[:, :count]))
        room = np.minimum(limits.ceilings - values[:, 1:], values[:, 1:] - limits.floors)
        odds = log_ndtr(np.clip(room / errors[:, 1:], -1e6, 1e6)).sum(axis=1)
        odds += np.log(models.chance_to_pass(points) + 1e-300)
        if self.context.has_known_limits:
            odds -= 1e3 * (self.cube.known_values(points) > 1e-6).sum(axis=1)
        return drawn, odds

    def _worth(self, drawn: Floats, odds: Floats) -> tuple[Floats, Floats]:
        drawn = np.maximum(drawn, -0.3)
        return np.log(self.volume.gains(drawn).mean(axis=0) + 1e-12), odds
