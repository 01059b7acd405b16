"""Lets any method search for designs in cases, by simulating each design in all of them."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from eabc_opt.goal.composition import Composition
from eabc_opt.goal.evaluated import Evaluated
from eabc_opt.goal.joined import JoinedComposition
from eabc_opt.models.hyperparameters import Hyperparameters
from eabc_opt.search.cases.table import CaseTable, Record
from eabc_opt.search.protocol import Context, Method, Proposal, Role
from eabc_opt.space.simulations import Simulations
from eabc_opt.support.arrays import Floats, Ints
from eabc_opt.support.blas import one_blas_thread
from eabc_opt.support.stored import Stored

# After so many steps in a row without a new simulation, the space may be exhausted.
MOST_KNOWN = 50


@dataclass
class Group(Stored, kind="cases.group"):
    """Holds designs that the inner search is told of together.

    `tags` are the inner search's, or None if it did not ask for these designs.
    """

    x: Floats
    tags: Ints | None
    n_open: int = 0  # simulations that are queued or out


class CaseSearch(Method, kind="cases.search"):
    """Shows the `inner` search each design, with its scores joined over the `working` cases."""

    def __init__(self, context: Context, method: type[Method]) -> None:
        super().__init__(context)
        self.method, self.OVERLAPS = method.KIND, method.OVERLAPS
        self.groups: dict[str, Group] = {}
        self.queue: list[list[int]] = []  # the group, its row, the case and the role
        self.out: dict[str, list[int]] = {}  # the same, by tag
        self.n_asked = self.n_groups = 0
        self.n_in_vain = 0  # requests in a row for which the inner search named only known designs
        self.working = self._first_cases()
        self._begin(self.task.learnt)

    @property
    def table(self) -> CaseTable:
        assert self.context.cases is not None
        return self.context.cases

    @property
    def left(self) -> int:
        return self.context.left - len(self.queue)

    def attach(self, context: Context) -> None:
        self.context, inner = context, self.inner.context
        inner.cube, inner.goal = context.cube, self.table.composition(self.working)
        inner.prior = self._prior(inner.goal)
        self.inner.attach(inner)

    @one_blas_thread
    def ask(self, most: int | None) -> Proposal:
        for _ in range(max(MOST_KNOWN >> self.n_in_vain, 2) * (most or 1)):
            if len(self.queue) >= (most or 1):
                break
            self._refill(most and 1)
        self.n_in_vain = 0 if self.queue else self.n_in_vain + 1
        if len(self.queue) < (most or 1):
            self._queue_any((most or 1) - len(self.queue))
        count = most or self._step_size()
        chosen, self.queue = self.queue[:count], self.queue[count:]
        tags, self.n_asked = self.n_asked + np.arange(len(chosen)), self.n_asked + len(chosen)
        self.out.update(zip(map(str, tags.tolist()), chosen, strict=True))
        points = np.array([self._record(entry).unit for entry in chosen])
        _, _, cases, roles = np.array(chosen).T
        space = self.table.spec.space
        assert isinstance(space, Simulations)
        return Proposal(tags, space.unit_of(points, cases), roles)

    @one_blas_thread
    def tell(self, tags: Ints, answers: Evaluated) -> bool:
        """Close the simulations with these tags. The ledger has put their answers in the table."""
        answered = [self.out.pop(str(tag)) for tag in tags.tolist()]
        self._close(answered)
        if (answers.violation == np.inf).any():  # a design's other cases cannot save it
            self._cancel(lambda entry: self._record(entry).has_failed)
        return self._pass_on()

    def withdraw(self, tags: Ints) -> None:
        failed = {self.out.pop(str(tag))[0] for tag in tags.tolist()}
        self.queue = [entry for entry in self.queue if entry[0] not in failed]
        for number in sorted(failed):
            group = self.groups[str(number)]
            if group.tags is not None:
                self.inner.withdraw(group.tags)
            group.tags, group.n_open = None, sum(entry[0] == number for entry in self.out.values())
            if not group.n_open:
                del self.groups[str(number)]

    @one_blas_thread
    def adopt(self, outsiders: Evaluated) -> None:
        """Hand designs from elsewhere to the inner search, as far as the table holds them."""
        designs = self.table.spec.designs
        points = np.unique(outsiders.points[:, : designs.dim], axis=0)
        records = [self.table.exact(point) for point in points]
        self._hand_over([record for record in records if record and record.cases])

    def population(self) -> Evaluated | None:
        return self.inner.population()

    def evaluated(self) -> Evaluated | None:
        return None

    def learnt(self) -> Hyperparameters | None:
        return self.inner.learnt()

    def since_convergence(self) -> float:
        return self.inner.since_convergence() * len(self.working)

    def endings(self) -> Evaluated | None:
        return self.inner.endings()

    def _first_cases(self) -> list[int]:
        return self.table.active

    def _reserve(self) -> int:
        """Return the number of simulations that the inner search must leave unspent."""
        return 0

    def _begin(self, learnt: Hyperparameters | None) -> None:
        """Begin a new inner search, and give it all that the table holds."""
        task, count = self.task, len(self.working)
        inner_task = replace(
            task,
            budget=max(1, (self.left - self._reserve()) // count),
            batch_size=-(-task.batch_size // count),
            learnt=learnt,
        )
        task.starts = task.starts[:0]
        context = Context(
            inner_task, self.settings, np.random.default_rng(self.rng.integers(2**62))
        )
        context.cube, context.goal = self.cube, self.table.composition(self.working)
        context.prior = self._prior(context.goal)
        kind = Stored.kinds[self.method]
        assert issubclass(kind, Method)
        self.inner = kind(context)
        self.inner.attach(context)
        for group in self.groups.values():
            group.tags = None
        outside = [
            record
            for record in self.table.outside.values()
            if np.isfinite(record.unit).all() and max(record.rows(self.working)) >= 0
        ]
        if outside and len(self.cube.levels):
            self.inner.inform(self._evaluated(outside))
        waiting = {x.tobytes() for group in self.groups.values() for x in group.x}
        self._hand_over(
            [r for r in self.table.records.values() if r.cases and r.x.tobytes() not in waiting]
        )

    def _prior(self, goal: Composition) -> Evaluated | None:
        """Return the prior for the inner search, in which its outputs stand for every case."""
        prior = self.context.prior
        if prior is None or not isinstance(goal, JoinedComposition):
            return prior
        row = self.context.goal.modelled(prior)
        outputs = np.full((len(prior), len(goal.factor)), np.nan)
        for places in (places for places in goal.places if len(places) == row.shape[1]):
            outputs[:, places] = row
        return replace(prior, outputs=outputs)

    def _hand_over(self, records: list[Record]) -> None:
        if not records or not len(self.cube.levels):
            return
        designs = self._evaluated(records)
        rows = np.array([record.rows(self.working) for record in records])
        is_whole = (rows >= 0).all(axis=1) | np.array([r.has_failed for r in records])
        if len(partial := np.flatnonzero(~is_whole & (rows >= 0).any(axis=1))):
            self.inner.inform(designs.take(partial))
        if is_whole.any():
            self.inner.adopt(designs.take(np.flatnonzero(is_whole)))

    def _evaluated(self, records: list[Record]) -> Evaluated:
        return self.table.evaluated(records, self.inner.context.goal)

    def _record(self, entry: list[int]) -> Record:
        return self.table.at(self.groups[str(entry[0])].x[entry[1]])

    def _step_size(self) -> int:
        """Return how many simulations go out now.

        Where it can be, that is a batch, so that a failure spares the design's other cases.
        """
        is_one_design = len(self.groups[str(self.queue[0][0])].x) <= self.inner.task.batch_size
        return self.task.batch_size if self.OVERLAPS and is_one_design else len(self.queue)

    def _refill(self, most: int | None) -> None:
        """Ask the inner search for designs, and queue their working cases."""
        inner = self.inner.context
        inner.spent = max(
            inner.spent, inner.task.budget - (self.left - self._reserve()) // len(self.working)
        )
        inner.task.tol, inner.task.is_open_ended = self.task.tol, self.task.is_open_ended
        tags, points, roles = self.inner.ask(most)
        if not len(tags):
            return
        inner.spent, roles = inner.spent + len(tags), roles[: len(tags)]
        pairs = zip(points, roles.tolist(), strict=True)
        records = [self.table.for_point(point, role == Role.X0) for point, role in pairs]
        affordable = max(1, (self.left - self._reserve()) // len(self.working))
        cases = [self.working if k < affordable else [] for k in range(len(records))]
        self._queue(records, cases, roles.tolist(), tags)
        self._pass_on()

    def _queue(
        self,
        records: list[Record],
        cases: list[list[int]],
        roles: list[int],
        tags: Ints | None = None,
    ) -> None:
        """Queue those of each design's cases that are neither known nor on their way."""
        self.n_groups += 1
        coming = {(self._record(e).x.tobytes(), e[2]) for e in (*self.queue, *self.out.values())}
        group = self.groups[str(self.n_groups)] = Group(
            np.array([record.x for record in records]), tags
        )
        for row, (record, wanted, role) in enumerate(zip(records, cases, roles, strict=True)):
            key, known = record.x.tobytes(), {*record.cases}
            new = [
                k
                for k in wanted
                if k not in known and (key, k) not in coming and not record.has_failed
            ]
            coming.update((key, case) for case in new)
            self.queue += [[self.n_groups, row, case, role] for case in new]
            group.n_open += len(new)

    def _queue_any(self, count: int) -> None:
        """Queue random designs, because the inner search has named only known ones."""
        for point in self.rng.random((count, len(self.cube.levels))):
            record, self.n_groups = self.table.for_point(point, False), self.n_groups + 1
            self.groups[str(self.n_groups)] = Group(record.x[None], None, 1)
            case = int(self.rng.choice(self.table.active))
            self.queue.append([self.n_groups, 0, case, int(Role.UNSEEN)])

    def _close(self, entries: list[list[int]]) -> None:
        for entry in entries:
            self.groups[str(entry[0])].n_open -= 1

    def _cancel(self, is_meant: Callable[[list[int]], bool]) -> None:
        self._close([entry for entry in self.queue if is_meant(entry)])
        self.queue = [entry for entry in self.queue if not is_meant(entry)]

    def _pass_on(self) -> bool:
        """Tell the inner search of each group that is finished, and say whether a cycle ends."""
        ends_cycle = False
        for number, group in list(self.groups.items()):
            if group.n_open or self._shares_a_design(group) or self.table.joining is None:
                continue
            del self.groups[number]
            records = [self.table.at(x) for x in group.x]
            if group.tags is None:
                self._finished(records)
                continue
            designs = self._evaluated(records)
            is_cut = [min(record.rows(self.working)) < 0 for record in records]  # by the budget
            designs.values[is_cut], designs.violation[is_cut] = np.inf, np.inf
            ends_cycle |= self.inner.tell(group.tags, designs)
        return ends_cycle

    def _shares_a_design(self, group: Group) -> bool:
        designs = {x.tobytes() for x in group.x}
        return any(
            self._record(entry).x.tobytes() in designs
            for entry in (*self.out.values(), *self.queue)
        )

    def _finished(self, records: list[Record]) -> None:
        """Take the designs of a group that the present inner search did not ask for."""
        self._hand_over([record for record in records if record.cases])
