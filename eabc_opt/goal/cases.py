"""The cases in which every design must work: corners, loads, or settings of a rig."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from eabc_opt.goal.tolerances import Tolerances
from eabc_opt.space.box import Box
from eabc_opt.support.arrays import Floats, Ints, Mask
from eabc_opt.support.checks import suggestion
from eabc_opt.support.errors import InputError
from eabc_opt.syntax import wildcards

WEIGHT = "case_weight"
Values = dict[str, Any]  # numbers or text, by column


@dataclass(frozen=True)
class Cases:
    """A simulation knows its case by its number. So a study keeps those that are `retired`.

    `given` are the columns that reach the simulator, where those are not all.
    """

    labels: tuple[str, ...]
    rows: tuple[Values, ...]
    retired: tuple[int, ...] = ()
    given: tuple[str, ...] | None = None

    @cached_property
    def active(self) -> Ints:
        return np.setdiff1d(np.arange(len(self.labels)), self.retired).astype(np.int64)

    @cached_property
    def columns(self) -> list[str]:
        return list(self.rows[self.active[0]])

    @cached_property
    def numeric(self) -> list[str]:
        rows = [self.rows[k] for k in self.active]
        return [c for c in self.columns if not any(isinstance(row[c], str) for row in rows)]

    @cached_property
    def weights(self) -> Floats:
        """By number. They sum to 1."""
        weights = np.zeros(len(self.labels))
        weights[self.active] = [self.rows[k].get(WEIGHT, 1.0) for k in self.active]
        return weights / weights.sum()

    def spelt_as(self, names: Iterable[str]) -> "Cases":
        """A column that is one of `names` but for its letter case gets that name."""
        wanted = {*names, WEIGHT}
        lacking = {name.casefold(): name for name in sorted(wanted.difference(self.columns))}
        new = {c: c if c in wanted else lacking.pop(c.casefold(), c) for c in self.columns}
        return replace(self, rows=tuple({new[c]: row[c] for c in new} for row in self.rows))

    def shown(self) -> list[str]:
        """Labels that differ."""
        return [
            f"{label} (former, {k})" if k in self.retired else label
            for k, label in enumerate(self.labels)
        ]

    def matching(self, patterns: Sequence[str]) -> Mask:
        labels = [self.labels[k] for k in self.active]
        found = {p: [p] if p in labels else wildcards.matches(p, labels).values() for p in patterns}
        for pattern in (pattern for pattern in patterns if not found[pattern]):
            raise InputError(
                f"A limit names the case {pattern!r}, but there is none. "
                f"{suggestion(pattern, labels)}"
            )
        return np.isin(self.labels, [label for own in found.values() for label in own])

    def after(self, old: "Cases") -> "Cases":
        """With the numbers of `old` for the cases whose simulations still hold."""
        numbers = {self._identity(old, k): k for k in range(len(old.labels))}
        labels, rows, active = list(old.labels), list(old.rows), set()
        for k in self.active.tolist():
            number = numbers.get(self._identity(self, k), len(labels))
            labels[number : number + 1], rows[number : number + 1] = (
                [self.labels[k]],
                [self.rows[k]],
            )
            active.add(number)
        retired = tuple(k for k in range(len(labels)) if k not in active)
        return Cases(tuple(labels), tuple(rows), retired, self.given)

    def numbers_by_label(self) -> dict[str, int]:
        """Return the number of each active case."""
        return {self.labels[k]: k for k in self.active.tolist()}

    def by_label(self) -> dict[str, Values]:
        return {self.labels[k]: self.rows[k] for k in self.active}

    @classmethod
    def from_json(cls, fields: dict[str, Any]) -> "Cases":
        parts: dict[str, Any] = {key: own and tuple(own) for key, own in fields.items()}
        return cls(**parts | {"retired": tuple(fields["retired"])})

    def _identity(self, cases: "Cases", k: int) -> tuple[Any, ...]:
        """1 and 1.0 are one value, as they are for a set."""
        row = cases.rows[k]
        columns = row.keys() - {WEIGHT} if self.given is None else self.given
        return cases.labels[k], frozenset((column, row.get(column)) for column in columns)


@dataclass(frozen=True)
class Inputs:
    """Gives a function of named variables its inputs: a design, its conditions and its case."""

    space: Box
    cases: Cases | None
    tolerances: Tolerances

    def params(self, x: Floats) -> dict[str, Any]:
        params = self.space.params(x[: len(self.space.names)])
        if self.tolerances.means:
            params |= {name: value.item() for name, value in self._conditions(x).items()}
        return params if self.cases is None else params | self.cases.rows[int(x[-1])]

    def columns(self, x: Floats) -> dict[str, Any]:
        columns = self.space.columns(x[:, : len(self.space.names)]) | self._conditions(x.T.copy())
        if self.cases is None:
            return columns
        rows = [self.cases.rows[int(number)] for number in x[:, -1]]
        return columns | {n: np.array([row[n] for row in rows]) for n in self.cases.columns}

    def _conditions(self, entries: Floats) -> dict[str, Any]:
        pairs = zip(self.tolerances.means, entries[len(self.space.names) :], strict=False)
        return {name: value for name, value in pairs if name in self.tolerances.by_name}
