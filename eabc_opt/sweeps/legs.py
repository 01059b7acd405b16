"""A sweep's legs: first the front between the objective and the limit, then each value in turn."""

from typing import Any

import numpy as np

from eabc_opt.result import Result
from eabc_opt.run.run import Run
from eabc_opt.search import policy
from eabc_opt.search.methods import is_published

FRONT_SHARE, FRONT_PER_VARIABLE = 0.5, 15  # the most that the front gets
FIRST_ROUND = 0.6  # of what the front leaves; the rest is for the values that have not settled
COLD_SHARES = 2.5  # a search from nothing, against one that starts from a neighbour's answer
# A value has settled when its own search gained less than GAIN in its last QUIET_SHARE.
GAIN, QUIET_SHARE = 0.01, 0.3


def first_round(run: Run, values: list[float], has_front: bool) -> list[list[Any]]:
    """A published colony or a noisy search loses too much by beginning again, so it takes all."""
    left, dim = run.budget - run.nfev, run.spec.designs.dim
    if is_published(run.setup.method) or run.spec.noisy or len(values) == 1:
        return shared(left, values, run.best is None)
    surrogate = run.setup.settings.get("surrogate")
    has_models = left < policy.MODELLED[0] * (dim + 1) if surrogate == "auto" else surrogate
    front = min(round(FRONT_SHARE * left), FRONT_PER_VARIABLE * (dim + 1))
    front *= bool(has_front and has_models)
    legs = shared(round(FIRST_ROUND * (left - front)), values, run.best is None and not front)
    return [[None, front], *legs] if front else legs


def shared(count: int, values: list[float], is_cold: bool = False) -> list[list[Any]]:
    shares = np.cumsum([0.0, COLD_SHARES if is_cold else 1.0] + [1.0] * (len(values) - 1))
    counts = np.diff(np.round(count * shares / shares[-1])).astype(int).tolist()
    return [[value, own] for value, own in zip(values, counts, strict=True) if own]


def has_settled(run: Run, result: Result, count: int) -> bool:
    """At the end of a leg of `count` evaluations."""
    if result.status in ("exhausted", "target", "converged"):
        return True
    if run.spec.noisy:
        return result.n_repeats > 0
    least = max(run.spec.designs.dim + 2, 2 * run.setup.batch_size) * run.spec.n_cases
    quiet, history = max(least, QUIET_SHARE * count), result.history
    before = np.flatnonzero(history.nfev <= result.nfev - quiet)
    if count < quiet or not len(before):
        return False
    return is_near([history.maxcv[before[-1]], history.fun[before[-1]]], result)


def is_near(earlier: list[float], result: Result) -> bool:
    """Whether `result` has gained next to nothing on an `earlier` (maxcv, f)."""
    maxcv, f = earlier
    if maxcv > 0 or result.maxcv > 0:
        return result.maxcv > (1 - GAIN) * maxcv
    way = np.ptp(result.history.fun)  # near 0, every gain is a large share of f
    return bool(abs(f - result.fun) <= GAIN * max(abs(f), GAIN**2 * way))
