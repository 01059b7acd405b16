"""Problems that give another value at every call, and whose true means and optima are known."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from itertools import product

import numpy as np

from eabc_opt.problems.benchmark import Benchmark
from eabc_opt.problems.engineering import Values, speed_reducer
from eabc_opt.problems.generated import generated
from eabc_opt.space.variables import Integer
from eabc_opt.support.arrays import Floats
from eabc_opt.support.checks import one_of

SPREAD_SAMPLE = 2000

# A line of three stations, each with one server. Jobs arrive at a rate of 1.
STATION_PRICES = np.array([1.0, 2.0, 4.0])  # per unit of service rate
LONGEST_WAIT = 4.0


class RandomBenchmark(Benchmark):
    """`truth` is the same problem without its noise. `best_known` is the optimum of that."""

    def __init__(self, fun: Callable[[Floats], object], truth: Benchmark) -> None:
        super().__init__(truth.name, fun, truth.spec.space, truth.best_known, noisy=True)
        self.truth = truth


def stochastic(name: str, noise: float = 0.01, seed: int = 0) -> RandomBenchmark:
    """One of `TRUTHS`, with normal noise on f and on each g.

    `noise` is its size as a share of that output's standard deviation over the box. `seed`
    starts the noise, and leaves the problem as it is.
    """
    truth = TRUTHS[one_of("The problem", name, TRUTHS)]()
    truth.name, space = name, truth.spec.space
    sample = space.decode(np.random.default_rng(0).random((SPREAD_SAMPLE, space.dim)))
    sizes = noise * np.column_stack(truth.evaluate(sample)).std(axis=0)
    return RandomBenchmark(_Disturbed(truth, sizes, np.random.default_rng(seed)), truth)


def queue(seed: int = 0, jobs: int = 2000) -> RandomBenchmark:
    """The cheapest service rates for three stations in a row, within a limit on the mean wait.

    A call simulates `jobs` jobs with exponential arrivals and service times. The wait runs from
    arrival to departure, and its true mean is the sum of 1 / (rate - 1). The optimum is
    Kleinrock's square-root assignment. The cost has no noise, and the wait has most where the
    stations are slow.
    """
    best = STATION_PRICES.sum() + np.sqrt(STATION_PRICES).sum() ** 2 / LONGEST_WAIT
    bounds = {f"rate{number}": (1.1, 4.0) for number in (1, 2, 3)}
    truth = Benchmark("queue", _steady_line, bounds, float(best))
    return RandomBenchmark(_Line(jobs, np.random.default_rng(seed)), truth)


@dataclass
class _Disturbed:
    truth: Benchmark
    sizes: Floats
    rng: np.random.Generator

    def __call__(self, x: Floats) -> tuple[Floats, Floats]:
        values = self.truth.evaluator.observe(x).table  # the caller has checked the points
        values += self.sizes * self.rng.standard_normal(values.shape)
        return values[:, 0], values[:, 1:]


@dataclass
class _Line:
    jobs: int
    rng: np.random.Generator

    def __call__(self, rates: Floats) -> Values:
        waits = np.array([self._mean_wait(row) for row in rates])
        return _steady_line(rates)[0], [waits - LONGEST_WAIT]

    def _mean_wait(self, rates: Floats) -> float:
        times = arrivals = self.rng.exponential(size=self.jobs).cumsum()
        for rate in rates:
            services = self.rng.exponential(1 / rate, self.jobs)
            # The first job stays as long as one in the steady state, so no warm-up biases the mean.
            services[0] = self.rng.exponential(1 / (rate - 1))
            work = services.cumsum()
            times = work + np.maximum.accumulate(times - (work - services))  # Lindley's recursion
        return float((times - arrivals).mean())


def _steady_line(rates: Floats) -> Values:
    return (rates * STATION_PRICES).sum(axis=1), [(1 / (rates - 1)).sum(axis=1) - LONGEST_WAIT]


def _wavy(x: Floats) -> Values:
    """Gramacy and others (2016): three local optima along a wavy limit."""
    a, b = x.T
    return a + b, [1.5 - a - 2 * b - np.sin(2 * np.pi * (a**2 - 2 * b)) / 2, a**2 + b**2 - 1.5]


def _valley(x: Floats) -> Values:
    """A curved valley whose floor has its lowest point, 1 at (1, 1), well inside the limit."""
    a, b = x.T
    return 1 + (1 - a) ** 2 + 3 * (b - a**2) ** 2, [a + b - 3]


def _stock_room(x: Floats) -> Values:
    """Order sizes of eight goods. At the optimum the k-th is k, and the room is full."""
    k = np.arange(1, 9)
    return (2 * k**2 / x + x).sum(axis=1), [x.sum(axis=1) - k.sum()]


def _crews(x: Floats) -> Values:
    """Four whole crews: the least wages that finish the work in time."""
    return (x * [3, 4, 5, 7]).sum(axis=1), [([30, 12, 45, 20] / x).sum(axis=1) - 24]


def _crews_problem() -> Benchmark:
    wages, (late,) = _crews(np.array(list(product(range(1, 13), repeat=4)), dtype=float))
    return Benchmark("crews", _crews, [Integer(1, 12)] * 4, float(wages[late <= 0].min()))


TRUTHS: dict[str, Callable[[], Benchmark]] = {
    "wavy": partial(Benchmark, "wavy", _wavy, [(0, 1)] * 2, 0.599788),
    "valley": partial(Benchmark, "valley", _valley, [(-1.5, 2), (-1, 3)], 1.0),
    "bowl3": partial(generated, "smooth", 3),
    "crews": _crews_problem,
    "kinked5": partial(generated, "kinked", 5),
    "mixed6": partial(generated, "mixed", 6),
    "speed_reducer": speed_reducer,
    "stock_room": partial(Benchmark, "stock_room", _stock_room, [(0.5, 12)] * 8, 108.0),
    "bowl10": partial(generated, "smooth", 10),
}
