"""Seeded problems with unordered choices, whose optimum is known by trying every combination."""

from itertools import product

import daqp
import numpy as np

from eabc_opt.problems.benchmark import Benchmark
from eabc_opt.space.choice import Choice
from eabc_opt.support.arrays import Floats, Ints

LABELS = ("ash", "birch", "cedar", "elm", "oak")
N_REALS, N_LIMITS = 4, 2
REACH = 5.0  # the reals lie in [-REACH, REACH]


def labelled(n_choices: int = 2, seed: int = 0) -> Benchmark:
    """`n_choices` choices of five labels, then four reals, under two limits.

    For each combination it is a convex quadratic under linear limits. A label moves the bowl,
    the limits and the price, and each pair of labels has a price of its own.
    """
    function = Assortment(n_choices, np.random.default_rng([seed, n_choices]))
    bounds = {
        **{f"choice{k}": Choice(LABELS) for k in range(n_choices)},
        **{f"x{j}": (-REACH, REACH) for j in range(N_REALS)},
    }
    return Benchmark(f"labelled:{n_choices}.{seed}", function, bounds, function.optimum()[0])


class Assortment:
    def __init__(self, n_choices: int, rng: np.random.Generator) -> None:
        shape = (n_choices, len(LABELS))
        self.n_choices = n_choices
        self.shifts = rng.normal(scale=1.5 / np.sqrt(n_choices), size=(*shape, N_REALS))
        self.prices = rng.uniform(1, 4, shape)
        self.pair_prices = rng.uniform(0, 2, (*shape, len(LABELS)))  # with the choice before it
        self.tightness = rng.uniform(0, 2 / n_choices, (*shape, N_LIMITS))
        axes = np.linalg.qr(rng.normal(size=(N_REALS, N_REALS)))[0]
        self.root = np.geomspace(0.5, 1.6, N_REALS)[:, None] * axes
        normals = rng.normal(size=(N_LIMITS, N_REALS))
        self.normals = normals / np.linalg.norm(normals, axis=1, keepdims=True)

    def __call__(self, x: Floats) -> tuple[Floats, Floats]:
        centre, price, tightness = self._of_labels(x[:, : self.n_choices].astype(np.int64))
        reals = x[:, self.n_choices :]
        f = price + (np.einsum("ni,ji->nj", reals - centre, self.root) ** 2).sum(axis=1)
        return f, np.einsum("ni,ji->nj", reals, self.normals) + tightness

    def optimum(self) -> tuple[float, Floats]:
        """The least f and its point, from one quadratic programme for each combination."""
        picks = np.array(list(product(range(len(LABELS)), repeat=self.n_choices)))
        hessian, box, points = 2 * self.root.T @ self.root, np.full(N_REALS, REACH), []
        for pick, centre, _, tightness in zip(picks, *self._of_labels(picks), strict=True):
            upper, lower = np.r_[box, -tightness], np.r_[-box, np.full(N_LIMITS, -np.inf)]
            reals, _, outcome, _ = daqp.solve(
                hessian, -hessian @ centre, self.normals, upper, lower
            )
            if outcome > 0:
                points.append(np.r_[pick, reals])
        f = self(np.array(points))[0]
        return float(f.min()), points[f.argmin()]

    def _of_labels(self, picks: Ints) -> tuple[Floats, Floats, Floats]:
        k = np.arange(self.n_choices)
        price = self.prices[k, picks] + self.pair_prices[k, picks, np.roll(picks, 1, axis=1)]
        return self.shifts[k, picks].sum(1), price.sum(1), self.tightness[k, picks].sum(1)
