"""Under noise: the statistics of the fresh repeats that confirm a point."""

from dataclasses import dataclass, field

import numpy as np

from eabc_opt.ledger.history import Outputs
from eabc_opt.support.arrays import Floats
from eabc_opt.support.stored import Stored


@dataclass
class Moments(Stored, kind="ledger.moments"):
    """A running mean and variance (Welford), which are exact for a constant."""

    count: int
    mean: Floats
    squares: Floats  # of the deviations from the mean

    @classmethod
    def of(cls, first: Floats) -> "Moments":
        return cls(1, first.copy(), np.zeros_like(first))

    @property
    def variance(self) -> Floats:
        return self.squares / max(1, self.count - 1)

    @np.errstate(all="ignore")
    def add(self, values: Floats) -> None:
        self.count += 1
        is_finite = np.isfinite(values) & np.isfinite(self.mean)
        shift = np.where(is_finite, values - self.mean, 0.0)
        # The worse one stands for an inequality that was -inf.
        self.mean = np.where(
            is_finite, self.mean + shift / self.count, np.maximum(self.mean, values)
        )
        self.squares = self.squares + shift**2 * (1 - 1 / self.count)


@dataclass
class Repeats(Stored, kind="ledger.repeats"):
    """Of one point, in one stage: a later stage may have chosen the point by the earlier ones."""

    stage: int
    id: int  # of the first
    x: Floats
    unit: Floats
    values: Moments | None = None  # in the user's sign
    outputs: dict[str, Moments] = field(default_factory=dict)
    n_failed: int = 0

    @property
    def count(self) -> int:
        return self.values.count if self.values else 0

    def add(self, values: Floats, outputs: Outputs) -> None:
        self.values = _with(self.values, values)
        for name, value in outputs.items():
            self.outputs[name] = _with(self.outputs.get(name), np.array([value], dtype=float))


def _with(moments: Moments | None, values: Floats) -> Moments:
    if moments is None:
        return Moments.of(values)
    moments.add(values)
    return moments
