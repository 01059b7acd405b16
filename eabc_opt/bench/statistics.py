"""Orders, ranks and tests over the outcomes of runs."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from scipy.stats import ranksums

Outcome = Mapping[str, Any]  # f, violated, mean_violation
TOLERANCE = 1e-4
SIGNIFICANCE = 0.05


def order_key(outcome: Outcome) -> tuple[bool, float, float]:
    """The feasibility rules, with infeasible runs ordered by mean violation."""
    is_infeasible = outcome["violated"] > 0
    return is_infeasible, outcome["mean_violation"] if is_infeasible else 0.0, outcome["f"]


def median_index(outcomes: Sequence[Outcome]) -> int:
    """Of an even number of runs, the worse of the middle two."""
    return sorted(range(len(outcomes)), key=lambda k: order_key(outcomes[k]))[len(outcomes) // 2]


def median(outcomes: Sequence[Outcome]) -> Outcome:
    return outcomes[median_index(outcomes)]


def feasibility_rate(outcomes: Sequence[Outcome]) -> float:
    return sum(outcome["violated"] == 0 for outcome in outcomes) / len(outcomes)


def is_solved(outcome: Outcome, best_known: float | None) -> bool:
    if best_known is None or outcome["violated"]:
        return False
    return outcome["f"] - best_known <= TOLERANCE * max(1, abs(best_known))


def compare_medians(ours: Outcome, theirs: Outcome) -> int:
    """1 if ours is better, -1 if worse, 0 if both are feasible and within the tolerance."""
    if ours["violated"] == theirs["violated"] == 0 and (
        abs(ours["f"] - theirs["f"]) <= TOLERANCE * max(1, abs(theirs["f"]))
    ):
        return 0
    return (order_key(ours) < order_key(theirs)) - (order_key(ours) > order_key(theirs))


def average_ranks(keys: Sequence[Any]) -> list[float]:
    """From 1 for the least key. Equal keys share their ranks."""
    ordered = sorted(keys)
    return [ordered.index(key) + (ordered.count(key) + 1) / 2 for key in keys]


def competition_ranks(outcomes: Mapping[str, Sequence[Outcome]]) -> dict[str, float]:
    """On one problem: the always feasible by mean f, then by feasible share, then by misses."""

    def key(runs: Sequence[Outcome]) -> tuple[int, float]:
        rate = feasibility_rate(runs)
        if 0 < rate < 1:
            return 1, -rate
        column = [run["f" if rate else "mean_violation"] for run in runs]
        # Equal runs must give equal means, however many they are and in whatever order.
        mean = column[0] if len(set(column)) == 1 else float(np.mean(sorted(column)))
        return 0 if rate else 2, mean

    return dict(
        zip(outcomes, average_ranks([key(runs) for runs in outcomes.values()]), strict=True)
    )


def rank_sum_verdict(ours: Sequence[Outcome], theirs: Sequence[Outcome]) -> int:
    """1 if ours are significantly better, -1 if worse, else 0."""
    ranks = average_ranks([order_key(outcome) for outcome in (*ours, *theirs)])
    test = ranksums(ranks[: len(ours)], ranks[len(ours) :])
    return 0 if not test.pvalue < SIGNIFICANCE else 1 if test.statistic < 0 else -1
