"""Whether runs stop in the right place, and how often each piece of advice is right.

python benchmarks/stopping.py [--half tuning] [--seeds 2] [patience] [advice]
"""

import argparse
from collections import defaultdict
from collections.abc import Iterator

import numpy as np
import workloads

from eabc_opt import AdaptiveEABCOptimizer, Result, minimize
from eabc_opt.problems.suites import cec2006

PATIENCE, MOST_VARIABLES = 20, 15
PARTS = ("patience", "advice")
GROUPS = ("cec2006", "bbob", "sizing", "wells", "rough")
LONGER, GAIN = 3, 0.01  # advice is judged by whether so many times the simulations gain this share
ADVICE = ("unlikely to pay", "still improving", "close by", "another region")


def patience(seeds: range) -> None:
    problems = [p for p in map(cec2006, workloads.CEC2006) if len(p.names) <= MOST_VARIABLES]
    for seed in seeds:
        results = [minimize(p, patience=PATIENCE, random_state=seed) for p in problems]
        missed = [
            problem.name
            for problem, result in zip(problems, results, strict=True)
            if not result.feasible
            or result.fun - problem.best_known > GAIN * abs(problem.best_known)
        ]
        cost = np.median([result.nfev / (len(result.x) + 1) for result in results])
        print(
            f"seed {seed}: {len(problems) - len(missed)} of {len(problems)} within 1%, after a "
            f"median of {cost:.1f} (D + 1); missed {missed}",
            flush=True,
        )


def runs(half: str, seeds: range) -> Iterator[tuple[Result, bool]]:
    """Yield results, by patience and by a budget, each with whether going on gained."""
    works = [work for group in GROUPS for work in workloads.half(group, half)]
    for seed in seeds:
        for number, work in enumerate(works):
            problem, is_open = work.make(seed), (seed + number) % 2
            unit = len(problem.names) + 1
            budget = 40 * unit if is_open else (5, 10, 20)[(seed + number) // 2 % 3] * unit
            optimizer = AdaptiveEABCOptimizer(max_evals=budget, random_state=seed)
            first = optimizer.minimize(problem, patience=PATIENCE if is_open else None)
            later = optimizer.resume(problem, max_evals=LONGER * first.nfev, recheck=False)
            least = GAIN * max(abs(first.fun), work.least_size)
            yield first, later.feasible and (not first.feasible or first.fun - later.fun >= least)


def advice(half: str, seeds: range) -> None:
    gains = defaultdict(list)
    for result, has_gained in runs(half, seeds):
        gains[next((a for a in ADVICE if a in result.message), "other")].append(has_gained)
    for words, own in gains.items():
        print(f"{words!r}: {len(own)} runs, of which {sum(own)} gained 1% by going on")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=PARTS)
    parser.add_argument("--half", default=workloads.JUDGING, choices=workloads.FIRST_SEEDS)
    parser.add_argument("--seeds", type=int, default=2)
    given = parser.parse_args()
    first = workloads.FIRST_SEEDS[given.half]
    seeds = range(first, first + given.seeds)
    if "patience" in given.parts:
        patience(seeds)
    if "advice" in given.parts:
        advice(given.half, seeds)


if __name__ == "__main__":
    main()
