"""The search on models: each point is the one that is expected to add most to the front."""

import numpy as np

from eabc_opt.goal.evaluated import Evaluated, joined
from eabc_opt.models.fitter import Fitter
from eabc_opt.numerics import pareto
from eabc_opt.numerics.trust_region import TrustRegion
from eabc_opt.search import policy
from eabc_opt.search.front import breeding
from eabc_opt.search.front.aims import Aims
from eabc_opt.search.front.choosing import Chooser
from eabc_opt.search.front.forecast import Forecast
from eabc_opt.search.protocol import Context
from eabc_opt.search.surrogate import starts
from eabc_opt.search.surrogate.candidate import (
    AXIS,
    GIVEN,
    POLL,
    START,
    STEP,
    Candidate,
    CandidateSearch,
)
from eabc_opt.support.arrays import Floats

MOST_DESIGNS = 200
OPENING_LENGTH = 0.4
# Steps keep this near to the front. A broken promise leads one rung down, and from the last to the
# top again, since another part of the front may take long steps. A kept one leads one rung up.
RADII = (1.0, 0.25, 0.06, 0.012)
# Ventures per step: while steps gain more than SMALL of the hypervolume, and when they do not.
VENTURES, SMALL = (0.05, 0.3), 1e-3
REFITTED = 8  # variables, up to which a full fit is cheap enough to be made for every step
FITTED = 100  # points, since one fit must hold along the whole front
FOCUS = 0.05  # the radius around one design, drawn anew for each fit, where it must hold best


class FrontSearch(CandidateSearch, kind="front.search"):
    """An answer is in the archive before it is told. A step's `run` is its rung."""

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        dim = self.task.dim
        self.aims, self.rung = Aims(self.task), 0
        self.first: Floats | None = None  # the opening's base
        self.opening = self.rng.permutation(dim).tolist()
        self.front: Evaluated | None = None
        self.members = np.empty((0, dim))  # of the population on the models
        self.answers = self.last_gain = self.n_ventures = 0
        self.credit = 0.0  # for ventures

    def has_stopped_paying(self) -> bool:
        if self.best is None or self.opening:
            return False
        return policy.models_hand_over(self.task, self.context.spent, self.answers - self.last_gain)

    def outcome(self) -> Evaluated:
        """The front, and the best of the rest."""
        known = self.context.archive.legal()
        assert known is not None
        return known.take(
            breeding.survivors(self.aims.of(known.values), known.violation, MOST_DESIGNS)
        )

    def propose(self, count: int) -> list[Candidate]:
        chosen = [Candidate(point, GIVEN) for point in self.given[:count]]
        self.given, chooser = self.given[count:], None
        if chosen and self.first is None:
            self.first = chosen[0].point
        known = self.context.archive.evaluated
        can_fit = known is not None and np.count_nonzero(known.f < np.inf) > self.task.dim
        while len(chosen) < count:
            out, new = _points([*self.out.values(), *chosen], self.task.dim), None
            if self.first is None:
                self.first = starts.first_start(self.cube, self.rng)
                new = Candidate(self.first, START)
            elif self.opening and (self.best is not None or self.n_asked == len(self.out)):
                new = self._along_axis(self.first, self.opening.pop(0))
            elif self.best is not None and can_fit:
                chooser = chooser or self._chooser()
                new = self._on_models(chooser, out)
            chosen.append(new if new and self._is_new(new.point, out) else self._far_point(out))
        return chosen

    def accept(self, chosen: list[Candidate], found: Evaluated) -> None:
        self.answers += len(found)
        for row, candidate in enumerate(chosen):
            one = found.take([row])
            if candidate.purpose == STEP:
                self._judge(candidate, one)
            self._take(one)
            if candidate.purpose == AXIS:
                self._note_axis(one)

    def adopt(self, outsiders: Evaluated) -> None:
        """Points from elsewhere. With enough of them the opening is not needed."""
        self._take(outsiders)
        known = self.context.archive.evaluated
        assert known is not None
        if len(usable := known.points[known.f < np.inf]) > self.task.dim:
            is_varied = np.ptp(usable, axis=0) > 0
            self.opening = [axis for axis in self.opening if not is_varied[axis]]

    def _along_axis(self, base: Floats, axis: int) -> Candidate:
        length = OPENING_LENGTH * self.scales[axis]
        return Candidate(starts.along_axis(base, axis, length, self.cube, self.rng), AXIS)

    def _chooser(self) -> Chooser:
        known, held = self.context.archive.evaluated, self.front or self.best
        assert self.fitter is not None and known is not None and held is not None
        if self.task.dim <= REFITTED:
            self.fitter.forget()
        centre = held.take([self.rng.integers(len(held))])
        focus = TrustRegion(self.scales, FOCUS)
        models = self.fitter.fit(known, centre, focus, smooths=True, prior=self.context.prior)
        region = TrustRegion(self.scales, RADII[self.rung])
        chooser = Chooser(Forecast(self.context, models, self.aims, held, region), self.members)
        self.members = chooser.members
        return chooser

    def _on_models(self, chooser: Chooser, out: Floats) -> Candidate:
        forecast = chooser.forecast
        if self.rung and (point := chooser.bisection(out)) is not None:
            self.rung -= 1
            return Candidate(point, POLL)
        if self.credit < 1 and (point := chooser.step(out)) is not None:
            return Candidate(point, STEP, self.rung, forecast=forecast.judged(point[None])[0][0])
        self.credit, self.n_ventures = max(self.credit - 1, 0.0), self.n_ventures + 1
        point = chooser.venture(out)
        if self.n_ventures % 2 and self.task.dim > 2:
            # A front's ends often lie on bounds, and some show nowhere else.
            seen, cells = self._seen(out), self.cube.cells
            is_low, is_high = (seen > cells).all(axis=0), (seen < 1 - cells).all(axis=0)
            if (is_low | is_high).any():
                corner = np.where(is_high, 1.0, np.where(is_low, 0.0, point))
                point = starts.legal(corner[None], self.cube)[0]
        return Candidate(point, POLL)

    def _far_point(self, out: Floats) -> Candidate:
        drawn, _ = starts.candidates(starts.ANYWHERE, None, self.scales, self.cube, self.rng)
        return Candidate(starts.furthest(drawn, self._seen(out)), START)

    def _is_new(self, point: Floats, out: Floats) -> bool:
        is_known = self.context.archive.find_placed(point[None], self.cube)[0] >= 0
        return not is_known and not (out == point).all(axis=1).any()

    def _seen(self, out: Floats) -> Floats:
        known = self.context.archive.evaluated
        return out if known is None else np.concatenate([known.points, out])

    def _judge(self, step: Candidate, one: Evaluated) -> None:
        assert self.best is not None and step.forecast is not None
        has_won = bool(one.violation[0] < self.best.violation[0])
        if self.front is not None:
            front, got = self.aims.of(self.front.values), self.aims.of(one.values[0])
            gain, has_won = self.aims.judge(front, step.forecast, got, one.violation[0] == 0)
            self.credit += VENTURES[bool(gain < SMALL or len(front) < 3)]
        self.rung = max(step.run - 1, 0) if has_won else (step.run + 1) % len(RADII)

    def _take(self, found: Evaluated) -> None:
        self.fitter = self.fitter or Fitter(
            self.context.goal, self.task.learnt, least_points=FITTED
        )
        self.fitter.note(found)
        if not len(usable := found.take(np.flatnonzero(found.violation < np.inf))):
            return
        before, self.best = self.best, joined(self.best, usable).top(1)
        if before is None:
            self.first = self.best.points[0]
        elif self.best.violation[0] < (1 - policy.GAIN_IN_VIOLATION) * before.violation[0]:
            self.last_gain = self.answers
        n_held = len(self.front or ())
        if (
            len(pool := joined(self.front, usable.take(np.flatnonzero(usable.violation == 0))))
            > n_held
        ):
            objectives = self.aims.of(pool.values)
            rows = pareto.nondominated(objectives)
            self.last_gain = self.answers if rows.max() >= n_held else self.last_gain
            self.front = pool.take(rows[pareto.thinned(objectives[rows], MOST_DESIGNS)])

    def _note_axis(self, one: Evaluated) -> None:
        """It shows which outputs ignore the axis."""
        known = self.context.archive.evaluated
        assert known is not None and self.fitter is not None and self.first is not None
        row, moved = self.context.archive.find(self.first[None]), one.points[0] != self.first
        if row[0] >= 0 and moved.sum() == 1 and max(known.f[row[0]], one.f[0]) < np.inf:
            self.fitter.note_axis(int(moved.argmax()), known.take(row), one)


def _points(candidates: list[Candidate], dim: int) -> Floats:
    return np.array([candidate.point for candidate in candidates]).reshape(-1, dim)
