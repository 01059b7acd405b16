"""The adaptive colony on long budgets: two public suites, and the troubles of real models.

Runs stop once they have solved their problem.
"""

from collections.abc import Iterable
from functools import partial

import numpy as np
from real_models import print_rows

from eabc_opt import minimize
from eabc_opt.problems import Benchmark
from eabc_opt.problems.generated import KINDS, generated
from eabc_opt.problems.suites import BBOB_FUNCTIONS, CEC2006, NEVER_MET, bbob_constrained, cec2006

SMOOTH = ("smooth", "equalities", "ill_conditioned", "degenerate", "units", "offset")


def median_run_solves(problem: Benchmark, budget: int, seeds: range) -> bool:
    """Within 1e-4 max(1, |f|). Seeds are run only until a majority is certain."""
    target, outcomes = problem.best_known + 1e-4 * max(1, abs(problem.best_known)), []
    for seed in seeds:
        result = minimize(problem, max_evals=budget, random_state=seed, target=target)
        outcomes.append(result.status == "target")
        if 2 * outcomes.count(True) > len(seeds) or 2 * outcomes.count(False) >= len(seeds):
            break
    return outcomes[-1]


def suite_row(problems: Iterable[Benchmark], budget: int, seeds: range) -> str:
    solved = {problem.name: median_run_solves(problem, budget, seeds) for problem in problems}
    missed = [name.rpartition(":")[2] for name in solved if not solved[name]]
    return f"{sum(solved.values())} of {len(solved)}; not {', '.join(missed)}"


def troubles_row(kinds: Iterable[str], dim: int, budget: int, seeds: range) -> str:
    """Evaluations to come within 1e-3 of the optimum 10, or 0.02 where roughness hides it."""
    lines = []
    for kind in kinds:
        needed = []
        for seed in seeds:
            problem = generated(kind, dim, seed=100 + seed)
            target = problem.best_known + (0.02 if kind in ("noisy", "digits4") else 1e-3)
            result = minimize(problem, max_evals=budget, random_state=seed, target=target)
            needed.append(result.nfev if result.status == "target" else np.inf)
        lines.append(f"\n  {kind}: {np.median(needed):.0f}; {np.isinf(needed).sum()} runs miss")
    return "".join(lines)


ROWS = {
    "bbob": partial(suite_row, map(bbob_constrained, range(1, BBOB_FUNCTIONS + 1)), 10_000),
    "cec2006": partial(suite_row, (cec2006(n) for n in CEC2006 if n != NEVER_MET), 5_000),
    "troubles-10": partial(troubles_row, KINDS, 10, 10_000),
    "troubles-100": partial(troubles_row, SMOOTH, 100, 200_000),
}


def main() -> None:
    print_rows(ROWS, __doc__)


if __name__ == "__main__":
    main()
