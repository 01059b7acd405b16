"""Sharing the budget among kinds of work, by what each has lately gained."""

import numpy as np

from eabc_opt.support.stored import Stored

BOOST = 4.0  # work that always improves the best point gets this much more than its base share
FORGETTING = 0.3


class Shares(Stored, kind="adaptive.shares"):
    """Each kind's share of the evaluations is its base share, raised by its recent success."""

    def __init__(self, base: dict[str, float]) -> None:
        self.base = dict(base)
        self.success = dict.fromkeys(base, 0.0)
        self.cost: dict[str, float] = {}

    def pick(self, kinds: list[str], draw: float) -> str:
        """One of `kinds`, from a uniform `draw` in [0, 1). Dear work is picked less often."""
        usual = sum(self.cost.values()) / len(self.cost) if self.cost else 1.0
        # Work that ends at once, as from a failed start, must not crowd out the rest.
        costs = [max(self.cost.get(kind, usual), usual / 5) for kind in kinds]
        odds = np.cumsum([self.weight(kind) for kind in kinds] / np.array(costs))
        return kinds[int(odds.searchsorted(draw * odds[-1]))]

    def weight(self, kind: str) -> float:
        return self.base[kind] * (1 + BOOST * self.success[kind])

    def note(self, kind: str, evaluations: int, has_gained: bool) -> None:
        self.success[kind] += FORGETTING * (has_gained - self.success[kind])
        cost = self.cost.get(kind, evaluations)
        self.cost[kind] = cost + FORGETTING * (evaluations - cost)
