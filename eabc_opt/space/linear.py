"""Linear limits on the variables alone, as a matrix."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from eabc_opt.space.box import Box
from eabc_opt.space.variables import Integer
from eabc_opt.support.arrays import Floats, Mask
from eabc_opt.syntax.limits import Limit

EPSILON = float(np.finfo(float).eps)
NO_TOLERANCE = 1e-300  # not 0, which marks an inequality
NARROW = 1e-3  # a tolerance below this share of a limit's range makes an equality, not a band


def rounding_of(size: Any, n_terms: Any) -> Any:
    """The most that rounding adds to a sum whose terms' magnitudes add up to `size`."""
    return EPSILON * (n_terms + 1) * size


@dataclass(frozen=True)
class LinearLimits:
    """The gap ``rows @ x + looked-up terms - ceilings`` is at most 0, or within its tolerance."""

    rows: Floats
    ceilings: Floats
    tolerances: Floats  # 0 for an inequality
    lookups: dict[int, Floats]  # by a choice's place in x, what each label adds: labels x limits
    is_strict: Mask
    n_rounded: Floats  # the terms whose sum can round; 0 where the gap is exact
    is_equality: Mask  # met exactly. Any other limit with a tolerance is a band.
    spans: Floats  # by how much each gap changes across the cube

    @classmethod
    def of(cls, limits: list[Limit], box: Box) -> "LinearLimits":
        places, catalogued = {name: j for j, name in enumerate(box.names)}, box.catalogue_columns()
        rows, lookups = np.zeros((len(limits), len(places))), dict[int, Floats]()
        for k, limit in enumerate(limits):
            for factor, name in limit.excess.terms:
                if name in places:
                    rows[k, places[name]] += factor
                else:
                    j, column = catalogued[name]
                    table = lookups.setdefault(j, np.zeros((len(column), len(limits))))
                    table[:, k] += factor * column
        ceilings = np.array([-limit.excess.constant for limit in limits])
        tolerances = np.array([limit.tolerance or 0.0 for limit in limits])
        is_strict = np.array([limit.is_strict for limit in limits], dtype=bool)
        n_rounded = np.array([0.0 if lim.is_simple else len(lim.names) for lim in limits])

        # Between whole numbers, a < b is a <= b - 1, which a search between levels must know.
        is_integer = np.array([isinstance(variable, Integer) for variable in box.variables])
        is_whole = ((rows == 0) | (is_integer & (rows == rows.round()))).all(axis=1)
        for table in lookups.values():
            is_whole &= (table == table.round()).all(axis=0)

        # A tolerance is for real variables. Levels meet an equality exactly, unless it has a band.
        is_exact = (tolerances > 0) & np.array(["+-" not in lim.text for lim in limits], dtype=bool)
        is_exact &= ~rows[:, box.is_real & (box.lower < box.upper)].any(axis=1)
        is_exact &= rows[:, ~box.is_real].any(axis=1) | ~rows.any(axis=1)
        tolerances[is_exact] = NO_TOLERANCE
        n_rounded[is_exact & is_whole & (ceilings == ceilings.round())] = 0.0
        is_whole &= tolerances == 0
        whole = np.where(is_strict, np.ceil(ceilings) - 1, np.floor(ceilings))
        ceilings = np.where(is_whole, whole, ceilings)

        spans = np.abs(rows) @ box.rates(box.decode(np.full((1, box.dim), 0.5))[0])
        spans += sum(np.ptp(table, axis=0) for table in lookups.values())
        spans[spans == 0] = 1.0
        is_equality = (tolerances > 0) & (tolerances <= NARROW * np.maximum(spans, abs(ceilings)))
        return cls(
            rows,
            ceilings,
            tolerances,
            lookups,
            is_strict & ~is_whole,
            np.where(is_whole, 0.0, n_rounded),
            is_equality,
            spans,
        )

    def __len__(self) -> int:
        return len(self.ceilings)

    def sizes(self, x: Floats) -> Floats:
        """The magnitudes of each limit's terms, added up."""
        sizes = np.abs(x) @ np.abs(self.rows).T + np.abs(self.ceilings)
        for j, table in self.lookups.items():
            sizes += np.abs(table[x[:, j].astype(int)])
        return sizes

    def gaps(self, x: Floats) -> Floats:
        """Points x limits. A gap that rounding explains is 0, so that 0.1 + 0.2 <= 0.3."""
        gaps = np.einsum("nj,kj->nk", x, self.rows) - self.ceilings  # alike in any batch
        for j, table in self.lookups.items():
            gaps += table[x[:, j].astype(int)]
        if self.n_rounded.any():
            rounding = rounding_of(self.sizes(x), self.n_rounded)
            gaps[(np.abs(gaps) <= rounding) & (self.n_rounded > 0)] = 0.0
        return gaps

    def excess(self, gaps: Floats) -> Floats:
        """By how much each limit is missed; negative where it has room."""
        return np.where(self.tolerances > 0, np.abs(gaps) - self.tolerances, gaps)

    def missed(self, gaps: Floats) -> Mask:
        excess = self.excess(gaps)
        return (excess > 0) | ((excess == 0) & self.is_strict)

    def broken(self, x: Floats) -> Mask:
        return np.logical_or.reduce(self.missed(self.gaps(x)), axis=1)

    def joined(self, rows: Floats, ceilings: Floats) -> "LinearLimits":
        """With the further limits ``rows @ x <= ceilings``."""
        zeros, no = np.zeros(len(rows)), np.zeros(len(rows), dtype=bool)
        more = {
            "rows": rows,
            "ceilings": ceilings,
            "tolerances": zeros,
            "is_strict": no,
            "n_rounded": zeros + rows.shape[1],
            "is_equality": no,
            "spans": zeros + 1,
        }
        longer: Any = {name: np.concatenate([getattr(self, name), v]) for name, v in more.items()}
        lookups = {j: np.pad(table, [(0, 0), (0, len(rows))]) for j, table in self.lookups.items()}
        return replace(self, lookups=lookups, **longer)
