"""What each part of the adaptive search earns, on the work that it is meant for.

python benchmarks/ablation.py [--half tuning] [--seeds 4] [PART ...]
"""

import argparse
from contextlib import ExitStack
from typing import Any
from unittest import mock

import numpy as np
import workloads
from scipy.stats import sem

from eabc_opt.models import classifier, lean, learning, scatter, warps
from eabc_opt.models.hyperparameters import PLAIN, Hyperparameters
from eabc_opt.numerics import noise_level
from eabc_opt.search import policy
from eabc_opt.search.cases import binding
from eabc_opt.search.descent import descent
from eabc_opt.search.descent.trial_step import TrialStep
from eabc_opt.search.evolution import lshade
from eabc_opt.search.front import hypervolume
from eabc_opt.search.front.choosing import Chooser
from eabc_opt.search.noisy import repeated
from eabc_opt.search.portfolio import scheduler
from eabc_opt.search.portfolio.schedule import Schedule
from eabc_opt.search.surrogate import (
    acquisition,
    batches,
    best_design,
    level_moves,
    local,
    optima,
    restarts,
    starts,
)
from eabc_opt.search.surrogate.level_moves import LevelMoves
from eabc_opt.search.surrogate.options import Options

Patch = tuple[Any, str, Any]  # object, attribute, value


def always(value: Any) -> Any:
    return lambda *_: value


def plain_frames(_: Any, __: Any, outputs: np.ndarray, ___: Any) -> Any:
    return [(PLAIN, np.arange(len(outputs)))]


def constant_level(terms: np.ndarray, logs: np.ndarray, weights: np.ndarray) -> np.ndarray:
    slopes = np.zeros((terms.shape[1] - 1, logs.shape[1]))
    return np.vstack([weights @ logs / weights.sum(), slopes])


# Each part with its groups of problems, and what switches it off.
PARTS: dict[str, tuple[str, list[Patch]]] = {
    "logarithms": ("sizing", [(learning.TrainingSet, "_frames_to_try", plain_frames)]),
    "warps": ("cec2006 bbob", [(warps, "COSTS", np.r_[0, np.full(warps.KINDS - 1, 1e200)])]),
    "tilt": ("valleys", [(learning.TrainingSet, "_valley", always(None))]),
    "lean": ("bbob", [(lean, "COST", np.inf)]),
    "mending-probes": ("valleys cec2006", [(batches, "add_mending_probe", always(False))]),
    "lattice": ("levels", [(level_moves, "COMBINATIONS", 1)]),
    "margins": (
        "opamp bbob",
        [(acquisition, "MARGIN", 0.0), (acquisition, "FIRST_MARGIN", 0.0)],
    ),
    "restoration": ("bbob sizing", [(local.LocalSearch, "_restoration", always(None))]),
    "poll": ("rough", [(local, "poll_if_rough", always(None))]),
    "classifiers": ("rough", [(classifier, "around", always([]))]),
    "global-restarts": ("wells", [(restarts, "suits", always(False))]),
    "free-start": ("cec2006 wells", [(restarts, "free_start", always(np.empty((0, 0))))]),
    "known-optima": ("wells", [(optima.Optima, "home", always(None))]),
    "ignored-axes": ("cec2006", [(Hyperparameters, "ignore", always(None))]),
    "failing-bounds": ("rough", [(acquisition, "SHORT_OF_BOUND", 0.0)]),
    "variants": ("opamp-batches", [(batches, "VARIANTS", ())]),
    "level-moves": ("levels", [(LevelMoves, "_share", always(0))]),
    "option-trials": ("options", [(Options, "note_unused", always(None))]),
    "start-scales": ("wide-bounds", [(starts, "hinted_scales", lambda x, _: np.ones(len(x)))]),
    "prior-steps": ("priors", [(best_design.BestDesign, "_steps_by_prior", always(False))]),
    "front-ends": ("opamp-front", [(hypervolume, "END_STEPS", 0.0)]),
    "bisection": ("fronts", [(Chooser, "bisection", always(None))]),
    "exploring": ("fronts", [(hypervolume, "EXPLORING_SHARES", (0.0, 0.0))]),
    "front-radii": ("fronts", [(hypervolume, "RADII", (1.0,))]),
    "varying-noise": ("queue", [(scatter, "_ridge", constant_level)]),
    "fallback": ("noise", [(repeated, "DOUBTFUL", -1.0)]),
    "spot-checks": ("cases", [(binding, "SPOT_EVERY", 1e9)]),
    "dropping": ("cases", [(binding.BindingCases, "_may_drop", always(False))]),
    "free-descents": ("short", [(scheduler, "STAGES", {})]),
    "cutting-planes": ("short", [(descent, "KINKS_TO_BELIEVE", 1e9)]),
    "noise-probe": ("rounded", [(noise_level.Probe, "accept", always(True))]),
    "jumps": ("steps", [(TrialStep, "has_met_a_jump", always(False))]),
    "cma-es": ("rugged", [(Schedule, "cmaes_sample", always(0))]),
    "l-shade": ("basins", [(Schedule, "cmaes_sample", always(100))]),
    "hops": ("basins separable", [(scheduler, "HOPS", dict.fromkeys(policy.HOPS, 1e-12))]),
    "newton-repair": ("populations", [(lshade, "REPAIRED_SHARE", 0)]),
}


def scores(group: str, half: str, n_seeds: int, patches: list[Patch]) -> np.ndarray:
    """Return the share of targets reached in each run, with the patches in force."""
    first = workloads.FIRST_SEEDS[half]
    with ExitStack() as stack:
        for patch in patches:
            stack.enter_context(mock.patch.object(*patch))
        works, seeds = workloads.half(group, half), range(first, first + n_seeds)
        return np.array([np.mean(work.reached(seed)) for work in works for seed in seeds])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=list(PARTS), help=", ".join(PARTS))
    parser.add_argument("--half", default=workloads.JUDGING, choices=workloads.FIRST_SEEDS)
    parser.add_argument("--seeds", type=int, default=4)
    given, whole = parser.parse_args(), dict[str, np.ndarray]()
    print("| part | problems | with it | points lost without |\n| --- | --- | --- | --- |")
    for part in given.parts:
        groups, patches = PARTS[part]
        for group in groups.split():
            if group not in whole:
                whole[group] = scores(group, given.half, given.seeds, [])
            lost = 100 * (whole[group] - scores(group, given.half, given.seeds, patches))
            loss = f"{lost.mean():.1f} ± {sem(lost):.1f}"
            print(f"| {part} | {group} | {whole[group].mean():.0%} | {loss} |", flush=True)


if __name__ == "__main__":
    main()
