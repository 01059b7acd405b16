"""The evaluated points that a search keeps: for its models, against repeats, and for a restart."""

import numpy as np

from eabc_opt.goal.evaluated import Evaluated, joined
from eabc_opt.goal.feasibility import ranking
from eabc_opt.space.cube import Cube
from eabc_opt.support.arrays import Floats, Ints, Mask, point_keys
from eabc_opt.support.stored import Stored

MOST_POINTS = 2000
MOST_NUMBERS = 2_000_000  # 16 MB, unless the models need more points than that holds
# A full archive keeps this share, so that it is thinned and rewritten only now and then.
KEPT_SHARE = 0.75
ROUNDING = 1e-13  # Points within this share of each axis's scale are one and the same design.


def are_twins(points: Floats, point: Floats, scales: Floats) -> Mask:
    """Say which of the `points` differ from `point` only by rounding."""
    slack = np.maximum(ROUNDING * scales, 2 * np.spacing(point))
    return np.asarray((np.abs(points - point) <= slack).all(axis=1))


class Archive(Stored, kind="archive"):
    """Keeps evaluated points in order. Once full, it forgets those furthest from the best one.

    `is_legal` is false for a point that may inform the models but never be the answer.
    """

    TRANSIENT = ("_rows",)

    def __init__(self) -> None:
        self.evaluated: Evaluated | None = None
        self.is_legal: Mask = np.empty(0, dtype=bool)
        self._rows: dict[bytes, int] | None = None

    def __len__(self) -> int:
        return len(self.is_legal)

    def add(self, answers: Evaluated, is_legal: bool = True) -> None:
        if self._rows is not None and is_legal:
            self._rows.update(
                zip(point_keys(answers.points), range(len(self), 2**62), strict=False)
            )
        self.evaluated = joined(self.evaluated, answers)
        self.is_legal = np.concatenate([self.is_legal, np.full(len(answers), is_legal)])
        dim, width = answers.points.shape[1], answers.values.shape[1]
        width += 0 if answers.outputs is None else answers.outputs.shape[1]
        capacity = max(min(MOST_POINTS, MOST_NUMBERS // (dim + width)), 3 * dim + 150)
        if len(self) > capacity:
            self._keep(int(KEPT_SHARE * capacity))

    def find(self, points: Floats) -> Ints:
        """Return the legal row that holds each point, or -1."""
        if self._rows is None:
            held = [] if self.evaluated is None else point_keys(self.evaluated.points)
            self._rows = {key: row for row, key in enumerate(held) if self.is_legal[row]}
        return np.array([self._rows.get(key, -1) for key in point_keys(points)], dtype=np.int64)

    def find_placed(self, points: Floats, cube: Cube) -> Ints:
        """As `find`, also for a point that would come back as one that it holds."""
        rows, placed = self.find(points), cube.placed(points)
        return rows if placed is points else np.maximum(rows, self.find(placed))

    def has_twin(self, point: Floats, scales: Floats, cube: Cube) -> bool:
        """Say whether it holds a legal point that differs from this one only by rounding."""
        if self.evaluated is None:
            return False
        is_twin = are_twins(self.evaluated.points, cube.placed(point[None])[0], scales)
        return bool((is_twin & self.is_legal).any() or self.find(point[None])[0] >= 0)

    def legal(self) -> Evaluated | None:
        if self.evaluated is None or not self.is_legal.any():
            return None
        return self.evaluated.take(self.is_legal.nonzero()[0])

    def _keep(self, count: int) -> None:
        """Keep `count` points: the best, the latest, and those nearest to the best one."""
        held = self.evaluated
        assert held is not None
        order = ranking(held.f, np.where(self.is_legal, held.violation, np.inf))
        distance = np.abs(held.points - held.points[order[0]]).max(axis=1)
        distance[order[: count // 10]] = distance[-(count // 3) :] = -1
        rows = np.sort(distance.argsort(kind="stable")[:count])
        self.evaluated, self.is_legal, self._rows = held.take(rows), self.is_legal[rows], None
