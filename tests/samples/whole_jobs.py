"""Sample studies of what format 3 added: formulas, curves, measurements, cases, fronts and priors.

PYTHONPATH=RELEASE python tests/samples/whole_jobs.py tests/samples/jobs-vN
"""

import json
import sys
import tempfile
from pathlib import Path

import numpy as np

from eabc_opt import Problem, Real, load, minimize

PLACES = np.linspace(0, 1, 12)
BOX = {"a": (0, 4), "b": Real(0, 4, step=0.125)}
BUDGET = 21
GOALS = {
    "cases": {
        "objective": "mass",
        "define": {"peak": "max(abs(line))"},
        "subject_to": ["peak >= 2", "a <= 3 @ load=1"],
        "cases": {"load": [1, 2, 3, 4, 5, 6]},
    },
    "fit": {"measured": {"line": 2 * PLACES + PLACES * PLACES}, "sigma": {"line": 0.1}},
    "front": {"objective": ["mass", "grip"], "maximize": ["grip"], "subject_to": ["grip >= 1"]},
}
PRIOR = [{"a": a, "b": b, "mass": a * a + b, "grip": a + b} for a in (1, 2, 3) for b in (1, 2)]


def simulate(p):
    a, b = p["a"], p["b"]
    return {"mass": a * a + b, "grip": a + 2 * b, "line": a * PLACES * p.get("load", 1) + b}


def problem(name):
    return Problem(simulate, BOX, **GOALS[name])


def facts(path):
    study = load(path)
    result, rows = study.result(), study.evaluations(as_frame=True)
    return {
        "x": result.x.tolist(),
        "fun": np.ravel(result.fun).tolist(),
        "cases": result.cases and dict(result.cases),
        "front": [design.fun.tolist() for design in result.front],
        "curve ends": rows["line[11]"].tolist(),
    }


def main(folder):
    import shutil

    folder.mkdir()
    with tempfile.TemporaryDirectory() as scratch:
        for name in GOALS:
            path, prior = Path(scratch) / f"{name}.eabc", PRIOR if name == "front" else None
            options = {"checkpoint": path, "random_state": 0, "tol": 1e-3, "prior": prior}
            minimize(problem(name), max_evals=BUDGET, **options)
            shutil.copy(path, folder)
            (folder / f"{name}.json").write_text(json.dumps(facts(path)) + "\n")


if __name__ == "__main__":
    main(Path(sys.argv[1]))
