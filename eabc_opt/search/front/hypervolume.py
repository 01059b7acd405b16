"""The gain for several objectives: a front with a larger hypervolume."""

import numpy as np

from eabc_opt.goal.evaluated import Evaluated, joined
from eabc_opt.models.models import Models
from eabc_opt.numerics import pareto
from eabc_opt.numerics.trust_region import TrustRegion
from eabc_opt.search import policy
from eabc_opt.search.front import breeding
from eabc_opt.search.front.choosing import Chooser
from eabc_opt.search.front.forecast import SIZE, Forecast
from eabc_opt.search.front.objectives import Objectives
from eabc_opt.search.surrogate import starts
from eabc_opt.search.surrogate.candidate import POLL, START, STEP, Candidate, Focus, Selection
from eabc_opt.search.surrogate.loop import Gain, ModelSearch
from eabc_opt.search.surrogate.margins import NoisyAcquisition
from eabc_opt.support.arrays import Floats

MOST_DESIGNS = 200  # The search keeps at most so many designs of the front.
OPENING_RADIUS = 0.4
# Steps keep within one of these radii of the front. A step that disappoints leads to the next
# smaller one, and a good one to the next larger. After the smallest comes the largest again, since
# another part of the front may take long steps.
RADII = (1.0, 0.25, 0.06, 0.012)
KEPT_PROMISE = 0.2  # A step is good if it adds this share of the hypervolume that was forecast.
# Exploring points per step: while steps add more than SMALL_GAIN of the hypervolume, and after.
EXPLORING_SHARES, SMALL_GAIN = (0.05, 0.1), 1e-3
ENDS_AFTER = 5  # After so many simulations per variable, the front's ends get points of their own.
OPTIONS_SHARE = 0.3  # Up to this share of the further ones try other options there.
END_STEPS, MOST_OWED_ENDS = 0.3, 4.0  # the steps to an end that each step earns, and may save up
ALWAYS_REFITTED = 8  # With up to so many variables, a full fit is cheap enough for every step.
FOCUS_RADIUS = 0.05  # Each fit holds best within this of one design, which is drawn anew.
# Under noise, each design of the front needs so many fresh repeats, and there are at most so many.
REPEATS_PER_DESIGN, MOST_CONFIRMED = 10, 30
NOISY_GENERATIONS = 15  # Fits are few under noise, so the population evolves longer on each.


class Hypervolume(Gain, kind="front.hypervolume"):
    """Proposes the points that are expected to add most to the front's hypervolume.

    Attributes
    ----------
    front : the feasible points that no other beats, or None while none is feasible.
    members : a population that evolves on the models, and lives on from fit to fit.
    radius_index : the place in `RADII` of the present radius.
    owed_exploring, owed_ends : the exploring points and the steps to an end that are due.
    """

    LEAST_FITTED = 100  # one fit must hold along the whole front

    def __init__(self, loop: ModelSearch) -> None:
        super().__init__(loop)
        self.objectives, self.radius_index = Objectives(self.task), 0
        self.front: Evaluated | None = None
        self.members = np.empty((0, self.task.dim))
        self.owed_exploring, self.n_explored, self.n_options_tried = 0.0, 0, 0
        self.owed_ends = 0.0

    def opening_step(self, batch: Selection) -> tuple[Evaluated | None, float] | None:
        loop = self.loop
        has_only_failed = loop.best is None and loop.n_asked > len(loop.out)
        return None if loop.opening.first is None or has_only_failed else (None, OPENING_RADIUS)

    def focus(self, batch: Selection) -> Focus | None:
        loop, held = self.loop, self.front or self.loop.best
        if loop.opening.first is None:
            batch.chosen.append(Candidate(loop.opening.draw_first(), START))
            return None
        if held is None or np.count_nonzero(self.known.f < np.inf) <= self.task.dim:
            batch.chosen.append(loop.far_start(batch.out))
            return None
        if self.task.dim <= ALWAYS_REFITTED:
            self.fitter.forget()
        centre = held.take([self.rng.integers(len(held))])
        return Focus(centre, TrustRegion(loop.scales, FOCUS_RADIUS), smooths=True)

    def propose(self, models: Models, batch: Selection) -> None:
        held, region = self.front or self.loop.best, TrustRegion(self.loop.scales, self.radius)
        assert held is not None
        chooser = Chooser(
            Forecast(self.context, models, self.objectives, held, region), self.members
        )
        self.members = chooser.members
        while batch.room:
            batch.chosen.append(self._next(chooser, batch.under_way))

    def judge(self, chosen: list[Candidate], answers: Evaluated) -> None:
        for row, candidate in enumerate(chosen):
            if candidate.purpose == STEP:
                self._judge_step(candidate, answers.take([row]))
            self._take(answers.take([row]))
        if not chosen:
            self._take(answers)

    def n_leaders(self, n_repeats: int) -> int:
        return int(np.clip(n_repeats // REPEATS_PER_DESIGN, 1, MOST_CONFIRMED))

    def leaders(self, acquisition: NoisyAcquisition, centre: Floats, count: int) -> Floats:
        """Spread designs over the models' front, far enough inside the limits to be confirmed."""
        sites = acquisition.posterior.sites.points

        def judged(points: Floats) -> tuple[Floats, Floats]:
            return acquisition.models.values(points)[
                :, self.objectives.columns
            ], acquisition.shortfall(points)

        def spread(points: Floats) -> Floats:
            objectives, shortfall = judged(points)
            rows = np.flatnonzero(shortfall == shortfall.min())
            rows = rows[pareto.nondominated(objectives[rows])]
            return points[rows[pareto.covering(objectives[rows], count)]]

        first = np.concatenate([self.members, sites, self.rng.random((SIZE, self.task.dim))])
        self.members, _, _ = breeding.evolved(
            first, judged, acquisition.on_levels, SIZE, NOISY_GENERATIONS, self.cube, self.rng
        )
        rough = acquisition.legal(spread(self.members))
        polished = [acquisition.holding(point).steps_inside(point) for point in rough]
        return spread(np.concatenate([rough, *polished]))

    def outcome(self) -> Evaluated:
        """Return the front, and the best of the other points."""
        known = self.context.archive.legal()
        assert known is not None
        rows = breeding.survivors(self.objectives.of(known.values), known.violation, MOST_DESIGNS)
        return known.take(rows)

    @property
    def radius(self) -> float:
        return RADII[self.radius_index]

    @property
    def _answers_for_ends(self) -> int:
        """The number of answers since the front's ends may get points of their own."""
        return self.loop.n_answers - ENDS_AFTER * (self.task.dim + 1)

    @property
    def _may_try_option(self) -> bool:
        most = OPTIONS_SHARE * self._answers_for_ends
        return self.front is not None and self.n_options_tried < most

    def _next(self, chooser: Chooser, under_way: list[Candidate]) -> Candidate:
        out = np.array([candidate.point for candidate in under_way]).reshape(-1, self.task.dim)
        if self._may_try_option and (point := chooser.option_at_end(out)) is not None:
            self.n_options_tried += 1
            return Candidate(point, POLL)
        is_end_due = self.owed_ends >= 1 and self._answers_for_ends > 0
        if is_end_due and (point := chooser.better_end(out)) is not None:
            self.owed_ends -= 1
            return Candidate(point, POLL)
        if self.radius_index and (point := chooser.bisection(out)) is not None:
            self.radius_index -= 1
            return Candidate(point, POLL)
        if self.owed_exploring < 1 and (point := chooser.step(out)) is not None:
            objectives = chooser.forecast.judged(point[None])[0][0]
            return Candidate(point, STEP, forecast=objectives, radius=self.radius)
        self.owed_exploring = max(self.owed_exploring - 1, 0.0)
        self.n_explored += 1
        point = chooser.exploring(out)
        if self.n_explored % 2 and self.task.dim > 2:
            # A front's ends often lie on bounds, so try those that no point has touched yet.
            seen, cells = self.loop.seen(under_way), self.cube.cells
            lacks_low, lacks_high = (seen > cells).all(axis=0), (seen < 1 - cells).all(axis=0)
            if (lacks_low | lacks_high).any():
                corner = np.where(lacks_high, 1.0, np.where(lacks_low, 0.0, point))
                point = starts.legal(corner[None], self.cube)[0]
        return Candidate(point, POLL)

    def _judge_step(self, step: Candidate, answer: Evaluated) -> None:
        """Choose the next radius, by whether the step has gained a fair share of its forecast."""
        assert self.loop.best is not None and step.forecast is not None
        is_good = bool(answer.violation[0] < self.loop.best.violation[0])
        if self.front is not None:
            front, got = (self.objectives.of(one.values) for one in (self.front, answer))
            hoped = np.vstack([front, step.forecast])
            after = np.vstack([front, got]) if answer.violation[0] == 0 else front
            before, promised, now = (
                pareto.hypervolume(points, hoped) for points in (front, hoped, after)
            )
            is_good = now - before > KEPT_PROMISE * (promised - before)
            is_stalling = now - before < SMALL_GAIN * before or len(front) < 3
            self.owed_ends = min(self.owed_ends + END_STEPS, MOST_OWED_ENDS)
            self.owed_exploring += EXPLORING_SHARES[1 if is_stalling else 0]
        index = RADII.index(step.radius)
        self.radius_index = max(index - 1, 0) if is_good else (index + 1) % len(RADII)

    def _take(self, answers: Evaluated) -> None:
        """Enter answers in the front, and count it as a gain if that changes the front."""
        loop, before = self.loop, self.loop.best
        if not len(usable := answers.take(np.flatnonzero(answers.violation < np.inf))):
            return
        best = joined(before, usable).top(1)
        loop.note_best(best)
        if before is None:
            loop.opening.move_to(best.points[0])
        elif best.violation[0] < (1 - policy.GAIN_IN_VIOLATION) * before.violation[0]:
            loop.note_gain()
        if len(feasible := usable.take(np.flatnonzero(usable.violation == 0))):
            pool = joined(self.front, feasible)
            objectives = self.objectives.of(pool.values)
            rows = pareto.nondominated(objectives)
            if rows.max() >= len(pool) - len(feasible):
                loop.note_gain()
            self.front = pool.take(rows[pareto.thinned(objectives[rows], MOST_DESIGNS)])
