"""How good forecasts and importance are, beside scikit-learn's Gaussian process.

python benchmarks/forecasts.py [--half tuning] [--seeds 1] [errors] [ishigami] [speed]
"""

import argparse
import time
import warnings

import numpy as np
import workloads
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import ConstantKernel, Matern

from eabc_opt import AdaptiveEABCOptimizer, Problem, minimize
from eabc_opt.estimators.base import run_of

GROUPS, MOST_VARIABLES, N_TESTED = ("cec2006", "sizing"), 13, 200
REGIONS = {"near": 0.05, "anywhere": 1.0}
ISHIGAMI_INDICES = (0.5576, 0.4424, 0.2437)


def scores(problem: Problem, x: np.ndarray) -> np.ndarray:
    return np.column_stack(problem.evaluate(x))


def one_problem(problem: Problem, seed: int) -> list[tuple[float, float, float]]:
    """Return for each region our error, the peer's, and the share inside our intervals.

    An error is the worst score's root mean square, over that score's spread in the region.
    """
    dim, space = len(problem.names), problem.spec.designs
    optimizer = AdaptiveEABCOptimizer(max_evals=10 * (dim + 1), random_state=seed)
    result, rng = optimizer.minimize(problem), np.random.default_rng(seed)
    forecaster, layout = result._analyst.forecaster, run_of(optimizer).layout
    x = forecaster.records.x[~forecaster.records.has_failed]
    kernel = ConstantKernel() * Matern(np.ones(space.dim), nu=2.5)
    peers = [
        GaussianProcessRegressor(kernel, alpha=1e-8, normalize_y=True).fit(space.encode(x), y)
        for y in scores(problem, x).T
    ]
    centre, rows = space.encode(result.x[None]), []
    for reach in REGIONS.values():
        low, high = np.maximum(centre - reach, 0), np.minimum(centre + reach, 1)
        designs = space.box.decode(rng.uniform(low, high, (N_TESTED, space.dim)))
        designs = designs[np.isfinite(scores(problem, designs)).all(axis=1)]
        true, forecast = scores(problem, designs), result.predict(designs)
        theirs = np.column_stack([peer.predict(space.encode(designs)) for peer in peers])
        errors = [
            (np.sqrt(np.square(own - true).mean(axis=0)) / (true.std(axis=0) + 1e-12)).max()
            for own in (forecaster.outcome(designs).values, theirs)
        ]
        outputs = dict(zip(("f", *layout.names), true.T, strict=True))
        if problem.spec.goal.has_names:
            observed = problem.evaluator.observe(designs)
            outputs = dict(zip(observed.schema.outputs, observed.table.T, strict=False))
        inside = [
            (forecast.low[name] <= values) & (values <= forecast.high[name])
            for name, values in outputs.items()
        ]
        rows.append((*errors, np.mean(inside)))
    return rows


def errors(half: str, seeds: range) -> None:
    table = []
    for work in (work for group in GROUPS for work in workloads.half(group, half)):
        if len(work.make(0).names) <= MOST_VARIABLES:
            table.append(np.mean([one_problem(work.make(seed), seed) for seed in seeds], axis=0))
            print(f"{work.name:12}", *(f"{v:9.3g}" for v in table[-1].ravel()), flush=True)
    for region, (ours, theirs, inside) in zip(REGIONS, np.transpose(table, (1, 2, 0)), strict=True):
        print(
            f"{region}: error {ours.mean():.3g} against {theirs.mean():.3g}, median ratio "
            f"{np.median(ours / theirs):.2g}; inside {inside.mean():.0%}, least {inside.min():.0%}"
        )


def ishigami(half: str, seeds: range) -> None:
    def function(x: np.ndarray) -> float:
        return np.sin(x[0]) * (1 + 0.1 * x[2] ** 4) + 7 * np.sin(x[1]) ** 2

    for seed in seeds:
        result = minimize(
            function, [(-np.pi, np.pi)] * 3, max_evals=150, explore=120, random_state=seed
        )
        found = result.explain()
        miss = np.abs(np.subtract([*found.importance["f"].values()], ISHIGAMI_INDICES)).max()
        print(f"seed {seed}: indices off by {miss:.3f}, accuracy {found.accuracy['f']:.2f}")


def speed(half: str, seeds: range) -> None:
    rng = np.random.default_rng(0)
    weights, names = rng.normal(size=(50, 30)) / 5, [f"x{j}" for j in range(30)]
    for count in (1000, 10_000):
        optimizer = AdaptiveEABCOptimizer(max_evals=10).start(
            dict.fromkeys(names, (0.0, 1.0)), objective="y0", subject_to=["y1 <= 2"]
        )
        x = rng.random((count, 30))
        optimizer.observe(x, {f"y{k}": np.exp(x @ row) for k, row in enumerate(weights)})
        result, began = optimizer.result(), time.process_time()
        result.explain()
        explained = time.process_time()
        result.predict(rng.random((10_000, 30)))
        print(
            f"{count:,} simulations: explain {explained - began:.1f} s, "
            f"10,000 forecasts {time.process_time() - explained:.1f} s"
        )


PARTS = {"errors": errors, "ishigami": ishigami, "speed": speed}


def main() -> None:
    parser = argparse.ArgumentParser()
    parser.add_argument("parts", nargs="*", default=list(PARTS))
    parser.add_argument("--half", default="judging", choices=["tuning", "judging"])
    parser.add_argument("--seeds", type=int, default=1)
    arguments = parser.parse_args()
    warnings.simplefilter("ignore")  # the peer's, on its fits
    first = 1000 * (arguments.half == "tuning")
    for part in arguments.parts:
        PARTS[part](arguments.half, range(first, first + arguments.seeds))


if __name__ == "__main__":
    main()
