"""Seeded problems in whole numbers, whose optimum is known by trying every possibility."""

from itertools import combinations, permutations, product

import numpy as np

from eabc_opt.problems.benchmark import Benchmark
from eabc_opt.space.variables import Integer
from eabc_opt.support.arrays import Floats


def assignment(seed: int = 0, size: int = 8) -> Benchmark:
    """Each task's machine, at the least cost. The one constraint counts the idle machines."""
    costs, tasks = np.random.default_rng(seed).integers(1, 100, (size, size)), np.arange(size)

    def outputs(x: Floats) -> tuple[Floats, Floats]:
        idle = (x[:, :, None] != tasks).all(axis=1).sum(axis=1)
        return costs[tasks, x.astype(int)].sum(axis=1), idle[:, None]

    best = outputs(np.array(list(permutations(tasks))))[0].min()
    return Benchmark(f"assignment:{seed}", outputs, [Integer(0, size - 1)] * size, float(best))


def two_knapsacks(seed: int = 0, size: int = 12) -> Benchmark:
    """Each item stays behind (0) or goes in knapsack 1 or 2. Heavy items tend to be worth more."""
    rng = np.random.default_rng(seed)
    weights = rng.integers(10, 60, size)
    worths, capacities = weights + rng.integers(1, 30, size), weights.sum() * np.array([0.2, 0.3])

    def outputs(x: np.ndarray) -> tuple[Floats, Floats]:
        loads = np.column_stack([(x == sack) @ weights for sack in (1, 2)])
        return -1.0 * ((x > 0) @ worths), loads - capacities

    f, g = outputs(np.indices((3,) * size, dtype=np.int8).reshape(size, -1).T)
    best = f[(g <= 0).all(axis=1)].min()
    return Benchmark(f"two_knapsacks:{seed}", outputs, [Integer(0, 2)] * size, float(best))


def few_of_many(seed: int = 0, size: int = 12, used: int = 3, most: int = 9) -> Benchmark:
    """Doses from 0 to `most` that come nearest to a wanted effect, with only `used` above 0."""
    rng = np.random.default_rng(seed)
    effects = rng.normal(size=(size, 2 * size))
    wanted = rng.uniform(0, 0.7 * most, size) @ effects

    def outputs(x: Floats) -> tuple[Floats, Floats]:
        return ((x @ effects - wanted) ** 2).sum(axis=1), (x > 0).sum(axis=1, keepdims=True) - used

    doses = np.array(list(product(range(most + 1), repeat=used)))
    subsets = map(list, combinations(range(size), used))
    best = min(outputs(doses @ np.eye(size)[subset])[0].min() for subset in subsets)
    return Benchmark(f"few_of_many:{seed}", outputs, [Integer(0, most)] * size, float(best))
