"""What a ledger may ask of whoever keeps its run's evaluations."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING, Protocol

import numpy as np

from eabc_opt.evaluation.observations import Observations
from eabc_opt.ledger.history import Outputs
from eabc_opt.support.arrays import Floats, Ints, Mask

if TYPE_CHECKING:
    from eabc_opt.ledger.ledger import Ledger


@dataclass
class Block:
    """Evaluations, with their values in the user's sign."""

    ids: Ints
    x: Floats
    roles: Ints
    values: Floats
    failed: Mask
    outputs: list[Outputs]

    @property
    def is_unscored(self) -> Mask:
        """The rows that did not fail, but lack an output that today's goal needs."""
        return np.isnan(self.values).any(axis=1) & ~self.failed

    def take(self, rows: Ints) -> "Block":
        arrays = (self.x[rows], self.roles[rows], self.values[rows], self.failed[rows])
        return Block(self.ids[rows], *arrays, [self.outputs[row] for row in rows.tolist()])


class Store(Protocol):
    def __len__(self) -> int:
        """The number of evaluations that `blocks` gives."""

    def blocks(self, ledger: "Ledger") -> Iterator[Block]:
        """Oldest first, scored by the ledger's goal."""

    def imported(self) -> tuple[Floats, Observations]:
        """The imported points that did not fail, and what they gave."""

    def outputs_with(self, ledger: "Ledger", ids: list[int]) -> dict[int, Outputs]:
        """Of those that it still has."""
