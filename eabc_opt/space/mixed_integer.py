"""Linear limits as a mixed-integer programme: for legal levels, and to prove that none exist."""

from typing import Any

import numpy as np

from eabc_opt.space.box import Box
from eabc_opt.space.linear import LinearLimits
from eabc_opt.support.arrays import Floats, Mask

MAX_NODES = 5000  # a count and not a time, since no decision may depend on a clock
STRICT_ROOM = 1e-5  # of a strict limit's largest factor: more than the solver's tolerance
MAX_SIFTED = 60  # limits among which those that conflict are picked out
SMALLEST, LARGEST = 1e-8, 1e6  # of the entries that the solver is given
INFEASIBLE = 2  # SciPy's status


def nearest_levels(limits: LinearLimits, box: Box, x: Floats) -> Floats | None:
    """`x` with the least change of levels that lets the real variables meet the limits."""
    programme = _Programme(limits, box)
    found = programme.solve(np.ones(len(limits), dtype=bool), near=x)
    return None if found.x is None else programme.levels(found.x, x)


def conflict(limits: LinearLimits, box: Box) -> Mask | None:
    """Limits that provably no point meets together, if there are any."""
    programme, chosen = _Programme(limits, box), np.ones(len(limits), dtype=bool)
    if programme.solve(chosen).status != INFEASIBLE:
        return None
    for k in range(len(limits) if len(limits) <= MAX_SIFTED else 0):
        chosen[k] = False
        chosen[k] = programme.solve(chosen).status != INFEASIBLE
    return chosen


class _Programme:
    """A column per real variable (in [0, 1]) or integer, and a switch per listed value or label."""

    def __init__(self, limits: LinearLimits, box: Box) -> None:
        self.limits, self.box = limits, box
        self.listed = {
            j: np.arange(box.upper[j] + 1) if box.is_choice[j] else box.lists[j]
            for j in range(len(box.names))
            if j in limits.lookups or (j in box.lists and limits.rows[:, j].any())
        }
        is_ranged = np.count_nonzero(limits.rows, axis=0) > 0
        is_ranged[list(self.listed)] = False
        self.ranged = np.flatnonzero(is_ranged)
        ranges = (box.upper - box.lower)[self.ranged]
        self.units = np.where(
            box.is_real[self.ranged] & (ranges > 0), ranges, box.strides[self.ranged]
        )
        self.tops = np.rint(ranges / self.units)
        blocks = [
            limits.lookups[j].T if j in limits.lookups else np.outer(limits.rows[:, j], values)
            for j, values in self.listed.items()
        ]
        rows = np.concatenate([limits.rows[:, self.ranged] * self.units, *blocks], axis=1)
        ceilings = limits.ceilings - limits.rows[:, self.ranged] @ box.lower[self.ranged]
        scales = np.abs(rows).max(axis=1, initial=0.0)
        scales[scales == 0] = limits.spans[scales == 0]
        # HiGHS drops tiny entries, though that of a wide integer adds up. So the row is enlarged,
        # and the limit loosened by all that those could add which are still too small.
        wide = np.abs(rows[:, : len(ranges)]) * (self.tops > 1)
        self.largest = scales / np.clip(
            wide.min(axis=1, where=wide > 0, initial=np.inf) / SMALLEST, scales / LARGEST, scales
        )
        scales /= self.largest
        lost = np.where(wide < SMALLEST / 2 * scales[:, None], wide, 0.0) @ self.tops
        self.rows, room = rows / scales[:, None], limits.tolerances + lost
        self.most = (ceilings + room) / scales
        self.least = np.where(limits.tolerances > 0, (ceilings - room) / scales, -np.inf)
        self.owners = np.concatenate(
            [np.full(len(self.ranged), -1), *(np.full(len(v), j) for j, v in self.listed.items())]
        )

    def solve(self, chosen: Mask, near: Floats | None = None) -> Any:
        """Each ranged variable's distance from `near` has a further column, after the others."""
        from scipy.optimize import Bounds, LinearConstraint, milp

        box, n, width = self.box, len(self.ranged), len(self.owners)
        spare = max(n, 1)  # SciPy refuses a programme without columns
        most = self.most - STRICT_ROOM * self.largest * self.limits.is_strict * (near is not None)
        blocks = [(self.rows[chosen], self.least[chosen], most[chosen])]
        blocks += [((self.owners == j)[None] * 1.0, 1.0, 1.0) for j in self.listed]  # type: ignore[misc]
        constraints = [
            LinearConstraint(np.pad(rows, [(0, 0), (0, spare)]), low, high)
            for rows, low, high in blocks
            if len(rows)
        ]
        costs = np.zeros(width + spare)
        if near is not None:
            start = (near - box.lower)[self.ranged] / self.units
            own, distance = np.eye(n, width + spare), np.eye(n, width + spare, width)
            constraints += [
                LinearConstraint(s * own - distance, ub=s * start) for s in (1, -1) if n
            ]
            costs[width : width + n] = 1 / np.maximum(self.tops, 1.0)
            for j, values in self.listed.items():
                apart = np.abs(np.arange(len(values)) - np.abs(values - near[j]).argmin())
                costs[:width][self.owners == j] = (
                    apart > 0 if box.is_choice[j] else apart / len(values)
                )
        return milp(
            costs,
            constraints=constraints,
            integrality=np.concatenate(
                [~box.is_real[self.ranged], np.ones(width - n), np.zeros(spare)]
            ),
            bounds=Bounds(
                0, np.concatenate([self.tops, np.ones(width - n), np.full(spare, np.inf)])
            ),
            options={"node_limit": MAX_NODES, "mip_rel_gap": 0.1},
        )

    def levels(self, solution: Floats, x: Floats) -> Floats:
        x, box = x.copy(), self.box
        whole = box.lower[self.ranged] + solution[: len(self.ranged)].round() * self.units
        x[self.ranged] = np.where(box.is_real[self.ranged], x[self.ranged], whole)
        for j, values in self.listed.items():
            x[j] = values[solution[: len(self.owners)][self.owners == j].argmax()]
        x[list(box.grids)] = box.nearest(x[None])[0, list(box.grids)]
        return x
