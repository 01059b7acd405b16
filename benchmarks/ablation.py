"""What each part of the adaptive colony earns, on problems of the kind that it is there for.

python benchmarks/ablation.py [SEEDS [FIRST_SEED]]

The models are off, so that they cannot stand in for the part.
"""

import sys
from contextlib import ExitStack
from dataclasses import dataclass
from typing import Any
from unittest import mock

from eabc_opt import AdaptiveEABCOptimizer
from eabc_opt.numerics import noise_level
from eabc_opt.problems import cec2010
from eabc_opt.problems.generated import generated
from eabc_opt.problems.suites import cec2006
from eabc_opt.report.table_formats import Table
from eabc_opt.search.descent import descent
from eabc_opt.search.descent.trial_step import TrialStep
from eabc_opt.search.evolution import lshade
from eabc_opt.search.portfolio import scheduler
from eabc_opt.search.portfolio.schedule import Schedule

NEVER = 1e-12  # a share
Patch = tuple[Any, str, Any]  # object, attribute, value


@dataclass
class Part:
    name: str
    removal: list[Patch]
    problems: str
    budget: int
    local_search: bool = True


def always(value: Any) -> Any:
    return lambda *_: value


NO_HOPS = (scheduler, "ONLOOKERS", dict.fromkeys(scheduler.ONLOOKERS, NEVER))
PARTS = [
    Part(
        "descents that first ignore the constraints", [(scheduler, "AIMS", {})], "C09 C15", 20_000
    ),
    Part("cutting planes at kinks", [(descent, "KINKS_TO_BELIEVE", 1e9)], "C02 C05 C06", 2_000),
    Part(
        "measuring the noise", [(noise_level.Probe, "accept", always(True))], "digits4 noisy", 1_000
    ),
    Part("the search for jumps", [(TrialStep, "has_met_a_jump", always(False))], "G17", 5_000),
    Part(
        "the covariance search",
        [(Schedule, "covariance_sample", always(0))],
        "rugged rugged_equalities",
        20_000,
    ),
    Part("L-SHADE", [(Schedule, "covariance_sample", always(100))], "C01", 50_000),
    Part(
        "Newton repair in L-SHADE, without descents",
        [(lshade, "REPAIRED_SHARE", 0)],
        "C04",
        50_000,
        local_search=False,
    ),
    Part("onlookers' hops", [NO_HOPS], "C13 C16", 20_000),
]


def problem_named(name: str, seed: int) -> Any:
    if name[0] == "C":
        return cec2010(name)
    return cec2006(name) if name[0] == "G" else generated(name, 10, seed=100 + seed)


def is_solved(name: str, part: Part, seed: int) -> bool:
    problem = problem_named(name, seed)
    # Noise and 4 printed digits hide the optimum within about 0.02.
    tolerance = 0.02 if name in ("noisy", "digits4") else 1e-4 * max(1, abs(problem.best_known))
    optimizer = AdaptiveEABCOptimizer(
        max_evals=part.budget, random_state=seed, surrogate=False, local_search=part.local_search
    )
    return optimizer.minimize(problem, target=problem.best_known + tolerance).status == "target"


def solved(part: Part, patches: list[Patch], seeds: range) -> str:
    with ExitStack() as stack:
        for patch in patches:
            stack.enter_context(mock.patch.object(*patch))
        runs = [is_solved(name, part, seed) for name in part.problems.split() for seed in seeds]
    return f"{sum(runs)} of {len(runs)}"


def main(count: int = 10, first_seed: int = 0) -> None:
    seeds, rows = range(first_seed, first_seed + count), []
    for part in PARTS:
        runs = [solved(part, patches, seeds) for patches in ([], part.removal)]
        rows.append([part.name, part.problems.replace(" ", ", "), f"{part.budget:,}", *runs])
        print(*rows[-1], file=sys.stderr, flush=True)
    header = ["part", "problems", "budget", "with it", "without"]
    print(Table("Runs solved", header, rows).markdown())


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
