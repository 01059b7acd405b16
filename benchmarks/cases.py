"""Simulations that designs in many cases need, beside simulating every case of each design."""

import time
from functools import partial
from unittest.mock import patch

import numpy as np
from real_models import EXAMPLES, MICRO, print_rows

from eabc_opt import Problem, minimize
from eabc_opt.problems.trusses import Truss
from eabc_opt.search.cases.search import CaseSearch
from eabc_opt.simulator import load_job

LEAST_WEIGHT, LEAST_POWER = 3624.5, 116.45e-6  # the best that any run has found
TOP, BOTTOM = ([(360.0 * bay, height) for bay in range(3)] for height in (360.0, 0.0))
BARS = [(chord[k], chord[k + 1]) for chord in (TOP, BOTTOM) for k in (0, 1)]
BARS += [(TOP[k], BOTTOM[k]) for k in (1, 2)]
BARS += [(a[k], b[k + 1]) for k in (0, 1) for a, b in ((TOP, BOTTOM), (BOTTOM, TOP))]


def hook(p: dict[str, float]) -> dict[str, float]:
    """The ten-bar truss under a load that swings, at either lower node."""
    pull = p["force"] * np.exp(1j * np.radians(p["degrees"]))
    load = {BOTTOM[int(p["bay"])]: (pull.real, pull.imag)}
    truss = Truss(BARS, [TOP[0], BOTTOM[0]], [load], 1e4)
    areas = np.array([[p[f"a{k}"] for k in range(10)]])
    stresses, moves = truss.solve(areas)
    found = {"weight": 0.1 * truss.volume(areas)[0], "sag": np.abs(moves).max()}
    return found | {"pull": stresses.max(), "push": -stresses.min()}


def crane(angles: int = 12) -> Problem:
    cases = {
        f"{bay} {degrees:g}": {"bay": bay, "force": force, "degrees": degrees}
        for bay, force in ((2, 80), (1, 200))
        for degrees in np.linspace(190, 355, angles)
    }
    box, limits = {f"a{k}": (0.1, 35) for k in range(10)}, ["pull <= 25", "push <= 15", "sag <= 2"]
    return Problem(hook, box, objective="weight", subject_to=limits, cases=cases)


def pillars(combine: str, count: int = 6) -> Problem:
    """Each case binds, since each loads another pillar. The least mass is `count`."""

    def simulate(p: dict[str, float]) -> dict[str, float]:
        sizes = np.array([p[f"a{k}"] for k in range(count)])
        return {"mass": (sizes**2).sum(), "stress": 1.2 / (sizes[int(p["k"])] + 0.2 * sizes.mean())}

    box, goal = {f"a{k}": (0.2, 4) for k in range(count)}, {"subject_to": ["stress <= 1"]}
    return Problem(
        simulate, box, objective="mass", **goal, cases={"k": range(count)}, combine=combine
    )


def within(problem: Problem, budget: int, best: float, share: float, seeds: range) -> str:
    results = [minimize(problem, max_evals=budget, random_state=s, tol=1e-4) for s in seeds]
    values = np.array([r.fun if r.feasible else np.inf for r in results])
    shown = " ".join(f"{value:.5g}" for value in values * (MICRO if best < 1 else 1))
    return f"{(values <= (1 + share) * best).sum()} of {len(seeds)} within {share:.0%}: {shown}"


def against_all(combine: str, seeds: range) -> str:
    def needed() -> float:
        options = {"max_evals": 600, "target": 6.06}
        return np.mean([minimize(pillars(combine), **options, random_state=s).nfev for s in seeds])

    with patch("eabc_opt.search.methods.BindingCases", CaseSearch):
        in_all = needed()
    return f"{needed():.0f} simulations to 1%, and {in_all:.0f} in all cases"


def own_time(seeds: range) -> str:
    def milliseconds(count: int) -> float:
        problem, began = crane(count // 2), time.process_time()
        minimize(problem, max_evals=5 * count, random_state=seeds[0])
        middle = time.process_time()
        problem.evaluate(np.full((5, 10), 9.0))
        return 1000 * (2 * middle - began - time.process_time()) / (5 * count)

    return ", ".join(f"{milliseconds(n):.2f} ms with {n:,} cases" for n in (100, 1000))


def corners(seeds: range) -> str:
    problem = load_job(EXAMPLES / "opamp" / "corners.toml").problem
    return within(problem, 1000, LEAST_POWER, 0.03, seeds)


def main() -> None:
    rows = {"crane": partial(within, crane(), 500, LEAST_WEIGHT, 0.01), "corners": corners}
    rows |= {"all-bind": partial(against_all, "worst"), "mean": partial(against_all, "mean")}
    print_rows(rows | {"own-time": own_time}, __doc__)


if __name__ == "__main__":
    main()
