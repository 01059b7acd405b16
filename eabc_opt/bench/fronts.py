"""Runs with several objectives: each one's f is its hypervolume."""

from collections import defaultdict
from typing import Any

import numpy as np

from eabc_opt.numerics import pareto
from eabc_opt.support.arrays import Floats

MOST_POINTS = 1000  # of a run's front at a checkpoint
TRADE_OFF = 1e-4  # an end that buys less than this with a whole range does not set the scale


def extended(front: Floats | None, objectives: Floats) -> Floats:
    both = objectives if front is None else np.concatenate([front, objectives])
    both = both[pareto.nondominated(both)]
    return both[pareto.thinned(both, MOST_POINTS)] if len(both) > 2 * MOST_POINTS else both


def listed(front: Floats) -> list[list[float]]:
    return front[pareto.thinned(front, MOST_POINTS)].tolist()


def scored(runs: list[dict[str, Any]]) -> list[dict[str, Any]]:
    """In percent of the front of all these runs on the same problem, and negated."""
    found: dict[tuple[str, int], list[list[float]]] = defaultdict(list)
    for run in runs:
        if run["run"] and "front" in run["standings"][-1]:
            found[run["problem"], run["dim"]] += run["standings"][-1]["front"]
    references = {key: _reference(np.array(rows)) for key, rows in found.items() if rows}
    return [
        _scored(run, references.get((run["problem"], run["dim"])))
        if "front" in run["standings"][-1]
        else run
        for run in runs
    ]


def _reference(objectives: Floats) -> tuple[Floats, float]:
    """The points that set the scale, and the volume of all."""
    front = objectives[pareto.nondominated(objectives)]
    scaled = pareto.normalised(front, front)
    scale = front[pareto.nondominated(scaled + TRADE_OFF * scaled.sum(axis=1, keepdims=True))]
    return scale, pareto.hypervolume(front, scale)


def _scored(run: dict[str, Any], reference: tuple[Floats, float] | None) -> dict[str, Any]:
    def share(front: list[list[float]]) -> float:
        if reference is None or not front:
            return 0.0
        return 100 * pareto.hypervolume(np.array(front), reference[0]) / reference[1]

    standings = [{**own, "f": -share(own["front"])} for own in run["standings"]]
    trace = [[own["evals"], own["f"], own["mean_violation"]] for own in standings]
    return {**run, "standings": standings, "trace": trace, "maximize": True, "best_known": None}
