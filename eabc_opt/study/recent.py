"""The latest told answers, so that a repeated `tell` can be compared without a journal."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from eabc_opt.support.arrays import Floats, Ints
from eabc_opt.support.stored import Stored

KEPT_ROWS = 2000


@dataclass
class Recent(Stored, kind="Recent"):
    blocks: list[list[Any]] = field(default_factory=list)  # ids and values, oldest first
    size: int = 0

    def add(self, ids: Ints, values: Floats) -> None:
        self.blocks.append([ids.copy(), values.copy()])
        self.size += len(ids)
        while self.size - len(self.blocks[0][0]) >= KEPT_ROWS:
            self.size -= len(self.blocks.pop(0)[0])

    def find(self, wanted: Ints) -> dict[int, Floats]:
        return {
            int(ids[row]): values[row]
            for ids, values in self.blocks
            for row in np.isin(ids, wanted).nonzero()[0]
        }
