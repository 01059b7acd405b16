"""Four classic engineering designs, with the constraints in their usual, unscaled form."""

import numpy as np

from eabc_opt.problems.benchmark import Benchmark
from eabc_opt.space.variables import Discrete, Integer
from eabc_opt.support.arrays import Floats

Values = tuple[Floats, list[Floats]]


def welded_beam() -> Benchmark:
    """The cheapest welded cantilever within limits on stress, buckling and deflection.

    From Ragsdell and Phillips (1976), in the form of Coello (2000). Best known: 1.724852.
    """
    bounds = {"weld": (0.1, 2), "length": (0.1, 10), "height": (0.1, 10), "thickness": (0.1, 2)}
    return Benchmark("welded_beam", _welded_beam, bounds, 1.724852)


def pressure_vessel() -> Benchmark:
    """The cheapest capped cylinder of a given volume, from plate in steps of 1/16 inch.

    From Sandgren (1990), in the form of Kannan and Kramer (1994). Best known: 6059.714335.
    """
    plate = Discrete([sixteenths / 16 for sixteenths in range(1, 100)])
    bounds = {"shell": plate, "head": plate, "radius": (10, 200), "length": (10, 200)}
    return Benchmark("pressure_vessel", _pressure_vessel, bounds, 6059.714335)


def tension_spring() -> Benchmark:
    """The lightest coil spring within limits on deflection, shear stress, surge and size.

    From Belegundu (1982) and Arora (1989). Best known: 0.01266523.
    """
    bounds = {"wire": (0.05, 2), "coil": (0.25, 1.3), "turns": (2, 15)}
    return Benchmark("tension_spring", _tension_spring, bounds, 0.01266523)


def speed_reducer() -> Benchmark:
    """The lightest gearbox within limits on its teeth and shafts.

    From Golinski (1970), with the second shaft from 7.3 long. Best known: 2994.471066.
    """
    bounds = {
        "face": (2.6, 3.6),
        "module": (0.7, 0.8),
        "teeth": Integer(17, 28),
        "length1": (7.3, 8.3),
        "length2": (7.3, 8.3),
        "shaft1": (2.9, 3.9),
        "shaft2": (5.0, 5.5),
    }
    return Benchmark("speed_reducer", _speed_reducer, bounds, 2994.471066)


DESIGNS = {f.__name__: f for f in (welded_beam, pressure_vessel, tension_spring, speed_reducer)}


def _welded_beam(x: Floats) -> Values:
    weld, length, height, thickness = x.T
    load, span, young, shear_modulus = 6000.0, 14.0, 30e6, 12e6
    bar = 0.04811 * height * thickness * (span + length)
    half_depth_squared = ((weld + height) / 2) ** 2
    radius = np.sqrt(length**2 / 4 + half_depth_squared)
    inertia = 2 * np.sqrt(2) * weld * length * (length**2 / 12 + half_depth_squared)
    direct = load / (np.sqrt(2) * weld * length)
    torsion = load * (span + length / 2) * radius / inertia
    shear = np.sqrt(direct**2 + direct * torsion * length / radius + torsion**2)
    buckling = 4.013 * young * height * thickness**3 / (6 * span**2)
    buckling *= 1 - height / (2 * span) * np.sqrt(young / (4 * shear_modulus))
    return 1.10471 * weld**2 * length + bar, [
        shear - 13600,
        6 * load * span / (thickness * height**2) - 30000,
        weld - thickness,
        0.10471 * weld**2 + bar - 5,
        0.125 - weld,
        4 * load * span**3 / (young * height**3 * thickness) - 0.25,
        load - buckling,
    ]


def _pressure_vessel(x: Floats) -> Values:
    shell, head, radius, length = x.T
    cost = 0.6224 * shell * radius * length + 1.7781 * head * radius**2
    cost += 3.1661 * shell**2 * length + 19.84 * shell**2 * radius
    volume = np.pi * radius**2 * (length + 4 / 3 * radius)
    return cost, [0.0193 * radius - shell, 0.00954 * radius - head, 1296000 - volume, length - 240]


def _tension_spring(x: Floats) -> Values:
    wire, coil, turns = x.T
    with np.errstate(divide="ignore"):  # where the wire is as thick as the coil
        stress = (4 * coil**2 - wire * coil) / (12566 * wire**3 * (coil - wire))
    return (turns + 2) * coil * wire**2, [
        1 - coil**3 * turns / (71785 * wire**4),
        stress + 1 / (5108 * wire**2) - 1,
        1 - 140.45 * wire / (coil**2 * turns),
        (coil + wire) / 1.5 - 1,
    ]


def _speed_reducer(x: Floats) -> Values:
    face, module, teeth, length1, length2, shaft1, shaft2 = x.T
    pitch = module * teeth
    weight = 0.7854 * face * module**2 * (3.3333 * teeth**2 + 14.9334 * teeth - 43.0934)
    weight += 7.4777 * (shaft1**3 + shaft2**3) - 1.508 * face * (shaft1**2 + shaft2**2)
    weight += 0.7854 * (length1 * shaft1**2 + length2 * shaft2**2)
    return weight, [
        27 / (face * module * pitch) - 1,
        397.5 / (face * pitch**2) - 1,
        1.93 * length1**3 / (pitch * shaft1**4) - 1,
        1.93 * length2**3 / (pitch * shaft2**4) - 1,
        np.sqrt((745 * length1 / pitch) ** 2 + 16.9e6) / (110 * shaft1**3) - 1,
        np.sqrt((745 * length2 / pitch) ** 2 + 157.5e6) / (85 * shaft2**3) - 1,
        pitch / 40 - 1,
        5 * module / face - 1,
        face / (12 * module) - 1,
        (1.5 * shaft1 + 1.9) / length1 - 1,
        (1.1 * shaft2 + 1.9) / length2 - 1,
    ]
