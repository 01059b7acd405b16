"""The formulas of the CEC'2010 constrained suite (Mallipeddi and Suganthan, 2010).

Each takes z = x - shift (n x D) and the problem's matrix, and returns (f, [g...], [h...]).
A point's values never depend on its batch: sums run along rows, and products use einsum,
because BLAS rounds differently for different numbers of rows.
"""

from collections.abc import Callable

import numpy as np

from eabc_opt.support.arrays import Floats

Values = tuple[Floats, list[Floats], list[Floats]]
Formula = Callable[[Floats, Floats], Values]
SCHWEFEL_SHIFT = 483.6106156535


def _sum(u: Floats) -> Floats:
    return np.add.reduce(u, axis=1)


def _mean(u: Floats) -> Floats:
    return np.add.reduce(u, axis=1) / u.shape[1]


def _prod(u: Floats) -> Floats:
    return np.multiply.reduce(u, axis=1)


def _rotated(z: Floats, matrix: Floats) -> Floats:
    return np.einsum("ni,ij->nj", z, matrix)


def _root(u: Floats) -> Floats:
    return np.sqrt(np.abs(u))


def _places(u: Floats) -> Floats:
    return np.arange(1.0, u.shape[1] + 1)


def _rosenbrock(u: Floats) -> Floats:
    head = u[:, :-1]
    return _sum(100 * (head**2 - u[:, 1:]) ** 2 + (head - 1) ** 2)


def _rastrigin(u: Floats) -> Floats:
    return _mean(u**2 - 10 * np.cos(2 * np.pi * u) + 10)


def _griewank(u: Floats) -> Floats:
    return _sum(u**2) / 4000 - _prod(np.cos(u / np.sqrt(_places(u)))) + 1


def _chain(u: Floats) -> Floats:
    return _sum((u[:, :-1] - u[:, 1:]) ** 2)


def _bent_chain(u: Floats) -> Floats:
    return _sum((u[:, :-1] ** 2 - u[:, 1:]) ** 2)


def _schwefel_pair(u: Floats) -> list[Floats]:
    s = _root(u)
    return [-_mean(u * np.sin(s)), -_mean(u * np.cos(s / 2))]


def _ackley_limit(u: Floats) -> list[Floats]:
    return [0.5 - np.exp(-0.1 * np.sqrt(_mean(u**2))) - 3 * np.exp(_mean(np.cos(0.1 * u))) + np.e]


def _island_limits(u: Floats) -> list[Floats]:
    s, dim = _root(u), u.shape[1]
    cosines = _sum(u * np.cos(s))
    return [-cosines - dim, cosines - dim, _sum(u * np.sin(s)) - 10 * dim]


def c01(z: Floats, _: Floats) -> Values:
    squares = np.cos(z) ** 2
    with np.errstate(divide="ignore", invalid="ignore"):  # undefined at z = 0
        f = -np.abs((_sum(squares**2) - 2 * _prod(squares)) / np.sqrt(_sum(_places(z) * z**2)))
    return f, [0.75 - _prod(z), _sum(z) - 7.5 * z.shape[1]], []


def c02(z: Floats, _: Floats) -> Values:
    ripple = _rastrigin(z)
    return z.max(axis=1), [10 - ripple, ripple - 15], [_rastrigin(z - 0.5) - 20]


def c03(z: Floats, _: Floats) -> Values:
    return _rosenbrock(z), [], [_chain(z)]


def c04(z: Floats, _: Floats) -> Values:
    half = z.shape[1] // 2
    h = [_mean(z * np.cos(_root(z))), _chain(z[:, :half]), _bent_chain(z[:, half:]), _sum(z)]
    return z.max(axis=1), [], h


def c05(z: Floats, _: Floats) -> Values:
    return z.max(axis=1), [], _schwefel_pair(z)


def c06(z: Floats, matrix: Floats) -> Values:
    return z.max(axis=1), [], _schwefel_pair(_rotated(z + SCHWEFEL_SHIFT, matrix) - SCHWEFEL_SHIFT)


def c07(z: Floats, _: Floats) -> Values:
    return _rosenbrock(z + 1), _ackley_limit(z), []


def c08(z: Floats, matrix: Floats) -> Values:
    return _rosenbrock(z + 1), _ackley_limit(_rotated(z, matrix)), []


def c09(z: Floats, _: Floats) -> Values:
    return _rosenbrock(z + 1), [], [_sum(z * np.sin(_root(z)))]


def c10(z: Floats, matrix: Floats) -> Values:
    y = _rotated(z, matrix)
    return _rosenbrock(z + 1), [], [_sum(y * np.sin(_root(y)))]


def c11(z: Floats, matrix: Floats) -> Values:
    y = _rotated(z, matrix)
    return -_mean(y * np.cos(2 * _root(y))), [], [_rosenbrock(z + 1)]


def c12(z: Floats, _: Floats) -> Values:
    return _sum(z * np.sin(_root(z))), [_sum(z - 100 * np.cos(0.1 * z) + 10)], [_bent_chain(z)]


def c13(z: Floats, _: Floats) -> Values:
    g = [_mean(z**2) / 100 - 50, 50 * _mean(np.sin(np.pi * z / 50)), 75 - 50 * _griewank(z)]
    return -_mean(z * np.sin(_root(z))), g, []


def c14(z: Floats, _: Floats) -> Values:
    return _rosenbrock(z + 1), _island_limits(z), []


def c15(z: Floats, matrix: Floats) -> Values:
    return _rosenbrock(z + 1), _island_limits(_rotated(z, matrix)), []


def c16(z: Floats, _: Floats) -> Values:
    sines = _sum(z * np.sin(_root(z)))
    return _griewank(z), [_sum(z**2 - 100 * np.cos(np.pi * z) + 10), _prod(z)], [-sines, sines]


def c17(z: Floats, _: Floats) -> Values:
    return _chain(z), [_prod(z), _sum(z)], [_sum(z * np.sin(4 * _root(z)))]


def c18(z: Floats, _: Floats) -> Values:
    sines = _mean(z * np.sin(_root(z)))
    return _chain(z), [-sines], [sines]


# name: (formula, lower bound, upper bound)
SUITE: dict[str, tuple[Formula, float, float]] = {
    "C01": (c01, 0, 10),
    "C02": (c02, -5.12, 5.12),
    "C03": (c03, -1000, 1000),
    "C04": (c04, -50, 50),
    "C05": (c05, -600, 600),
    "C06": (c06, -600, 600),
    "C07": (c07, -140, 140),
    "C08": (c08, -140, 140),
    "C09": (c09, -500, 500),
    "C10": (c10, -500, 500),
    "C11": (c11, -100, 100),
    "C12": (c12, -1000, 1000),
    "C13": (c13, -500, 500),
    "C14": (c14, -1000, 1000),
    "C15": (c15, -1000, 1000),
    "C16": (c16, -10, 10),
    "C17": (c17, -10, 10),
    "C18": (c18, -50, 50),
}
