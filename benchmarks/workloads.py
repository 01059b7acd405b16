"""The problems by which the adaptive search is tuned and judged, in groups by what they test.

Every second problem of a group is for tuning, and the others are for judging. A run's score is the
share of its targets that it reaches, so 1 is best.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import discrete
import noise
import numpy as np
from real_models import best_after, opamp

from eabc_opt import AdaptiveEABCOptimizer, Problem
from eabc_opt.problems import Benchmark, cec2010, tension_spring, welded_beam
from eabc_opt.problems.generated import generated
from eabc_opt.problems.rough import rough_plant
from eabc_opt.problems.suites import bbob_constrained, cec2006

TUNING, JUDGING = "tuning", "judging"
FIRST_SEEDS = {TUNING: 1000, JUDGING: 0}
CEC2006 = [f"G{k:02}" for k in range(1, 25) if k not in (20, 22)]
CEC2010 = [f"C{k:02}" for k in range(1, 19)]
BBOB = [first + k for first in range(0, 54, 6) for k in (2, 4)]
OPAMP_BEST, ROUGH_BEST = 14.22e-6, -4.0


@dataclass
class Work:
    """Targets are gaps to the best known value, as shares of it, at shares of the budget."""

    name: str
    make: Callable[[int], Any]
    budget: int = 0  # by default 20 (D + 1), from a random start
    gaps: tuple[float, ...] = (np.inf, 1e-2, 1e-4)
    marks: tuple[float, ...] = (0.25, 0.5, 1.0)
    least_size: float = 0.01
    best: float | None = None
    options: dict[str, Any] = field(default_factory=dict)

    def reached(self, seed: int) -> list[list[bool]]:
        """Marks x gaps."""
        problem = self.make(seed)
        best = problem.best_known if self.best is None else self.best
        budget, size = self.budget or 20 * (len(problem.names) + 1), max(abs(best), self.least_size)
        if not self.budget:
            x0 = np.random.default_rng(seed).uniform(*problem.bounds.T)
            problem = Problem(problem.evaluator, problem.bounds, x0=x0)
        target = best + self.gaps[-1] * size
        optimizer = AdaptiveEABCOptimizer(max_evals=budget, random_state=seed, **self.options)
        result = optimizer.minimize(problem, target=target)
        gaps = [(best_after(result, mark * budget) - best) / size for mark in self.marks]
        return np.less.outer(gaps, self.gaps).tolist()


@dataclass
class NoisyWork(Work):
    """An answer must be confirmed and truly feasible. Gaps are in standard deviations of f."""

    def reached(self, seed: int) -> list[list[bool]]:
        record = noise.run("noisy=True", self.name, seed)
        return [[bool(record["claimed"] and noise.gap(record) < gap) for gap in self.gaps]]


def fixed(make: Callable[..., Any], *arguments: Any) -> Callable[[int], Any]:
    return lambda _: make(*arguments)


def tariff(variant: int, seed: int, dim: int = 6) -> Benchmark:
    """A bowl whose cost jumps where one of its first variables passes a threshold."""
    rng = np.random.default_rng([variant, seed])
    centre, weights = rng.uniform(0.5, 0.9, dim), rng.uniform(1, 10, dim)
    edges = centre[: 1 + variant % 3] - rng.uniform(0.1, 0.3, 1 + variant % 3)

    def cost(x: np.ndarray) -> np.ndarray:
        return 1 + (x - centre) ** 2 @ weights + 2 * (x[..., : len(edges)] > edges).sum(axis=-1)

    best = cost(np.r_[edges, centre[len(edges) :]])
    return Benchmark(f"tariff {variant}", cost, [(0, 1)] * dim, float(best))


def rastrigin(dim: int, seed: int) -> Benchmark:
    """With its optimum moved off the centre, and one limit that does not bind there."""
    centre = np.random.default_rng(seed).uniform(-3, 3, dim)

    def values(x: np.ndarray) -> tuple[np.ndarray, list[np.ndarray]]:
        z = x - centre
        return (z**2 + 10 - 10 * np.cos(2 * np.pi * z)).sum(axis=-1), [z.sum(axis=-1) - 1]

    return Benchmark(f"rastrigin {dim}", values, [(-5.12, 5.12)] * dim, 0.0)


def to_the_end(name: str, make: Callable[[int], Any], budget: int, **options: Any) -> Work:
    return Work(name, make, budget, (1e-4,), (1.0,), 1.0, options=options)


def _stock(name: str) -> Work:
    make, budget = discrete.CASES[name]
    return Work(name, make, min(budget, 500), (3e-2, 1e-2, 1e-4))


NO_MODELS = {"surrogate": False}
LEVELS = [n for n, (_, budget) in discrete.CASES.items() if budget <= 500 and n != "mixture"]
GROUPS: dict[str, list[Work]] = {
    "cec2006": [Work(name, fixed(cec2006, name)) for name in CEC2006],
    "bbob": [Work(f"f{k}", fixed(bbob_constrained, k)) for k in sorted(BBOB, key=lambda k: k % 6)],
    "sizing": [
        Work("beam", fixed(welded_beam)),
        Work("spring", fixed(tension_spring)),
        Work("opamp", fixed(opamp), 110, (np.inf, 0.2, 0.03), (0.5, 1.0), 0.0, OPAMP_BEST),
        *map(_stock, ("ten-bar", "stepped-beam", "coil-spring", "pressure-vessel", "tower-25")),
    ],
    "rough": [
        Work(
            f"plants {k}",
            lambda seed, k=k: rough_plant(4 * seed + k),
            200,
            tuple(np.linspace(0.3, 0.05, 11)),
            best=ROUGH_BEST,
        )
        for k in range(4)
    ],
    "levels": [*map(_stock, LEVELS)],
    "noise": [
        NoisyWork(name, make, gaps=(np.inf, 0.1, 0.03, 0.01, 0.003))
        for name, make in sorted(noise.CASES.items(), key=lambda case: case[0].split()[-1])
    ],
    "short": [to_the_end(name, fixed(cec2010, name), 2000) for name in CEC2010],
    "long": [
        *(to_the_end(name, fixed(cec2010, name), 20_000) for name in CEC2010),
        *(to_the_end(name, fixed(cec2006, name), 5000, surrogate=False) for name in CEC2006),
    ],
    "rugged": [
        *(to_the_end(f"f{k}", fixed(bbob_constrained, k), 10_000) for k in range(43, 55)),
        *(
            to_the_end(kind, partial(generated, kind, 10), 20_000)
            for kind in ("rugged", "rugged_equalities")
        ),
    ],
    "basins": [
        to_the_end("C01", fixed(cec2010, "C01"), 20_000),
        to_the_end("C13", fixed(cec2010, "C13"), 20_000),
        to_the_end("G02", fixed(cec2006, "G02"), 50_000),
        to_the_end("C08", fixed(cec2010, "C08"), 5000),
        to_the_end("C16", fixed(cec2010, "C16"), 5000),
        to_the_end("C01, longer", fixed(cec2010, "C01"), 50_000),
    ],
    "separable": [
        Work(f"rastrigin {dim}", partial(rastrigin, dim), 1000 * dim, (10, 3, 1e-4), (1.0,), 1.0)
        for dim in (5, 10, 15, 20)
    ],
    "rounded": [
        Work(kind, partial(generated, kind, 10), 4000, (2e-3,), (0.25, 1.0), options=NO_MODELS)
        for kind in ("digits4", "noisy")
    ],
    "populations": [
        to_the_end(name, fixed(cec2006, name), 20_000, local_search=False)
        for name in ("G03", "G05", "G13", "G14", "G15", "G17", "G21", "G23")
    ],
    "steps": [
        *(to_the_end(f"tariff {k}", partial(tariff, k), 3000) for k in range(5)),
        to_the_end("G17", fixed(cec2006, "G17"), 5000),
    ],
}


def half(group: str, which: str) -> list[Work]:
    return GROUPS[group][which == JUDGING :: 2]
