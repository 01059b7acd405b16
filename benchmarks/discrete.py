"""The search among integers, stock sizes and choices, beside pymoo's GAs, Optuna's TPE and a sweep.

A gap is the distance to the best known value, as a share of it. Our runs stop once they reach it.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import discrete_designs as designs
import discrete_peers as peers
import numpy as np
from real_models import needed_for, print_rows
from scipy import optimize

from eabc_opt import minimize
from eabc_opt.problems import Benchmark, pressure_vessel, speed_reducer
from eabc_opt.problems.combinatorial import assignment, few_of_many, two_knapsacks
from eabc_opt.problems.labelled import labelled
from eabc_opt.problems.trusses import catalogue_mast, ten_bar_truss, tube_mast

EXACT, NEAR = 1e-6, 1e-4  # the gaps that count as the optimum: without real variables, and with
FRACTIONS = ("sand", "clay", "lime", "ash", "slag", "water")

Maker = Callable[[int], Benchmark]


def same(design: Callable[[], Benchmark]) -> Maker:
    return lambda _: design()


def goal(problem: Benchmark) -> float:
    share = EXACT if problem.spec.space.is_finite else NEAR
    return problem.best_known + share * abs(problem.best_known)


def summary(problems: list[Benchmark], values: list[float]) -> str:
    best = np.array([problem.best_known for problem in problems])
    gaps = (values - best) / np.abs(best)
    solved = np.count_nonzero(np.less_equal(values, [goal(problem) for problem in problems]))
    return (
        f"{solved} of {len(gaps)} solved, median gap {np.median(gaps):.2g}, worst {max(gaps):.2g}"
    )


def ours(make: Maker, budget: int, seeds: range, **options: Any) -> str:
    problems = [make(seed) for seed in seeds]
    results = [
        minimize(problem, max_evals=budget, random_state=seed, target=goal(problem), **options)
        for problem, seed in zip(problems, seeds, strict=True)
    ]
    needed = [needed_for(r, goal(p)) for r, p in zip(results, problems, strict=True)]
    values = [result.fun if result.feasible else np.inf for result in results]
    return (
        f"in {budget}: {summary(problems, values)}; "
        f"needed a median of {np.median(needed):.0f}, at most {max(needed):.0f}"
    )


def theirs(peer: peers.Peer, make: Maker, budget: int, seeds: range) -> str:
    problems = [make(seed) for seed in seeds]
    values = [peer(problem, budget, seed) for problem, seed in zip(problems, seeds, strict=True)]
    return f"in {budget}: {summary(problems, values)}"


def mixture(seed: int) -> Benchmark:
    """A smooth convex cost of six fractions. A call outside its known limits is an error."""
    rng = np.random.default_rng(seed)
    root, rates = rng.normal(size=(6, 6)), rng.normal(size=6)
    centre = rng.dirichlet(np.ones(6)) + 0.1 * rng.normal(size=6)

    def cost(x: np.ndarray) -> np.ndarray:
        return 1 + (((x - centre) @ root) ** 2).sum(axis=-1) + 0.3 * np.exp(x @ rates)

    def outputs(columns: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
        x = np.column_stack([columns[name] for name in FRACTIONS])
        if np.abs(x.sum(axis=1) - 1).max() > 1e-9 or (x[:, 0] + x[:, 1] > 0.4).any():
            raise AssertionError(f"An illegal call, at {x}.")
        return {"cost": cost(x)}

    rows = (
        optimize.LinearConstraint([[1] * 6], 1, 1),
        optimize.LinearConstraint([1, 1] + [0] * 4, ub=0.4),
    )
    least = optimize.minimize(
        cost, np.full(6, 1 / 6), method="SLSQP", bounds=[(0, 1)] * 6, constraints=rows, tol=1e-13
    ).fun
    limits = [f"{' + '.join(FRACTIONS)} == 1", "sand + clay <= 0.4"]
    bounds = dict.fromkeys(FRACTIONS, (0, 1))
    return Benchmark("mixture", outputs, bounds, least, objective="cost", subject_to=limits)


CASES: dict[str, tuple[Maker, int]] = {
    "ten-bar": (same(ten_bar_truss), 200),
    "catalogue-mast": (same(catalogue_mast), 500),
    "tube-mast": (same(tube_mast), 500),
    "pressure-vessel": (same(pressure_vessel), 100),
    "speed-reducer": (same(speed_reducer), 96),
    "two-choices": (partial(labelled, 2), 300),
    "three-choices": (partial(labelled, 3), 300),
    "mixture": (mixture, 60),
    "assignment": (assignment, 2000),
    "knapsacks": (two_knapsacks, 2000),
    "few-of-many": (few_of_many, 2000),
    "bracket-16": (same(designs.bracket_16), 500),
    "tower-25": (same(designs.tower_25), 200),
    "frame-52": (same(designs.frame_52), 300),
    "tower-72": (same(designs.tower_72), 300),
    "coil-spring": (same(designs.coil_spring), 100),
    "stepped-beam": (same(designs.stepped_beam), 200),
    "material-beam": (same(designs.material_beam), 200),
    "spare-parts": (same(designs.spare_parts), 400),
    "gear-train": (same(designs.gear_train), 1000),
}
ROWS = {name: partial(ours, *case) for name, case in CASES.items()}
for name in ("ten-bar", "catalogue-mast", "three-choices"):
    ROWS[f"{name}/batch"] = partial(ours, *CASES[name], batch_size=8)
for name in ("bracket-16", "tube-mast"):
    ROWS[f"{name}/no-models"] = partial(ours, CASES[name][0], 3000, surrogate=False)
    ROWS[f"{name}/sweep"] = partial(theirs, peers.sweep, CASES[name][0], 3000)
for name in ("ten-bar", "tube-mast", "bracket-16"):
    ROWS[f"{name}/ga"] = partial(theirs, peers.integer_ga, CASES[name][0], 10_000)
for name in ("two-choices", "three-choices"):
    ROWS[f"{name}/tpe"] = partial(theirs, peers.tpe, *CASES[name])
    ROWS[f"{name}/ga"] = partial(theirs, peers.mixed_ga, *CASES[name])
for name in ("spare-parts", "gear-train"):
    ROWS[f"{name}/ga"] = partial(theirs, peers.integer_ga, *CASES[name])


def main() -> None:
    print_rows(ROWS, __doc__)


if __name__ == "__main__":
    main()
