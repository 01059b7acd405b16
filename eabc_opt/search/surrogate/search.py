"""The search on models: an opening, then local searches one after another, and a poll if rough."""

import numpy as np

from eabc_opt.goal.evaluated import Evaluated, joined
from eabc_opt.goal.feasibility import ranking
from eabc_opt.models.fitter import Fitter
from eabc_opt.numerics.trust_region import FIRST_RADIUS, MOST_RADIUS, TrustRegion
from eabc_opt.search import policy
from eabc_opt.search.protocol import Context
from eabc_opt.search.surrogate import starts
from eabc_opt.search.surrogate.acquisition import Acquisition
from eabc_opt.search.surrogate.candidate import AXIS, GIVEN, START, Candidate, CandidateSearch
from eabc_opt.search.surrogate.jumps import Jumps
from eabc_opt.search.surrogate.local import LocalSearch
from eabc_opt.search.surrogate.selection import Selection
from eabc_opt.support.arrays import Floats

FITS_PER_REQUEST = 12  # after which any unseen point will do
SAME_OPTIMUM = 0.02  # a search that comes this near an earlier one's end would only repeat it
LEAST_GAIN = 1e-6  # of f
HOPELESS = 0.03  # of the way to the best point, for a step of a search that is behind it
KEPT_OPTIMA = 30
ROUNDING = 1e-13  # points this close may be one and the same in the user's units


class SurrogateSearch(CandidateSearch, kind="surrogate.search"):
    """An answer is in the archive before it is told."""

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        task = self.task
        self.opening = [(axis, 1.0) for axis in self.rng.permutation(task.dim).tolist()]
        self.first: Floats | None = None  # the opening's base, until something is known
        self.local: LocalSearch | None = None
        self.jumps = Jumps(context) if task.levels.any() else None
        self.runs, self.first_radius = 0, FIRST_RADIUS
        self.optima: Evaluated | None = None
        self.answers = self.last_gain = 0
        self.mark = [np.inf, np.inf]  # the best (violation, f) at the last gain

    def attach(self, context: Context) -> None:
        super().attach(context)
        if self.jumps is not None:
            self.jumps.attach(context)

    def has_stopped_paying(self) -> bool:
        if self.best is None or self.opening:
            return False
        return policy.models_hand_over(self.task, self.context.spent, self.answers - self.last_gain)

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
        assert self.fitter is not None
        self.fitter.note(found)
        if self.jumps is not None:
            self.jumps.note(found)
        own = [row for row, candidate in enumerate(chosen) if candidate.run == self.runs]
        if self.local is not None and own:
            self.local.accept([chosen[row] for row in own], found.take(own))
        if self.local is None or self.local.merit is None:
            self._choose_start(found.take(own))
        self._follow_best()

    def adopt(self, outsiders: Evaluated) -> None:
        """Points from elsewhere. With enough of them the opening is not needed."""
        self._note(None, outsiders.top(1))
        assert self.fitter is not None and self.context.archive.evaluated is not None
        self.fitter.note(outsiders)
        if self.jumps is not None:
            self.jumps.note(outsiders)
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
        return joined(self.optima, self.best)

    def _next(self, count: int, out: list[Candidate], left: int) -> list[Candidate]:
        if len(self.given):
            point, self.given = self.given[0], self.given[1:]
            self.first = point if self.first is None else self.first
            return [Candidate(point, GIVEN, self.runs)]
        if self.first is None and self.local is None:
            self.first = starts.first_start(self.cube, self.rng)
            return [Candidate(self.first, START, self.runs)]
        if self.opening and (self.local is not None or (out and not self.answers)):
            return [self._along_axis()]
        if self.local is None:
            kind = (
                starts.RESTARTS[self.runs % len(starts.RESTARTS)] if self.runs else starts.ANYWHERE
            )
            return [self._far_start(out, kind)]
        assert self.fitter is not None
        jumps = self.jumps.propose(self.local, count, out, self.fitter) if self.jumps else []
        return jumps or self._on_models(self.local, count, out, left)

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
        length = share * FIRST_RADIUS * self.scales[axis]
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

    def _free_start(self, best: Evaluated) -> list[Candidate]:
        """Where the models put the least f without the limits, which may hide a better basin."""
        assert self.fitter is not None and self.context.archive.evaluated is not None
        region = TrustRegion(self.scales.copy(), MOST_RADIUS)
        models = self.fitter.fit(self.context.archive.evaluated, best, region)
        centre = best.points[0]
        point = Acquisition(self.context, models, centre, best, region.radii).free_point()
        is_elsewhere = region.length(point - centre) > SAME_OPTIMUM
        return [Candidate(point, START, self.runs)] if is_elsewhere else []

    def _on_models(
        self, search: LocalSearch, count: int, out: list[Candidate], left: int
    ) -> list[Candidate]:
        assert self.fitter is not None
        is_polling = search.poll is not None and not search.poll.has_given_up
        if (search.has_converged and not is_polling) or self._repeats_an_optimum(search):
            self.optima = joined(self.optima, search.anchor).top(KEPT_OPTIMA)
            self.local, self.runs, self.first_radius = None, self.runs + 1, FIRST_RADIUS
            return self._free_start(search.anchor) if self.runs == 1 else []
        batch = Selection(count, out, left, self._least_gain(), policy.GAIN_IN_F * self._f_size())
        search.propose(self.context, self.fitter, batch)
        return batch.chosen

    def _least_gain(self) -> float:
        """In f, for a step to be worth making. A beaten optimum's digits are not."""
        assert self.local is not None and self.best is not None
        behind = self.local.centre.f.item(0) - self.best.f.item(0)
        is_beaten = self.best.violation[0] == 0 and self.best.key(0) < self.local.anchor.key(0)
        return max(LEAST_GAIN * self._f_size(), HOPELESS * behind * is_beaten)

    def _f_size(self) -> float:
        """What gains are compared with: f itself, unless most of it is an offset."""
        assert self.context.archive.evaluated is not None and self.local is not None
        f, first = (
            self.local.centre.f.item(0),
            self.context.archive.evaluated.f[: 3 * self.task.dim + 3],
        )
        return min(abs(f), float(np.median(np.abs(first - f))))

    def _repeats_an_optimum(self, search: LocalSearch) -> bool:
        if self.optima is None:
            return False
        gaps = np.abs((self.optima.points - search.centre.points) / self.scales).max(axis=1)
        row = int(gaps.argmin())
        within = SAME_OPTIMUM * self.first_radius / FIRST_RADIUS
        return gaps[row] < within and search.anchor.key(0) >= self.optima.key(row)

    def _note(self, candidate: Candidate | None, one: Evaluated) -> None:
        if self.fitter is None:
            self.fitter = Fitter(self.context.goal, self.task.learnt)
        if candidate is not None and candidate.purpose == AXIS:
            self._note_axis(candidate, one)
        violation, f = one.key(0)
        if f < np.inf and (self.best is None or (violation, f) < self.best.key(0)):
            self.best = one
            old_violation, old_f = self.mark
            is_lower = violation == 0 and not old_f - f <= policy.GAIN_IN_F * abs(f)
            if is_lower or violation < (1 - policy.GAIN_IN_VIOLATION) * old_violation:
                self.mark, self.last_gain = [violation, f], self.answers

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
        if self.optima is None or best.key(0) < self.optima.key(0):
            search.centre = search.anchor = best
            search.idle = search.failures = 0
