"""For a space of finitely many points: what has been seen, so that nothing is paid for twice."""

import itertools
import math
from collections.abc import Iterator

import numpy as np

from eabc_opt.space.space import Space
from eabc_opt.support.arrays import Floats, Ints, Mask, point_keys

GRID_CHUNK = 4096
MAX_COUNTED = 200_000  # more legal points than this are not listed
RANDOM_TRIES = 4


class Cache:
    """Remembers the values of every point that has been issued."""

    def __init__(self, space: Space) -> None:
        self.space = space
        self.seen: dict[bytes, Floats | None] = {}  # None until it is answered

    def __len__(self) -> int:
        return len(self.seen)

    def count_legal(self) -> int:
        """Count the legal points, or the whole grid if known limits leave too many to count."""
        cells = None if self.space.is_whole_grid else self.space.legal_cells(MAX_COUNTED)
        return math.prod(self.space.levels.tolist()) if cells is None else len(cells)

    def claim(self, x: Floats, most: int) -> Ints:
        """Return the rows of the first `most` new points, which count as seen from now on."""
        rows: list[int] = []
        for row, key in enumerate(point_keys(x)):
            if len(rows) < most and key not in self.seen:
                self.seen[key] = None
                rows.append(row)
        return np.array(rows, dtype=np.int64)

    def store(self, x: Floats, values: Floats) -> None:
        self.seen.update(zip(point_keys(x), values.copy(), strict=True))

    def release(self, out: Floats) -> None:
        """Forget the unanswered points that are not `out`: they were withdrawn."""
        kept = {*point_keys(out)}
        self.seen = {
            key: known for key, known in self.seen.items() if known is not None or key in kept
        }

    def forget(self, x: Floats, but: Floats) -> None:
        for key in {*point_keys(x)} - {*point_keys(but)}:
            self.seen.pop(key, None)

    def is_answered(self, x: Floats) -> Mask:
        return np.array([self.seen.get(key) is not None for key in point_keys(x)], dtype=bool)

    def recall(self, x: Floats, width: int) -> Floats:
        """Return the values at `x`, with NaN where there are none."""
        values = np.full((len(x), width), np.nan)
        for row, key in enumerate(point_keys(x)):
            if (known := self.seen.get(key)) is not None:
                values[row, : len(known)] = known
        return values

    def claim_unseen(
        self, preferred: Floats, count: int, size: int, rng: np.random.Generator
    ) -> Floats:
        """Return up to `count` new points: from `preferred`, else random, else any left.

        `size` is the number of legal points. Fewer come back only when no more can be found.
        """
        drawn = (rng.random((count * 4**k, self.space.dim)) for k in range(RANDOM_TRIES))
        unseen = np.empty((0, self.space.dim))
        for unit in itertools.chain([preferred], drawn, self._cells()):
            if len(unseen) == count or len(self) >= size:
                break
            rows = self.claim(self.space.decode(unit), count - len(unseen))
            unseen = np.concatenate([unseen, unit[rows]])
        return unseen

    def to_arrays(self, width: int) -> tuple[Floats, Floats]:
        """Return the answered points and their values."""
        x = np.frombuffer(b"".join(self.seen)).reshape(-1, len(self.space.names))
        x = x[self.is_answered(x)]
        return x, self.recall(x, width)

    def _cells(self) -> Iterator[Floats]:
        """Chunks of points, which have every legal one among them if that can be afforded."""
        if self.space.is_whole_grid:
            yield from self._grid()
        elif (cells := self.space.legal_cells(MAX_COUNTED)) is not None:
            yield from np.split(cells, range(GRID_CHUNK, len(cells), GRID_CHUNK))

    def _grid(self) -> Iterator[Floats]:
        """Yield the middle of every cell, in chunks."""
        levels = self.space.levels
        # A walk ends at the first unseen points, so it never gets further along an axis.
        walked = np.minimum(levels, max(MAX_COUNTED, 2 * len(self)))
        cells = itertools.product(*map(range, walked.tolist()))
        while chunk := list(itertools.islice(cells, GRID_CHUNK)):
            yield (np.array(chunk, dtype=float).reshape(len(chunk), -1) + 0.5) / levels
