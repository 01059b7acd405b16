"""Deb's feasibility rules: the one definition of "better".

A table of *values* has a row per point and the columns f, g..., h.... Points compare by
(violation, f): a feasible point has violation 0, and a failed one has infinity in both.
"""

from dataclasses import dataclass

import numpy as np

from eabc_opt.support.arrays import Floats, Ints, Mask, all_finite
from eabc_opt.support.stored import Stored

DEFAULT_EQ_TOL = 1e-4


def split(values: Floats, n_ineq: int) -> tuple[Floats, Floats, Floats]:
    """Views of f, g and h, in one row of values or a table."""
    return values[..., 0], values[..., 1 : 1 + n_ineq], values[..., 1 + n_ineq :]


def unusable(values: Floats, n_ineq: int) -> Mask:
    """The entries that are NaN or infinite, except g = -inf, which is simply met."""
    usable = np.isfinite(values)
    g = slice(1, 1 + n_ineq)
    usable[..., g] |= values[..., g] == -np.inf
    return ~usable


def failed(values: Floats, n_ineq: int) -> Mask:
    """Which evaluations failed: those with any unusable value."""
    if all_finite(values):
        return np.zeros(values.shape[:-1], dtype=bool)
    return np.logical_or.reduce(unusable(values, n_ineq), axis=-1)


@dataclass
class Rules(Stored, kind="Rules"):
    """Which columns are inequalities, and how far from zero each equality may be.

    With several objectives, the `n_further` ones after f lead the inequalities. They are to be
    minimised, and have no ceiling.
    """

    n_ineq: int
    eq_tol: Floats
    n_further: int = 0

    @property
    def n_eq(self) -> int:
        return len(self.eq_tol)

    @property
    def n_constraints(self) -> int:
        return self.n_ineq + len(self.eq_tol)

    @property
    def bands(self) -> tuple[Floats, Floats]:
        """The least and the most that each constraint may be."""
        floors = np.concatenate([np.full(self.n_ineq, -np.inf), -self.eq_tol])
        ceilings = np.concatenate([np.zeros(self.n_ineq), self.eq_tol])
        ceilings[: self.n_further] = np.inf
        return floors, ceilings

    def objectives(self, values: Floats) -> Floats:
        return values[..., : 1 + self.n_further]

    def excess(self, values: Floats, eq_tol: Floats | None = None) -> Floats:
        """By how much each constraint is missed, for one row of values or a table."""
        misses = values[..., 1:].copy()
        if self.n_further:
            misses[..., : self.n_further] = 0.0
        if len(self.eq_tol):
            h = misses[..., self.n_ineq :]
            np.abs(h, out=h)
            h -= self.eq_tol if eq_tol is None else eq_tol
        return np.maximum(misses, 0.0, out=misses)

    def violation(self, values: Floats, eq_tol: Floats | None = None) -> Floats:
        """The sum of each row's misses."""
        excess = self.excess(values, eq_tol)
        return excess[:, 0] if excess.shape[1] == 1 else np.add.reduce(excess, axis=1)

    def split(self, values: Floats) -> tuple[Floats, Floats, Floats]:
        return split(values, self.n_ineq)

    def failed(self, values: Floats) -> Mask:
        return failed(values, self.n_ineq)

    def margins(self, values: Floats) -> Floats:
        """The room that each constraint has left, negative where it is missed."""
        _, g, h = self.split(values)
        return np.concatenate([self.bands[1][: self.n_ineq] - g, self.eq_tol - np.abs(h)], axis=-1)

    def score(self, values: Floats, maximize: bool = False) -> tuple[Floats, Floats]:
        """Values to minimise, with failed rows set to infinity, and their violations."""
        if maximize:
            values = values.copy()
            values[:, 0] *= -1
        if not all_finite(values):
            values = np.where(self.failed(values)[:, None], np.inf, values)
            return values, np.where(values[:, 0] == np.inf, np.inf, self.violation(values))
        return values, self.violation(values)


def beats(f: Floats, violation: Floats, rival_f: Floats, rival_violation: Floats) -> Mask:
    """Where a point is strictly better than its rival."""
    return (violation < rival_violation) | ((violation == rival_violation) & (f < rival_f))


def ranking(f: Floats, violation: Floats) -> Ints:
    """Indices from best to worst; equals keep their order."""
    return np.lexsort((f, violation))


def best_index(f: Floats, violation: Floats) -> int:
    """The first of `ranking`, without sorting."""
    least = violation.argmin()
    tied = (violation == violation[least]).nonzero()[0]
    return int(least if len(tied) == 1 else tied[f[tied].argmin()])


def within(tolerance: float, fresh: Floats, stored: Floats) -> Mask:
    """Which of one point's values agree to this relative tolerance."""
    floor = np.full(len(stored), tolerance)  # a constraint is near 0 just where it matters
    floor[0] = 0.0
    return np.isclose(fresh, stored, rtol=tolerance, atol=floor)
