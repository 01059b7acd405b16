"""Which search goes out next, and from where."""

from dataclasses import dataclass

import numpy as np

from eabc_opt.goal.evaluated import Evaluated, joined
from eabc_opt.search import policy
from eabc_opt.search.blocks import BlockSearch
from eabc_opt.search.descent import window
from eabc_opt.search.descent.descent import Descent
from eabc_opt.search.descent.kinks import KinkDescent
from eabc_opt.search.descent.local_model import BOTH, FEASIBILITY, OBJECTIVE
from eabc_opt.search.descent.region import Region
from eabc_opt.search.discrete import neighbours, walk
from eabc_opt.search.endings import is_new_best, with_ending
from eabc_opt.search.evolution import cmaes
from eabc_opt.search.evolution.gaussian import Gaussian
from eabc_opt.search.evolution.lshade import LShade, sizes
from eabc_opt.search.policy import ALLOWANCES, HOPS, INTEGER_HOPS, RADII, RESTARTS, usual_descent
from eabc_opt.search.portfolio import hops
from eabc_opt.search.portfolio.schedule import Schedule
from eabc_opt.search.portfolio.shares import Shares
from eabc_opt.search.protocol import Context, Role, Searcher
from eabc_opt.support.arrays import Floats, Ints
from eabc_opt.support.stored import Stored

STAGES = {"blend": [OBJECTIVE, BOTH], "free": [OBJECTIVE, BOTH], "feasible": [FEASIBILITY, BOTH]}
KEPT_OPTIMA = 20  # enough for hops to blend, and few enough that all of them are good


@dataclass
class QueuedStart(Stored, kind="adaptive.queued"):
    """Holds work that goes out before any other, from one evaluated point."""

    kind: str
    start: Evaluated
    role: int
    best_f: float  # the search's, when it was sent


class Scheduler(Searcher, kind="adaptive.scheduler"):
    """Picks the next search: a queued start, else a population that is due, else by the shares."""

    def __init__(self, context: Context, local_search: bool) -> None:
        super().__init__(context)
        task, cube, self.local_search = context.task, context.cube, local_search
        is_cheap = task.budget > policy.CHEAP * usual_descent(task.dim)
        context.is_eager = is_cheap or 2 * task.batch_size > task.dim + 1
        self.schedule = Schedule(task.budget, task.dim, local_search)
        weights = RESTARTS | HOPS | (INTEGER_HOPS if cube.cells.any() else {})
        if local_search and (is_coarse := neighbours.is_coarse(cube)).any():
            weights["walk"] = policy.WALK_SHARE * is_coarse.mean() ** 2
        self.shares = Shares(weights)
        self.best: Evaluated | None = None
        self.optima: Evaluated | None = None  # where the best searches ended
        self.endings: Evaluated | None = None  # of restarts, and of hops that found a new optimum
        self.queue: list[QueuedStart] = []
        self.has_sent_free = False
        self.n_descents = 0  # that have ended
        self.converged_at = 0  # the evaluations spent when the last one that gained did
        self.walked: Ints = np.empty(0, dtype=np.int64)  # the best levels when a walk last began

    def open(self, sample: Evaluated, n_starts: int) -> None:
        """Queue the first descents, from the user's start if there is one.

        Without one, a small budget seeks a feasible point first.
        """
        self.optima = joined(self.optima, sample.top(2))
        lowest = sample.take([sample.f.argmin()])
        if n_starts:
            self._send("polish", sample.part(0, n_starts), Role.ONLOOKER)
        elif self.rules.n_constraints and not self.queue:
            self._send("bound", sample, Role.SCOUT)
        if not any(e.kind == "polish" and e.start.key(0) == lowest.key(0) for e in self.queue):
            is_first = not n_starts and policy.affords_restarts(self.context.left, self.task.dim)
            self._send("free", lowest, Role.SCOUT, first=is_first)

    def take_over(self, ends: Evaluated) -> None:
        """Go on from where the models ended, first with a descent that ignores the limits.

        If they were still on their way to a feasible point, that way is gone to its end first.
        """
        self.adopt(ends)
        if self.rules.n_constraints and policy.affords_restarts(self.context.left, self.task.dim):
            self._send("free", ends.take([ends.f.argmin()]), Role.SCOUT, first=True)
            if ends.violation.min() > 0:
                self._send("feasible", ends, Role.SCOUT, first=True)
        else:
            self.open(ends, 0)

    def polish(self, answers: Evaluated) -> None:
        """Make the next search a descent from the best of these points."""
        self.queue = [queued for queued in self.queue if queued.kind != "polish"]
        self._send("polish", answers, Role.ONLOOKER, first=True)

    def note_optima(self, answers: Evaluated) -> None:
        """Keep the points where searches have ended, from which hops will leave."""
        self.optima = joined(self.optima, answers).top(KEPT_OPTIMA)

    def adopt(self, outsiders: Evaluated) -> None:
        self.note_optima(outsiders)
        if self.note_best(outsiders):
            self.polish(outsiders)

    def note_best(self, answers: Evaluated) -> bool:
        """Say whether `answers` holds a new best point."""
        if self.context.best_f < answers.f.item(
            answers.f.argmin()
        ):  # the usual case, settled cheaply
            return False
        row = answers.best()
        key = answers.key(row)
        if self.best is not None and not key < self.best.key(0):
            return False
        self.best = answers.take([row])
        if key[0] == 0:
            self.context.best_f = key[1]
        return True

    def retire(self, search: BlockSearch) -> None:
        """Take the outcome of a finished search, and queue what should follow it."""
        has_gained, outcome = search.has_gained, search.outcome()
        if search.kind in self.shares.weights:
            self.shares.note(search.kind, search.spent)
        elif search.kind == "population":
            self.schedule.note_population(
                search.spent, self.context.spent, isinstance(search, LShade)
            )
        self.note_optima(outcome)
        is_restart = search.kind in RESTARTS and outcome.f[0] < np.inf
        if is_restart or (has_gained and is_new_best(self.endings, outcome)):
            self.endings = with_ending(self.endings, outcome)
        if isinstance(search, Descent):
            self.n_descents += 1
            if has_gained or self.n_descents == 1:
                self.converged_at = self.context.spent
            self._follow_up(search, outcome)
        elif search.kind == "population" or has_gained:
            self._send("polish", outcome, Role.ONLOOKER, first=True)

    def _follow_up(self, descent: Descent, outcome: Evaluated) -> None:
        role, point = Role(descent.role), outcome.points[0]
        if descent.window is None:
            needs_window = descent.has_gained and bool(window.around(point, self.cube))
        else:
            needs_window = descent.window.confines(point)
        if descent.is_kinked:
            self._send("kink", outcome, role, first=True)
        elif needs_window:
            self._send("polish", outcome, role, first=True)
        elif descent.was_cut and descent.has_gained:
            is_crawling = descent.spent >= descent.allowance
            self._send("rescue" if is_crawling else "polish", outcome, role)

    def since_convergence(self) -> float:
        """Return what `Method.since_convergence` does, while no descent is gaining."""
        if not self.local_search:
            return np.inf
        needed = 1 if self.context.best_f < np.inf else policy.INFEASIBLE_SEARCHES
        if self.n_descents < needed or any(queued.kind == "polish" for queued in self.queue):
            return 0.0
        return self.context.spent - self.converged_at

    def wants_population(self) -> bool:
        return not self.queue and (
            self.schedule.population_is_due(self.context.spent) or not self.local_search
        )

    def launch(self, is_filler: bool) -> BlockSearch:
        """Return the next search. A filler only takes up spare workers, so is no population."""
        assert self.best is not None
        search: BlockSearch | None = None
        while search is None or search.is_finished:
            if self._walk_is_due():
                kind, search = "walk", self._walk()
            elif self.queue:
                queued = self.queue.pop(0)
                kind, search = queued.kind, self._from_queue(queued)
            else:
                kind = self._next_kind(is_filler)
                search = self._search(kind)
        search.keep_legal()
        self.schedule.note_launch(self.context.spent, kind in RESTARTS)
        self.has_sent_free |= kind == "free"
        search.kind, search.rival = kind, list(self.best.key(0))
        return search

    def _next_kind(self, is_filler: bool) -> str:
        if not is_filler and self.wants_population():
            return "population"
        if not self.local_search:
            return self.shares.pick(["gather"], self.rng.random())
        if not self.has_sent_free:
            return "free"
        is_opening = self.schedule.is_opening(self.context.spent)
        kinds = [k for k in self.shares.weights if k in (*RESTARTS, "walk") or not is_opening]
        if self.context.left < usual_descent(self.task.dim) and not is_opening:
            kinds.remove("gather")  # it could not narrow in time
        return self.shares.pick(kinds, self.rng.random())

    def _search(self, kind: str) -> BlockSearch | None:
        if kind == "walk":
            return self._walk()
        if kind == "population":
            return self._population()
        if kind == "gather":
            assert self.best is not None
            return self._gathering(self.best, hops.any_scale(self.rng), ALLOWANCES[kind])
        role = Role.SCOUT if kind in RESTARTS else Role.ONLOOKER
        starts = self._starts(kind)
        if kind not in RESTARTS and self.cube.is_choice.any():
            assert self.best is not None
            starts = hops.relabelled(starts, self.best.points[0], self.cube, self.rng)
        descent = self._descent(kind, starts, role)
        descent.starts_by_f |= kind == "scan" and self.rng.random() < 0.5
        return descent

    def _walk_is_due(self) -> bool:
        """Say whether the best point is on new levels, with any reals polished."""
        if "walk" not in self.shares.weights:
            return False
        assert self.best is not None
        cube = self.cube
        is_new = not np.array_equal(
            neighbours.level_of(self.best.points[0], cube.levels), self.walked
        )
        return is_new and (not self.queue or bool(neighbours.is_coarse(cube).all()))

    def _walk(self) -> BlockSearch:
        assert self.best is not None
        cube = self.cube
        start = neighbours.on_levels(self.best.points, cube)[0]
        last, self.walked = self.walked, neighbours.level_of(start, cube.levels)
        if np.array_equal(self.walked, last):
            return walk.shaken_walk(self.context, start)
        return walk.Walk(self.context, cube.snap(start[None])[0], walk.STEP)

    def _send(self, kind: str, answers: Evaluated, role: Role, first: bool = False) -> None:
        if self.local_search:
            queued = QueuedStart(kind, answers.top(1), int(role), self.context.best_f)
            self.queue.insert(0 if first else len(self.queue), queued)

    def _from_queue(self, queued: QueuedStart) -> BlockSearch | None:
        kind, start = queued.kind, queued.start
        if kind == "rescue":
            if self.context.best_f < queued.best_f:
                return None  # another search has gone further since
            return self._gathering(start, RADII[kind], ALLOWANCES[kind])
        descent = self._descent(kind, start.points, Role(queued.role))
        if kind in ("polish", "kink"):
            descent.window = window.around(start.points[0], self.cube)
        # The start has been paid for.
        descent.accept(Evaluated(descent.block, start.values, start.violation))
        return descent

    def _starts(self, kind: str) -> Floats:
        assert self.best is not None and self.optima is not None
        best, dim = self.best.points[0], self.task.dim
        if kind in RESTARTS:
            return self.rng.random((self.rng.integers(1, 2 * dim + 1), dim))
        if kind == "repel":
            return hops.repelled(best, self.optima.points, self.rng)
        if kind == "blend":
            return hops.blended(self.optima.points, self.rng)
        if kind == "step":
            return hops.stepped(best, self.cube.cells, self.rng)
        if kind == "scan":
            return hops.scanned(best, self.rng)
        if kind == "shake":
            return hops.shaken(best, self.cube.cells, self.rng)
        return hops.redrawn(best, self.rng)

    def _descent(self, kind: str, starts: Floats, role: Role) -> Descent:
        assert self.best is not None
        cells, best, usual = self.cube.cells, self.best.points[0], usual_descent(self.task.dim)
        starts = neighbours.on_levels(starts, self.cube)
        if kind == "kink":
            region = Region(RADII[kind], cells)
            return KinkDescent(self.context, role, starts[0], region, ALLOWANCES[kind] * usual)
        if kind == "scan" and cells.any():  # an integer may have fewer levels than the scan
            starts = hops.distinct(starts, best, cells)
        stages = STAGES.get(kind, [BOTH]) if self.rules.n_constraints else [BOTH]
        region = Region(RADII["restart" if kind in RESTARTS else "hop"], cells)
        region.hold_for_good(self.cube.is_choice)  # labels have no slopes
        if kind == "step":  # or the descent would step straight back
            region.hold_for_good(np.abs(starts[0] - best) > cells / 2)
        allowance = np.clip(
            policy.RESTART_SHARE * self.task.budget / usual, *policy.RESTART_ALLOWANCE
        )
        allowance = ALLOWANCES["hop"] if kind in HOPS | INTEGER_HOPS else allowance
        return Descent(self.context, role, starts, stages, region, int(usual * allowance))

    def _population(self) -> BlockSearch:
        assert self.best is not None and self.optima is not None
        span, dim = self.schedule.span(self.context.spent), self.task.dim
        if size := self.schedule.cmaes_sample(span):
            mean = self.rng.uniform(0.3, 0.7, dim)
            mean = np.where(self.cube.is_choice, self.best.points[0], mean)
            gaussian = Gaussian(mean, RADII["population"], max(size, cmaes.least_size(dim)))
            return cmaes.CMAES(self.context, gaussian, span // 2)
        sample = self.rng.random((sizes(span, dim)[0], dim))
        population = LShade(self.context, sample, span, self.schedule.populations_made % 2 == 1)
        if not self.local_search and self.context.spent + span >= self.task.budget:
            population.adopt(self.optima)
        return population

    def _gathering(self, start: Evaluated, sigma: float, allowance: int) -> BlockSearch:
        dim = self.task.dim
        gaussian = Gaussian(start.points[0], sigma, cmaes.least_size(dim))
        return cmaes.CMAES(self.context, gaussian, allowance * usual_descent(dim))
