"""What each design has given in each of its cases so far. The ledger and the search share it."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field

import numpy as np

from eabc_opt.goal.composition import Composition
from eabc_opt.goal.evaluated import Evaluated
from eabc_opt.goal.joined import JoinedComposition
from eabc_opt.goal.joining import Joining
from eabc_opt.goal.layout import Layout
from eabc_opt.problem.spec import Spec
from eabc_opt.support.arrays import Floats, point_key
from eabc_opt.support.stored import Stored

MOST_DESIGNS, MOST_NUMBERS = 500, 4_000_000
# These shares of a full table stay: its best designs, and its latest.
BEST_SHARE, LATEST_SHARE = 0.3, 0.45


@dataclass
class Record(Stored, kind="cases.record"):
    """Holds a row for each case in which one design was simulated. `values` are as minimised."""

    x: Floats
    unit: Floats
    cases: list[int] = field(default_factory=list)
    ids: list[int] = field(default_factory=list)
    values: Floats = field(default_factory=lambda: np.empty((0, 0)))
    outputs: list[Floats] = field(default_factory=list)  # those that the scores do not give
    imported: list[int] = field(default_factory=list)  # the cases that no run has simulated
    has_failed: bool = False

    def add(self, case: int, point_id: int, one: Evaluated, is_imported: bool) -> None:
        """Enter one case's simulation. It replaces an import, and nothing else is ever replaced."""
        if case in self.cases and (is_imported or case not in self.imported):
            return
        if case in self.cases:
            self._forget(case)
        self.cases.append(case)
        self.ids.append(point_id)
        self.values = np.concatenate([self.values.reshape(-1, one.values.shape[1]), one.values])
        if one.outputs is not None:  # earlier cases may have had none, for want of measurements
            self.outputs += [np.empty(0)] * (len(self.ids) - 1 - len(self.outputs))
            self.outputs.append(one.outputs[0])
        if is_imported:
            self.imported.append(case)
        self.has_failed = bool((self.values[:, 0] == np.inf).any())

    def forget_imports(self) -> None:
        for case in list(self.imported):
            self._forget(case)

    def _forget(self, case: int) -> None:
        row = self.cases.index(case)
        self.values = np.delete(self.values, row, axis=0)
        del self.cases[row], self.ids[row], self.outputs[row : row + 1]
        self.imported.remove(case)
        self.has_failed = bool((self.values[:, 0] == np.inf).any())

    def rows(self, cases: Iterable[int]) -> list[int]:
        """Return the row of each of these cases, or -1 for one that it lacks."""
        rows = dict(zip(self.cases, range(len(self.cases)), strict=True))
        return [rows.get(case, -1) for case in cases]


class CaseTable(Stored, kind="cases.table"):
    """Keeps a record for each design, in the order in which they were last used."""

    TRANSIENT = ("spec", "joining", "_single", "_parts", "_by_unit", "_starts", "active_set")

    def __init__(self) -> None:
        self.records: dict[str, Record] = {}
        self.outside: dict[str, Record] = {}  # designs that are no longer legal, and only inform

    def attach(
        self, spec: Spec, single: Composition, layout: Layout, has_rules: bool, starts: Floats
    ) -> None:
        """Take the problem, and the goal `single` of one simulation without its case's values."""
        self.spec, self._single, self._parts = spec, (single, layout), dict[int, Composition]()
        self._starts, self.active_set = starts, {*self.active}
        self.joining = Joining(spec.goal, single.rules, spec.combine) if has_rules else None
        self._by_unit = {record.unit.tobytes(): record for record in self.records.values()}

    @property
    def active(self) -> list[int]:
        assert self.spec.cases is not None
        return self.spec.cases.active.tolist()

    @property
    def scoring(self) -> Joining:
        """`joining`, once a simulation has worked."""
        assert self.joining is not None
        return self.joining

    def part(self, case: int) -> Composition:
        single, layout = self._single
        if single.terms is not None and case not in self._parts:
            self._parts[case] = Composition(single.rules, single.cube, layout, self.spec.goal, case)
        return self._parts.get(case, single)

    def composition(self, cases: list[int]) -> Composition:
        if self.joining is None:
            return self._single[0]
        return JoinedComposition(self.joining, np.array(cases), [*map(self.part, cases)])

    def at(self, x: Floats, unit: Floats | None = None) -> Record:
        """Return the record of the design `x`, and enter it if it is new."""
        key = point_key(x)
        unit = (
            self.spec.designs.encode(x[None])[0]
            if unit is None and key not in self.records
            else unit
        )
        record = self.records.pop(key, None) or Record(x.copy(), np.array(unit))
        self.records[key] = self._by_unit[record.unit.tobytes()] = record
        return record

    def outside_at(self, x: Floats) -> Record:
        """As `at`, for a design outside the space. Only the latest of those are kept."""
        if (key := point_key(x)) not in self.outside:
            if len(self.outside) >= MOST_DESIGNS:
                del self.outside[next(iter(self.outside))]
            self.outside[key] = Record(x.copy(), self.spec.designs.encode(x[None], clip=False)[0])
        return self.outside[key]

    def has(self, x: Floats) -> bool:
        return point_key(x) in self.records

    def of(self, x: Floats) -> Record:
        """Return the record of a design that the table has, without counting that as a use."""
        return self.records[point_key(x)]

    def forget_imports(self) -> None:
        for record in (*self.records.values(), *self.outside.values()):
            record.forget_imports()

    def for_point(self, unit: Floats, is_start: bool) -> Record:
        """Return the record of a design that a search proposes.

        A start is exactly as the user gave it.
        """
        designs, x0 = self.spec.designs, self._starts
        x = designs.decode(unit[None])
        placed = designs.placed(unit[None], x)[0]
        if is_start and len(x0):
            x = designs.nearest_among(x0, unit)[None]
        return self.at(x[0], placed)

    def exact(self, unit: Floats) -> Record | None:
        """Return the record that has this very point of the cube, if there is one."""
        return self._by_unit.get(unit.tobytes())

    def is_whole(self, record: Record) -> bool:
        return len(record.cases) == self.spec.n_cases and not record.has_failed

    def key(self, record: Record) -> tuple[float, float]:
        """Return a design's violation and f, as far as its cases show them."""
        if record.has_failed or not record.cases or self.joining is None:
            return np.inf, np.inf
        values = self.joining.joined(record.values, np.array(record.cases))
        return self.joining.rules.violation(values[None]).item(), values.item(0)

    def evaluated(self, records: Sequence[Record], goal: Composition) -> Evaluated:
        """Return the designs with their scores joined over the cases of `goal`.

        Where a design lacks one of those cases, that case's outputs are NaN.
        """
        assert isinstance(goal, JoinedComposition)
        values = np.full((len(records), len(goal.composed)), np.nan)
        outputs = np.full((len(records), len(goal.factor)), np.nan)
        for k, record in enumerate(records):
            rows = np.array(record.rows(goal.cases.tolist()))
            if record.has_failed or rows.max() < 0:
                continue
            values[k] = goal.joining.joined(record.values[rows[rows >= 0]], goal.cases[rows >= 0])
            for row, part, places in zip(rows.tolist(), goal.parts, goal.places, strict=True):
                if row >= 0:
                    extra = record.outputs[row] if part.n_extra else ()
                    outputs[k, places] = np.concatenate([record.values[row, part.direct], extra])
        outputs[outputs == -np.inf] = np.nan  # of a limit that holds only in other cases
        points = np.array([record.unit for record in records])
        return Evaluated(points, *goal.rules.score(values), outputs)

    def trim(self, kept: Iterable[Floats]) -> None:
        """Cut a full table down to the best designs, the latest, and those `kept`."""
        records = list(self.records.items())
        if len(records) <= (least := 3 * self.spec.designs.dim + 60):
            return
        size = sum(r.values.size + sum(map(len, r.outputs)) for _, r in records[-10:]) / 10
        most = max(least, int(min(MOST_DESIGNS, MOST_NUMBERS / (size + 1))))
        if len(records) > most:
            best = sorted(records, key=lambda item: self.key(item[1]))[: int(BEST_SHARE * most)]
            keys = {key for key, _ in (*best, *records[-int(LATEST_SHARE * most) :])}
            keys |= {point_key(x) for x in kept}
            self.records = {key: record for key, record in records if key in keys}
            self._by_unit = {record.unit.tobytes(): record for record in self.records.values()}
