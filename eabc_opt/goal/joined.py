"""The goal as a search sees it when each design is simulated in several cases."""

from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import numpy as np

from eabc_opt.goal.composition import Composition
from eabc_opt.goal.evaluated import Evaluated
from eabc_opt.goal.joining import Joining
from eabc_opt.support.arrays import Floats, Ints


class JoinedComposition(Composition):
    """Each case has its own models. A worst case is the largest of pieces, like any other kink.

    The *entries* are, case after case, its direct scores and its rows.
    """

    def __init__(self, joining: Joining, cases: Ints, parts: list[Composition]) -> None:
        self.rules, self.cube, self.terms = parts[0].rules, parts[0].cube, parts[0].terms
        self.joining, self.cases, self.parts = joining, cases, parts
        width = 1 + self.rules.n_constraints
        self.direct, self.composed = np.empty(0, dtype=np.int64), np.arange(width)
        self.names = [
            f"{name}\n{k}" for k, own in zip(cases, parts, strict=True) for name in own.names
        ]
        self.curves, self.places = [], list[Ints]()  # of each case's outputs among all
        named, end = 0, len(self.names)
        for own in parts:
            count, longer = len(own.names), len(own.factor) - len(own.names)
            self.places.append(np.r_[named : named + count, end : end + longer])
            self.curves += [(a - count + end, b - count + end) for a, b in own.curves]
            named, end = named + count, end + longer
        for name in ("factor", "offset", "is_limit", "is_objective", "is_inequality"):
            setattr(self, name, self.gathered([getattr(own, name) for own in parts]))
        self.may_be_flag, self._constants = np.zeros(end, dtype=bool), joining.constants
        self._has_case = joining.applies[cases].any(axis=0)
        self._entries = np.empty((len(parts), width), dtype=np.int64)  # of each case's scores
        self._starts, pieces, owners = [0], list[int](), list[int]()
        for k, own in enumerate(parts):
            start = self._starts[-1]
            self._entries[k, np.r_[own.direct, own.composed]] = start + np.arange(width)
            entries = np.r_[self._entries[k], start + width + np.arange(len(own.owners))]
            scores = np.r_[np.arange(width), own.owners]
            is_piece = joining.applies[cases[k], scores] & ~joining.is_summed[scores]
            is_piece[np.unique(own.owners)] = False
            pieces, owners = pieces + entries[is_piece].tolist(), owners + scores[is_piece].tolist()
            self._starts.append(start + len(entries))
        self._piece_entries, self.owners = np.array(pieces, np.int64), np.array(owners, np.int64)

    def gathered(self, by_case: Sequence[np.ndarray]) -> Any:
        """One row of all outputs, from each case's."""
        found = np.empty(sum(map(len, by_case)), dtype=by_case[0].dtype)
        found[np.concatenate(self.places)] = np.concatenate(by_case)
        return found

    def modelled(self, found: Evaluated) -> Floats:
        return (
            np.full((len(found), len(self.factor)), np.nan)
            if found.outputs is None
            else found.outputs
        )

    def rows(self, unit: Floats, modelled: Floats, with_pieces: bool = False) -> Floats:
        entries = self._values(unit, modelled)
        weights = self._weights(entries)
        by_case = np.where(weights != 0, entries[:, self._entries] - self._constants, 0.0)
        scores = (by_case * weights).sum(axis=1) + self._constants
        scores = np.where(
            self._has_case, scores, np.where(self.composed > self.rules.n_ineq, 0.0, -1.0)
        )
        return np.column_stack([scores, entries[:, self._piece_entries]]) if with_pieces else scores

    def push(
        self, point: Floats, modelled: Floats, slopes: Floats, with_pieces: bool = False
    ) -> Floats:
        tables = []
        for own, places in zip(self.parts, self.places, strict=True):
            tables.append(slopes[places[: len(own.direct)]])
            if len(own.composed):
                tables.append(own.push(point, modelled[places], slopes[places], True))
        entries, weights = (
            np.concatenate(tables),
            self._weights(self._values(point[None], modelled[None]))[0],
        )
        scores = np.einsum("cj,cjd->jd", weights, entries[self._entries])
        return np.concatenate([scores, entries[self._piece_entries]]) if with_pieces else scores

    def pull(
        self, unit: Floats, modelled: Floats, weightings: Iterable[Floats]
    ) -> Iterator[tuple[Floats, Floats]]:
        """As `Composition.pull`. The first point decides which case is the worst."""
        width = len(self.composed)
        by_case = self._weights(self._values(unit[:1], modelled[:1]))[0]
        for weights in weightings:
            shares = np.zeros(self._starts[-1])
            shares[self._entries] = by_case * weights[:width]
            shares[self._piece_entries[: len(weights) - width]] += weights[width:]
            by_outputs, by_axes = np.zeros(modelled.shape), np.zeros(unit.shape)
            for k, (part, places) in enumerate(zip(self.parts, self.places, strict=True)):
                own = shares[self._starts[k] : self._starts[k + 1]]
                direct, rows = own[: len(part.direct)], own[len(part.direct) :]
                if rows.any():
                    by_outputs[:, places], of_axes = next(
                        part.pull(unit, modelled[:, places], [rows])
                    )
                    by_axes += of_axes
                by_outputs[:, places[: len(direct)]] += direct
            yield by_outputs, by_axes

    def residuals(self, point: Floats, modelled: Floats, slopes: Floats) -> tuple[Floats, Floats]:
        pairs = zip(self.parts, self.places, strict=True)
        values, rates = zip(
            *(own.residuals(point, modelled[at], slopes[at]) for own, at in pairs), strict=True
        )
        return np.concatenate(values), np.concatenate(rates)

    def _values(self, unit: Floats, modelled: Floats) -> Floats:
        """Points x entries."""
        tables = []
        for own, places in zip(self.parts, self.places, strict=True):
            tables.append(modelled[:, places[: len(own.direct)]])
            if len(own.composed):
                tables.append(own.rows(unit, modelled[:, places], True))
        return np.concatenate(tables, axis=1)

    def _weights(self, entries: Floats) -> Floats:
        """Points x cases x scores: 1 for the worst case, or a sum's weights."""
        joining, applies = self.joining, self.joining.applies[self.cases]
        worst = np.where(applies, joining.badness(entries[:, self._entries]), -np.inf).argmax(
            axis=1
        )
        is_worst = (np.arange(len(self.cases))[:, None] == worst[:, None]) & applies
        return np.where(joining.is_summed, joining.weights[self.cases], is_worst)
