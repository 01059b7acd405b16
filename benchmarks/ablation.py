"""What each part of the adaptive search earns, on the work that it is meant for.

python benchmarks/ablation.py [--half tuning] [--seeds 4] [PART ...]
"""

import argparse
from contextlib import ExitStack
from typing import Any
from unittest import mock

import numpy as np
import workloads

from eabc_opt.models import classifier, learning, warps
from eabc_opt.numerics import noise_level
from eabc_opt.search import policy
from eabc_opt.search.descent import descent
from eabc_opt.search.descent.trial_step import TrialStep
from eabc_opt.search.evolution import lshade
from eabc_opt.search.portfolio import scheduler
from eabc_opt.search.portfolio.schedule import Schedule
from eabc_opt.search.surrogate import acquisition, local, scouting

Patch = tuple[Any, str, Any]  # object, attribute, value


def always(value: Any) -> Any:
    return lambda *_: value


def plain_features(_: Any, __: Any, outputs: np.ndarray) -> Any:
    return [(False, np.arange(len(outputs)))]


# Each part with its groups of problems, and what switches it off.
PARTS: dict[str, tuple[str, list[Patch]]] = {
    "logarithms": ("sizing", [(learning.TrainingSet, "_features_to_try", plain_features)]),
    "warps": ("cec2006 bbob", [(warps, "COSTS", np.r_[0, np.full(warps.KINDS - 1, 1e200)])]),
    "margins": (
        "cec2006 bbob rough",
        [(acquisition, "MARGIN", 0.0), (acquisition, "FIRST_MARGIN", 0.0)],
    ),
    "restoration": ("bbob sizing", [(local.LocalSearch, "_restoration", always(None))]),
    "poll": ("rough", [(local, "poll_if_rough", always(None))]),
    "classifiers": ("rough", [(classifier, "around", always([]))]),
    "scouts": ("cec2006", [(scouting, "suits", always(False))]),
    "free-descents": ("short", [(scheduler, "AIMS", {})]),
    "cutting-planes": ("short", [(descent, "KINKS_TO_BELIEVE", 1e9)]),
    "noise-probe": ("rounded", [(noise_level.Probe, "accept", always(True))]),
    "jumps": ("steps", [(TrialStep, "has_met_a_jump", always(False))]),
    "cma-es": ("rugged", [(Schedule, "cmaes_sample", always(0))]),
    "l-shade": ("basins", [(Schedule, "cmaes_sample", always(100))]),
    "hops": ("basins separable", [(scheduler, "HOPS", dict.fromkeys(policy.HOPS, 1e-12))]),
    "newton-repair": ("populations", [(lshade, "REPAIRED_SHARE", 0)]),
}


def score(group: str, half: str, n_seeds: int, patches: list[Patch]) -> float:
    first = workloads.FIRST_SEEDS[half]
    with ExitStack() as stack:
        for patch in patches:
            stack.enter_context(mock.patch.object(*patch))
        works, seeds = workloads.half(group, half), range(first, first + n_seeds)
        return float(np.mean([np.mean(work.reached(seed)) for work in works for seed in seeds]))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=list(PARTS), help=", ".join(PARTS))
    parser.add_argument("--half", default=workloads.JUDGING, choices=workloads.FIRST_SEEDS)
    parser.add_argument("--seeds", type=int, default=4)
    given, whole = parser.parse_args(), dict[str, float]()
    print("| part | problems | with it | without |\n| --- | --- | --- | --- |")
    for part in given.parts:
        groups, patches = PARTS[part]
        for group in groups.split():
            if group not in whole:
                whole[group] = score(group, given.half, given.seeds, [])
            without = score(group, given.half, given.seeds, patches)
            print(f"| {part} | {group} | {whole[group]:.0%} | {without:.0%} |", flush=True)


if __name__ == "__main__":
    main()
