"""What each part of the adaptive colony contributes: how it fares without it.

python benchmarks/ablation.py [SEEDS [FIRST_SEED [WORKERS]]]
"""

import statistics
import sys
from concurrent.futures import ProcessPoolExecutor
from contextlib import ExitStack
from typing import Any
from unittest import mock

from scipy.stats import binomtest

from eabc_opt import AdaptiveEABCOptimizer
from eabc_opt.bench.cases import cases_for
from eabc_opt.colonies.adaptive import planner, schedule
from eabc_opt.colonies.adaptive.sqp import descent, noise
from eabc_opt.colonies.adaptive.swarm import lshade, moves
from eabc_opt.report.table_formats import Table

NEVER = 1e-12
Suite = tuple[str, int, int]  # problems, variables, budget
SUITES = {
    "CEC'2010, 2,000": ("cec2010", 10, 2_000),
    "CEC'2010, 20,000": ("cec2010", 10, 20_000),
    "generated, 3,000": ("generated", 10, 3_000),
    "rugged, 20,000": (
        "generated:rugged generated:rugged_equalities generated:plateaus",
        8,
        20_000,
    ),
}
# part: what to patch, as (object, attribute, value)
WITHOUT: dict[str, list[tuple[Any, str, Any]]] = {
    "nothing": [],
    "all descents (local_search=False)": [],
    "descents that first ignore the constraints": [
        (planner, "AIMS", {"feasible": planner.AIMS["feasible"]})
    ],
    "descents that first ignore the objective": [
        (planner, "SCOUTS", {**planner.SCOUTS, "feasible": NEVER}),
        (descent, "LOST_AFTER", float("inf")),
    ],
    "cutting planes at kinks": [(descent, "KINKS_TO_BELIEVE", float("inf"))],
    "measuring the noise": [(noise.Probe, "accept", lambda *_: True)],
    "swarms (employed bees)": [(schedule, "LEAST_SPAN", 10**9)],
    "Newton repair in swarms": [(lshade, "REPAIRED_SHARE", 0)],
    "moves along principal axes": [(moves, "principal_axes", lambda _: None)],
    "onlookers' hops": [
        (planner, name, dict.fromkeys(getattr(planner, name), NEVER))
        for name in ("ONLOOKERS", "INTEGER_ONLOOKERS")
    ],
}
# Where descents do not suffice: (problem, variables, budget, whether descents are on).
SWARM_CASES = [
    ("C01", 30, 150_000, True),
    ("C13", 30, 150_000, True),
    ("generated:rugged", 30, 150_000, True),
    ("C04", 10, 50_000, False),
    ("C06", 10, 50_000, False),
    ("generated:very_ill_conditioned", 10, 20_000, False),
]
SWARM_PARTS = [
    "nothing",
    "swarms (employed bees)",
    "Newton repair in swarms",
    "moves along principal axes",
]
# Parts with a small effect need many more runs: (suite, times the usual seeds).
CLOSE_SUITES = {
    "CEC'2010, 10D, 2,000": (SUITES["CEC'2010, 2,000"], 20),
    "CEC'2010, 30D, 60,000": (("cec2010", 30, 60_000), 5),
    "rugged, 8D, 20,000": (SUITES["rugged, 20,000"], 30),
}
CLOSE_PARTS = [
    "descents that first ignore the objective",
    "onlookers' hops",
]


def search(problem: Any, part: str, budget: int, seed: int, descents: bool, **options: Any) -> Any:
    optimizer = AdaptiveEABCOptimizer(max_evals=budget, random_state=seed, local_search=descents)
    with ExitStack() as stack:
        for patch in WITHOUT[part]:
            stack.enter_context(mock.patch.object(*patch))
        return optimizer.minimize(problem, **options)


def is_solved(part: str, suite: Suite, index: int, seed: int) -> bool:
    names, dim, budget = suite
    problem: Any = cases_for(names, [dim])[index].problem
    # Noise and 4 printed digits hide the optimum within about 0.02.
    is_rough = problem.name in ("noisy", "digits4")
    size = 1 if problem.name == "offset" else max(1, abs(problem.best_known))
    target = problem.best_known + (0.02 if is_rough else 1e-4 * size)
    result = search(problem, part, budget, seed, "local_search" not in part, target=target)
    return result.status == "target"


def solved_runs(pool: ProcessPoolExecutor, part: str, suite: Suite, seeds: range) -> list[bool]:
    problems = range(len(cases_for(suite[0], [suite[1]])))
    runs = [pool.submit(is_solved, part, suite, i, seed) for i in problems for seed in seeds]
    return [run.result() for run in runs]


def paired_table(pool: ProcessPoolExecutor, seeds: int, first_seed: int) -> Table:
    """Runs with the same problem and seed, with and without a part, under the sign test."""
    rows = []
    for name, (suite, times) in CLOSE_SUITES.items():
        many = range(first_seed, first_seed + times * seeds)
        whole = solved_runs(pool, "nothing", suite, many)
        row = [f"{name} ({len(whole):,} pairs)"]
        for part in CLOSE_PARTS:
            pairs = list(zip(whole, solved_runs(pool, part, suite, many), strict=True))
            gained, lost = pairs.count((True, False)), pairs.count((False, True))
            chance = binomtest(gained, gained + lost).pvalue if gained + lost else 1.0
            row.append(f"{gained} : {lost}, p = {chance:.1g}")
        print(*row, file=sys.stderr, flush=True)
        rows.append(row)
    return Table("Solved only with the part : only without", ["suite", *CLOSE_PARTS], rows)


def gap(part: str, case: tuple[str, int, int, bool], seed: int) -> float:
    name, dim, budget, descents = case
    problem: Any = cases_for(name, [dim])[0].problem
    result = search(problem, part, budget, seed, descents)
    return max(0.0, result.fun - problem.best_known) if result.feasible else float("inf")


def swarm_table(pool: ProcessPoolExecutor, seeds: range) -> Table:
    rows = []
    for case in SWARM_CASES:
        row: list[Any] = [f"{case[0]}, {case[1]}D, {case[2]:,}" + ", no descents" * (not case[3])]
        for part in SWARM_PARTS:
            if case[3] or not part.startswith("swarms"):
                runs = [pool.submit(gap, part, case, seed) for seed in seeds]
                row.append(statistics.median_high(run.result() for run in runs))
            else:
                row.append(None)
        print(*row, file=sys.stderr, flush=True)
        rows.append(row)
    return Table("Median gap to the best known value", ["without", *SWARM_PARTS], rows, digits=2)


def main(seeds: int = 10, first_seed: int = 0, workers: int = 2) -> None:
    rows = []
    with ProcessPoolExecutor(workers) as pool:
        for part in WITHOUT:
            row = [part]
            for name, suite in SUITES.items():
                count = seeds * (4 if "rugged" in name else 1)
                runs = solved_runs(pool, part, suite, range(first_seed, first_seed + count))
                row.append(f"{sum(runs) / len(runs):.1%}")
            print(*row, file=sys.stderr, flush=True)
            rows.append(row)
        print(Table("Runs solved", ["without", *SUITES], rows).markdown(), end="\n\n")
        print(swarm_table(pool, range(first_seed, first_seed + seeds)).markdown(), end="\n\n")
        print(paired_table(pool, seeds, first_seed).markdown())


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
