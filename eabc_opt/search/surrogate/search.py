"""The search on models: an opening, then local searches, and between them scouts for a basin."""

import numpy as np

from eabc_opt.goal.evaluated import Evaluated, joined
from eabc_opt.goal.feasibility import ranking
from eabc_opt.models.fitter import Fitter
from eabc_opt.numerics.trust_region import FIRST_RADIUS, TrustRegion
from eabc_opt.search import policy
from eabc_opt.search.protocol import Context
from eabc_opt.search.surrogate import scouting, starts
from eabc_opt.search.surrogate.candidate import AXIS, GIVEN, START, STEP, Candidate, CandidateSearch
from eabc_opt.search.surrogate.jumps import Jumps
from eabc_opt.search.surrogate.local import FINE_TOL, LocalSearch
from eabc_opt.search.surrogate.optima import HOMEWARD, SAME, Optima
from eabc_opt.search.surrogate.options import Options
from eabc_opt.search.surrogate.selection import Selection
from eabc_opt.support.arrays import Floats

FITS_PER_REQUEST = 12  # after which any unseen point will do
SCOUTS = 3  # of which the best begins the next local search
BLIND_EVERY = 3  # searches, one starts without scouts, whose models may be wrong
OFTEN_SCOUTED = 6  # searches; later scouts take much time and find no more, so two start without
FRESH_START = 3  # evaluations, within which a prior that misleads also loses its start
PRIOR_RETRIES = 1  # of a failed step by a prior's slopes, before an axis is measured
HOPELESS = 0.03  # of the way to the best point, for a step of a search that is behind it
ROUNDING = 1e-13  # points this close may be one and the same in the user's units


class SurrogateSearch(CandidateSearch, kind="surrogate.search"):
    """An answer is in the archive before it is told."""

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        task = self.task
        self.opening = self._axes()
        self.first: Floats | None = None  # the opening's base, until something is known
        self.local: LocalSearch | None = None
        self.jumps = Jumps(context) if task.levels.any() else None
        self.runs, self.first_radius = 0, FIRST_RADIUS
        self.optima, self.options = Optima(self.scales, self.cube.is_choice), Options()
        self.scout: Fitter | None = None  # of the whole box
        self.may_scout = scouting.suits(self.cube)
        self.n_scouts = 0  # for the present local search
        self.answers = self.last_gain = 0
        self.mark = [np.inf, np.inf]  # the best (violation, f) at the last gain

    def attach(self, context: Context) -> None:
        super().attach(context)
        if self.jumps is not None:
            self.jumps.attach(context)
        if self.scout is not None:
            self.scout.attach(context.goal)

    def has_stopped_paying(self) -> bool:
        if self.best is None or self.opening:
            return False
        spent = 0 if self.options.are_due else self.context.spent  # each gets its turn
        return policy.models_hand_over(self.task, spent, self.answers - self.last_gain)

    def propose(self, count: int) -> list[Candidate]:
        pending, spent = list(self.out.values()), self.context.spent
        chosen: list[Candidate] = []
        misses = 0
        while len(chosen) < count:
            out, left = pending + chosen, self.task.budget - spent - len(chosen)
            if misses > FITS_PER_REQUEST:
                chosen.append(self._far_start(out, starts.ANYWHERE))
                continue
            new = [t for t in self._next(count - len(chosen), out, left) if self._is_new(t, out)]
            chosen, misses = chosen + new, misses + (not new)
        return chosen

    def accept(self, chosen: list[Candidate], found: Evaluated) -> None:
        self.answers += len(found)
        for row, candidate in enumerate(chosen):
            self._note(candidate, found.take([row]))
        self._teach(found)
        own = [row for row, candidate in enumerate(chosen) if candidate.run == self.runs]
        if self.local is not None and own:
            self.local.accept([chosen[row] for row in own], found.take(own), self.task.tol)
        if self.local is None or self.local.merit is None:
            self._choose_start(found.take(own))
        self._follow_best()

    def adopt(self, outsiders: Evaluated) -> None:
        """Points from elsewhere. With enough of them the opening is not needed."""
        self._note(None, outsiders.top(1))
        assert self.context.archive.evaluated is not None
        self._teach(outsiders)
        if self.local is None or self.local.merit is None:
            self._choose_start(outsiders)
        self._follow_best()
        known = self.context.archive.evaluated
        usable = known.points[known.f < np.inf]
        if self.opening and len(usable) > self.task.dim:
            is_varied = np.ptp(usable, axis=0) > 0
            self.opening = [entry for entry in self.opening if not is_varied[entry[0]]]

    def outcome(self) -> Evaluated:
        """The best point, and where the local searches ended."""
        assert self.best is not None
        return joined(self.optima.found, self.best)

    def endings(self) -> Evaluated | None:
        return self.optima.endings

    def _next(self, count: int, out: list[Candidate], left: int) -> list[Candidate]:
        if len(self.given):
            point, self.given = self.given[0], self.given[1:]
            self.first = point if self.first is None else self.first
            return [Candidate(point, GIVEN, self.runs)]
        if self.opening and self._needs_an_axis(out):
            return [self._along_axis()]
        if self.first is None and self.local is None and not self.runs:
            self.first = starts.first_start(self.cube, self.rng)
            return [Candidate(self.first, START, self.runs)]
        if self.local is None or self._wants_scouts(self.local):
            return self._starts(count, out)
        assert self.fitter is not None
        self.local.held = self.options.held(self.local.centre.points[0], self.cube)
        jumps = []
        if self.jumps is not None and not self.options.are_due:
            jumps = self.jumps.propose(self.local, count, out, self.fitter)
        return jumps or self._on_models(self.local, count, out, left)

    def _axes(self) -> list[tuple[int, float]]:
        """Choices come last, so that the other axes are all tried under the same labels."""
        axes = sorted(self.rng.permutation(self.task.dim).tolist(), key=self.cube.is_choice.item)
        return [(axis, 1.0) for axis in axes]

    def _needs_an_axis(self, out: list[Candidate]) -> bool:
        search, options = self.local, self.options
        if search is None:  # only beside a start that is still out
            return bool(out) and self.first is not None and (not self.answers or options.are_due)
        if not options.are_due:
            return not self._steps_by_prior(search) and self.local is not None
        is_beaten = self.optima.beat(search, self.task.tol)
        if is_beaten and options.is_in_vain(search.centre.points[0], self.cube):
            self._end(search)
        return self.local is not None

    def _steps_by_prior(self, search: LocalSearch) -> bool:
        """With a prior's slopes, steps take the opening's place for as long as they gain."""
        prior, fitter, known = self.context.prior, self.fitter, self.context.archive.evaluated
        assert fitter is not None and known is not None
        if prior is None or not fitter.takes(prior, len(known)):
            return False
        fitter.fit(known, search.centre, search.region, prior=prior)
        if fitter.is_misled:
            if fitter.is_misplaced and len(known) <= FRESH_START and len(self.task.starts) == 1:
                self.local, self.first, self.opening = None, None, self._axes()
            return False
        is_varied = np.ptp(prior.points, axis=0) > 0
        self.opening.sort(key=lambda entry: is_varied.item(entry[0]))
        lacks_output = np.isnan(self.context.goal.modelled(prior)).all(axis=0).any()
        if lacks_output or not is_varied[self.opening[0][0]]:
            return False
        if search.failures > PRIOR_RETRIES or search.idle:
            search.failures = search.idle = 0
            return False
        return True

    def _wants_scouts(self, search: LocalSearch) -> bool:
        is_waiting = 0 < self.n_scouts < SCOUTS and search.merit is None
        return is_waiting and self.optima.beat(search, self.task.tol)

    def _starts(self, count: int, out: list[Candidate]) -> list[Candidate]:
        """For the next local search: an untried option, or else scouts, or else a far point."""
        known, optima = self.context.archive.evaluated, self.optima.found
        if known is None or optima is None:
            return [self._far_start(out, starts.ANYWHERE)]
        if self.options.are_due:
            return self._trial(optima.points[0], known)
        assert self.fitter is not None
        if self.scout is None:
            learnt, least = self.fitter.learnt, scouting.LEAST_POINTS
            self.scout = Fitter(self.context.goal, learnt, least_points=least)
            points = scouting.free_start(self.context, self.fitter, optima.take([0]), self.scales)
            if len(points):
                return [Candidate(points[0], START, self.runs)]
        if not self.may_scout:
            return [self._far_start(out, starts.RESTARTS[self.runs % len(starts.RESTARTS)])]
        if self._starts_blind() or self.n_scouts >= SCOUTS * count + len(out):
            turn = self.runs // BLIND_EVERY - 1
            return [self._far_start(out, starts.RESTARTS[turn % len(starts.RESTARTS)])]
        taken = np.array([c.point for c in out]).reshape(-1, self.task.dim)
        points = taken[:0]
        if not self.n_scouts and self.runs < BLIND_EVERY and not self.fitter.is_misled:
            points = starts.from_prior(self.context.prior, known.points, self.cube)
        if not len(points):
            points = scouting.promising(self.context, self.scout, optima, taken, self.scales, count)
        self.n_scouts += len(points)
        return [Candidate(point, START, self.runs) for point in points]

    def _starts_blind(self) -> bool:
        turn = self.runs % BLIND_EVERY
        return turn == 0 if self.runs < OFTEN_SCOUTED else turn != 1

    def _trial(self, best: Floats, known: Evaluated) -> list[Candidate]:
        """An opening of its own, spare axes first. After the last, `best` goes on with jumps."""
        start = self.options.next_trial(best, known, self.cube)
        self.first = best if start is None else starts.legal(start[None], self.cube)[0]
        self.fitter, self.opening, self.last_gain = Fitter(self.context.goal), [], self.answers
        if start is not None:
            spare, axes = self.options.spare, np.flatnonzero(~self.cube.is_choice).tolist()
            self.opening = [(axis, 1.0) for axis in sorted(axes, key=lambda k: k not in spare)]
        if (row := self.context.archive.find_placed(self.first[None], self.cube))[0] < 0:
            return [Candidate(self.first, START, self.runs)]
        self._choose_start(known.take(row))
        return []

    def _end(self, search: LocalSearch, home: Evaluated | None = None) -> None:
        self.optima.note(search, home, self.task.tol)
        self.local, self.runs, self.first_radius = None, self.runs + 1, FIRST_RADIUS
        self.opening, self.n_scouts = [], 0
        self.may_scout &= search.poll is None  # rough outputs need random starts

    def _is_new(self, candidate: Candidate, out: list[Candidate]) -> bool:
        if self.context.archive.find_placed(candidate.point[None], self.cube)[0] >= 0:
            return False
        gaps = (np.abs((candidate.point - t.point) / self.scales).max() for t in out)
        return candidate.purpose == GIVEN or all(gap > ROUNDING for gap in gaps)

    def _along_axis(self) -> Candidate:
        axis, share = self.opening.pop(0)
        base = self.local.centre if self.local else None
        start = self.first if base is None else base.points[0]
        assert start is not None
        radius = FIRST_RADIUS
        if self.local is not None and self.local.merit is not None:  # after steps by a prior
            radius = min(self.local.region.radius, radius)
        length = share * radius * self.scales[axis]
        point = starts.along_axis(start, axis, length, self.cube, self.rng)
        return Candidate(point, AXIS, self.runs, base, radius=length)

    def _far_start(self, out: list[Candidate], kind: str) -> Candidate:
        known, best = self.context.archive.evaluated, self.best
        seen = [np.empty((0, self.task.dim)) if known is None else known.points]
        around = None if best is None else best.points[0]
        candidates, radius = starts.candidates(kind, around, self.scales, self.cube, self.rng)
        point = starts.furthest(
            candidates, np.vstack(seen + [candidate.point for candidate in out])
        )
        self.first_radius = radius if self.local is None else self.first_radius
        return Candidate(point, START, self.runs)

    def _on_models(
        self, search: LocalSearch, count: int, out: list[Candidate], left: int
    ) -> list[Candidate]:
        known = self.context.archive.evaluated
        assert self.fitter is not None and known is not None
        is_polling = search.poll is not None and not search.poll.has_given_up
        centre = search.centre.points[0]
        home = self.optima.home(search, centre, SAME)
        if (search.has_converged and not is_polling) or home is not None:
            self._end(search, home)
            return []
        known = self.options.alike(known, centre, self.cube)
        least_noise = max(policy.GAIN_IN_F, self.task.tol) * self._f_size()
        batch = Selection(count, out, left, self._least_gain(search), least_noise)
        search.propose(self.context, self.fitter, known, batch)
        for step in (c for c in batch.chosen if c.purpose == STEP):
            if (home := self.optima.home(search, step.point, HOMEWARD)) is not None:
                self._end(search, home)
                return []
        return batch.chosen

    def _least_gain(self, search: LocalSearch) -> float:
        """In f, for a step to be worth making. A beaten optimum's digits are not."""
        assert self.best is not None
        behind, tol = search.centre.f.item(0) - self.best.f.item(0), self.task.tol
        is_behind = self.best.violation[0] == 0 and self.best.key(0) < search.anchor.key(0)
        # Near 0 every gain is a large share of f, so its spread sets a floor.
        size = max(self._f_size(policy.OFFSET), tol * np.nan_to_num(self._f_spread(), posinf=0.0))
        return max(FINE_TOL * self._f_size(), tol * size, HOPELESS * behind * is_behind)

    def _f_size(self, spreads: float = 1.0) -> float:
        """What gains are compared with: f itself, unless most of it is an offset."""
        assert self.local is not None
        return min(abs(self.local.centre.f.item(0)), spreads * self._f_spread())

    def _f_spread(self) -> float:
        assert self.context.archive.evaluated is not None and self.local is not None
        first = self.context.archive.evaluated.f[: 3 * self.task.dim + 3]
        return float(np.median(np.abs(first - self.local.centre.f.item(0))))

    def _teach(self, found: Evaluated) -> None:
        assert self.fitter is not None
        self.fitter.note(found)
        if self.options.unused:
            self.fitter.forget()  # it must not take in other options' points
        if self.jumps is not None:
            self.jumps.note(found)

    def _note(self, candidate: Candidate | None, one: Evaluated) -> None:
        if self.fitter is None:
            self.fitter = Fitter(self.context.goal, self.task.learnt)
        if candidate is not None and candidate.purpose == AXIS:
            self._note_axis(candidate, one)
        elif candidate is not None and candidate.purpose not in (GIVEN, START) and self.opening:
            self._skip_axis(candidate)
        violation, f = one.key(0)
        if f < np.inf and (self.best is None or (violation, f) < self.best.key(0)):
            self.best = one
            old_violation, old_f = self.mark
            is_lower = violation == 0 and not old_f - f <= policy.GAIN_IN_F * abs(f)
            if is_lower or violation < (1 - policy.GAIN_IN_VIOLATION) * old_violation:
                self.mark, self.last_gain = [violation, f], self.answers

    def _skip_axis(self, step: Candidate) -> None:
        """A step by the prior stands for the opening's along the axis that it moved most."""
        if self.context.prior is not None and self.local is not None:
            moves = np.abs(step.point - (step.base or self.local.centre).points[0]) / self.scales
            self.opening.remove(max(self.opening, key=lambda entry: moves[entry[0]]))

    def _note_axis(self, candidate: Candidate, one: Evaluated) -> None:
        """A failed step is tried once the other way. Any other shows who ignores the axis."""
        assert self.fitter is not None and self.context.archive.evaluated is not None
        base = candidate.base
        if base is None and self.first is not None:
            row = self.context.archive.find(self.first[None])
            base = self.context.archive.evaluated.take(row) if row[0] >= 0 else None
        moved = [] if base is None else (candidate.point != base.points[0]).nonzero()[0].tolist()
        if base is None or len(moved) != 1:
            return
        if one.f[0] < np.inf:
            self.fitter.note_axis(moved[0], base, one)
            if np.array_equal(self.context.goal.modelled(base), self.context.goal.modelled(one)):
                self.options.note_unused(moved[0], base.points[0], self.cube)
            if self.options.are_due:
                self.opening = [
                    entry for entry in self.opening if not self.cube.is_choice[entry[0]]
                ]
        elif candidate.radius > 0:
            self.opening.append((moved[0], -0.5))

    def _choose_start(self, found: Evaluated) -> None:
        """Before any model: the least violation, with each constraint in its typical size."""
        assert self.context.archive.evaluated is not None
        pool = found if self.local is None else joined(self.local.centre, found)
        pool = pool.take((pool.f < np.inf).nonzero()[0])
        if not len(pool):
            return
        known = self.context.archive.evaluated
        sizes = np.median(np.abs(known.values[known.f < np.inf, 1:]), axis=0)
        violation = self.rules.excess(pool.values) @ (1 / np.where(sizes > 0, sizes, 1.0))
        start = pool.take(ranking(pool.f, violation)[:1])
        self.local = LocalSearch(
            self.runs, start, TrustRegion(self.scales.copy(), self.first_radius)
        )

    def _follow_best(self) -> None:
        """A new best feasible point from outside the present local search is where to go on."""
        search, best = self.local, self.best
        if (
            search is None
            or best is None
            or best.violation[0] > 0
            or best.key(0) >= search.anchor.key(0)
        ):
            return
        if self.optima.found is None or best.key(0) < self.optima.found.key(0):
            search.centre = search.anchor = best
            search.idle = search.failures = 0
