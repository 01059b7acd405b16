"""Reads CalculiX's bracket.dat, and prints the worst deflection and stress under each load."""

import json
import math
import re
from pathlib import Path


def von_mises(xx, yy, zz, *shear):
    normal = math.dist((xx, yy, zz), (yy, zz, xx))
    return math.sqrt(normal**2 / 2 + 3 * math.hypot(*shear) ** 2)


def tables(title, n_labels):
    """The rows of each table with this title, without the numbers of nodes and elements."""
    for body in re.findall(rf"{title} \(.*\n\n((?:.+\n)+)", Path("bracket.dat").read_text()):
        yield [[float(cell) for cell in row.split()[n_labels:]] for row in body.splitlines()]


loads = json.loads(Path("loads.json").read_text())
results = zip(loads, tables("displacements", 1), tables("stresses", 2), strict=True)
for load, displacements, stresses in results:
    print(f"deflection_{load} = {max(math.hypot(*row) for row in displacements)} mm")
    print(f"stress_{load} = {max(von_mises(*row) for row in stresses)} MPa")
