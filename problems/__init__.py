"""Test problems: the CEC'2010 constrained suite and four engineering designs."""

from eabc_opt.problems.benchmark import Benchmark
from eabc_opt.problems.cec import cec2010
from eabc_opt.problems.engineering import (
    pressure_vessel,
    speed_reducer,
    tension_spring,
    welded_beam,
)

__all__ = [
    "Benchmark",
    "cec2010",
    "pressure_vessel",
    "speed_reducer",
    "tension_spring",
    "welded_beam",
]
