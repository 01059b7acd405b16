"""The problems by which the adaptive search is tuned and judged, in groups by what they test.

Every second problem of a group is for tuning, and the others are for judging. A run's score is the
share of its targets that it reaches, so 1 is best.
"""

import tempfile
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import Any
from uuid import uuid4

import cases
import discrete
import fronts
import noise
import numpy as np
from real_models import EXAMPLES, best_after, opamp

from eabc_opt import AdaptiveEABCOptimizer, Choice, Problem, minimize
from eabc_opt.problems import Benchmark, cec2010, tension_spring, welded_beam
from eabc_opt.problems.generated import generated
from eabc_opt.problems.rough import rough_plant
from eabc_opt.problems.suites import bbob_constrained, cec2006
from eabc_opt.simulator import load_job

TUNING, JUDGING = "tuning", "judging"
FIRST_SEEDS = {TUNING: 1000, JUDGING: 0}
CEC2006 = [f"G{k:02}" for k in range(1, 25) if k not in (20, 22)]
CEC2010 = [f"C{k:02}" for k in range(1, 19)]
BBOB = [first + k for first in range(0, 54, 6) for k in (2, 4)]
OPAMP_BEST, ROUGH_BEST = 14.22e-6, -4.0
SCRATCH = tempfile.TemporaryDirectory()


@dataclass
class Work:
    """Targets are gaps to the best known value, as shares of it, at shares of the budget."""

    name: str
    make: Callable[[int], Any]
    budget: int = 0  # by default 20 (D + 1), from a random start
    gaps: tuple[float, ...] = (np.inf, 1e-2, 1e-4)
    marks: tuple[float, ...] = (0.25, 0.5, 1.0)
    least_size: float = 0.01
    best: Callable[[], float] | float | None = None  # a callable, if finding it needs a package
    options: dict[str, Any] = field(default_factory=dict)
    run_options: Callable[[int], dict[str, Any]] = lambda seed: {}

    def reached(self, seed: int) -> list[list[bool]]:
        """Marks x gaps."""
        problem = self.make(seed)
        best = problem.best_known if self.best is None else self.best
        best = best() if callable(best) else best
        budget, size = self.budget or 20 * (len(problem.names) + 1), max(abs(best), self.least_size)
        if not self.budget:
            x0 = np.random.default_rng(seed).uniform(*problem.bounds.T)
            problem = Problem(problem.evaluator, problem.bounds, x0=x0)
        target = best + self.gaps[-1] * size
        optimizer = AdaptiveEABCOptimizer(max_evals=budget, random_state=seed, **self.options)
        result = optimizer.minimize(problem, target=target, **self.run_options(seed))
        gaps = [(best_after(result, mark * budget) - best) / size for mark in self.marks]
        return np.less.outer(gaps, self.gaps).tolist()


@dataclass
class NoisyWork(Work):
    """An answer must be confirmed and truly feasible. Gaps are in standard deviations of f."""

    def reached(self, seed: int) -> list[list[bool]]:
        record = noise.run("noisy=True", self.name, seed)
        return [[bool(record["claimed"] and noise.gap(record) < gap) for gap in self.gaps]]


@dataclass
class FrontWork(Work):
    """Scores the share of the best known hypervolume after 5, 10 and 20 (D + 1) evaluations."""

    def reached(self, seed: int) -> Any:
        recorded = self.make(seed)
        unit = recorded.problem.n_var + 1
        minimize(recorded.problem, max_evals=20 * unit, random_state=seed)
        return [recorded.score(count * unit) / 100 for count in (5, 10, 20)]


@dataclass
class OpampFrontWork(Work):
    """Scores the worst of the op-amp's gaps to its best known front."""

    def reached(self, seed: int) -> Any:
        return np.less(fronts.opamp_gaps(self.make(seed)).max(), self.gaps)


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


def wells(dim: int, seed: int) -> Benchmark:
    """Five smooth wells of different depths and widths, so that a first descent often errs."""
    rng = np.random.default_rng([dim, seed])
    centres, widths = rng.uniform(0.1, 0.9, (5, dim)), rng.uniform(0.1, 0.2, 5) * dim**0.5

    def depth(x: np.ndarray) -> np.ndarray:
        squares = np.square(x[..., None, :] - centres).sum(axis=-1)
        return -(np.linspace(1, 0.6, 5) * np.exp(-squares / widths**2)).max(axis=-1)

    return Benchmark(f"wells {dim}", depth, [(0, 1)] * dim, -1.0)


def valley(dim: int, seed: int) -> Benchmark:
    """A narrow, lopsided valley that lies askew."""
    rng = np.random.default_rng([dim, seed])
    axes, centre = np.linalg.qr(rng.normal(size=(dim, dim)))[0], rng.uniform(-3, 3, dim)

    def height(x: np.ndarray) -> np.ndarray:
        z = (x - centre) @ axes
        return (z * (1 + 0.3 * np.tanh(z))) ** 2 @ np.geomspace(1, 1e5, dim)

    return Benchmark(f"valley {dim}", height, [(-5, 5)] * dim, 0.0)


def islands(_: int) -> Benchmark:
    """Gomez and Levy's third problem, whose feasible set falls into many pieces."""

    def values(x: np.ndarray) -> tuple[np.ndarray, list[np.ndarray]]:
        a, b = x[..., 0], x[..., 1]
        f = (4 - 2.1 * a**2 + a**4 / 3) * a**2 + a * b + 4 * (b**4 - b**2)
        return f, [2 * np.sin(2 * np.pi * b) ** 2 - np.sin(4 * np.pi * a)]

    return Benchmark("islands", values, [(-1, 1)] * 2, -0.9711)


def drives(variant: int, seed: int) -> Problem:
    """Three kinds of drive with two variables each. The best looks worst until they are set."""
    centres = np.random.default_rng([variant, seed]).uniform(0, 1, 2)
    kinds = {"belt": (2.0, 2), "chain": (1.6, 2), "screw": (1.0, 14)}

    def cost(p: dict[str, Any]) -> dict[str, float]:
        floor, weight = kinds[p["kind"]]
        own = np.square([p[f"{p['kind']}_{k}"] for k in range(2)] - centres).sum()
        return {"cost": floor + weight * own + (p["speed"] - 0.3) ** 2}

    box = {f"{kind}_{k}": (0, 1) for kind in kinds for k in range(2)} | {"speed": (0, 1)}
    return Problem(cost, {"kind": Choice(list(kinds)), **box}, objective="cost")


def in_wide_bounds(name: str, seed: int) -> Problem:
    """A problem with a sensible start, and with bounds a thousand times too wide."""
    problem = cec2006(name)
    x0 = np.random.default_rng(seed).uniform(*problem.bounds.T)
    return Problem(problem.evaluator, 1000 * problem.bounds, x0=x0)


def with_prior(name: str, dim: int) -> Work:
    """A problem whose prior is a study of itself, with each variable shifted by 3% of its range."""

    def prior(seed: int) -> dict[str, Any]:
        problem, path = cec2006(name), Path(SCRATCH.name) / f"{name}-{seed}-{uuid4().hex}.eabc"
        shift = 0.03 * np.ptp(problem.bounds, axis=1)
        coarse = Problem(lambda x: tuple(v[0] for v in problem.evaluate(x + shift)), problem.bounds)
        minimize(coarse, max_evals=10 * (dim + 1), random_state=seed + 1, checkpoint=path)
        return {"prior": path}

    return Work(name, fixed(cec2006, name), 4 * (dim + 1), (np.inf, 0.1, 0.01), run_options=prior)


def in_batches(works: list[Work]) -> list[Work]:
    return [replace(work, options={"batch_size": 8}) for work in works]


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
GROUPS["opamp"] = [work for work in GROUPS["sizing"] if work.name == "opamp"]
GROUPS["opamp-batches"] = in_batches(
    [replace(GROUPS["opamp"][0], budget=240, gaps=(np.inf, 0.2, 0.03, 0.01), marks=(0.5, 0.75, 1))]
)
GROUPS["queue"] = [work for work in GROUPS["noise"] if work.name == "queue"]
GROUPS["wells"] = [
    Work(name, make, budget, (0.05, 0.01), (0.5, 1.0), run_options=lambda _: {"tol": 1e-3})
    for name, make, budget in [
        *((f"wells {dim}", partial(wells, dim), 20 * (dim + 1)) for dim in (2, 3, 4, 6, 8)),
        ("islands", islands, 60),
    ]
]
GROUPS["valleys"] = [
    Work(f"valley {dim}", partial(valley, dim), 40 * dim, (1.0, 1e-2, 1e-4, 1e-6), least_size=1.0)
    for dim in (3, 4, 5, 6)
]
GROUPS["options"] = [
    Work(f"drives {k}", partial(drives, k), 120, (0.1, 0.01), (0.5, 1.0), best=1.0)
    for k in range(2)
]
GROUPS["wide-bounds"] = [
    Work(name, partial(in_wide_bounds, name), 200, best=lambda n=name: cec2006(n).best_known)
    for name in ("G07", "G09")
]
GROUPS["priors"] = [
    with_prior(name, dim)
    for name, dim in {"G04": 5, "G06": 2, "G07": 10, "G09": 7, "G10": 8, "G18": 9}.items()
]
GROUPS["fronts"] = [FrontWork(name, fixed(fronts.Recorded, name)) for name in fronts.REFERENCES]
GROUPS["opamp-front"] = [OpampFrontWork("op-amp", fronts.opamp_front, gaps=(0.1, 0.03, 0.01))]
GROUPS["cases"] = [
    Work(name, make, budget, (np.inf, 0.1, 0.03, 0.01), (0.5, 1.0), 0.0, best)
    for name, make, budget, best in [
        ("crane", fixed(cases.crane), 500, cases.LEAST_WEIGHT),
        (
            "corners",
            lambda _: load_job(EXAMPLES / "opamp/corners.toml").problem,
            1000,
            cases.LEAST_POWER,
        ),
    ]
]


def half(group: str, which: str) -> list[Work]:
    """Return the problems for tuning or judging. A lone problem has only its seeds split."""
    works = GROUPS[group]
    return works if len(works) == 1 else works[which == JUDGING :: 2]
