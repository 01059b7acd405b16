"""The adaptive method: models lead, and then hand over to descents, walks and populations."""

from dataclasses import replace

import numpy as np

from eabc_opt.goal.evaluated import Evaluated
from eabc_opt.models.hyperparameters import Hyperparameters
from eabc_opt.search import policy
from eabc_opt.search.blocks import BlockSearch
from eabc_opt.search.descent.descent import Descent
from eabc_opt.search.evolution.lshade import LShade
from eabc_opt.search.front.hypervolume import Hypervolume
from eabc_opt.search.noisy import detection
from eabc_opt.search.noisy.repeated import Repeated
from eabc_opt.search.portfolio.generations import Generations
from eabc_opt.search.portfolio.scheduler import Scheduler
from eabc_opt.search.portfolio.twins import Twins
from eabc_opt.search.protocol import Context, Method, Proposal, Role
from eabc_opt.search.surrogate.best_design import BestDesign
from eabc_opt.search.surrogate.loop import ModelSearch
from eabc_opt.search.surrogate.once import Once
from eabc_opt.support.arrays import Floats, Ints, point_keys
from eabc_opt.support.blas import one_blas_thread

MOST_REPEATS = 300  # After so many known points in a row, the variables' formats allow no other.

# A tag is its owner's number times STRIDE, plus the owner's own tag.
STRIDE = 2**32
SAMPLE, MODELS = 0, 1  # the numbers of the opening sample, and of the search on models


class Portfolio(Method, kind="portfolio"):
    """Runs the search on models first, and then the searches that the scheduler sends out.

    The oldest of its `running` searches is served first, and younger ones use spare workers.
    """

    STATE_VERSION = 10
    OVERLAPS = HANDLES_NOISE = HANDLES_FRONTS = True

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        task, settings = self.task, self.settings
        self.is_costly = policy.is_costly(task)
        surrogate = settings.get("surrogate", False)
        if surrogate == "auto":
            surrogate = policy.wants_models(task) and settings["local_search"]
        self.models: ModelSearch | None = None
        is_front = task.n_objectives > 1
        if task.dim and (surrogate or task.noisy):
            # A sweep's first leg trades the objective against the swept limit.
            gain = Hypervolume if is_front or (task.swept and not task.noisy) else BestDesign
            self.models = ModelSearch(context, gain, Repeated if task.noisy else Once)
        self.models_lead = self.has_opened = self.models is not None
        self.is_costly |= self.models_lead
        self.scheduler = (Generations if is_front else Scheduler)(
            context, settings["local_search"] and task.budget > task.dim + 10
        )
        self.running: dict[str, BlockSearch] = {}  # by number
        self.last_number, self.n_sampled, self.n_starts = MODELS, 0, len(task.starts)
        self.twins, self.watch = Twins(), detection.Watch()
        self.is_improving = False  # the last step had a new best point

    def attach(self, context: Context) -> None:
        for search in filter(None, [self.scheduler, self.models, *self.running.values()]):
            search.attach(context)

    @one_blas_thread
    def ask(self, most: int | None) -> Proposal:
        if self.models is not None and self.models_lead and self.models.has_stopped_paying():
            self.models_lead = False
            self.scheduler.endings = self.models.gain.endings()
            self.scheduler.take_over(self.models.sampling.outcome())
        if self.models is not None and self.models_lead:
            tags, points, roles = _owned(MODELS, self.models.ask(most))
        else:
            tags, points, roles = (
                self._from_running(most) if self.has_opened else self._opening(most)
            )
        # The nearest points inside the known limits, which keeps optima that lie on them.
        return Proposal(
            tags, self.cube.snap(points) if self.context.has_known_limits else points, roles
        )

    @one_blas_thread
    def tell(self, tags: Ints, answers: Evaluated) -> bool:
        answers, best, ends_cycle = _finite_below(answers), self.scheduler.best, False
        kept = self._archived(answers) if self.is_costly else answers
        for tag, row in self.twins.release(tags):
            self._tell_running(tag // STRIDE, np.array([tag % STRIDE]), answers.take([row]))
        numbers, tags = np.divmod(tags, STRIDE)
        owners = dict.fromkeys(numbers.tolist())
        for number in owners:
            owner_tags, part = tags, answers if number > MODELS else kept
            if len(owners) > 1:
                owner_tags, part = (
                    tags[numbers == number],
                    part.take(np.flatnonzero(numbers == number)),
                )
            if number > MODELS:
                ends_cycle |= self._tell_running(number, owner_tags, part)
            elif self.models is not None and self.models_lead:
                ends_cycle |= self.models.tell(owner_tags, part)
            else:
                ends_cycle |= self._take_sample(part)
        if not self.is_costly:
            self.watch.add(answers)
            # Of a cheap run only the best points and their differences are kept, for the prices.
            was_improving, self.is_improving = self.is_improving, self.scheduler.best is not best
            if (was_improving or self.is_improving) and len(answers) <= 2 * self.task.dim + 1:
                self._archived(answers)
        return ends_cycle

    def withdraw(self, tags: Ints) -> None:
        if self.models is not None:
            self.models.withdraw(tags % STRIDE)

    @one_blas_thread
    def adopt(self, outsiders: Evaluated) -> None:
        outsiders = self._archived(_finite_below(outsiders))
        # They may come from a run with the same seed, whose points would be named again.
        self.is_costly |= not self.has_opened and self.task.budget <= policy.COSTLY[1]
        if self.models is not None and self.models_lead:
            self.models.adopt(outsiders)
        else:
            self._share(outsiders)

    def inform(self, outsiders: Evaluated) -> None:
        self.context.archive.add(_finite_below(outsiders), is_legal=False)

    def population(self) -> Evaluated | None:
        if self.models is not None and self.models_lead:
            return self.models.best and self.models.sampling.outcome()
        members = (s.members for s in self.running.values() if isinstance(s, LShade) and s.members)
        return next(members, self.scheduler.optima)

    def learnt(self) -> Hyperparameters | None:
        fitter = self.models and self.models.fitter
        return fitter.learnt if fitter else self.task.learnt

    def endings(self) -> Evaluated | None:
        return (
            self.models.gain.endings()
            if self.models and self.models_lead
            else self.scheduler.endings
        )

    def since_convergence(self) -> float:
        if self.models is not None and self.models_lead:
            return self.models.gain.since_convergence()
        descents = (search for search in self.running.values() if isinstance(search, Descent))
        if not self.has_opened or any(descent.has_gained for descent in descents):
            return 0.0
        return self.scheduler.since_convergence()

    def noise_seen(self) -> Floats | None:
        return detection.deviations(self.evaluated()) if self.is_costly else self.watch.seen()

    def incumbent(self) -> Evaluated | None:
        return self.models.best if self.models and self.task.noisy else None

    def _opening(self, most: int | None) -> Proposal:
        task = self.task
        size = max(1, min(2 * task.dim, task.budget // 10)) + len(task.starts)
        points, roles = self.sample(most or size + -size % task.batch_size, most)
        archive, cube = self.context.archive, self.cube
        scales = np.ones(task.dim)
        for _ in range(MOST_REPEATS if len(archive) and not cube.levels.all() else 0):
            are_twins = [archive.has_twin(point, scales, cube) for point in cube.snap(points)]
            is_known = (roles != Role.X0) & np.array(are_twins, dtype=bool)
            if not is_known.any():
                break
            points[is_known] = self.rng.random((is_known.sum(), task.dim))
        self.n_sampled += len(points)
        return Proposal(np.arange(self.n_sampled - len(points), self.n_sampled), points, roles)

    def _from_running(self, most: int | None) -> Proposal:
        """Return `most` points, or else one search's block and what fills its last batch."""
        parts = [self._unseen(most)]
        size = len(parts[0].tags)
        room = -size % self.task.batch_size if most is None else most - size
        while room:
            parts.append(self._unseen(room))
            room -= len(parts[-1].tags)
        return (
            parts[0]
            if len(parts) == 1
            else Proposal(*map(np.concatenate, zip(*parts, strict=True)))
        )

    def _unseen(self, most: int | None) -> Proposal:
        """Return one search's next points, without those that are known or already out."""
        archive, cube = self.context.archive, self.cube
        for _ in range(MOST_REPEATS):
            tags, points, roles = proposal = self._next_rows(most)
            # In a space without reals, the ledger answers repeats and knows when none are left.
            if not self.is_costly or archive.evaluated is None or cube.levels.all():
                return proposal
            snapped = cube.snap(points)
            rows = archive.find_placed(snapped, cube)
            keys = point_keys(cube.placed(snapped))
            listed = zip(tags.tolist(), keys, rows.tolist(), strict=True)
            due = [row < 0 and self.twins.is_first(tag, key.hex()) for tag, key, row in listed]
            if all(due):
                return proposal
            proposal = Proposal(tags[due], points[due], roles[due])
            if (is_known := rows >= 0).any():
                known = archive.evaluated.take(rows[is_known])
                self._tell_running(tags.item(0) // STRIDE, tags[is_known] % STRIDE, known)
            if any(due):
                return proposal
        return self._next_rows(most)

    def _next_rows(self, most: int | None) -> Proposal:
        # Without this, fillers that outlive one another would keep a population from ever starting.
        if (
            len(self.running) > 1
            and not self._has_population()
            and self.scheduler.wants_population()
        ):
            self._launch(is_filler=False)
        while not (number := next((n for n, s in self.running.items() if s.n_waiting), None)):
            self._launch(is_filler=self._has_population())
        return _owned(int(number), self.running[number].ask(most))

    def _has_population(self) -> bool:
        return any(search.kind == "population" for search in self.running.values())

    def _launch(self, is_filler: bool) -> None:
        self.last_number += 1
        self.running[str(self.last_number)] = self.scheduler.launch(is_filler)

    def _tell_running(self, number: int, tags: Ints, answers: Evaluated) -> bool:
        """Tell a running search its answers, and say whether the oldest one ends a cycle."""
        scheduler, search = self.scheduler, self.running[key := str(number)]
        is_oldest = key == next(iter(self.running))
        if scheduler.note_best(answers) and scheduler.best is not None:
            search.reached = list(scheduler.best.key(0))
        ends_cycle = search.tell(tags, answers)
        if search.is_finished:
            scheduler.retire(self.running.pop(key))
        return is_oldest and ends_cycle

    def _take_sample(self, sample: Evaluated) -> bool:
        """Take points that no search waits for. They always end a cycle."""
        if self.has_opened:
            self._share(sample)
        else:
            self.has_opened = True
            self.scheduler.note_best(sample)
            self.scheduler.open(sample, min(self.n_starts, len(sample)))
        return True

    def _share(self, outsiders: Evaluated) -> None:
        self.scheduler.adopt(outsiders)
        for search in self.running.values():
            search.adopt(outsiders)

    def _archived(self, answers: Evaluated) -> Evaluated:
        """Archive the points, with integers in the middle of their cells, and return them so."""
        if (levels := self.task.levels).any():
            answers = replace(
                answers, points=np.where(levels > 0, self.cube.snap(answers.points), answers.points)
            )
        self.context.archive.add(answers)
        return answers


def _owned(number: int, proposal: Proposal) -> Proposal:
    return Proposal(proposal.tags + number * STRIDE, proposal.points, proposal.roles)


def _finite_below(step: Evaluated) -> Evaluated:
    """Replace -infinity, which simply meets a constraint but would turn differences into NaN."""
    return Evaluated(step.points, np.maximum(step.values, -1e300), step.violation, step.outputs)
