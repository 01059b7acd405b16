"""Sharing the budget among kinds of work."""

import numpy as np

from eabc_opt.support.stored import Stored

FORGETTING = 0.3  # the weight of the latest search in its kind's mean cost
# No cost counts as less than this share of the usual, or quick work would crowd out the rest.
CHEAPEST = 0.2


class Shares(Stored, kind="adaptive.shares"):
    """Gives each kind of work evaluations in proportion to its weight.

    So work that is dear is picked less often.
    """

    def __init__(self, weights: dict[str, float]) -> None:
        self.weights = dict(weights)
        self.cost: dict[str, float] = {}

    def pick(self, kinds: list[str], draw: float) -> str:
        """Return one of `kinds`, from a uniform `draw` in [0, 1)."""
        usual = sum(self.cost.values()) / len(self.cost) if self.cost else 1.0
        costs = [max(self.cost.get(kind, usual), CHEAPEST * usual) for kind in kinds]
        odds = np.cumsum([self.weights[kind] for kind in kinds] / np.array(costs))
        return kinds[int(odds.searchsorted(draw * odds[-1]))]

    def note(self, kind: str, evaluations: int) -> None:
        cost = self.cost.get(kind, evaluations)
        self.cost[kind] = cost + FORGETTING * (evaluations - cost)
