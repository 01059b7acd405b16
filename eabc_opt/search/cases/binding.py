"""Paying only for the cases that matter: a working set, and checks of would-be answers."""

import numpy as np

from eabc_opt.search.cases.search import CaseSearch, Group
from eabc_opt.search.cases.table import Record
from eabc_opt.search.protocol import Context, Method, Role
from eabc_opt.support.arrays import Floats, Mask

# Between two whole checks, the search gets so many times the simulations of one.
CHECK_RATIO = 12.0
# A spot check is made after so many designs, and ends when so many cases have passed.
SPOT_EVERY, SPOT_SIZE = 3.0, 3
ASTRAY = 0.1  # a design that misses by more says nothing of which cases can go
MOST_MISSES = 5  # A check ends after so many cases have missed.
SLACK, TIGHT = 0.03, 1e-4  # Within these shares of a limit's size, a case nearly binds, and binds.
# After so many designs per variable, cases may be dropped and a lasting best is checked in all.
REVIEW = 2.0
# After a miss, so many cases must pass before the check ends, so that it finds the worst.
FURTHER = 2
# To stay, a case must have been the worst in one of the last so many designs per variable.
RECENT = 0.3
# A limit's worst case does not matter if it lies inside by this share of the limit's spread.
NEAR = 0.5


class BindingCases(CaseSearch, kind="cases.binding"):
    """Searches in a few working cases, and simulates the others only to check a design.

    A check begins with the cases that are likeliest to miss.

    Attributes
    ----------
    offsets : cases x scores; how much worse each was, when last seen, than the working ones.
    checked : the design under check, and `to_check` its cases that are not queued yet.
    """

    def __init__(self, context: Context, method: type[Method]) -> None:
        self.offsets: Floats | None = None
        self.checked: Floats | None = None
        self.to_check: list[int] = []
        self.n_passed, self.checked_at = 0, -(10**9)
        self.is_spot_check = False
        self.spotted_at = self.changed_at = 0
        self.dropped: list[int] = []  # one that has to come back stays for good
        super().__init__(context, method)

    def has_unchecked_gain(self) -> bool:
        return self._candidate() is not None

    def _first_cases(self) -> list[int]:
        """Return the first working cases: those that were worst for the best design so far."""
        records = [r for r in self.table.records.values() if r.cases and not r.has_failed]
        if len(self.table.active) <= self.task.dim + 2:  # so few may all bind at once
            return self.table.active
        if not records:
            return self.table.active[:1]
        whole = max(len(record.cases) for record in records)
        best = min((r for r in records if len(r.cases) == whole), key=self.table.key)
        self.working = best.cases
        self._note_offsets(best)
        return self._worst_cases([best])

    def _reserve(self) -> int:
        return self.table.spec.n_cases - len(self.working)

    def _refill(self, most: int | None) -> None:
        if self.checked is None:
            if self._reserve():
                self._begin_check()
            elif self._may_drop():
                self._drop_from_all()
        if self.to_check:
            assert self.checked is not None
            count = most or self.task.batch_size
            cases, self.to_check = self.to_check[:count], self.to_check[count:]
            self._queue([self.table.at(self.checked)], [cases], [int(Role.CHECK)])
            self._pass_on()
        else:
            super()._refill(most)

    def _candidate(self) -> Record | None:
        """Return the design that would be the answer if it passed its check."""
        table, working = self.table, {*self.working}
        keyed = [(table.key(r), r) for r in table.records.values() if working <= {*r.cases}]
        answer = min((key for key, record in keyed if table.is_whole(record)), default=None)
        least = 0.0 if answer is None or answer[0] else self.task.tol * abs(answer[1])
        hopeful = [
            (key, record)
            for key, record in keyed
            if key[0] < np.inf and not table.is_whole(record)
            if answer is None or key < (answer[0], answer[1] - least)
            if len(table.active) - len(record.cases) <= self.left
        ]
        return min(hopeful, key=lambda pair: pair[0], default=(None, None))[1]

    def _begin_check(self) -> None:
        """Begin to check a design in further cases, if that is due.

        A spot check ends once its likeliest cases have passed. Any other goes through all.
        """
        table, need, count = self.table, self._reserve(), len(self.working)
        is_last = self.left < need + count
        is_due = self.n_asked - self.checked_at >= CHECK_RATIO * need
        is_spot_due = self.n_asked - self.spotted_at >= SPOT_EVERY * count
        if not (is_last or is_due or is_spot_due):
            return
        record, has_answer = self._candidate(), any(map(table.is_whole, table.records.values()))
        if record is None and is_last and not has_answer:  # it cannot wait for the workers
            record = next(map(self._record, (*self.out.values(), *self.queue)), None)
        if record is None:
            return
        is_feasible, has_feasible = table.key(record)[0] == 0, self._has_feasible()
        # With nothing feasible after half the budget, the nearest miss may be the answer.
        wants_misses = self.left < self.n_asked and not has_feasible
        if has_answer and not (is_feasible or is_last or wants_misses):
            return
        was_spotted = len(record.cases) >= count + SPOT_SIZE
        has_stood = was_spotted and self.n_asked - self.spotted_at >= self._review_span()
        is_urgent = is_last or (is_feasible and (has_stood or not has_feasible))
        # A whole check now would leave too little for a better design and its own check.
        is_wasteful = has_answer and self.left < 3 * need + count
        self.is_spot_check = not is_urgent and (is_wasteful or not is_due)
        if self.is_spot_check and (self.left < need + SPOT_SIZE or was_spotted):
            return
        cases = np.setdiff1d(table.active, [*record.cases, *self.working])
        self.to_check = cases[np.argsort(-self._risks(record)[cases], kind="stable")].tolist()
        self.checked, self.n_passed = record.x if self.to_check else None, 0

    def _has_feasible(self) -> bool:
        table = self.table
        return any(table.key(r)[0] == 0 for r in filter(table.is_whole, table.records.values()))

    def _drop_from_all(self) -> None:
        """Drop slack cases while all are working ones, when no check would review them."""
        self.changed_at, table = self.n_asked, self.table
        if best := min(filter(table.is_whole, table.records.values()), key=table.key, default=None):
            self._review(best, may_drop=True)

    def _finished(self, records: list[Record]) -> None:
        if (
            self.checked is not None
            and len(records) == 1
            and np.array_equal(records[0].x, self.checked)
        ):
            self._go_on_checking(records[0])
        else:
            super()._finished(records)

    def _may_drop(self) -> bool:
        return self.n_asked - self.changed_at >= self._review_span()

    def _review_span(self) -> float:
        return REVIEW * (self.task.dim + 1) * len(self.working)

    def _go_on_checking(self, record: Record) -> None:
        """Take the latest answers of a check, and end it once they have settled it."""
        table = self.table
        misses = self._misses(record)
        self.n_passed = (
            0 if misses[-self.task.batch_size :].any() else self.n_passed + self.task.batch_size
        )
        has_answer = any(map(table.is_whole, table.records.values()))
        is_last = self.left <= self._reserve()  # what is left may still finish a runner-up's check
        may_stop = table.key(record)[0] > 0 and (self._has_feasible() if is_last else has_answer)
        has_enough = is_last or self.n_passed >= FURTHER or misses.sum() >= MOST_MISSES
        has_passed = self.is_spot_check and self.n_passed >= SPOT_SIZE
        if record.has_failed or has_passed or (may_stop and has_enough):
            self.to_check = []
        if self.to_check or self._shares_a_design(Group(record.x[None], None)):
            return
        self.checked, self.spotted_at = None, self.n_asked
        self.checked_at = self.n_asked if table.is_whole(record) else self.checked_at
        if record.has_failed:
            self._change([record.cases[int(record.values[:, 0].argmax())]], self.working, record)
        else:
            self._review(record, self._may_drop())

    def _review(self, record: Record, may_drop: bool) -> None:
        """Add a checked design's worst cases to the working ones, and drop long slack ones."""
        self._note_offsets(record)
        recent = [
            r
            for r in self.table.records.values()
            if not r.has_failed and {*self.working} <= {*r.cases}
        ]
        count = max(1, round(RECENT * (len(record.x) + 1)))
        joining = [k for k in self._worst_cases([record]) if k not in self.working]
        kept = {*self._worst_cases([*recent[-count:], record]), *self.dropped}
        # One limit can bind in several cases. Where all may, one that nearly does is soon back.
        badness = self.table.scoring.badness(record.values)[:, 1:][:, self._spreads()[1:] > 0]
        is_near = np.abs(badness) < TIGHT if self._reserve() else badness > -SLACK
        kept.update(np.array(record.cases)[is_near.any(axis=1)].tolist())
        is_astray = self.table.key(record)[0] > ASTRAY
        staying = [k for k in self.working if k in kept or is_astray]
        if joining or may_drop:
            self.dropped += [k for k in self.working if k not in staying]
            self._change(joining, staying, record)

    def _change(self, joining: list[int], staying: list[int], record: Record) -> None:
        """Begin the inner search anew, with the working cases that a check of `record` left."""
        joining = [case for case in joining if case not in staying]
        if joining or staying != self.working or record.has_failed:
            self.working = [*joining, *staying]
            self.changed_at = self.spotted_at = self.n_asked
            self._begin(self.learnt())

    def _misses(self, record: Record) -> Mask:
        """Say of each case whether it breaks a limit by more than the working ones do."""
        badness = self.table.scoring.badness(record.values)
        worst = badness[record.rows(self.working)].max(axis=0)
        return np.asarray((badness[:, 1:] > np.maximum(worst[1:], 0.0)).any(axis=1))

    def _worst_cases(self, records: list[Record]) -> list[int]:
        """Return the cases that are worst for the objective, and for each limit that is near."""
        worst: dict[int, None] = {}
        for record in reversed(records):
            order = np.argsort(
                [case not in worst and case not in self.working for case in record.cases],
                kind="stable",
            )
            badness = self.table.scoring.badness(record.values)[order]
            matters = badness.max(axis=0) > -NEAR * self._spreads()
            varies = self._spreads() > 0
            matters[0] = True
            rows = order[badness.argmax(axis=0)[matters & varies]]
            worst |= dict.fromkeys(record.cases[row] for row in rows.tolist())
        return list(worst) or self.working[:1]

    def _note_offsets(self, record: Record) -> None:
        joining = self.table.scoring
        if self.offsets is None:
            self.offsets = np.full(joining.applies.shape, np.nan)
        badness = joining.badness(record.values)
        worst = badness[record.rows(self.working)].max(axis=0)
        self.offsets[record.cases] = badness - np.where(worst > -np.inf, worst, 0.0)

    def _spreads(self) -> Floats:
        """Return each score's range over the cases, or 1 for a limit that holds in only some."""
        assert self.offsets is not None
        is_known = np.isfinite(self.offsets)
        most, least = (
            f(self.offsets, axis=0, where=is_known, initial=0.0) for f in (np.max, np.min)
        )
        return np.where((self.offsets == -np.inf).any(axis=0) & (most == least), 1.0, most - least)

    def _risks(self, record: Record) -> Floats:
        """Return how near each case is expected to come to a limit, or to the worst f."""
        if self.offsets is None or not record.cases:
            return np.zeros(max(self.table.active) + 1)
        worst = self.table.scoring.badness(record.values)[record.rows(self.working)].max(axis=0)
        worst = np.where(worst > -np.inf, worst, 0.0)
        worst[0], spreads = 0.0, self._spreads()
        risks = (worst + self.offsets)[:, spreads > 0] / spreads[spreads > 0]
        return np.where(
            np.isnan(self.offsets[:, 0]), np.inf, np.nan_to_num(risks).max(axis=1, initial=-np.inf)
        )
