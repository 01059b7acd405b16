import json
from math import cos, e, exp, pi, prod, sin, sqrt

import numpy as np
import pytest

from eabc_opt import problems
from eabc_opt.problems import cec, cec2010
from eabc_opt.problems.generated import KINDS, generated
from tests.conftest import ROOT

NAMES = [f"C{k:02}" for k in range(1, 19)]
CHECK_VALUES = ROOT.parent / "shared" / "data" / "cec2010_check_values.jsonl"


def by_the_report(name, z, matrix):
    """The technical report's formulas for one point, without NumPy."""
    d = len(z)

    def turn(u):
        return [sum(u[i] * matrix[i][j] for i in range(d)) for j in range(d)]

    def wave(u, trig, k=1):
        return sum(v * trig(k * sqrt(abs(v))) for v in u)

    def rosen(u, add=0):
        return sum(
            100 * ((u[i] + add) ** 2 - u[i + 1] - add) ** 2 + (u[i] + add - 1) ** 2
            for i in range(d - 1)
        )

    def rastrigin(u):
        return sum(v * v - 10 * cos(2 * pi * v) + 10 for v in u) / d

    def chain(u, power=1):
        return sum((u[i] ** power - u[i + 1]) ** 2 for i in range(len(u) - 1))

    squares = sum(v * v for v in z)
    griewank = squares / 4000 - prod(cos(v / sqrt(i + 1)) for i, v in enumerate(z)) + 1
    y = z if matrix is None else turn(z)
    if name == "C06":
        y = [v - 483.6106156535 for v in turn([v + 483.6106156535 for v in z])]
    bump = (sum(cos(v) ** 4 for v in z) - 2 * prod(cos(v) ** 2 for v in z)) / sqrt(
        sum((i + 1) * v * v for i, v in enumerate(z))
    )
    ackley = (
        0.5
        - exp(-0.1 * sqrt(sum(v * v for v in y) / d))
        - 3 * exp(sum(cos(0.1 * v) for v in y) / d)
        + e
    )
    same_as = {"C06": "C05", "C08": "C07", "C10": "C09", "C15": "C14"}
    return {
        "C01": (-abs(bump), [0.75 - prod(z), sum(z) - 7.5 * d], []),
        "C02": (max(z), [10 - rastrigin(z), rastrigin(z) - 15],
                [rastrigin([v - 0.5 for v in z]) - 20]),
        "C03": (rosen(z), [], [chain(z)]),
        "C04": (max(z), [], [wave(z, cos) / d, chain(z[: d // 2]), chain(z[d // 2 :], 2), sum(z)]),
        "C05": (max(z), [], [-wave(y, sin) / d, -wave(y, cos, 0.5) / d]),
        "C07": (rosen(z, 1), [ackley], []),
        "C09": (rosen(z, 1), [], [wave(y, sin)]),
        "C11": (-wave(y, cos, 2) / d, [], [rosen(z, 1)]),
        "C12": (wave(z, sin), [sum(v - 100 * cos(0.1 * v) + 10 for v in z)], [chain(z, 2)]),
        "C13": (-wave(z, sin) / d,
                [squares / (100 * d) - 50, 50 * sum(sin(pi * v / 50) for v in z) / d,
                 75 - 50 * griewank], []),
        "C14": (rosen(z, 1), [-wave(y, cos) - d, wave(y, cos) - d, wave(y, sin) - 10 * d], []),
        "C16": (griewank, [sum(v * v - 100 * cos(pi * v) + 10 for v in z), prod(z)],
                [-wave(z, sin), wave(z, sin)]),
        "C17": (chain(z), [prod(z), sum(z)], [wave(z, sin, 4)]),
        "C18": (chain(z), [-wave(z, sin) / d], [wave(z, sin) / d]),
    }[same_as.get(name, name)]  # fmt: skip


def sample(problem, count):
    return np.random.default_rng(0).uniform(*problem.bounds.T, (count, len(problem.names)))


def flat(problem, x):
    return np.column_stack(problem.evaluate(x))


@pytest.mark.skipif(not CHECK_VALUES.exists(), reason="the organisers' check values are not here")
def test_the_organisers_check_values():
    lines = [json.loads(line) for line in CHECK_VALUES.read_text().splitlines()]
    assert len(lines) == 108
    for line in lines:
        found = flat(cec2010(line["problem"], line["dim"]), line["x"])[0]
        np.testing.assert_allclose(found, [line["f"], *line["g"], *line["h"]], rtol=1e-9)


@pytest.mark.parametrize("dim", [10, 30])
@pytest.mark.parametrize("name", NAMES)
def test_formulas_and_independence_of_the_batch(name, dim):
    problem = cec2010(name, dim)
    x = sample(problem, 37)
    f, g, h = by_the_report(
        name, (x[0] - cec.shift(name)[:dim]).tolist(), cec._data().get(f"{name}_matrix{dim}")
    )
    for found, expected in zip(problem.evaluate(x[0]), (f, g, h), strict=True):
        np.testing.assert_allclose(found[0], expected, rtol=1e-9)
    together = flat(problem, x)
    assert np.array_equal(together, np.concatenate([flat(problem, point) for point in x]))
    assert np.array_equal(together[:5], flat(problem, x[:5]))


@pytest.mark.parametrize("dim", [10, 30])
@pytest.mark.parametrize("name", ["C03", *NAMES[6:10], *NAMES[13:]])
def test_known_optima(name, dim):
    f, g, h = cec2010(name, dim).evaluate(cec.shift(name)[:dim] + (name == "C03"))
    assert abs(f[0]) < 1e-20 and (g <= 0).all() and (np.abs(h) <= 1e-4).all()


@pytest.mark.parametrize(
    ("name", "dim"), [("C19", 10), ("C06", 5), ("C04", 7), ("C01", 31), ("C01", 1)]
)
def test_sizes_that_do_not_exist_are_refused(name, dim):
    with pytest.raises(ValueError, match=f"{name}|dim"):
        cec2010(name, dim)


@pytest.mark.parametrize(
    ("make", "x"),
    [
        (problems.welded_beam, [0.20573, 3.470489, 9.036624, 0.20573]),
        (problems.pressure_vessel, [0.8125, 0.4375, 42.0984455, 176.636598]),
        (problems.tension_spring, [0.05168906, 0.35671774, 11.288966]),
        (problems.speed_reducer, [3.5, 0.7, 17, 7.3, 7.71532, 3.350215, 5.2866545]),
    ],
)
def test_the_published_best_designs(make, x):
    f, g, _ = make().evaluate(x)
    assert f[0] == pytest.approx(make().best_known, rel=1e-5) and -1e-5 < g.max() < 1e-5


@pytest.mark.parametrize("kind", [kind for kind in KINDS if kind not in ("noisy", "plateaus")])
def test_a_generated_problem_has_its_optimum_where_it_says(kind):
    problem = generated(kind, 6, seed=2)
    centre = problem.evaluator.fun.centre
    f, g, h = problem.evaluate(centre)
    assert f[0] == problem.best_known and (g <= 0).all() and (h == 0).all()
    f, g, h = problem.evaluate(centre + np.random.default_rng(0).normal(0, 0.1, (5000, 6)))
    allowed = (g <= 0).all(axis=1) & (np.abs(h) < 0.02).all(axis=1)
    assert not (f[allowed] < problem.best_known - 0.08 * h.shape[1] - 2e-3).any()
