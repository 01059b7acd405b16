"""Meshes the design in params.json as rings around its window, and writes bracket.inp."""

import argparse
import json
import math
from pathlib import Path

SPAN = 200.0  # mm
DENSITY = 2.7e-3  # g/mm³
LOADS = {"down": (0, -2500), "pull": (12000, 0), "lift": (6000, 1800)}  # N, along and across

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--density", type=int, default=8, help="elements along the tip")
n = parser.parse_args().density
design = json.loads(Path("params.json").read_text())
root, tip, length, height = (design[name] for name in ("root", "tip", "length", "height"))

# Spokes run from the window to the outline, anticlockwise from the tip's lower corner. Points are
# complex numbers, and the long edges get twice the elements of the short ones.
corners = [SPAN - 0.5j * tip, SPAN + 0.5j * tip, 0.5j * root, -0.5j * root, SPAN - 0.5j * tip]
outline = [
    corners[edge] + (corners[edge + 1] - corners[edge]) * k / count
    for edge, count in enumerate([n, 2 * n, n, 2 * n])
    for k in range(count)
]
spokes = len(outline)


def node(ring, spoke):
    return 1 + ring * spokes + spoke % spokes


def position(ring, spoke):
    angle = 2 * math.pi * (spoke - n / 2) / spokes
    window = design["centre"] + complex(length * math.cos(angle), height * math.sin(angle)) / 2
    return window + (outline[spoke] - window) * (ring / n) ** 1.3  # finer at the window


deck = ["*NODE"]
for ring in range(n + 1):
    for spoke in range(spokes):
        point = position(ring, spoke)
        deck.append(f"{node(ring, spoke)}, {point.real:.8f}, {point.imag:.8f}")
deck.append("*ELEMENT, TYPE=CPS4, ELSET=PLATE")
for ring in range(n):
    for spoke in range(spokes):
        quad = [(ring, spoke), (ring + 1, spoke), (ring + 1, spoke + 1), (ring, spoke + 1)]
        deck.append(", ".join(str(node(*corner)) for corner in [quad[0], *quad]))
loaded = [node(n, k) for k in range(n + 1)]
deck += ["*NSET, NSET=TIP", *loaded, "*BOUNDARY"]
deck += [f"{node(n, 3 * n + k)}, 1, 2" for k in range(n + 1)]
deck += ["*MATERIAL, NAME=ALUMINIUM", "*ELASTIC", "70000, 0.33"]
deck += ["*SOLID SECTION, ELSET=PLATE, MATERIAL=ALUMINIUM", design["thickness"]]
for load in LOADS.values():
    deck += ["*STEP", "*STATIC", "*CLOAD, OP=NEW"]
    for number in loaded:
        share = 0.5 / n if number in (loaded[0], loaded[-1]) else 1 / n
        deck += [f"{number}, {axis}, {share * force:.6f}" for axis, force in enumerate(load, 1)]
    deck += ["*NODE PRINT, NSET=TIP", "U", "*EL PRINT, ELSET=PLATE", "S", "*END STEP"]
Path("bracket.inp").write_text("".join(f"{line}\n" for line in deck))
Path("loads.json").write_text(json.dumps(list(LOADS)))

area = SPAN * (root + tip) / 2 - math.pi * length * height / 4
print(f"mass = {DENSITY * design['thickness'] * area} g")
