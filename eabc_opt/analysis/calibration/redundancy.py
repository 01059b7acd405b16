"""What the data cannot fix: the directions in which the readings do not change."""

from dataclasses import dataclass

import numpy as np
import scipy
from scipy.linalg import qr

from eabc_opt.support.arrays import Floats, Ints, Mask

# With each variable's slopes scaled to length 1, the data do not see a direction this flat,
UNSEEN = 1e-6
TANGLED = 0.04  # nor one this flat, if they would let it run through the whole box,
NOISE_FACTOR = 0.1  # nor one whose slope is less than this share of the validation's misses.
PART = 0.03  # A variable is part of such a direction from this share on.
SIMPLE = np.array([1 / 3, 0.5, 1, 1.5, 2, 3, 4])  # the factors and exponents that are recognised


@dataclass
class Redundancy:
    """Describes which axes the data leave open.

    Attributes
    ----------
    is_idle : the axes on which no reading depends.
    groups : axes that can make up for each other, each with rows that span what the data do fix.
    spare : one axis for each open direction. With those held, the others are fixed.
    """

    is_idle: Mask
    groups: list[tuple[Ints, Floats]]
    spare: Ints

    @property
    def is_open(self) -> Mask:
        tangled = [axis for axes, _ in self.groups for axis in axes]
        return self.is_idle | np.isin(np.arange(len(self.is_idle)), tangled)


def redundancy(slopes: Floats, others: Floats, room: Floats) -> Redundancy:
    """Analyse the residuals' `slopes` (readings x axes), in standard deviations across the box.

    `others` are the same by other models, and `room` is each axis's distance from its bounds.
    """
    sizes, misses = np.linalg.norm(slopes, axis=0), others - slopes
    is_idle = sizes <= UNSEEN * sizes.max(initial=0.0)
    is_idle |= sizes < NOISE_FACTOR * _typical(np.linalg.norm(misses, axis=1))
    axes = np.flatnonzero(~is_idle)
    if not len(axes):
        return Redundancy(is_idle, [], axes)
    scaled = np.pad(slopes[:, axes] / sizes[axes], [(0, max(0, len(axes) - len(slopes))), (0, 0)])
    _, singular, directions = np.linalg.svd(scaled, full_matrices=False)
    moves = directions / sizes[axes]  # in the cube
    noise = _typical(np.linalg.norm(misses[:, :, axes] @ moves.T, axis=1))
    is_loose = np.abs(moves).max(axis=1) > singular  # one standard error spans the box
    is_lost = (singular < UNSEEN) | (
        (singular < TANGLED) & (is_loose | (singular < NOISE_FACTOR * noise))
    )
    lost = directions[is_lost]
    is_linked = np.abs(lost.T @ lost) > PART**2 * 10
    is_member = is_linked.diagonal()
    links = is_linked & is_member & is_member[:, None]
    labels = scipy.sparse.csgraph.connected_components(links)[1]
    groups, spare = [], list[int]()
    for members in (np.flatnonzero(labels == k) for k in np.unique(labels[is_member])):
        _, shares, basis = np.linalg.svd(lost[:, members])
        n_lost = max(int((shares > 0.5).sum()), 1)
        groups.append((axes[members], basis[n_lost:] * sizes[axes[members]]))
        # A variable on its bound is the first to be held, since it could move only one way.
        order = qr(basis[:n_lost] / (room[axes[members]] + 0.01), pivoting=True)[2]
        spare += axes[members[order[:n_lost]]].tolist()
    return Redundancy(is_idle, groups, np.array(spare, dtype=np.int64))


def combinations(
    rows: Floats, names: list[str], x: Floats, rates: Floats
) -> list[tuple[str, float, Floats]]:
    """Return the sums or products that the data fix: each as text, its value, and its gradient.

    `rows` are a group's, `x` its variables' values, and `rates` their change across the cube.
    Slopes alone cannot tell a sum from a product, so the one with simple numbers is taken.
    """
    if not len(rows):
        return []
    pivots = np.sort(qr(rows, pivoting=True)[2][: len(rows)])
    found = []
    for row in np.linalg.solve(rows[:, pivots], rows):
        used = np.flatnonzero(np.abs(row) > 1e-3 * np.abs(row).max())
        factors, values = row[used] / rates[used], x[used]
        factors, powers = factors / factors[0], factors * values / (factors[0] * values[0] or 1.0)
        own = [names[k] for k in used]
        gradient = np.zeros(len(x))
        is_product = (values > 0).all() and _oddness(powers) < min(_oddness(factors), 0.03)
        if is_product:
            powers = _rounded(powers)
            value, text = float(np.prod(values**powers)), _product(own, powers)
            gradient[used] = value * powers / values
        else:
            gradient[used] = factors = _rounded(factors)
            value, text = float(factors @ values), _sum(own, factors)
        found.append((text, value, gradient * rates))
    return found


def _typical(by_model: Floats) -> Floats:
    return np.median(by_model, axis=0) if len(by_model) else np.zeros(by_model.shape[1:])


def _oddness(numbers: Floats) -> float:
    return float(np.abs(np.log(np.abs(numbers)[:, None] / SIMPLE + 1e-300)).min(axis=1).max())


def _rounded(numbers: Floats) -> Floats:
    if _oddness(numbers) < 0.03:
        nearest = SIMPLE[np.abs(np.log(np.abs(numbers)[:, None] / SIMPLE)).argmin(axis=1)]
        return np.asarray(np.sign(numbers) * nearest)
    return np.array([float(f"{number:.3g}") for number in numbers])


def _product(names: list[str], powers: Floats) -> str:
    terms = [
        ("*" if power > 0 else "/") + name + f"^{abs(power):.3g}" * (abs(power) != 1)
        for name, power in zip(names, powers.tolist(), strict=True)
    ]
    return "".join(terms)[1:]


def _sum(names: list[str], factors: Floats) -> str:
    terms = [
        (" + " if factor > 0 else " - ") + f"{abs(factor):.3g}*" * (abs(factor) != 1) + name
        for name, factor in zip(names, factors.tolist(), strict=True)
    ]
    return "".join(terms)[3:]
