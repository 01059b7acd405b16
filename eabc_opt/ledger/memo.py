"""For a space of finitely many points: what has been seen, so that nothing is paid for twice."""

import itertools
import math
from collections.abc import Iterator

import numpy as np

from eabc_opt.definition.space import Space
from eabc_opt.support.arrays import Floats, Ints

GRID_CHUNK = 4096
MAX_COUNTED = 200_000  # larger grids are not searched for the points that limits rule out
RANDOM_TRIES = 4


class Memo:
    """The values of every point issued so far; a lone NaN until it is answered."""

    def __init__(self, space: Space) -> None:
        self.space = space
        self.seen: dict[bytes, Floats] = {}
        self.size = math.prod(space.levels.tolist())
        if space.limits is not None and self.size <= MAX_COUNTED:
            self.size = len({key for unit in self._grid() for key in _keys(space.decode(unit))})

    @property
    def is_full(self) -> bool:
        return len(self.seen) >= self.size

    def claim(self, x: Floats, most: int) -> Ints:
        """The rows of the first `most` points that are new, which count as seen from now on."""
        rows: list[int] = []
        for row, key in enumerate(_keys(x)):
            if len(rows) < most and key not in self.seen:
                self.seen[key] = _UNANSWERED
                rows.append(row)
        return np.array(rows, dtype=np.int64)

    def store(self, x: Floats, values: Floats) -> None:
        self.seen.update(zip(_keys(x), values.copy(), strict=True))

    def recall(self, x: Floats, width: int) -> Floats:
        """The values at `x`, NaN where there are none."""
        values = np.full((len(x), width), np.nan)
        for row, key in enumerate(_keys(x)):
            known = self.seen.get(key, _UNANSWERED)
            values[row, : len(known)] = known
        return values

    def claim_unseen(self, preferred: Floats, count: int, rng: np.random.Generator) -> Floats:
        """Up to `count` new points of the cube: from `preferred`, else random, else any left."""
        drawn = (rng.random((count * 4**k, self.space.dim)) for k in range(RANDOM_TRIES))
        found = np.empty((0, self.space.dim))
        for unit in itertools.chain([preferred], drawn, self._grid()):
            if len(found) == count or self.is_full:
                return found
            rows = self.claim(self.space.decode(unit), count - len(found))
            found = np.concatenate([found, unit[rows]])
        if len(found) < count:
            self.size = len(self.seen)
        return found

    def to_arrays(self, width: int) -> tuple[Floats, Floats]:
        x = np.frombuffer(b"".join(self.seen)).reshape(-1, len(self.space.names))
        return x, self.recall(x, width)

    def _grid(self) -> Iterator[Floats]:
        """The middle of every cell, in chunks."""
        levels = self.space.levels
        cells = itertools.product(*map(range, levels.tolist()))
        while chunk := list(itertools.islice(cells, GRID_CHUNK)):
            yield (np.array(chunk, dtype=float).reshape(len(chunk), -1) + 0.5) / levels


_UNANSWERED = np.full(1, np.nan)


def _keys(x: Floats) -> list[bytes]:
    return [point.tobytes() for point in x + 0.0]  # adding 0 turns -0.0 into 0.0
