"""The search on models: an opening, then local searches one after another, and a poll if rough."""

from typing import ClassVar

import numpy as np

from eabc_opt.goal.composition import Composition
from eabc_opt.goal.evaluated import Evaluated, joined
from eabc_opt.goal.feasibility import Rules, ranking
from eabc_opt.models.archive import Archive
from eabc_opt.models.fitter import Fitter
from eabc_opt.models.models import Models
from eabc_opt.numerics.trust_region import FIRST_RADIUS, MOST_RADIUS, TrustRegion
from eabc_opt.search.discrete.jumps import Jumps
from eabc_opt.search.portfolio.schedule import affords_restarts
from eabc_opt.search.protocol import Task
from eabc_opt.search.surrogate import local, starts
from eabc_opt.search.surrogate.acquisition import Acquisition
from eabc_opt.search.surrogate.candidate import AXIS, GIVEN, POLL, START, Candidate
from eabc_opt.search.surrogate.local import LocalSearch
from eabc_opt.search.surrogate.poll import poll_if_rough
from eabc_opt.search.surrogate.starts import hinted_scales
from eabc_opt.space.cube import Cube
from eabc_opt.support.arrays import Floats
from eabc_opt.support.stored import Stored

FITS_PER_REQUEST = 12  # after which any unseen point will do
SAME_OPTIMUM = 0.02  # a search that comes this near an earlier one's end would only repeat it
LEAST_GAIN = 1e-6  # of f
HOPELESS = 0.03  # of the way to the best point, for a step of a search that is behind it
KEPT_OPTIMA = 30
ROUNDING = 1e-13  # points this close may be one and the same in the user's units
# In evaluations per variable, the models hand over once they have gained nothing for PATIENCE, or
# have led for LONGEST_LEAD and a share of the budget; but only if descents have LEAST_LEFT to use.
PATIENCE, LONGEST_LEAD, LEAST_LEFT = 15, 40, 30
LONGEST_SHARE = 0.25
# With real variables and a budget that affords restarts, those are worth more than a longer lead.
SHORT_LEAD, SHORT_SHARE = 20, 0.1
DILUTION = 0.5  # batches of k need about k to this power times the evaluations for the same gain
LONGEST_PATIENCE, ENOUGH_LEFT = 160, 400  # in evaluations: with many variables each fit is dear
GAIN = 1e-4  # of f or the violation; less is the same optimum with more digits, which descents add


class SurrogateSearch(Stored, kind="surrogate.search"):
    """Proposes any number of points at any time. Their answers are in `archive` before `accept`."""

    TRANSIENT: ClassVar[tuple[str, ...]] = ("cube", "archive")
    cube: Cube
    archive: Archive

    def __init__(self, task: Task, rng: np.random.Generator) -> None:
        self.budget, self.dim = task.budget, task.dim
        self.dilution = task.batch_size**DILUTION
        self.given = task.starts.copy()
        self.scales = np.empty(0)  # of the axes, once the cube is known
        self.opening = [(axis, 1.0) for axis in rng.permutation(task.dim).tolist()]
        self.first: Floats | None = None  # the opening's base, until something is known
        self.rules: Rules | None = None
        self.fitter: Fitter | None = None
        self.earlier = task.learnt
        self.local: LocalSearch | None = None
        self.jumps = Jumps() if task.levels.any() else None
        self.runs, self.first_radius = 0, FIRST_RADIUS
        self.best: Evaluated | None = None
        self.optima: Evaluated | None = None
        self.answers = self.last_gain = 0
        self.mark = [np.inf, np.inf]  # the best (violation, f) at the last gain

    def attach(self, cube: Cube, archive: Archive, goal: Composition | None) -> None:
        self.cube, self.archive = cube, archive
        if not len(self.scales):
            given = self.given
            self.scales = hinted_scales(given[0], cube) if len(given) else np.ones(self.dim)
        if self.fitter is not None and goal is not None:
            self.fitter.attach(goal)
        if self.jumps is not None:
            self.jumps.attach(cube, archive, goal)

    @property
    def n_ready(self) -> int:
        """How many points it can give without waiting for an answer between them."""
        return len(self.given)

    def has_stopped_paying(self, spent: int) -> bool:
        unit = self.dim + 1
        left, stale = self.budget - spent, (self.answers - self.last_gain) / self.dilution
        if self.best is None or self.opening:
            return False
        if stale > min(PATIENCE * unit, LONGEST_PATIENCE + unit):
            return left > min(LEAST_LEFT * unit, ENOUGH_LEFT)
        is_short = self.jumps is None and affords_restarts(left, self.dim)
        lead, share = (SHORT_LEAD, SHORT_SHARE) if is_short else (LONGEST_LEAD, LONGEST_SHARE)
        is_long = spent > max(lead * unit * self.dilution, share * self.budget)
        return is_long and left > LEAST_LEFT * unit

    def propose(
        self, count: int, pending: list[Candidate], spent: int, rng: np.random.Generator
    ) -> list[Candidate]:
        """Exactly `count` points, chosen with the `pending` ones in mind."""
        trials: list[Candidate] = []
        misses = 0
        while len(trials) < count:
            out, left = pending + trials, self.budget - spent - len(trials)
            if misses > FITS_PER_REQUEST:
                trials.append(self._far_start(out, rng, starts.ANYWHERE))
                continue
            new = [
                t for t in self._next(count - len(trials), out, left, rng) if self._is_new(t, out)
            ]
            trials, misses = trials + new, misses + (not new)
        return trials

    def accept(self, trials: list[Candidate], found: Evaluated, goal: Composition) -> None:
        self.answers += len(found)
        for row, trial in enumerate(trials):
            self._note(trial, found.take([row]), goal)
        assert self.fitter is not None
        self.fitter.note(found)
        if self.jumps is not None:
            self.jumps.note(found)
        own = [row for row, trial in enumerate(trials) if trial.run == self.runs]
        if self.local is not None and own:
            self.local.accept([trials[row] for row in own], found.take(own))
        if self.local is None or self.local.judge is None:
            self._choose_start(found.take(own))
        self._follow_best()

    def adopt(self, outsiders: Evaluated, goal: Composition) -> None:
        """Points from elsewhere. With enough of them the opening is not needed."""
        self._note(None, outsiders.top(1), goal)
        assert self.fitter is not None and self.archive.sources is not None
        self.fitter.note(outsiders)
        if self.jumps is not None:
            self.jumps.note(outsiders)
        if self.local is None or self.local.judge is None:
            self._choose_start(outsiders)
        self._follow_best()
        known = self.archive.sources
        usable = known.points[known.f < np.inf]
        if self.opening and len(usable) > self.dim:
            is_varied = np.ptp(usable, axis=0) > 0
            self.opening = [entry for entry in self.opening if not is_varied[entry[0]]]

    def outcome(self) -> Evaluated:
        """The best point, and where the local searches ended."""
        assert self.best is not None
        return joined(self.optima, self.best)

    def _next(
        self, count: int, out: list[Candidate], left: int, rng: np.random.Generator
    ) -> list[Candidate]:
        if len(self.given):
            point, self.given = self.given[0], self.given[1:]
            self.first = point if self.first is None else self.first
            return [Candidate(point, GIVEN, self.runs)]
        if self.first is None and self.local is None:
            self.first = starts.first_start(self.cube, rng)
            return [Candidate(self.first, START, self.runs)]
        if self.opening and (self.local is not None or (out and not self.answers)):
            return [self._along_axis(rng)]
        if self.local is None:
            kind = (
                starts.RESTARTS[self.runs % len(starts.RESTARTS)] if self.runs else starts.ANYWHERE
            )
            return [self._far_start(out, rng, kind)]
        assert self.fitter is not None
        jumps = self.jumps.propose(self.local, count, out, self.fitter, rng) if self.jumps else []
        return jumps or self._on_models(self.local, count, out, left, rng)

    def _is_new(self, trial: Candidate, out: list[Candidate]) -> bool:
        if self.archive.find_placed(trial.point[None], self.cube)[0] >= 0:
            return False
        gaps = (np.abs((trial.point - t.point) / self.scales).max() for t in out)
        return trial.purpose == GIVEN or all(gap > ROUNDING for gap in gaps)

    def _along_axis(self, rng: np.random.Generator) -> Candidate:
        axis, share = self.opening.pop(0)
        base = self.local.centre if self.local else None
        start = self.first if base is None else base.points[0]
        assert start is not None
        length = share * FIRST_RADIUS * self.scales[axis]
        point = starts.along_axis(start, axis, length, self.cube, rng)
        return Candidate(point, AXIS, self.runs, base, radius=length)

    def _far_start(self, out: list[Candidate], rng: np.random.Generator, kind: str) -> Candidate:
        known, best = self.archive.sources, self.best
        seen = [np.empty((0, self.dim)) if known is None else known.points]
        around = None if best is None else best.points[0]
        candidates, radius = starts.candidates(kind, around, self.scales, self.cube, rng)
        point = starts.furthest(candidates, np.vstack(seen + [trial.point for trial in out]))
        self.first_radius = radius if self.local is None else self.first_radius
        return Candidate(point, START, self.runs)

    def _free_start(self, best: Evaluated) -> list[Candidate]:
        """Where the models put the least f without the limits, which may hide a better basin."""
        assert self.fitter is not None and self.archive.sources is not None
        assert self.rules is not None
        region = TrustRegion(self.scales.copy(), MOST_RADIUS)
        models = self.fitter.fit(self.archive.sources, best, region)
        centre, radii = best.points[0], region.radii
        outlook = Acquisition(models, self.rules, self.cube, self.archive, centre, best, radii)
        point = outlook.free_point()
        is_elsewhere = region.length(point - centre) > SAME_OPTIMUM
        return [Candidate(point, START, self.runs)] if is_elsewhere else []

    def _on_models(
        self,
        search: LocalSearch,
        count: int,
        out: list[Candidate],
        left: int,
        rng: np.random.Generator,
    ) -> list[Candidate]:
        assert self.fitter is not None and self.archive.sources is not None
        poll, region = search.poll, search.region
        is_polling = poll is not None and not poll.has_given_up
        if (search.has_converged and not is_polling) or self._repeats_an_optimum(search):
            self.optima = joined(self.optima, search.anchor).top(KEPT_OPTIMA)
            self.local, self.runs, self.first_radius = None, self.runs + 1, FIRST_RADIUS
            return self._free_start(search.anchor) if self.runs == 1 else []
        polls = 0
        must_land = left < local.LAST_EVALUATIONS + count and search.centre.violation[0] > 0
        if poll is not None and not must_land:
            polls = count if search.has_converged else int(rng.binomial(count, poll.share))
            region = region if polls < count else TrustRegion(region.scales, poll.radius)
        models = self.fitter.fit(self.archive.sources, search.centre, region, polls == count)
        outlook, trials = self._outlook(search, models), []
        if poll is None:
            search.poll = poll_if_rough(outlook, region, GAIN * self._f_size())
        elif polls:
            points = poll.propose(outlook, region.scales, polls, rng)
            trials = [Candidate(point, POLL, self.runs, search.anchor) for point in points]
        if search.failures > local.RETRIES and len(trials) < count:
            trials += search.probe_or_narrow(outlook)
            outlook = outlook if len(trials) == count else self._outlook(search, models)
        if len(trials) < count:
            trials += search.propose(
                outlook, count - len(trials), out + trials, left, self._least_gain()
            )
        return trials

    def _outlook(self, search: LocalSearch, models: Models) -> Acquisition:
        assert self.rules is not None
        centre, radii = search.centre.points[0], search.region.radii
        return Acquisition(
            models, self.rules, self.cube, self.archive, centre, search.anchor, radii
        )

    def _least_gain(self) -> float:
        """In f, for a step to be worth making. A beaten optimum's digits are not."""
        assert self.local is not None and self.best is not None
        behind = self.local.centre.f.item(0) - self.best.f.item(0)
        is_beaten = self.best.violation[0] == 0 and self.best.key(0) < self.local.anchor.key(0)
        return max(LEAST_GAIN * self._f_size(), HOPELESS * behind * is_beaten)

    def _f_size(self) -> float:
        """What gains are compared with: f itself, unless most of it is an offset."""
        assert self.archive.sources is not None and self.local is not None
        f, first = self.local.centre.f.item(0), self.archive.sources.f[: 3 * self.dim + 3]
        return min(abs(f), float(np.median(np.abs(first - f))))

    def _repeats_an_optimum(self, search: LocalSearch) -> bool:
        if self.optima is None:
            return False
        gaps = np.abs((self.optima.points - search.centre.points) / self.scales).max(axis=1)
        row = int(gaps.argmin())
        within = SAME_OPTIMUM * self.first_radius / FIRST_RADIUS
        return gaps[row] < within and search.anchor.key(0) >= self.optima.key(row)

    def _note(self, trial: Candidate | None, one: Evaluated, goal: Composition) -> None:
        if self.fitter is None:
            self.rules, self.fitter = goal.rules, Fitter(goal, self.earlier)
        if trial is not None and trial.purpose == AXIS:
            self._note_axis(trial, one)
        violation, f = one.key(0)
        if f < np.inf and (self.best is None or (violation, f) < self.best.key(0)):
            self.best = one
            old_violation, old_f = self.mark
            is_lower = violation == 0 and not old_f - f <= GAIN * abs(f)
            if is_lower or violation < 0.9 * old_violation:
                self.mark, self.last_gain = [violation, f], self.answers

    def _note_axis(self, trial: Candidate, one: Evaluated) -> None:
        """A failed step is tried once the other way. Any other shows who ignores the axis."""
        assert self.fitter is not None and self.archive.sources is not None
        base = trial.base
        if base is None and self.first is not None:
            row = self.archive.find(self.first[None])
            base = self.archive.sources.take(row) if row[0] >= 0 else None
        moved = [] if base is None else (trial.point != base.points[0]).nonzero()[0].tolist()
        if base is None or len(moved) != 1:
            return
        if one.f[0] < np.inf:
            self.fitter.note_axis(moved[0], base, one)
        elif trial.radius > 0:
            self.opening.append((moved[0], -0.5))

    def _choose_start(self, found: Evaluated) -> None:
        """Before any model: the least violation, with each constraint in its typical size."""
        assert self.rules is not None and self.archive.sources is not None
        pool = found if self.local is None else joined(self.local.centre, found)
        pool = pool.take((pool.f < np.inf).nonzero()[0])
        if not len(pool):
            return
        known = self.archive.sources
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
