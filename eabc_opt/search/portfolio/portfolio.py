"""The adaptive colony: models of the outputs lead, and then hand over to descents and swarms."""

from dataclasses import replace
from typing import Any

import numpy as np

from eabc_opt.goal.composition import Composition
from eabc_opt.goal.evaluated import Evaluated
from eabc_opt.models.archive import Archive
from eabc_opt.models.hyperparameters import Hyperparameters
from eabc_opt.search.discrete.walk import offer_walks
from eabc_opt.search.noisy import detection
from eabc_opt.search.noisy.search import NoisySearch
from eabc_opt.search.portfolio.crew import Crew, Portion
from eabc_opt.search.portfolio.scheduler import Scheduler
from eabc_opt.search.portfolio.twins import Twins
from eabc_opt.search.protocol import Colony, Role, Sensitivity, Step, Task
from eabc_opt.search.surrogate import sensitivity
from eabc_opt.search.surrogate.candidate import Candidate
from eabc_opt.search.surrogate.search import SurrogateSearch
from eabc_opt.space.cube import Cube
from eabc_opt.support.arrays import Floats, Ints

# Up to this budget a function may be costly. Beyond it, the library's own time is what counts.
COSTLY_PER_VARIABLE, COSTLY_IN_ALL = 1000, 30_000
MOST_REPEATS = 300  # in a row; then the variables' formats allow no other point

# Whom a block of points is for: the models, a forager, or (None) the opening sample.
Claim = Candidate | Portion | None
Part_ = tuple[Claim, Floats, int]  # with the points, and their role


class AdaptiveColony(Colony, kind="adaptive.colony"):
    """A whole step is the special case of requested points that are all answered together."""

    STATE_VERSION = 7
    OVERLAPS = HANDLES_NOISE = True

    def __init__(self, task: Task, settings: dict[str, Any], rng: np.random.Generator) -> None:
        super().__init__(task, settings, rng)
        self.is_costly = task.budget <= min(COSTLY_PER_VARIABLE * (task.dim + 1), COSTLY_IN_ALL)
        surrogate = settings.get("surrogate", False)
        if surrogate == "auto":
            surrogate = self.is_costly and settings["local_search"]
        self.search: SurrogateSearch | NoisySearch | None = None
        if task.dim and (task.noisy or surrogate):
            self.search = NoisySearch(task) if task.noisy else SurrogateSearch(task, rng)
        self.models_lead = self.search is not None
        self.is_costly |= self.models_lead
        self.crew = Crew(Scheduler(task, settings["local_search"] and task.budget > task.dim + 10))
        self.archive, self.twins = Archive(), Twins()
        self.watch = detection.Watch()
        self.has_opened = self.models_lead
        self.n_starts = len(task.starts)
        self.is_improving = False  # the last step had a new best point
        self.step: list[tuple[Claim, int]] = []  # the step that is out: blocks, with their sizes
        self.requested: dict[str, Claim] = {}  # by tag
        self.next_tag = 0

    def attach(self, cube: Cube, goal: Composition | None) -> None:
        super().attach(cube, goal)
        self.crew.planner.context.cube = cube
        offer_walks(self.crew.planner, cube)
        if self.search is not None:
            self.search.attach(cube, self.archive, goal)

    def propose(self, spent: int) -> Step:
        task, self.step = self.task, []
        if not self.has_opened:
            size = max(1, min(2 * task.dim, task.budget // 10)) + len(task.starts)
            points, roles = self.first_step(size + -size % task.batch_size, spent)
            self.step = [(None, len(points))]
            return self._within_limits(points), roles
        blocks = self._blocks(None, spent)
        self.step = [(claim, len(points)) for claim, points, _ in blocks]
        points, roles = _together(blocks)
        return self._within_limits(points), roles

    def accept(self, step: Evaluated, spent: int) -> bool:
        blocks, self.step = self.step, []
        return self._take(blocks, step, spent)

    def request(self, count: int, spent: int) -> tuple[Ints, Floats, Ints]:
        tags = np.arange(self.next_tag, self.next_tag + count)
        if self.has_opened:
            blocks = self._blocks(count, spent)
            claims = [single for claim, _, _ in blocks for single in _singly(claim)]
            points, roles = _together(blocks)
        else:
            starts, self.task.starts = self.task.starts[:count], self.task.starts[count:]
            drawn = self.rng.random((count - len(starts), self.task.dim))
            points, roles = _together([(None, starts, Role.X0), (None, drawn, Role.INITIAL)])
            claims = [None] * count
        self.requested.update(zip(map(str, tags.tolist()), claims, strict=True))
        self.next_tag += count
        return tags, self._within_limits(points), roles

    def answer(self, tags: Ints, found: Evaluated, spent: int) -> bool:
        return self._take([(self.requested.pop(str(t)), 1) for t in tags.tolist()], found, spent)

    def adopt(self, outsiders: Evaluated) -> None:
        outsiders = self._archived(_finite_below(outsiders))
        if self.search is not None and self.models_lead:
            self.search.adopt(outsiders, self.goal)
        else:
            self.crew.adopt(outsiders)

    def inform(self, outsiders: Evaluated) -> None:
        self.archive.add(_finite_below(outsiders), is_legal=False)

    def population(self) -> Evaluated | None:
        if self.search is not None and self.models_lead:
            return self.search.best and self.search.outcome()
        return self.crew.population()

    def evaluated(self) -> Evaluated | None:
        return self.archive.legal()

    def learnt(self) -> Hyperparameters | None:
        fitter = self.search and self.search.fitter
        return fitter.learnt if fitter else self.task.learnt

    def noise_seen(self) -> Floats | None:
        return detection.deviations(self.evaluated()) if self.is_costly else self.watch.seen()

    def incumbent(self) -> Evaluated | None:
        return self.search.best if isinstance(self.search, NoisySearch) else None

    def sensitivity(self, best: Evaluated) -> Sensitivity | None:
        if isinstance(self.search, NoisySearch):
            return self.search.sensitivity(best)
        if self.archive.sources is None or not self.task.dim:
            return None
        best = replace(_finite_below(best), points=self.cube.snap(best.points))
        with np.errstate(all="ignore"):
            return sensitivity.at_best(self.archive.sources, best, self.goal, self.learnt())

    def _blocks(self, count: int | None, spent: int) -> list[Part_]:
        """`count` points, or without a count as many whole batches as the lead needs."""
        search, batch = self.search, self.task.batch_size
        if search is not None and self.models_lead and search.has_stopped_paying(spent):
            self.models_lead = False
            self.crew.planner.take_over(search.outcome(), self.task.budget - spent)
        if search is not None and self.models_lead:
            if count is None:
                count = max(1, min(batch, self.task.budget - spent), search.n_ready)
            claims = [claim for claim, _ in self.step] + list(self.requested.values())
            pending = [claim for claim in claims if isinstance(claim, Candidate)]
            trials = search.propose(count, pending, spent, self.rng)
            return [(trial, trial.point[None], trial.role) for trial in trials]
        blocks = self._from_foragers(count, spent)
        size = sum(len(points) for _, points, _ in blocks)
        room = -size % batch if count is None else count - size
        while room:
            more = self._from_foragers(room, spent)
            blocks, room = blocks + more, room - sum(len(points) for _, points, _ in more)
        return blocks

    def _within_limits(self, points: Floats) -> Floats:
        """The nearest points inside the known limits, which keeps optima that lie on them."""
        return self.cube.snap(points) if len(self.cube.known_is_equality) else points

    def _from_foragers(self, most: int | None, spent: int) -> list[Part_]:
        """One forager's next points, but for those that are known or already out."""
        for _ in range(MOST_REPEATS):
            portion, points, role = self.crew.take(most, spent, self.rules, self.rng)
            # In a space without reals, the ledger answers repeats and knows when none are left.
            if not self.is_costly or self.archive.sources is None or self.task.levels.all():
                return [(portion, points, role)]
            snapped = self.cube.snap(points)
            rows = self.archive.find_placed(snapped, self.cube)
            is_due = self.twins.hold(portion, self.cube.placed(snapped), rows < 0)
            if is_due.all():
                return [(portion, points, role)]
            blocks: list[Part_] = []
            for k, (single, point) in enumerate(zip(_singly(portion), points.copy(), strict=True)):
                assert isinstance(single, list)
                if is_due[k]:
                    blocks.append((single, point[None], role))
                elif rows[k] >= 0:
                    self.crew.give(single, self.archive.sources.take([rows[k]]), spent, self.rng)
            if blocks:
                return blocks
        return [self.crew.take(most, spent, self.rules, self.rng)]

    def _take(self, blocks: list[tuple[Claim, int]], found: Evaluated, spent: int) -> bool:
        found, planner = _finite_below(found), self.crew.planner
        planner.context.left, best = self.task.budget - spent, planner.best
        kept = self._archived(found) if self.is_costly else found
        if not self.is_costly:
            self.watch.add(found)
        trials, trial_rows = [], []
        sample_rows: list[int] = []
        start, ends_cycle = 0, False
        for claim, size in blocks:
            if isinstance(claim, list):
                part = found if size == len(found) else found.part(start, start + size)
                for twin, row in self.twins.release(claim):
                    self.crew.give(twin, part.take([row]), spent, self.rng)
                ends_cycle |= self.crew.give(claim, part, spent, self.rng)
            elif claim is not None and self.models_lead:
                trials.append(claim)
                trial_rows.append(start)
            else:
                sample_rows += range(start, start + size)
            start += size
        if trials and self.search is not None:
            self.search.accept(trials, kept.take(trial_rows), self.goal)
        if sample_rows:
            self._take_sample(found.take(sample_rows))
        # Of a cheap run only the best points and their differences are kept, for the prices.
        if not self.is_costly and (self.is_improving or planner.best is not best):
            self.is_improving = planner.best is not best
            if len(found) <= 2 * self.task.dim + 1:
                self._archived(found)
        return ends_cycle or bool(trials or sample_rows)

    def _take_sample(self, sample: Evaluated) -> None:
        """Points that no forager waits for."""
        if self.has_opened:
            self.crew.adopt(sample)
        else:
            self.has_opened = True
            self.crew.planner.note_best(sample)
            self.crew.planner.open(sample, min(self.n_starts, len(sample)))

    def _archived(self, found: Evaluated) -> Evaluated:
        """With integers in the middle of their cells, as the archive has them."""
        if self.task.levels.any():
            points = np.where(self.task.levels > 0, self.cube.snap(found.points), found.points)
            found = replace(found, points=points)
        self.archive.add(found)
        return found


def _singly(claim: Claim) -> list[Claim]:
    if not isinstance(claim, list):
        return [claim]
    return [[claim[0], row, row + 1] for row in range(claim[1], claim[2])]


def _together(blocks: list[Part_]) -> Step:
    if len(blocks) == 1:
        return blocks[0][1], np.full(len(blocks[0][1]), int(blocks[0][2]))
    roles = np.array([int(role) for _, _, role in blocks])
    return np.concatenate([b[1] for b in blocks]), roles.repeat([len(b[1]) for b in blocks])


def _finite_below(step: Evaluated) -> Evaluated:
    """A constraint at -infinity is simply met, but would turn differences into NaN."""
    return Evaluated(step.points, np.maximum(step.values, -1e300), step.violation, step.outputs)
