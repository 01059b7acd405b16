"""The answer so far, and all that decides which simulations may be part of it."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from typing import ClassVar

import numpy as np

from eabc_opt.goal.evaluated import Evaluated
from eabc_opt.goal.feasibility import Rules
from eabc_opt.goal.layout import Layout
from eabc_opt.ledger.design import Design, Outputs, Simulations, joined_design
from eabc_opt.ledger.history import History
from eabc_opt.ledger.imports import Imports
from eabc_opt.ledger.pending import Pending
from eabc_opt.ledger.rated import Rated, with_rating
from eabc_opt.ledger.repeats import Repeats
from eabc_opt.problem.spec import Spec
from eabc_opt.reliability.table import PartTable
from eabc_opt.search.cases.table import CaseTable, Record
from eabc_opt.search.protocol import Role
from eabc_opt.support.arrays import Floats, Ints, Mask, point_key
from eabc_opt.support.stored import Stored


@dataclass(frozen=True)
class Judging:
    """Holds what the answer needs of its ledger, to judge simulations."""

    spec: Spec
    rules: Rules
    layout: Layout
    tol: float
    outputs_of: Callable[[list[int]], list[Outputs]]  # by id, whether settled or not

    def score(self, unit: Floats, values: Floats) -> Evaluated:
        return Evaluated(unit, *self.rules.score(values, self.spec.maximize))


@dataclass
class Answer(Stored, kind="ledger.answer"):
    """Keeps the best design or the front, as simulations are entered.

    Attributes
    ----------
    cases : with cases, what each design has given so far. It counts once it has them all.
    repeats : under noise, the fresh repeats that confirm designs, in the order of their beginning.
    outsiders : the ids of simulations that lie outside the space, and so are never the answer.
    parts, rated : under tolerances, all simulations by their built values, and the designs that
        have a pass rate. `history` then knows only the nominal scores.
    """

    TRANSIENT: ClassVar[tuple[str, ...]] = ("_judging",)

    cases: CaseTable | None = None
    history: History = field(default_factory=History)
    imports: Imports = field(default_factory=Imports)
    repeats: list[Repeats] = field(default_factory=list)
    outsiders: Ints | None = None
    parts: PartTable | None = None
    rated: Rated = field(default_factory=Rated)

    @classmethod
    def empty(cls, spec: Spec, outsiders: Ints | None = None) -> "Answer":
        parts = PartTable() if spec.tolerances else None
        return cls(CaseTable() if spec.cases else None, outsiders=outsiders, parts=parts)

    def emptied(self, spec: Spec, has_imports: bool, outsiders: Ints | None) -> "Answer":
        """Return an empty answer for another goal, which knows what became of the imports."""
        imports = replace(self.imports, unchecked=[], own=History() if has_imports else None)
        return replace(Answer.empty(spec, outsiders), imports=imports)

    def attach(self, judging: Judging) -> None:
        self._judging = judging

    def admits(self, ids: Ints) -> Mask:
        """Say which of these simulations lie inside the space."""
        outsiders = self.outsiders
        return np.ones(len(ids), dtype=bool) if outsiders is None else ~np.isin(ids, outsiders)

    def counts(self, ids: Ints, roles: Ints) -> Mask:
        """Say which of these simulations may be part of the answer."""
        return self.admits(ids) & ~self.imports.are_void(ids, roles)

    def note_outsiders(self, ids: Ints) -> None:
        if len(ids):
            earlier = self.outsiders
            self.outsiders = ids if earlier is None else np.concatenate([earlier, ids])

    def enter(self, answered: Pending, outputs: dict[str, Outputs], n_before: int) -> None:
        """Enter simulations for good. `n_before` of the run's own have been entered so far."""
        is_own = answered.roles != Role.OBSERVED
        if self.parts is not None:
            self._enter_parts(answered, outputs)
        if self.cases is not None:
            self._enter_cases(answered, outputs, n_before + np.cumsum(is_own))
            return
        if self.imports.own is not None and is_own.any():
            self.judge(self.imports.own, answered.take(is_own), outputs, n_before)
        self.judge(self.history, answered, outputs, n_before)

    def enter_scored(
        self, answered: Pending, scored: Evaluated, outputs: dict[str, Outputs], n_before: int
    ) -> None:
        """As `enter`, for a run without cases or imports whose answers are scored already."""
        self._update(self.history, answered, scored, n_before, outputs)

    def judge(
        self, history: History, answered: Pending, outputs: dict[str, Outputs], n_before: int
    ) -> None:
        """Enter simulations without cases in `history`, which may be a copy."""
        nfev = n_before + np.cumsum(answered.roles != Role.OBSERVED)
        counts = self.counts(answered.ids, answered.roles)
        values = np.where(counts[:, None], answered.values, np.nan)
        self._update(history, answered, self._judging.score(answered.unit, values), nfev, outputs)

    def design_of(self, record: Record, with_outputs: bool = True) -> Design:
        """Return the design that a record of the cases describes."""
        assert self.cases is not None
        judging, joining, order = self._judging, self.cases.scoring, np.argsort(record.cases)
        ids = np.array(record.ids)[order]
        outputs = judging.outputs_of(ids.tolist()) if with_outputs else [{}] * len(ids)
        values = joining.flipped(record.values[order])
        by_case = Simulations(np.array(record.cases)[order], ids, values, outputs)
        return joined_design(judging.spec, joining, judging.layout, record.x, record.unit, by_case)

    def designs(self) -> Iterator[Floats]:
        """Yield the variables of the best design, and of those of the front."""
        yield from [self.history.best.x] if self.history.best else ()
        yield from self.history.front.x if self.history.front else ()
        yield from (design.x for design in self.rated.designs.values())

    def enter_ratings(self, nfev: int) -> None:
        """Take the ratings that the search has made, of designs whose simulations all worked."""
        table, judging = self.parts, self._judging
        assert table is not None
        for rating in table.ratings:
            if (design := self._design_at(rating.x)) is not None:
                design = with_rating(design, rating, judging.spec, judging.rules)
                self.rated.enter(design, judging.spec, judging.rules, nfev)
        table.ratings = []

    def expect_imports(self) -> None:
        self.imports.keep_own(self.history)

    def drop_imports(self) -> None:
        """Let the run's own simulations take the place of the imports that stood as the answer."""
        self.history = self.imports.end_check()

    def add_repeat(self, answered: Pending, row: int, outputs: Outputs, stage: int) -> None:
        """Count a fresh repeat toward the confirmation of its design."""
        point_id, x = answered.ids.item(row), answered.x[row]
        same = (r for r in reversed(self.repeats) if r.stage == stage and np.array_equal(r.x, x))
        if (repeats := next(same, None)) is None:
            repeats = Repeats(stage, point_id, x.copy(), answered.unit[row].copy())
            self.repeats.append(repeats)
        values = answered.values[row]
        repeats.add(point_id, None if self._judging.rules.failed(values) else values, outputs)

    def use_repeats(self, repeats: list[Repeats]) -> None:
        """Take the repeats that confirmed an answer to the present goal."""
        self.repeats = repeats

    def _update(
        self,
        history: History,
        answered: Pending,
        scored: Evaluated,
        nfev: int | Ints,
        outputs: dict[str, Outputs],
    ) -> None:
        judging = self._judging
        if judging.spec.tolerances.means:
            answered = replace(answered, x=judging.spec.goal.designs(answered.x))
        history.update_best(answered, scored, judging.rules, nfev, outputs)
        # Under noise, single values are partly luck, and the front is made of confirmed designs.
        if judging.rules.n_further and not judging.spec.noisy:
            history.update_front(answered, scored, judging.rules, nfev, outputs, judging.tol)

    def _enter_parts(self, answered: Pending, outputs: dict[str, Outputs]) -> None:
        assert self.parts is not None
        self.note_outsiders(answered.ids[(answered.roles == Role.PART) & self.admits(answered.ids)])
        rows = answered.take(~self.imports.are_void(answered.ids, answered.roles))
        self.parts.add(rows.x, rows.values, [outputs.get(str(k), {}) for k in rows.ids.tolist()])
        for row in np.flatnonzero(self.admits(rows.ids)).tolist():
            self.parts.note_nominal(rows.x[row], rows.ids.item(row), rows.values[row].copy())

    def _design_at(self, x: Floats) -> Design | None:
        """Return the design `x`, if it has been simulated with success in every case."""
        judging, cases = self._judging, self.cases
        if cases is not None:
            return (
                self.design_of(cases.of(x))
                if cases.has(x) and cases.is_whole(cases.of(x))
                else None
            )
        assert self.parts is not None
        known = self.parts.nominal.get(point_key(judging.spec.simulations(x[None])[0]))
        if known is None or judging.rules.failed(known[1]):
            return None
        (point_id, values), unit = known, judging.spec.designs.encode(x[None])
        violation, f = judging.score(unit, values[None]).key(0)
        return Design(point_id, x, unit[0], values, violation, f, judging.outputs_of([point_id])[0])

    def _enter_cases(self, answered: Pending, outputs: dict[str, Outputs], nfev: Ints) -> None:
        """Put simulations in the table, and the designs that they complete in the histories."""
        table, is_inside = self.cases, self.admits(answered.ids)
        assert table is not None
        spec = self._judging.spec
        counts = ~self.imports.are_void(answered.ids, answered.roles) & spec.space.is_nominal(
            answered.x
        )
        for row in np.flatnonzero(counts & ((answered.roles != Role.PART) | is_inside)).tolist():
            point_id, case, x = (
                answered.ids.item(row),
                int(answered.x[row, -1]),
                spec.goal.designs(answered.x[row]),
            )
            if case not in table.active_set:
                continue
            record = table.at(x) if is_inside[row] else table.outside_at(x)
            before = table.is_whole(record), bool(record.imported)
            one = self._judging.score(record.unit[None], answered.values[row : row + 1])
            one.outputs = table.part(case).extra_outputs(one, [outputs.get(str(point_id), {})])
            record.add(case, point_id, one, bool(answered.roles[row] == Role.OBSERVED))
            if (
                is_inside[row]
                and table.is_whole(record)
                and before != (True, bool(record.imported))
            ):
                role = Role.OBSERVED if record.imported else Role(answered.roles[row])
                self._enter_design(self.history, record, role, nfev[row : row + 1])
                if self.imports.own is not None and not record.imported:
                    self._enter_design(self.imports.own, record, role, nfev[row : row + 1])

    def _enter_design(self, history: History, record: Record, role: Role, nfev: Ints) -> None:
        assert self.cases is not None
        best, is_front = history.best, self._judging.rules.n_further > 0
        if best and not is_front and self.cases.key(record) >= (best.violation, best.f):
            return
        design = self.design_of(record)
        ids, unit, values = np.array([design.id]), design.unit[None], design.values[None]
        row = Pending.of(ids, unit, design.x[None], role.times(1), values)
        scored = self._judging.score(unit, values)
        self._update(history, row, scored, nfev, {str(design.id): design.outputs})
        if history.best is not best:
            history.describe_best(design)
