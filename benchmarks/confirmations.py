"""Under noise: how many designs in cases, and of fronts, are truly feasible when called so.

Every output gets normal noise. The truth is the same function without it.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np
from real_models import print_rows

from eabc_opt import Problem, minimize
from eabc_opt.numerics import pareto

NOISES = (0.01, 0.1)  # standard deviations, where each limit's size is about 1
EVALS_PER_VARIABLE = 150  # in each case
Outputs = dict[str, float]


@dataclass
class Job:
    simulate: Callable[[dict[str, float]], Outputs]
    bounds: dict[str, tuple[float, float]]
    goal: dict[str, Any] = field(default_factory=dict)

    def problem(self, noise: float = 0.0, seed: int = 0) -> Problem:
        rng = np.random.default_rng(seed)

        def noisy(p: dict[str, float]) -> Outputs:
            return {name: value + rng.normal(0, noise) for name, value in self.simulate(p).items()}

        return Problem(noisy, self.bounds, noisy=noise > 0, **self.goal)


def hook(p: dict[str, float]) -> Outputs:
    """Two of its cases bind."""
    angle = np.radians(p["degrees"])
    return {"mass": p["a"] ** 2 + p["b"], "hold": p["a"] * np.cos(angle) + p["b"] * np.sin(angle)}


def pillars(p: dict[str, float]) -> Outputs:
    """Each of its cases binds, since each loads another pillar."""
    sizes = np.array([p["a"], p["b"], p["c"]])
    return {"mass": (sizes**2).sum(), "stress": 1.2 / (sizes[int(p["k"])] + 0.2 * sizes.mean())}


def beam(p: dict[str, float]) -> Outputs:
    """Its limit binds along the whole front."""
    w, h = p["w"], p["h"]
    return {"mass": w * h / 4, "sag": 4 * p.get("load", 1) / (w * h * h), "slender": h / w / 2}


def ring(p: dict[str, float]) -> Outputs:
    """Its front is the curved limit itself, which two further variables can push outward."""
    a, b, waste = p["a"], p["b"], (p["c"] - 0.3) ** 2 + (p["d"] - 0.6) ** 2
    return {"first": a, "second": b, "reach": (a * a + b * b) ** 0.5 - waste}


HOOK = {"objective": "mass", "subject_to": "hold >= 1", "cases": {"degrees": [0, 30, 60, 90]}}
PILLARS = {"objective": "mass", "subject_to": "stress <= 1", "cases": {"k": [0, 1, 2]}}
BEAM = {"objective": ["mass", "sag"], "subject_to": "slender <= 1"}
RING = {"objective": ["first", "second"], "subject_to": "reach >= 1"}
JOBS = {
    "hook": Job(hook, dict.fromkeys("ab", (0, 4)), HOOK),
    "pillars": Job(pillars, dict.fromkeys("abc", (0.2, 4)), PILLARS),
    "beam": Job(beam, dict.fromkeys("wh", (1, 4)), BEAM),
    "ring": Job(ring, dict.fromkeys("abcd", (0, 1.5)), RING),
    "beam-in-cases": Job(beam, dict.fromkeys("wh", (1, 4)), BEAM | {"cases": {"load": [1, 1.2]}}),
}


def row(job: Job, seeds: range) -> str:
    truth, lines = job.problem(), [""]
    exact = minimize(truth, max_evals=100 * truth.spec.n_cases, random_state=0)
    best = np.array([design.fun for design in exact.front])
    for noise in NOISES:
        n_called = n_true = n_runs = 0
        qualities = []
        for seed in seeds:
            budget = EVALS_PER_VARIABLE * len(job.bounds) * truth.spec.n_cases
            result = minimize(job.problem(noise, seed), max_evals=budget, random_state=seed)
            if not result.feasible:
                continue
            f, g, _ = truth.evaluate([design.x for design in result.front or [result]])
            is_true = (g <= 0).all(axis=1)
            n_runs, n_called, n_true = n_runs + 1, n_called + len(f), n_true + is_true.sum()
            if result.front:
                qualities.append(
                    pareto.hypervolume(f[is_true], best) / pareto.hypervolume(best, best)
                )
            else:
                qualities.append(f.item() / exact.fun - 1)
        quality = "of the exact hypervolume" if exact.front else "above the exact optimum"
        lines.append(
            f"  noise {noise}: {n_runs} of {len(seeds)} runs end feasible, with {n_called} "
            f"designs, of which {n_true} truly are; median {np.median(qualities):.1%} {quality}"
        )
    return "\n".join(lines)


def main() -> None:
    print_rows({name: partial(row, job) for name, job in JOBS.items()}, __doc__)


if __name__ == "__main__":
    main()
