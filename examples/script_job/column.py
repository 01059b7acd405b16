"""A stand-in for a simulator: reads params.json and prints `name = number` lines."""

import json
from math import pi
from pathlib import Path

LOAD, LENGTH, YOUNG, DENSITY = 80e3, 2.5, 210e9, 7850

params = json.loads(Path("params.json").read_text())
outer, inner, tubes = params["radius"], params["radius"] - params["wall"], params["tubes"]
area = tubes * pi * (outer**2 - inner**2)
inertia = tubes * pi / 4 * (outer**4 - inner**4)

print(f"mass = {DENSITY * area * LENGTH:.6e} kg")
print(f"stress = {LOAD / area:.6e} Pa")
print(f"safety = {pi**2 * YOUNG * inertia / LENGTH**2 / LOAD:.6e}")
