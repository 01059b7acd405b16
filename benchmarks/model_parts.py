"""What each part of the search on models earns: the same runs, with one part switched off."""

from collections.abc import Callable
from contextlib import ExitStack
from functools import partial
from unittest import mock

import numpy as np
from ablation import Patch, always
from models import CEC2006, rough_row
from real_models import best_after, print_rows

from eabc_opt import Problem, minimize
from eabc_opt.models import classifier, features, warps
from eabc_opt.problems.suites import cec2006
from eabc_opt.search.surrogate import acquisition, search
from eabc_opt.search.surrogate.local import LocalSearch

MOST_SEEDS = 3


def cec2006_row(seeds: range) -> str:
    """Percent feasible / within 1e-2 / within 1e-4, half way through a budget of 20 (D + 1)."""
    gaps = []
    for problem in map(cec2006, CEC2006):
        half, size = 10 * (len(problem.names) + 1), max(abs(problem.best_known), 0.01)
        for seed in seeds[:MOST_SEEDS]:
            x0 = np.random.default_rng(seed).uniform(*problem.bounds.T)
            result = minimize(
                Problem(problem.evaluator, problem.bounds, x0=x0),
                max_evals=2 * half,
                random_state=seed,
                target=problem.best_known + 1e-4 * size,
                callback=lambda result, half=half: result.nfev >= half,
            )
            gaps.append((best_after(result, half) - problem.best_known) / size)
    return " / ".join(f"{100 * np.mean(np.less(gaps, most)):.0f}" for most in (np.inf, 1e-2, 1e-4))


def without(patches: list[Patch], row: Callable[[range], str], seeds: range) -> str:
    with ExitStack() as stack:
        for patch in patches:
            stack.enter_context(mock.patch.object(*patch))
        return row(seeds)


NO_WARPS = [
    (warps, "COSTS", np.where(warps.COSTS > 0, 1e9, 0.0)),
    (warps, "guessed", lambda values: np.zeros(values.shape[1], dtype=int)),
]
NO_MARGINS = [(acquisition, "MARGIN", 0.0), (acquisition, "FIRST_MARGIN", 0.0)]
ROWS = {
    "all-parts": partial(without, [], cec2006_row),
    "no-warps": partial(without, NO_WARPS, cec2006_row),
    "no-logarithms": partial(without, [(features, "LEAST_RATIO", 1e300)], cec2006_row),
    "no-margins": partial(without, NO_MARGINS, cec2006_row),
    "no-landings": partial(without, [(LocalSearch, "_landing", always(None))], cec2006_row),
    "no-poll": partial(without, [(search, "poll_if_rough", always(None))], rough_row),
    "no-hazards": partial(without, [(classifier, "around", always([]))], rough_row),
}


def main() -> None:
    print_rows(ROWS, __doc__)


if __name__ == "__main__":
    main()
