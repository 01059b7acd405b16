"""The search among levels and labels on models: the unseen combination that promises most."""

from typing import ClassVar

import numpy as np

from eabc_opt.goal.evaluated import Evaluated
from eabc_opt.models import kernel
from eabc_opt.models.fitter import Fitter, fitted_points
from eabc_opt.numerics.trust_region import TrustRegion
from eabc_opt.search.discrete import beam, neighbours
from eabc_opt.search.discrete.beam import Moves
from eabc_opt.search.protocol import Context, Searcher
from eabc_opt.search.surrogate.acquisition import Acquisition
from eabc_opt.search.surrogate.candidate import LEVELS, Candidate, Selection
from eabc_opt.search.surrogate.local import LocalSearch
from eabc_opt.support.arrays import Floats

# How far a variable may move, in its features. After failures it narrows, then starts wide again.
LEAST_REACH, MOST_REACH, WIDEN, NARROW = 0.05, 0.6, 1.5, 0.85
ALWAYS_NEAR = 3  # levels of each axis that are within any reach
MOST_MOVES = 160  # The beam combines at most so many single moves, which bounds its time.
# So many single moves, swaps and runners-up of the last round are candidates too.
SINGLES, SWAPS, POOL = 24, 12, 12
COMBINATIONS = 150  # So many are tried whose rounding errors cancel.
RESOLVED = 3  # For so many candidates from each source, the real variables are solved again.
# While steps in the reals still gain, moves get at most this share of the evaluations.
MOST_SHARE = 0.75
REVIVED_RADIUS = 0.05  # on new levels the reals have a new optimum, about so far away
# Under `tol`, a single axis with levels gets only so many moves, since steps round it already.
LONE_PATIENCE = 2
# The moves end after so many without a gain, plus so many for each neighbouring level.
PATIENCE, PATIENCE_PER_LEVEL = 4, 3
# The kernels' first log weights. Until the data say otherwise, a level has little effect of its
# own, and far points fit loosely.
LEVEL_WEIGHTS = {kernel.GAUSSIAN_SUM: -6.0, kernel.FAR_NOISE: -2.0}


class LevelMoves(Searcher, kind="surrogate.level_moves"):
    """Proposes moves to other levels and labels, beside a local search that sets the reals.

    In a space without real variables it makes all the moves.
    """

    TRANSIENT: ClassVar[tuple[str, ...]] = ("context", "archive", "is_label")

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self.fitter: Fitter | None = None  # its own, since it looks further than the steps do
        self.run, self.mark = -1, [np.inf, np.inf]  # the local search, and its best (violation, f)
        self.reach, self.credit = MOST_REACH, 0.0
        self.stale = 0  # moves without a gain, while no steps were made
        self.pool = np.empty((0, 0))  # the last round's runners-up
        self.levels: Floats | None = None  # of the local search's centre, when last seen

    def attach(self, context: Context) -> None:
        self.context, self.archive = context, context.archive
        self.is_label = neighbours.is_label(self.cube)
        if self.fitter is not None:
            self.fitter.attach(context.goal)

    def note(self, answers: Evaluated) -> None:
        if self.fitter is not None:
            self.fitter.note(answers)

    def propose(self, search: LocalSearch, batch: Selection, fitter: Fitter) -> list[Candidate]:
        """Return moves for `batch`, or none when it is the local search's turn."""
        self._follow(search)
        if not (count := self._share(search, batch.room)):
            return []
        if self.fitter is None:
            self.fitter = Fitter(fitter.goal, fitter.learnt, neighbours.is_coarse(self.cube))
            self.fitter.learnt.parameters[:, [*LEVEL_WEIGHTS]] = [*LEVEL_WEIGHTS.values()]
        centre = search.best if search.best.violation[0] == 0 else search.centre
        points = self._planned(search, centre, count, batch.out)
        if search.has_converged:
            self.stale += len(points)
        return [Candidate(point, LEVELS, search.number, centre) for point in points]

    def _planned(
        self, search: LocalSearch, centre: Evaluated, count: int, out: list[Candidate]
    ) -> Floats:
        assert self.archive.evaluated is not None and self.fitter is not None
        region = TrustRegion(np.ones(len(self.cube.levels)), MOST_REACH)
        # While every point is fitted, each one teaches the kernels enough for a full fit to pay.
        if len(self.archive.evaluated) <= fitted_points(len(self.fitter.features[0].axes)):
            self.fitter.forget(times=1)
        models = self.fitter.fit(self.archive.evaluated, centre, region, prior=self.context.prior)
        radii = self.reach * region.scales
        acquisition = Acquisition(self.context, models, centre.points[0], search.best, radii)
        acquisition.hold(search.held)
        points = self._candidates(acquisition, centre.points[0], count, out)
        self.pool = points[count : count + POOL]
        self.reach = self.reach * NARROW if self.reach > LEAST_REACH else MOST_REACH
        return points[:count]

    def _follow(self, search: LocalSearch) -> None:
        """Note a gain, and send the steps back to work on new levels."""
        key, is_coarse = list(search.best.key(0)), neighbours.is_coarse(self.cube)
        least = self.task.tol * abs(key[1])
        if search.number != self.run or [key[0], key[1] + least] < self.mark:
            self.stale, self.reach = 0, min(WIDEN * self.reach / NARROW, MOST_REACH)
            self.run, self.mark = search.number, key
        levels = np.concatenate([search.centre.points, search.best.points])[:, self.cube.levels > 0]
        if is_coarse.all():
            search.region.radius = 0.0
        elif self.levels is not None and not np.array_equal(levels, self.levels):
            search.revive()
            search.region.radius = max(search.region.radius, REVIVED_RADIUS)
        self.levels = levels

    def _share(self, search: LocalSearch, count: int) -> int:
        """Return how many of `count` evaluations should go to moves between levels."""
        cube = self.cube
        coarse = np.count_nonzero(neighbours.is_coarse(cube))
        is_rounded = coarse < 2 and not cube.is_choice.any()  # a step finds the best level
        if search.has_converged:
            options = np.where(self.is_label, cube.levels, 2 * (cube.levels > 0)).sum()
            is_brief = is_rounded and self.task.tol and coarse < len(cube.levels)
            patience = LONE_PATIENCE if is_brief else PATIENCE + PATIENCE_PER_LEVEL * options
            return count if self.stale < patience else 0
        if is_rounded:
            return 0
        share = min(coarse / len(cube.levels), MOST_SHARE)
        self.credit += count * (max(share, 0.5) if cube.is_choice.any() else share)
        count = min(count, int(self.credit))
        self.credit -= count
        return count

    def _candidates(
        self, acquisition: Acquisition, centre: Floats, count: int, out: list[Candidate]
    ) -> Floats:
        """Return legal, unseen points on other levels than the centre's, the best first."""
        cube = self.cube

        subproblem = acquisition.subproblem
        limits = subproblem.floors, subproblem.ceilings
        pool = self.pool.reshape(-1, len(centre))
        moves = self._moves(pool[0] if len(pool) and self.rng.random() < 0.3 else centre)
        singles = moves.points()
        table = subproblem.table(np.concatenate([moves.base[None], singles]))
        sources = [
            beam.combined(moves, table, limits, self.rng),
            pool,
            np.concatenate(
                [
                    self.rng.permutation(singles)[: SINGLES + count],
                    neighbours.swapped(centre, cube, SWAPS + count, self.rng),
                ]
            ),
        ]
        if np.count_nonzero(neighbours.is_coarse(cube) & ~cube.is_choice) > 1:
            sources.append(acquisition.combinations(COMBINATIONS))
        if not cube.levels.all():
            most = RESOLVED + count // 2
            tops = [self._ranked(source, acquisition, centre, [])[:most] for source in sources]
            drawn = self._ranked(sources[2][:most], acquisition, centre, [])
            points = np.concatenate([*tops, drawn])
            if not len(points):
                return points
            sources = [
                cube.snap(np.array([acquisition.with_best_reals(p) for p in points])),
                points,
            ]
        points = np.concatenate(sources)
        return self._ranked(points[cube.allows(points)], acquisition, centre, out)

    def _moves(self, base: Floats) -> Moves:
        """Return the moves of a single variable that are within reach."""
        moves = neighbours.single_moves(base, self.cube, self.reach / 2)
        assert self.fitter is not None
        logs = self.fitter.features[1]
        distances = np.linalg.norm(logs.of(moves.points()) - logs.of(base[None]), axis=1)
        distances[self.is_label[moves.axes]] = 0
        # One level either way is always within reach, however wide the gap in a list.
        strides = np.abs(moves.places - base[moves.axes]) * self.cube.levels[moves.axes]
        distances[(np.abs(strides - 1) < 0.5) & ~self.cube.is_choice[moves.axes]] = 0
        order = np.lexsort((self.rng.random(len(distances)), distances, moves.axes))
        ranks = np.arange(len(order)) - moves.axes.searchsorted(moves.axes)
        is_near = (distances[order] <= self.reach) | (ranks < ALWAYS_NEAR)
        order, ranks = order[is_near], ranks[is_near]
        kept = order[(ranks * self.rng.random(len(order))).argsort(kind="stable")[:MOST_MOVES]]
        return Moves(base, moves.axes[kept], moves.places[kept])

    def _ranked(
        self, points: Floats, acquisition: Acquisition, centre: Floats, out: list[Candidate]
    ) -> Floats:
        points = np.unique(points, axis=0)
        if len(points):
            points = points[
                np.argsort(-acquisition.log_expected_improvement(points), kind="stable")
            ]
        return self._fresh(points, centre, out)

    def _fresh(self, points: Floats, centre: Floats, out: list[Candidate]) -> Floats:
        """Return the first unseen point on each combination of levels that is not taken.

        The centre's combination is taken, and so are those of the points that are `out`.
        """
        on_levels, rows = self.cube.levels > 0, []
        taken = {point[on_levels].tobytes() for point in (centre, *(t.point for t in out))}
        for row in np.flatnonzero(self.archive.find(points) < 0).tolist():
            if (name := points[row, on_levels].tobytes()) not in taken:
                taken.add(name)
                rows.append(row)
        return points[rows]
