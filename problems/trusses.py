"""Plane trusses whose members are bought from stock: the least weight within their limits."""

from dataclasses import dataclass

import numpy as np

from eabc_opt.problems.benchmark import Benchmark
from eabc_opt.space.choice import Choice
from eabc_opt.space.variables import Discrete
from eabc_opt.support.arrays import Floats, Ints

Node = tuple[float, float]
Load = dict[Node, tuple[float, float]]

# Square inches, from the AISC manual by way of Rajeev and Krishnamoorthy.
TEN_BAR_AREAS = (
    1.62, 1.8, 1.99, 2.13, 2.38, 2.62, 2.63, 2.88, 2.93, 3.09, 3.13, 3.38, 3.47, 3.55,
    3.63, 3.84, 3.87, 3.88, 4.18, 4.22, 4.49, 4.59, 4.8, 4.97, 5.12, 5.74, 7.22, 7.97,
    11.5, 13.5, 13.9, 14.2, 15.5, 16.0, 16.9, 18.8, 19.9, 22.0, 22.9, 26.5, 30.0, 33.5,
)  # fmt: skip

# Round steel tubes: the outer diameter and the wall, in millimetres.
TUBES = (
    (33.7, 2.6), (42.4, 2.6), (42.4, 4.0), (48.3, 3.2), (48.3, 5.0), (60.3, 3.2), (60.3, 5.0),
    (76.1, 3.2), (76.1, 5.0), (88.9, 3.2), (88.9, 5.0), (88.9, 6.3), (114.3, 3.6), (114.3, 5.0),
    (114.3, 8.0), (139.7, 5.0), (139.7, 8.0), (168.3, 5.0), (168.3, 8.0), (168.3, 10.0),
)  # fmt: skip
_OUTER, _WALL = np.array(TUBES).T
TUBE_AREAS = (np.pi * _WALL * (_OUTER - _WALL)).round()
TUBE_INERTIAS = (np.pi / 64 * (_OUTER**4 - (_OUTER - 2 * _WALL) ** 4)).round()
BUCKLING_SAFETY = 2.0


class Truss:
    """Pin-jointed bars, solved by the stiffness method for each load case."""

    def __init__(
        self, bars: list[tuple[Node, Node]], pinned: list[Node], loads: list[Load], modulus: float
    ) -> None:
        free = sorted({node for bar in bars for node in bar} - set(pinned))
        self.modulus = modulus
        self.lengths = np.array([np.hypot(*np.subtract(*bar)) for bar in bars])
        stretch = np.zeros((len(bars), len(free), 2))  # of each bar, per movement of each node
        for row, (bar, length) in enumerate(zip(bars, self.lengths, strict=True)):
            for end, other in (bar, bar[::-1]):
                if end in free:
                    stretch[row, free.index(end)] = np.subtract(end, other) / length
        self.stretch = stretch.reshape(len(bars), -1)
        self.forces = np.array(
            [np.ravel([load.get(node, (0, 0)) for node in free]) for load in loads], dtype=float
        ).T

    def solve(self, areas: Floats) -> tuple[Floats, Floats]:
        """Stresses (design x bar x case; tension is positive) and displacements."""
        springs = self.modulus * areas / self.lengths
        stiffness = self.stretch.T @ (springs[:, :, None] * self.stretch)
        displacements = np.linalg.solve(stiffness, self.forces)
        stresses = self.modulus / self.lengths[:, None] * (self.stretch @ displacements)
        return stresses, displacements

    def volume(self, areas: Floats) -> Floats:
        return (areas * self.lengths).sum(axis=1)


def ten_bar_truss() -> Benchmark:
    """The aluminium cantilever of two bays, in pounds, with 42 sections for each bar.

    From Rajeev and Krishnamoorthy (1992). Stresses are within 25 ksi and displacements within
    2 inches. Best published: 5490.74.
    """
    top, bottom = ([(360.0 * bay, height) for bay in range(3)] for height in (360.0, 0.0))
    bars = [(chord[bay], chord[bay + 1]) for chord in (top, bottom) for bay in (0, 1)]
    bars += [(top[bay], bottom[bay]) for bay in (1, 2)]
    bars += [(a[bay], b[bay + 1]) for bay in (0, 1) for a, b in ((top, bottom), (bottom, top))]
    truss = Truss(bars, [top[0], bottom[0]], [dict.fromkeys(bottom[1:], (0, -100))], 1e4)
    bounds = {f"bar{number}": Discrete(TEN_BAR_AREAS) for number in range(1, 11)}
    return Benchmark("ten_bar_truss", _TenBars(truss), bounds, 5490.738)


def tube_mast() -> Benchmark:
    """A cross-braced steel mast of 20 members, in kilograms, with 20 tubes for each.

    It is 10 m high, and carries a weight in a wind from either side. Members may neither yield
    nor buckle, and the top sways 40 mm at most. A variable is its tube's area in square
    millimetres, and a larger tube is not always the stiffer one.
    """
    stock = Discrete(TUBE_AREAS)
    return Benchmark("tube_mast", _Mast(_mast()), dict.fromkeys(MAST_MEMBERS, stock), MAST_BEST)


def catalogue_mast() -> Benchmark:
    """The same mast, with each member a `Choice` of tubes that have an area and an inertia."""
    tubes = Choice(
        {
            f"{outer} x {wall}": {"area": area, "inertia": inertia}
            for (outer, wall), area, inertia in zip(TUBES, TUBE_AREAS, TUBE_INERTIAS, strict=True)
        }
    )
    function = _Mast(_mast()).with_tubes
    return Benchmark("catalogue_mast", function, dict.fromkeys(MAST_MEMBERS, tubes), MAST_BEST)


TRUSSES = {make.__name__: make for make in (ten_bar_truss, tube_mast, catalogue_mast)}
MAST_STOREYS = 4
MAST_MEMBERS = [
    f"{member}{storey}"
    for storey in range(1, MAST_STOREYS + 1)
    for member in ("left", "right", "rising", "falling", "beam")
]
MAST_BEST = 321.4852  # where many runs of simulated annealing ended


def _mast() -> Truss:
    """In newtons and millimetres. It narrows from 2.4 m to 1.2 m."""
    left, right = (
        [(side * (1200.0 - 150 * level), 2500.0 * level) for level in range(MAST_STOREYS + 1)]
        for side in (-1, 1)
    )
    bars: list[tuple[Node, Node]] = []
    for low, high in zip(range(MAST_STOREYS), range(1, MAST_STOREYS + 1), strict=True):
        bars += [(left[low], left[high]), (right[low], right[high])]
        bars += [(left[low], right[high]), (right[low], left[high]), (left[high], right[high])]
    weight: Load = {left[-1]: (0, -40e3), right[-1]: (0, -90e3)}
    loads = [
        weight | {node: (wind, weight.get(node, (0, 0))[1]) for node in side[1:]}
        for side, wind in ((left, 24e3), (right, -15e3))
    ]
    return Truss(bars, [left[0], right[0]], loads, 210e3)


@dataclass
class _TenBars:
    truss: Truss

    def __call__(self, areas: Floats) -> tuple[Floats, Floats]:
        stresses, displacements = self.truss.solve(areas)
        used = np.abs(np.concatenate([stresses / 25, displacements / 2], axis=1))
        return 0.1 * self.truss.volume(areas), used[:, :, 0] - 1


@dataclass
class _Mast:
    truss: Truss

    def __call__(self, areas: Floats) -> tuple[Floats, Floats]:
        return self.with_tubes(np.abs(areas[:, :, None] - TUBE_AREAS).argmin(axis=2))

    def with_tubes(self, numbers: Floats | Ints) -> tuple[Floats, Floats]:
        rows = numbers.astype(np.int64)
        areas, truss = TUBE_AREAS[rows], self.truss
        stresses, displacements = truss.solve(areas)
        euler = np.pi**2 * truss.modulus * TUBE_INERTIAS[rows] / (truss.lengths**2 * areas)
        used = [
            np.abs(stresses).max(axis=2) / 235,
            BUCKLING_SAFETY * -stresses.min(axis=2) / euler,
            np.abs(displacements).max(axis=1) / 40,
        ]
        return 7.85e-6 * truss.volume(areas), np.concatenate(used, axis=1) - 1
