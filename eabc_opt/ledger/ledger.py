"""The ledger: it stands between a colony and whoever evaluates its points."""

import numpy as np

from eabc_opt.colonies import COLONIES, fillers, require_constraint_handling
from eabc_opt.colonies.base import Colony, Role, Sources, Task, joined
from eabc_opt.definition.answers import Answers, Layout, ShapeError
from eabc_opt.definition.cube import Cube
from eabc_opt.definition.feasibility import Rules
from eabc_opt.definition.spec import Spec
from eabc_opt.ledger.book import FAIR_SAMPLE, Book, Search
from eabc_opt.ledger.memo import Memo
from eabc_opt.ledger.record import Record
from eabc_opt.ledger.tickets import ANSWERED, OUT, WAITING, Tickets
from eabc_opt.support.arrays import Floats, Ints, Mask, all_finite

EVALS_PER_VARIABLE = 20_000  # the default budget, which is the competition's
CARRIED_OVER = 5  # the best points that seed a new stage
UNSEEN_STEP = 8


class Ledger:
    """Hands out the points of one step at a time, and settles it when all are answered.

    Answers are only stored until then, so their order and grouping cannot change the run.
    """

    def __init__(self, spec: Spec, search: Search, book: Book, colony: Colony | None) -> None:
        self.spec = spec
        self.search = self.recipe = search
        self.book = book
        self.colony = colony
        if colony is not None:
            colony.attach(Cube(spec.space))
        self.memo = Memo(spec.space) if spec.space.is_finite else None

    @classmethod
    def begin(cls, spec: Spec, search: Search, budget: int) -> "Ledger":
        ledger = cls(spec, search, Book(budget, np.random.default_rng([search.seed, 0, 1])), None)
        ledger.begin_stage(None)
        return ledger

    @property
    def width(self) -> int:
        return 1 if self.book.rules is None else 1 + self.book.rules.n_constraints

    @property
    def is_exhausted(self) -> bool:
        return self.memo is not None and self.memo.is_full

    @property
    def done(self) -> bool:
        book = self.book
        return book.nfev == book.issued and not self._can_issue()

    def begin_stage(self, elite: Sources | None) -> None:
        """Start a colony on the rest of the budget, from the best points of the last one."""
        book, space, search = self.book, self.spec.space, self.search
        starts = space.encode(self.spec.x0 if book.issued == 0 else self.spec.x0[:0])
        book.stage += 1
        book.stage_start, book.stage_end = book.issued, book.budget
        book.proposal, book.needs_unseen = None, space.dim == 0
        task = Task(space.levels, max(1, book.budget - book.issued), search.batch_size, starts)
        rng = np.random.default_rng([search.seed, book.stage, 0])
        self.colony = COLONIES[search.method](task, search.settings, rng)
        self.colony.attach(Cube(space))
        if book.rules is not None:
            self.colony.rules = book.rules
            if elite is not None:
                self.colony.adopt(elite)

    def ask(self, most: int | None = None) -> tuple[Ints, Floats]:
        """Hand out the waiting points: any left over from before, then the current step's."""
        book = self.book
        if book.step is None:
            self._open_step()
        step = book.step
        if (
            most is None
            and book.extras is None
            and step is not None
            and not np.count_nonzero(step.state)
        ):
            step.state.fill(OUT)
            return step.ids, step.x
        ids, x = self._listed(WAITING, most)
        for tickets in self.tables():
            rows, found = tickets.locate(ids)
            tickets.state[rows[found]] = OUT
        return ids, x

    def fill(self, count: int) -> tuple[Ints, Floats]:
        """Hand out up to `count` further points, which the colony does not wait for."""
        book = self.book
        count = min(count, book.budget - book.issued) if self._can_issue() else 0
        unit = self._spare_points(count)
        if len(unit) == 0:
            return self._listed(WAITING, 0)
        tickets = self._issue(unit, self.spec.space.decode(unit), Role.FILLER.times(len(unit)))
        tickets.state.fill(OUT)
        book.extras = tickets.merged(book.extras)
        return tickets.ids, tickets.x

    def left_to_ask(self) -> int:
        """The most points that `ask` and `fill` could still hand out."""
        book, new = self.book, 0
        if self._can_issue():
            new = book.budget - book.issued
            new = new if self.memo is None else min(new, self.memo.size - len(self.memo.seen))
        return new + len(self._listed(WAITING, None)[0])

    def pending(self) -> tuple[Ints, Floats]:
        """The points that are out and unanswered."""
        return self._listed(OUT, None)

    def reopen(self) -> None:
        """Let `ask` hand out the pending points again, and give a failing model another sample."""
        for tickets in self.tables():
            tickets.state[tickets.state == OUT] = WAITING
        if self.book.gave_up:
            self.book.gave_up, self.book.give_up_at = False, self.book.nfev + FAIR_SAMPLE

    def release(self, ids: Ints) -> None:
        for tickets in self.tables():
            tickets.state[np.isin(tickets.ids, ids) & (tickets.state == OUT)] = WAITING

    def lookup(self, ids: Ints) -> tuple[Ints, Floats]:
        """The state of each id (-1 if it is settled or unknown), and the values that it has."""
        state, values = np.full(len(ids), -1), np.full((len(ids), self.width), np.nan)
        for tickets in self.tables():
            rows, found = tickets.locate(ids)
            state[found], values[found] = tickets.state[rows[found]], tickets.values[rows[found]]
        return state, values

    def conform(self, answers: Answers) -> tuple[Floats, Mask, Rules | None]:
        """Check answers, changing nothing: their values, failures and the rules that they imply."""
        rules, values, counts = self.book.rules, answers.values, answers.layout.counts
        if rules is not None and counts == (rules.n_ineq, rules.n_eq):
            if all_finite(values):
                return values, np.zeros(len(values), dtype=bool), rules
            return values, rules.failed(values), rules
        failed = Rules(counts[0], np.empty(counts[1])).failed(values)
        if failed.all():  # a failure need not bring its constraints
            blank = np.full((len(values), self.width), np.nan)
            blank[:, 0] = values[:, 0] if sum(counts) == 0 else np.nan
            return blank, failed, rules
        if rules is not None:
            raise ShapeError(
                f"Expected {rules.n_ineq} inequalities and {rules.n_eq} equalities, as in the "
                f"earlier answers, but got {counts[0]} and {counts[1]}: g has shape "
                f"({len(values)}, {counts[0]}) instead of ({len(values)}, {rules.n_ineq}), h "
                f"({len(values)}, {counts[1]}) instead of ({len(values)}, {rules.n_eq}). "
                "Return the same constraints for every point."
            )
        if sum(counts):
            require_constraint_handling(self.search.method)
        return values, failed, self.spec.rules(*counts)

    def record(self, ids: Ints, answers: Answers) -> tuple[Floats, Ints, Floats, Mask]:
        """Store answers to unanswered points. Returns their x, roles, values and failures."""
        book = self.book
        values, failed = self._admit(answers)
        step = book.step
        if step is not None and ids is step.ids:
            step.values, x, roles = values, step.x, step.roles
            step.state.fill(ANSWERED)
        else:
            x, roles = np.empty((len(ids), len(self.spec.space.names))), np.empty_like(ids)
            for tickets in self.tables():
                rows, found = tickets.locate(ids)
                rows = rows[found]
                tickets.values[rows], tickets.state[rows] = values[found], ANSWERED
                x[found], roles[found] = tickets.x[rows], tickets.roles[rows]
        book.nfev += len(ids)
        if n_failed := np.count_nonzero(failed):
            book.n_failed += int(n_failed)
            book.first_cause = book.first_cause or answers.cause(int(failed.argmax()))
        for note in answers.notes.values():
            book.n_retries += note.retries
        if self.memo is not None:
            self.memo.store(x, values)
        if step is None:
            self._settle_extras()
        elif ids is step.ids or step.state.min() == ANSWERED:
            self._settle()
        return x, roles, values, failed

    def observe(self, x: Floats, answers: Answers) -> tuple[Ints, Floats, Mask]:
        """Store points that were evaluated elsewhere. Returns their ids, values and failures."""
        book = self.book
        values, failed = self._admit(answers)
        roles = Role.OBSERVED.times(len(x))
        tickets = Tickets.issue(book.next_id, self.spec.space.encode(x), x, roles, self.width)
        tickets.values[:], tickets.state[:] = values, ANSWERED
        book.next_id += len(x)
        book.extras = tickets.merged(book.extras)
        if self.memo is not None:
            self.memo.store(x, values)
        if book.step is None:
            self._settle_extras()
        return tickets.ids, values, failed

    def standing(self) -> Record:
        """The record as it would be if everything answered so far were settled."""
        answered = self._answered(self.book.step, self.book.extras)
        if answered is None:
            return self.book.record
        record = self.book.record.copy()
        with np.errstate(all="ignore"):
            self._enter(record, answered)
        return record

    def score(self, unit: Floats, values: Floats) -> Sources:
        assert self.book.rules is not None
        return Sources(unit, *self.book.rules.score(values, self.spec.maximize))

    def members(self) -> tuple[Floats, Floats]:
        """The colony's members: their points, and their values as minimised."""
        members = self.colony.population() if self.colony else None
        if members is None:
            return np.empty((0, len(self.spec.space.names))), np.empty((0, self.width))
        return self.spec.space.decode(members.points), members.values.copy()

    def elite(self) -> Sources | None:
        """The best point and the colony's best members."""
        best = self.book.record.best
        if best is None:
            return None
        pool = self.score(best.unit[None], best.values[None])
        members = self.colony.population() if self.colony else None
        if members is not None:
            assert self.book.rules is not None
            violation = self.book.rules.score(members.values)[1]
            pool = joined(pool, Sources(members.points, members.values, violation))
        distinct = np.sort(np.unique(pool.points, axis=0, return_index=True)[1])
        return pool.take(distinct).top(CARRIED_OVER)

    def _can_issue(self) -> bool:
        book = self.book
        return book.issued < book.budget and not book.gave_up and not self.is_exhausted

    def tables(self) -> list[Tickets]:
        return [tickets for tickets in (self.book.extras, self.book.step) if tickets is not None]

    def _listed(self, state: int, most: int | None) -> tuple[Ints, Floats]:
        ids, x = np.empty(0, dtype=np.int64), np.empty((0, len(self.spec.space.names)))
        for tickets in self.tables():
            rows = tickets.state == state
            ids, x = np.concatenate([ids, tickets.ids[rows]]), np.concatenate([x, tickets.x[rows]])
        order = ids.argsort()[:most]
        return ids[order], x[order]

    def _issue(self, unit: Floats, x: Floats, roles: Ints) -> Tickets:
        book = self.book
        tickets = Tickets.issue(book.next_id, unit, x, roles, self.width)
        book.next_id += len(x)
        book.issued += len(x)
        return tickets

    @np.errstate(all="ignore")
    def _open_step(self) -> None:
        """Go on until there is something to pay for; a step of known points is settled at once."""
        book, space = self.book, self.spec.space
        while book.step is None and self._can_issue():
            if book.issued >= book.stage_end:
                self.begin_stage(self.elite())
            assert self.colony is not None
            left = book.stage_end - book.issued
            if book.needs_unseen:
                book.needs_unseen = False
                unit = self._spare_points(min(left, max(UNSEEN_STEP, self.search.batch_size)))
                if len(unit):
                    book.step = self._issue(unit, space.decode(unit), Role.UNSEEN.times(len(unit)))
                continue
            unit, roles = self.colony.propose(book.issued - book.stage_start)
            x = space.decode(unit)
            if space.moves_points:
                unit = np.where(space.levels > 0, unit, space.encode(x))
            if roles.item(0) == Role.X0:
                x[: len(self.spec.x0)] = self.spec.x0  # exactly, not by way of the cube
            book.proposal = unit
            if self.memo is not None or len(x) > left:
                rows = np.arange(left) if self.memo is None else self.memo.claim(x, left)
                unit, x, roles = unit[rows], x[rows], roles[rows]
            if len(x):
                book.step = self._issue(unit, x, roles)
            else:
                self._answer_colony(None)

    def _spare_points(self, count: int) -> Floats:
        """Points of the cube near the best one, or anywhere while there is none."""
        book, space = self.book, self.spec.space
        best = self.standing().best
        wanted = count if self.memo is None else 4 * count
        if best is None or space.dim == 0 or count == 0:
            unit = book.rng.random((wanted, space.dim))
        else:
            members = self.colony.population() if self.colony else None
            points = book.rng.random((4, space.dim)) if members is None else members.points
            unit = fillers.around(best.unit, points, space.levels, wanted, book.rng)
        return unit if self.memo is None else self.memo.claim_unseen(unit, count, book.rng)

    def _admit(self, answers: Answers) -> tuple[Floats, Mask]:
        book = self.book
        values, failed, rules = self.conform(answers)
        if book.rules is None and rules is not None:
            book.rules, book.names = rules, [list(side) for side in answers.layout]
            book.gave_up = False
            if self.colony is not None:
                self.colony.rules = rules
            for tickets in self.tables():
                tickets.widen(self.width)
        return values, failed

    @np.errstate(all="ignore")
    def _settle(self) -> None:
        book = self.book
        step, book.step = book.step, None
        assert step is not None
        if book.rules is None:  # nothing has succeeded, so the colony draws a new sample
            book.settled += len(step)
            book.proposal, book.gave_up = None, book.nfev >= book.give_up_at
            self._end_cycle()
        elif book.proposal is None:
            book.extras = step.merged(book.extras)
            self._settle_extras()
            self._end_cycle()
        else:
            scored = self.score(step.unit, step.values)
            if book.extras is None:
                book.record.update(step, scored, book.rules, book.settled)
                book.settled += len(step)
                self._answer_colony(scored)
            else:
                self._answer_colony(scored)
                self._settle_extras(step)

    def _answer_colony(self, scored: Sources | None) -> None:
        book = self.book
        proposal, book.proposal = book.proposal, None
        assert proposal is not None and self.colony is not None
        if book.rules is None:
            book.needs_unseen = True
            return
        if self.memo is not None:
            known = self.memo.recall(self.spec.space.decode(proposal), self.width)
            scored = self.score(proposal, known)
        assert scored is not None
        if len(scored) < len(proposal):
            unpaid = proposal[len(scored) :]
            scored = joined(scored, self.score(unpaid, np.full((len(unpaid), self.width), np.nan)))
        cycle_ended = self.colony.accept(scored, book.issued - book.stage_start)
        if cycle_ended and self.memo is not None and book.issued == book.cycle_start:
            book.needs_unseen = True
        if (cycle_ended and not book.needs_unseen) or not self._can_issue():
            self._end_cycle()

    def _end_cycle(self) -> None:
        self.book.nit += 1
        self.book.cycle_start = self.book.issued

    @np.errstate(all="ignore")
    def _settle_extras(self, step: Tickets | None = None) -> None:
        """Enter the answered extras, and `step` with them, and let the extras join the colony."""
        book = self.book
        extras = self._answered(book.extras)
        answered = self._answered(step, extras)
        if answered is not None:
            book.settled = self._enter(book.record, answered)
        if extras is not None and book.extras is not None:
            unanswered = book.extras.state != ANSWERED
            book.extras = book.extras.take(unanswered) if unanswered.any() else None
            if book.rules is not None and self.colony is not None and self.spec.space.dim:
                self.colony.adopt(self.score(extras.unit, extras.values))

    def _answered(self, *tables: Tickets | None) -> Tickets | None:
        found = None
        for tickets in tables:
            if tickets is not None and tickets.state.max() == ANSWERED:
                found = tickets.take(tickets.state == ANSWERED).merged(found)
        return found

    def _enter(self, record: Record, answered: Tickets) -> int:
        """Put answered tickets in `record`, and return the count of evaluations after them."""
        nfev = self.book.settled + np.cumsum(answered.roles != Role.OBSERVED)
        if self.book.rules is not None:
            scored = self.score(answered.unit, answered.values)
            record.update(answered, scored, self.book.rules, nfev)
        return int(nfev[-1])

    @property
    def layout(self) -> Layout:
        return Layout(*map(tuple, self.book.names or []))
