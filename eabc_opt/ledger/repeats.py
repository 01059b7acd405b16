"""Under noise: the statistics of the fresh repeats that confirm a point."""

from dataclasses import dataclass, field

import numpy as np

from eabc_opt.ledger.design import Outputs
from eabc_opt.numerics.moments import with_value
from eabc_opt.support.arrays import Floats
from eabc_opt.support.stored import Stored


@dataclass
class Moments(Stored, kind="ledger.moments"):
    """Keeps a running mean and variance of each entry."""

    count: int
    mean: Floats
    squares: Floats  # of the deviations from the mean

    @classmethod
    def of(cls, first: Floats) -> "Moments":
        return cls(1, first.copy(), np.zeros_like(first))

    @property
    def variance(self) -> Floats:
        return self.squares / max(1, self.count - 1)

    def add(self, values: Floats) -> None:
        self.count += 1
        self.mean, self.squares = with_value(self.count, self.mean, self.squares, values)


@dataclass
class Repeats(Stored, kind="ledger.repeats"):
    """Holds the means of one design in one case, from the repeats of one stage.

    Stages are kept apart, because a later one may have chosen the design by the earlier repeats.
    """

    stage: int
    id: int  # of the first that worked
    x: Floats
    unit: Floats
    values: Moments | None = None  # in the user's sign
    outputs: dict[str, Moments] = field(default_factory=dict)
    n_failed: int = 0

    @property
    def count(self) -> int:
        return self.values.count if self.values else 0

    def add(self, point_id: int, values: Floats | None, outputs: Outputs) -> None:
        """Take one repeat, whose `values` are None if it failed."""
        if values is None:
            self.n_failed += 1
            return
        self.id = min(self.id, point_id) if self.values else point_id
        self.values = _with(self.values, values)
        for name, value in outputs.items():
            self.outputs[name] = _with(self.outputs.get(name), np.array([value], dtype=float))


def _with(moments: Moments | None, values: Floats) -> Moments:
    if moments is None:
        return Moments.of(values)
    moments.add(values)
    return moments
