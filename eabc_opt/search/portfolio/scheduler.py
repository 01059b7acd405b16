"""Which forager goes out next, and from where."""

from dataclasses import dataclass

import numpy as np

from eabc_opt.goal.evaluated import Evaluated, joined
from eabc_opt.goal.feasibility import Rules
from eabc_opt.search.descent import window
from eabc_opt.search.descent.descent import Descent
from eabc_opt.search.descent.kinks import KinkDescent
from eabc_opt.search.descent.local_model import BOTH, FEASIBILITY, OBJECTIVE
from eabc_opt.search.descent.region import Region
from eabc_opt.search.evolution import cmaes, moves
from eabc_opt.search.evolution.gaussian import Gaussian
from eabc_opt.search.evolution.lshade import LShade, sizes
from eabc_opt.search.forager import Context, Forager
from eabc_opt.search.portfolio import hops
from eabc_opt.search.portfolio.schedule import Schedule, affords_restarts, usual_descent
from eabc_opt.search.portfolio.shares import Shares
from eabc_opt.search.protocol import Role, Task
from eabc_opt.support.arrays import Floats
from eabc_opt.support.stored import Stored

# The kinds of work, with their shares. Scouts descend from random points: free of the
# constraints at first, bound by them throughout, or seeking a feasible point first. Onlookers
# leave the best point as hops.py says, or gather round it for a covariance search.
SCOUTS = {"free": 1.2, "bound": 0.8, "feasible": 0.3}
ONLOOKERS = {"redraw": 0.5, "scan": 1.2, "shake": 0.7, "repel": 0.7, "blend": 0.8, "gather": 0.6}
INTEGER_ONLOOKERS = {"step": 3.0}
AIMS = {"blend": [OBJECTIVE, BOTH], "free": [OBJECTIVE, BOTH], "feasible": [FEASIBILITY, BOTH]}
CHEAP = 100  # usual descents: on such a budget a step costs more time than its evaluations do
KEPT_OPTIMA = 20  # enough for hops to blend, and few enough that all of them are good

# The first radius of a descent, as a share of the cube.
SCOUT_RADIUS = 0.1
ONLOOKER_RADIUS = 0.01  # it must not leave the basin that its hop has reached
KINK_RADIUS = 0.003  # it goes on where a smooth descent has already come close
# Its allowance, in usual descents. Hops are many and start near an optimum, so they get one.
SCOUT_ALLOWANCE = (2, 4)  # the least and the most
SCOUT_SHARE = 1 / 6  # of the budget, within that range
KINK_ALLOWANCE = 2
# The covariance search: its first standard deviation, and its allowance likewise.
GLOBAL_SIGMA = 0.25
RESCUE_SIGMA = 0.02  # where a descent has crawled, the optimum is near but not next door
GATHER_ALLOWANCE = 1
RESCUE_ALLOWANCE = 3


@dataclass
class QueuedStart(Stored, kind="adaptive.errand"):
    """Work that goes out before any other, from one evaluated point."""

    kind: str
    start: Evaluated
    role: int
    best_f: float  # the colony's, when it was sent


class Launcher(Stored, kind="adaptive.launcher"):
    """Makes foragers of a kind that the planner does not know. See `Scheduler.offer`."""

    def launch(
        self, planner: "Scheduler", rules: Rules, rng: np.random.Generator
    ) -> Forager | None:
        """None if there is nothing to do now. `planner` has `best`, `optima` and `context`."""
        raise NotImplementedError

    def is_due(self, planner: "Scheduler") -> bool:
        """Whether it must go out now, before any errand. A launch has to end that."""
        return False


class Scheduler(Stored, kind="adaptive.planner"):
    """Errands come first, then a swarm if one is due, and else whatever the shares pick."""

    def __init__(self, task: Task, local_search: bool) -> None:
        self.budget, self.batch_size = task.budget, task.batch_size
        self.cells = np.where(task.levels > 0, 1 / np.maximum(task.levels, 1), 0.0)
        self.local_search = local_search
        is_cheap = task.budget > CHEAP * usual_descent(task.dim)
        self.context = Context(task.budget, is_cheap or 2 * task.batch_size > task.dim + 1)
        self.launchers: dict[str, Launcher] = {}
        self.schedule = Schedule(task.budget, task.dim, local_search)
        self.shares = Shares(SCOUTS | ONLOOKERS | (INTEGER_ONLOOKERS if self.cells.any() else {}))
        self.best: Evaluated | None = None
        self.optima: Evaluated | None = None  # where the best foragers ended
        self.errands: list[QueuedStart] = []
        self.has_sent_free = False

    def open(self, sample: Evaluated, n_starts: int) -> None:
        """The first descent seeks a feasible point, from the user's start or the sample's best."""
        self.optima = joined(self.optima, sample.top(2))
        lowest = sample.take([sample.f.argmin()])
        if n_starts:
            self._send("polish", sample.part(0, n_starts), Role.ONLOOKER)
        elif sample.values.shape[1] > 1 and not self.errands:
            self._send("bound", sample, Role.SCOUT)
        if not any(e.kind == "polish" and e.start.key(0) == lowest.key(0) for e in self.errands):
            self._send("free", lowest, Role.SCOUT)

    def take_over(self, ends: Evaluated, left: int) -> None:
        """From the models, which have kept to the constraints: now see what lies beyond them."""
        self.adopt(ends)
        if ends.values.shape[1] > 1 and affords_restarts(left, len(self.cells)):
            self._send("free", ends.take([ends.f.argmin()]), Role.SCOUT, first=True)
        else:
            self.open(ends, 0)

    def offer(self, kind: str, share: float, launcher: Launcher) -> None:
        """A new kind of work, which gets its `share` of the evaluations beside `ONLOOKERS`."""
        self.shares.weights[kind], self.launchers[kind] = share, launcher

    def polish(self, found: Evaluated) -> None:
        """The next forager descends from the best of `found`, in place of any polish that waits."""
        self.errands = [errand for errand in self.errands if errand.kind != "polish"]
        self._send("polish", found, Role.ONLOOKER, first=True)

    def note_optima(self, found: Evaluated) -> None:
        """Where searches have ended: hops leave from these."""
        self.optima = joined(self.optima, found).top(KEPT_OPTIMA)

    def adopt(self, outsiders: Evaluated) -> None:
        self.note_optima(outsiders)
        if self.note_best(outsiders):
            self.polish(outsiders)

    def note_best(self, found: Evaluated) -> bool:
        """Say whether `found` holds a new best point."""
        if self.context.best_f < found.f.item(found.f.argmin()):  # the usual case, settled cheaply
            return False
        row = found.best()
        key = found.key(row)
        if self.best is not None and not key < self.best.key(0):
            return False
        self.best = found.take([row])
        if key[0] == 0:
            self.context.best_f = key[1]
        return True

    def retire(self, forager: Forager, spent: int) -> None:
        has_gained, outcome = forager.has_gained, forager.outcome()
        if forager.kind in self.shares.weights:
            self.shares.note(forager.kind, forager.spent)
        elif forager.kind == "swarm":
            self.schedule.note_swarm(forager.spent, spent, isinstance(forager, LShade))
        self.note_optima(outcome)
        if isinstance(forager, Descent):
            self._follow_up(forager, outcome)
        elif forager.kind == "swarm" or has_gained:
            self._send("polish", outcome, Role.ONLOOKER, first=True)

    def _follow_up(self, descent: Descent, outcome: Evaluated) -> None:
        role, point = Role(descent.role), outcome.points[0]
        if descent.window is None:
            needs_window = descent.has_gained and bool(window.around(point, self.context.cube))
        else:
            needs_window = descent.window.confines(point)
        if descent.is_kinked:
            self._send("kink", outcome, role, first=True)
        elif needs_window:
            self._send("polish", outcome, role, first=True)
        elif descent.was_cut and descent.has_gained:
            is_crawling = descent.spent >= descent.allowance
            self._send("rescue" if is_crawling else "polish", outcome, role)

    def wants_swarm(self, spent: int) -> bool:
        return not self.errands and (self.schedule.swarm_is_due(spent) or not self.local_search)

    def launch(
        self, spent: int, is_filler: bool, rules: Rules, rng: np.random.Generator
    ) -> Forager:
        """A filler only takes up spare workers, so it is never a whole swarm."""
        assert self.best is not None
        forager: Forager | None = None
        self.schedule.note_launch(spent)
        while forager is None or forager.is_finished:
            if due := [kind for kind, own in self.launchers.items() if own.is_due(self)]:
                kind, forager = due[0], self._forager(due[0], spent, rules, rng)
            elif self.errands:
                errand = self.errands.pop(0)
                kind, forager = errand.kind, self._on_errand(errand, rules, rng)
            else:
                kind = self._next_kind(spent, is_filler, rng)
                forager = self._forager(kind, spent, rules, rng)
        forager.keep_legal(self.context)
        self.schedule.scouts_made += kind in SCOUTS
        self.has_sent_free |= kind == "free"
        forager.kind, forager.rival = kind, list(self.best.key(0))
        return forager

    def _next_kind(self, spent: int, is_filler: bool, rng: np.random.Generator) -> str:
        if not is_filler and self.wants_swarm(spent):
            return "swarm"
        if not self.local_search:
            return self.shares.pick(["gather", *self.launchers], rng.random())
        if not self.has_sent_free:
            return "free"
        is_scouting = self.schedule.is_scouting(spent)
        kinds = [*SCOUTS, *self.launchers] if is_scouting else list(self.shares.weights)
        if self.context.left < usual_descent(len(self.cells)) and not is_scouting:
            kinds.remove("gather")  # it could not narrow in time
        return self.shares.pick(kinds, rng.random())

    def _forager(
        self, kind: str, spent: int, rules: Rules, rng: np.random.Generator
    ) -> Forager | None:
        if kind in self.launchers:
            return self.launchers[kind].launch(self, rules, rng)
        if kind == "swarm":
            return self._swarm(spent, rules, rng)
        if kind == "gather":
            assert self.best is not None
            return self._gathering(self.best, hops.any_scale(rng), GATHER_ALLOWANCE, rules, rng)
        role = Role.SCOUT if kind in SCOUTS else Role.ONLOOKER
        starts = self._starts(kind, rng)
        if kind not in SCOUTS and self.context.cube.is_choice.any():
            assert self.best is not None
            starts = hops.relabelled(starts, self.best.points[0], self.context.cube, rng)
        descent = self._descent(kind, starts, role, rules)
        descent.starts_by_f |= kind == "scan" and rng.random() < 0.5
        return descent

    def _send(self, kind: str, found: Evaluated, role: Role, first: bool = False) -> None:
        if self.local_search:
            errand = QueuedStart(kind, found.top(1), int(role), self.context.best_f)
            self.errands.insert(0 if first else len(self.errands), errand)

    def _on_errand(
        self, errand: QueuedStart, rules: Rules, rng: np.random.Generator
    ) -> Forager | None:
        kind, start = errand.kind, errand.start
        if kind == "rescue":
            if self.context.best_f < errand.best_f:
                return None  # another search has gone further since
            return self._gathering(start, RESCUE_SIGMA, RESCUE_ALLOWANCE, rules, rng)
        descent = self._descent(kind, start.points, Role(errand.role), rules)
        if kind in ("polish", "kink"):
            descent.window = window.around(start.points[0], self.context.cube)
        # The start has been paid for.
        descent.accept(Evaluated(descent.request, start.values, start.violation), self.context, rng)
        return descent

    def _starts(self, kind: str, rng: np.random.Generator) -> Floats:
        assert self.best is not None and self.optima is not None
        best, dim = self.best.points[0], len(self.cells)
        if kind in SCOUTS:
            return rng.random((rng.integers(1, 2 * dim + 1), dim))
        if kind == "repel":
            return hops.repelled(best, self.optima.points, rng)
        if kind == "blend":
            return hops.blended(self.optima.points, rng)
        if kind == "step":
            return hops.stepped(best, self.cells, rng)
        if kind == "scan":
            return hops.scanned(best, rng)
        if kind == "shake":
            return hops.shaken(best, self.cells, rng)
        return hops.redrawn(best, rng)

    def _descent(self, kind: str, starts: Floats, role: Role, rules: Rules) -> Descent:
        assert self.best is not None
        starts = moves.on_levels(np.clip(starts, 0.0, 1.0), self.cells)
        if kind == "scan" and self.cells.any():  # an integer may have fewer levels than the scan
            starts = hops.distinct(starts, self.best.points[0], self.cells)
        usual = usual_descent(len(self.cells))
        if kind == "kink":
            return KinkDescent(
                role, starts[0], Region(KINK_RADIUS, self.cells), KINK_ALLOWANCE * usual, rules
            )
        aims = AIMS.get(kind, [BOTH]) if rules.n_constraints else [BOTH]
        region = Region(SCOUT_RADIUS if kind in SCOUTS else ONLOOKER_RADIUS, self.cells)
        region.hold_for_good(self.context.cube.is_choice)  # labels have no slopes
        if kind == "step":  # or the descent would step straight back
            region.hold_for_good(np.abs(starts[0] - self.best.points[0]) > self.cells / 2)
        is_hop = kind in ONLOOKERS or kind in INTEGER_ONLOOKERS
        allowance = 1 if is_hop else np.clip(SCOUT_SHARE * self.budget / usual, *SCOUT_ALLOWANCE)
        return Descent(role, starts, aims, region, int(usual * allowance), rules)

    def _swarm(self, spent: int, rules: Rules, rng: np.random.Generator) -> Forager:
        assert self.best is not None and self.optima is not None
        span, dim = self.schedule.span(spent), len(self.cells)
        if size := self.schedule.covariance_sample(span):
            mean = rng.uniform(0.3, 0.7, dim)
            mean = np.where(self.context.cube.is_choice, self.best.points[0], mean)
            gaussian = Gaussian(mean, GLOBAL_SIGMA, max(size, cmaes.least_size(dim)))
            return self._covariance_search(gaussian, span // 2, rules, rng)
        sample = rng.random((sizes(span, dim)[0], dim))
        swarm = LShade(sample, span, self.schedule.swarms_made % 2 == 1, rules, self.cells)
        if not self.local_search and spent + span >= self.budget:
            swarm.adopt(self.optima)
        return swarm

    def _gathering(
        self, start: Evaluated, sigma: float, allowance: int, rules: Rules, rng: np.random.Generator
    ) -> Forager:
        dim = len(self.cells)
        gaussian = Gaussian(start.points[0], sigma, cmaes.least_size(dim))
        return self._covariance_search(gaussian, allowance * usual_descent(dim), rules, rng)

    def _covariance_search(
        self, gaussian: Gaussian, span: int, rules: Rules, rng: np.random.Generator
    ) -> Forager:
        is_choice = self.context.cube.is_choice
        search = cmaes.CMAES(gaussian, span, rules, self.cells, is_choice)
        search.draw(rng)
        return search
