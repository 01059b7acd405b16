"""Further designs from stock sizes, which keep the discrete search from fitting a few problems.

Each `best_known` is the lowest feasible value that any run has reached.
"""

from collections.abc import Callable
from itertools import pairwise
from typing import Any

import numpy as np

from eabc_opt import Choice, Discrete, Integer
from eabc_opt.problems import Benchmark
from eabc_opt.problems.trusses import TUBE_AREAS, TUBE_INERTIAS, Truss
from eabc_opt.support.arrays import Floats

# fmt: off
WIRES = (
    0.009, 0.0095, 0.0104, 0.0118, 0.0128, 0.0132, 0.014, 0.015, 0.0162, 0.0173, 0.018, 0.02, 0.023,
    0.025, 0.028, 0.032, 0.035, 0.041, 0.047, 0.054, 0.063, 0.072, 0.08, 0.092, 0.105, 0.12, 0.135,
    0.148, 0.162, 0.177, 0.192, 0.207, 0.225, 0.244, 0.263, 0.283, 0.307, 0.331, 0.362, 0.394,
    0.4375, 0.5,
)
ANGLES = (  # square inches
    0.111, 0.141, 0.196, 0.25, 0.307, 0.391, 0.442, 0.563, 0.602, 0.766, 0.785, 0.994, 1.0, 1.228,
    1.266, 1.457, 1.563, 1.62, 1.8, 1.99, 2.13, 2.38, 2.62, 2.63, 2.88, 2.93, 3.09, 3.13, 3.38,
    3.47, 3.55, 3.63, 3.84, 3.87, 3.88, 4.18, 4.22, 4.49, 4.59, 4.8, 4.97, 5.12, 5.74, 7.22, 7.97,
    8.53, 9.3, 10.85, 11.5, 13.5, 13.9, 14.2, 15.5, 16.0, 16.9, 18.8, 19.9, 22.0, 22.9, 24.5, 26.5,
    28.0, 30.0, 33.5,
)
# fmt: on


def grouped_truss(
    nodes: Any, groups: list[Any], pinned: range, loads: list[Any], modulus: float
) -> Callable[[Floats], tuple[Floats, ...]]:
    """Areas by group -> volume, and the largest stress of each group and move of each node."""
    nodes, bars = np.array(nodes, dtype=float), np.concatenate(groups)
    sizes = [len(group) for group in groups]
    spans = nodes[bars[:, 1]] - nodes[bars[:, 0]]
    lengths, free = np.linalg.norm(spans, axis=1), np.setdiff1d(range(len(nodes)), pinned)
    ends = (np.eye(len(nodes))[bars[:, 1]] - np.eye(len(nodes))[bars[:, 0]])[:, free]
    strain = (ends[:, :, None] * (spans / lengths[:, None] ** 2)[:, None]).reshape(len(bars), -1)
    none = [0] * nodes.shape[1]
    forces = np.array([np.ravel([load.get(k, none) for k in free]) for load in loads]).T

    def solve(areas: Floats) -> tuple[Floats, ...]:
        volumes = areas.repeat(sizes, axis=1) * lengths
        moves = np.linalg.solve(strain.T @ (modulus * volumes[:, :, None] * strain), forces)
        stresses = np.abs(modulus * strain @ moves).max(axis=2)
        by_group = np.maximum.reduceat(stresses, np.cumsum([0, *sizes[:-1]]), axis=1)
        return volumes.sum(axis=1), by_group, np.abs(moves).max(axis=2)

    return solve


def tower_25() -> Benchmark:
    """The transmission tower of 25 bars in 8 groups, with 30 areas for each. In pounds."""
    corners = [(-1, 1), (1, 1), (1, -1), (-1, -1)]
    nodes = [(-37.5, 0, 200), (37.5, 0, 200)]
    nodes += [(r * x, r * y, z) for r, z in ((37.5, 100), (100, 0)) for x, y in corners]
    pairs = ["01", "03 12 04 15", "14 13 02 05", "25 34", "23 45"]
    pairs += ["29 56 38 47", "27 36 58 49", "26 37 48 59"]
    groups = [[(int(a), int(b)) for a, b in group.split()] for group in pairs]
    load = {0: (1, -10, -10), 1: (0, -10, -10), 2: (0.5, 0, 0), 5: (0.6, 0, 0)}
    solve = grouped_truss(nodes, groups, range(6, 10), [load], 1e4)

    def outputs(x: Floats) -> tuple[Floats, Any]:
        volume, stresses, moves = solve(x)
        return 0.1 * volume, np.hstack([stresses / 40, moves / 0.35]) - 1

    areas = Discrete(np.r_[1:27, 28:35:2] / 10)
    return Benchmark("tower_25", outputs, [areas] * 8, 484.8542)


def frame_52() -> Benchmark:
    """The plane truss of 52 bars in 12 groups, with 64 areas for each. In kilograms."""
    nodes, groups = [(2000 * x, 3000 * y) for y in range(5) for x in range(4)], []
    for low in range(0, 16, 4):
        groups.append([(low + k, low + 4 + k) for k in range(4)])
        groups.append([(low + k + s, low + 5 + k - s) for k in range(3) for s in (0, 1)])
        groups.append([(low + 4 + k, low + 5 + k) for k in range(3)])
    load = dict.fromkeys(range(16, 20), (100e3, 200e3))
    solve = grouped_truss(nodes, groups, range(4), [load], 2.07e5)

    def outputs(x: Floats) -> tuple[Floats, Any]:
        volume, stresses, _ = solve(645.16 * x)
        return 7.86e-6 * volume, stresses - 180

    return Benchmark("frame_52", outputs, [Discrete(ANGLES)] * 12, 1902.606)


def tower_72() -> Benchmark:
    """The tower of 72 bars in 16 groups, with 32 areas for each and two load cases. In pounds."""
    corners = [(0, 0), (120, 0), (120, 120), (0, 120)]
    nodes, groups = [(x, y, 60 * z) for z in range(5) for x, y in corners], []
    sides = [(k, (k + 1) % 4) for k in range(4)]
    for low, high in pairwise(range(0, 17, 4)):
        groups.append([(low + k, high + k) for k in range(4)])
        groups.append([(low + a, high + b) for side in sides for a, b in (side, side[::-1])])
        groups.append([(high + a, high + b) for a, b in sides])
        groups.append([(high, high + 2), (high + 1, high + 3)])
    loads = [{16: (5, 5, -5)}, dict.fromkeys(range(16, 20), (0, 0, -5))]
    solve = grouped_truss(nodes, groups, range(4), loads, 1e4)

    def outputs(x: Floats) -> tuple[Floats, Any]:
        volume, stresses, moves = solve(x)
        return 0.1 * volume, np.hstack([stresses / 25, moves[:, -12:] / 0.25]) - 1

    return Benchmark("tower_72", outputs, [Discrete(np.arange(1, 33) / 10)] * 16, 385.5427)


def bracket_16() -> Benchmark:
    """A cantilever of 16 tubes that may neither yield nor buckle, with a limit on its sag."""
    top, bottom = ([(2000.0 * k, y) for k in range(5)] for y in (1500.0, 0.0))
    bars = [bar for chord in (top, bottom) for bar in pairwise(chord)]
    bars += [*zip(top[1:], bottom[1:], strict=True), *zip(bottom, top[1:], strict=False)]
    truss = Truss(bars, [top[0], bottom[0]], [dict.fromkeys(bottom[1:], (0, -30e3))], 210e3)

    def outputs(areas: Floats) -> tuple[Floats, Any]:
        inertias = TUBE_INERTIAS[np.abs(areas[:, :, None] - TUBE_AREAS).argmin(axis=2)]
        stresses, moves = (own[:, :, 0] for own in truss.solve(areas))
        euler = np.pi**2 * truss.modulus * inertias / (truss.lengths**2 * areas)
        used = [np.abs(stresses) / 235, -2 * stresses / euler, np.abs(moves).max(axis=1) / 40]
        return 7.85e-6 * truss.volume(areas), np.column_stack(used) - 1

    return Benchmark("bracket_16", outputs, [Discrete(TUBE_AREAS)] * 16, 250.0303)


def coil_spring() -> Benchmark:
    """The least wire for a spring: a whole number of turns, a stock wire and a real diameter."""

    def outputs(x: Floats) -> tuple[Floats, Any]:
        turns, wire, coil = x.T
        index, rate = coil / wire, 11.5e6 * wire**4 / (8 * turns * coil**3)
        wahl = (4 * index - 1) / (4 * index - 4) + 0.615 / index
        return np.pi**2 * coil * wire**2 * (turns + 2) / 4, [
            8000 * wahl * coil / (np.pi * wire**3) - 189e3,
            1000 / rate + 1.05 * (turns + 2) * wire - 14,
            0.2 - wire,
            3 - index,
            300 / rate - 6,
            1.25 - 700 / rate,
        ]

    return Benchmark("coil_spring", outputs, [Integer(1, 70), Discrete(WIRES), (0.6, 3)], 2.658559)


def stepped_beam() -> Benchmark:
    """A cantilever in five steps, with six of its ten widths and heights from stock."""

    def outputs(x: Floats) -> tuple[Floats, Any]:
        widths, heights = x[:, :5], x[:, 5:]
        stresses = 6 * 50e3 * np.arange(500, 0, -100) / (widths * heights**2)
        sag = 50e3 * 1e6 / 6e7 * (12 / (widths * heights**3)) @ [61, 37, 19, 7, 1]
        g = np.column_stack([stresses - 14e3, sag - 2.7, heights / widths - 20])
        return 100 * (widths * heights).sum(axis=1), g

    width, height = Discrete([2.4, 2.6, 2.8, 3.1]), Discrete([45, 50, 55, 60])
    bounds = [Integer(1, 5), width, width, (1, 5), (1, 5)]
    bounds += [Integer(30, 65), height, height, (30, 65), (30, 65)]
    return Benchmark("stepped_beam", outputs, bounds, 64578.19)


def gear_train() -> Benchmark:
    """Four numbers of teeth whose ratio is nearest to 1 / 6.931. It has very many local optima."""

    def miss(x: Floats) -> Floats:
        return (1 / 6.931 - x[:, 0] * x[:, 1] / (x[:, 2] * x[:, 3])) ** 2

    return Benchmark("gear_train", miss, [Integer(12, 60)] * 4, 2.700857e-12)


def spare_parts() -> Benchmark:
    """The most reliable line of 10 stages, each with a make and 1 to 4 copies, in two limits."""
    rng, stages = np.random.default_rng(0), np.arange(10)
    risks = rng.uniform(0.03, 0.25, (10, 4))
    costs, masses = rng.uniform(0.6, 1.4, (10, 4)) / risks**0.5, rng.uniform(3, 9, (10, 4))

    def outputs(x: Floats) -> tuple[Floats, Any]:
        makes, copies = x[:, :10].astype(int), x[:, 10:]
        cost, mass = ((own[stages, makes] * copies).sum(axis=1) for own in (costs, masses))
        return 1 - (1 - risks[stages, makes] ** copies).prod(axis=1), [cost - 65, mass - 125]

    bounds = [Choice(list("ABCD"))] * 10 + [Integer(1, 4)] * 10
    return Benchmark("spare_parts", outputs, bounds, 0.05538584)


def material_beam() -> Benchmark:
    """The cheapest beam of one of 4 materials and 3 shapes. The best sizes differ widely."""
    modulus, strength = np.array([[210, 70, 110, 12], [300, 200, 800, 30]]) * [[1e3], [1]]
    price, density = np.array([[1, 2.4, 9, 1.3], [7.85, 2.7, 4.5, 0.6]])
    finish = np.array([1.0, 1.5, 1.25])

    def outputs(x: Floats) -> tuple[Floats, Any]:
        (material, shape), (width, height, share) = x[:, :2].T.astype(int), x[:, 2:].T
        wall = share * np.minimum(width, height)
        hollow = np.choose(shape, [0 * width, width - 2 * wall, width - wall])
        area = width * height - hollow * (height - 2 * wall)
        inertia = (width * height**3 - hollow * (height - 2 * wall) ** 3) / 12
        mass = 2e-3 * density[material] * area
        return mass * price[material] * finish[shape], [
            5e3 * 2e3 * height / (2 * inertia) / strength[material] - 1,
            5e3 * 2e3**3 / (3 * modulus[material] * inertia) / 10 - 1,
            height / width - 3,
            height / wall - np.choose(shape, [200, 40, 25]),
            mass / 22 - 1,
        ]

    materials, shapes = ["steel", "aluminium", "titanium", "oak"], ["solid", "box", "I"]
    bounds = [Choice(materials), Choice(shapes), (20, 150), (20, 250), (0.03, 0.3)]
    return Benchmark("material_beam", outputs, bounds, 24.13510)
