"""Seeded problems with a known optimum and the troubles of real models, for tests and tuning.

Each is convex, with the Karush-Kuhn-Tucker conditions built in at a random point, so that point
is the optimum. A trouble is then laid over it in a way that leaves the optimum where it is.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from eabc_opt.problems.benchmark import Benchmark
from eabc_opt.space.variables import Integer
from eabc_opt.support.arrays import Floats
from eabc_opt.support.checks import one_of

REACH = 5  # the box is [-REACH, REACH]
OPTIMUM = 10.0


@dataclass(frozen=True)
class Troubles:
    condition: float = 10.0  # of the objective's Hessian
    active: float = 0.3  # active inequalities per variable
    equalities: int = 0
    integers: float = 0.0  # the share of variables that are integer
    unit_decades: float = 0.0  # how far the constraints' units lie apart
    offset: float = 0.0
    digits: int = 0  # significant digits that the outputs keep; 0 for all
    noise: float = 0.0
    kinks: bool = False
    plateau: float = 0.0  # the width of the steps that the variables are rounded to
    fails: bool = False
    ripple: float = 0.0  # the height of rotated local optima


KINDS = {
    "smooth": Troubles(),
    "equalities": Troubles(equalities=2),
    "ill_conditioned": Troubles(condition=1e6),
    "very_ill_conditioned": Troubles(condition=1e9),
    "degenerate": Troubles(active=1.5),
    "units": Troubles(unit_decades=9),
    "offset": Troubles(offset=1e6),
    "digits7": Troubles(digits=7),
    "digits4": Troubles(digits=4),
    "noisy": Troubles(noise=1e-3),
    "kinked": Troubles(kinks=True),
    "plateaus": Troubles(plateau=0.05),
    "failing": Troubles(fails=True),
    "mixed": Troubles(integers=0.5),
    "integer": Troubles(integers=1.0),
    "rugged": Troubles(ripple=3.0),
    "rugged_equalities": Troubles(ripple=3.0, equalities=2),
}


def generated(kind: str, dim: int, seed: int = 0) -> Benchmark:
    """The problem of one of `KINDS`. `best_known` is its optimum with exact equalities."""
    troubles = KINDS[one_of("The kind", kind, KINDS)]
    function = Bowl(troubles, dim, np.random.default_rng([seed, dim]))
    bounds: list[Any] = [
        Integer(-REACH, REACH) if whole else (-REACH, REACH) for whole in function.whole
    ]
    return Benchmark(kind, function, bounds, OPTIMUM + troubles.offset)


class Bowl:
    """A rotated quadratic under ball-shaped constraints, with its optimum at `centre`."""

    def __init__(self, troubles: Troubles, dim: int, rng: np.random.Generator) -> None:
        self.troubles = troubles
        self.whole = np.arange(dim) < round(troubles.integers * dim)
        centre = rng.uniform(-3, 3, dim)
        self.centre = np.where(self.whole, centre.round(), centre)
        self.axes = np.linalg.qr(rng.normal(size=(dim, dim)))[0]
        self.curvature = np.geomspace(1, troubles.condition, dim)
        n_active = max(1, round(troubles.active * dim))
        self.n_ineq, n_eq = n_active + 2, min(troubles.equalities, max(0, dim - n_active - 1))
        normals = rng.normal(size=(self.n_ineq + n_eq, dim))
        inward = rng.normal(size=dim)  # a direction that every inequality allows
        normals *= -np.sign(normals @ inward)[:, None]
        self.normals = normals / np.linalg.norm(normals, axis=1, keepdims=True)
        rows = np.arange(len(normals))
        self.slack = np.where((n_active <= rows) & (rows < self.n_ineq), 2.0, 0.0)
        self.bend = rng.uniform(0.01, 0.1, len(rows)) * (rows < self.n_ineq) / np.sqrt(dim)
        multipliers = rng.uniform(0.5, 2, len(rows)) * (self.slack == 0)
        self.tilt = -multipliers @ self.normals
        self.units = 10 ** (
            troubles.unit_decades * rng.permutation(np.linspace(-0.5, 0.5, len(rows)))
        )
        self.grain = rng.normal(size=(dim, 1 + len(rows))) * 1e12

    def __call__(self, x: Floats) -> tuple[Floats, Floats, Floats]:
        troubles, z = self.troubles, x - self.centre
        if troubles.plateau:
            z = np.round(z / troubles.plateau) * troubles.plateau
        y = np.einsum("ni,ij->nj", z, self.axes)
        f = OPTIMUM + troubles.offset + ((y**2 * self.curvature / 2) + z * self.tilt).sum(axis=1)
        if troubles.kinks:
            f += np.abs(y[:, ::3]).sum(axis=1)
        if troubles.ripple:
            f += troubles.ripple * (1 - np.cos(2 * np.pi * y)).sum(axis=1)
        bends = self.bend * (z**2).sum(axis=1, keepdims=True)
        limits = np.einsum("ni,ji->nj", z, self.normals) + bends - self.slack
        values = np.column_stack([f, limits])
        if troubles.noise:  # rough at every scale, yet the same for the same point
            values += troubles.noise * np.sin(np.einsum("ni,ij->nj", z, self.grain))
        if troubles.digits:  # a simulator prints the quantity, and the limit is taken off later
            values[:, 1:] += 3.0
            values = rounded(values, troubles.digits)
            values[:, 1:] -= 3.0
        values[:, 1:] *= self.units
        if troubles.fails:
            values[(y[:, 0] > 0.05) | (np.sin(2 * y[:, -1]) > 0.8)] = np.nan
        return values[:, 0], values[:, 1 : 1 + self.n_ineq], values[:, 1 + self.n_ineq :]


def rounded(values: Floats, digits: int) -> Floats:
    """Keep `digits` significant digits, as a program's printed output does."""
    size = np.where(np.isfinite(values) & (values != 0), np.abs(values), 1.0)
    place = 10.0 ** (np.floor(np.log10(size)) + 1 - digits)
    return np.round(values / place) * place
