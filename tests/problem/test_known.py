"""Known limits: no function ever sees a point that breaks one."""

import itertools
import pickle

import numpy as np
import pytest
from scipy.optimize import LinearConstraint, NonlinearConstraint
from scipy.optimize import minimize as slsqp

from eabc_opt import Choice, Discrete, EABCOptimizer, Integer, Problem, Real, load, minimize
from eabc_opt.problem.spec import Spec
from eabc_opt.space.cube import Cube
from eabc_opt.space.space import Space
from eabc_opt.support.errors import InputError

SECTIONS = Choice({"s": {"area": 1}, "m": {"area": 4}, "l": {"area": 9}})
ALL_DIFFERENT = {"known": lambda p: len(p) - len(set(p.values()))}

# Bounds, known limits, and the same rule as a user would check it.
CASES = {
    "mixture": (
        dict.fromkeys("abcdef", (0, 1)),
        {"subject_to": ["a + b + c + d + e + f == 1", "a + b <= 0.3", "c >= 2*d"]},
        lambda p: (
            abs(sum(p.values()) - 1) <= 1e-4 and p["a"] + p["b"] <= 0.3 and p["c"] >= 2 * p["d"]
        ),
    ),
    "strict reals": (
        dict.fromkeys("abc", (0, 1)),
        {"subject_to": "0 < a < b < c"},
        lambda p: 0 < p["a"] < p["b"] < p["c"],
    ),
    "strict integers": (
        dict.fromkeys("abcde", Integer(0, 7)),
        {"subject_to": "a < b < c < d < e"},
        lambda p: p["a"] < p["b"] < p["c"] < p["d"] < p["e"],
    ),
    "whole equality": (
        dict.fromkeys("abc", Integer(0, 40)),
        {"subject_to": "7*a + 11*b + 13*c == 301"},
        lambda p: 7 * p["a"] + 11 * p["b"] + 13 * p["c"] == 301,
    ),
    "decades": (
        {"a": Real(1e-12, 1e-3, log=True), "b": Real(1e-12, 1e3, log=True)},
        {"subject_to": ["3*b <= a", "a + b <= 1e-9"]},
        lambda p: 3 * p["b"] <= p["a"] and p["a"] + p["b"] <= 1e-9,
    ),
    "small equals": (
        dict.fromkeys("ab", (1e-7, 1e-5)),
        {"subject_to": "a == b"},
        lambda p: abs(p["a"] - p["b"]) <= 1e-9,
    ),
    "catalogue": (
        {"s": SECTIONS, "t": Discrete([0.5, 2, 3, 8]), "x": (0, 1)},
        {"subject_to": ["s.area + x >= 4.5", "s.area + t < 7"]},
        lambda p: p["s"] == "m" and p["x"] >= 0.5 and p["t"] < 3,
    ),
    "as written": (
        Space(dict.fromkeys("abc", Real(0, 1)), dict.fromkeys("abc", ".2f")),
        {"subject_to": ["a + b + c == 1", "a < b"]},
        lambda p: sum(round(100 * v) for v in p.values()) == 100 and p["a"] < p["b"],
    ),
    "small disc": (
        dict.fromkeys("xy", (-5, 5)),
        {
            "known": {"disc": lambda p: (p["x"] - 3) ** 2 + p["y"] ** 2 - 1e-4},
            "subject_to": "y >= 0",
        },
        lambda p: (p["x"] - 3) ** 2 + p["y"] ** 2 <= 1e-4 and p["y"] >= 0,
    ),
    "undefined outside": (
        dict.fromkeys("xy", (-1, 1)),
        {"known": lambda p: -np.log(p["x"] - p["y"]) - 1},
        lambda p: p["x"] - p["y"] >= np.exp(-1) - 1e-15,
    ),
    "all different": (
        dict.fromkeys("abcdef", Integer(1, 6)),
        ALL_DIFFERENT,
        lambda p: len({*p.values()}) == 6,
    ),
}


def problem_of(case, fun=dict):
    bounds, limits, _ = CASES[case]
    return Problem(fun, bounds, objective="cost", **limits)


@pytest.mark.parametrize("case", CASES)
def test_any_point_of_the_cube_lands_inside_and_then_stays(case):
    space, is_legal = problem_of(case).spec.space, CASES[case][2]
    cube, rng = Cube(space), np.random.default_rng(0)
    unit = np.clip(rng.uniform(-0.2, 1.2, (25, space.dim)), 0, 1)
    snapped = cube.snap(unit)
    for x in (space.decode(unit), space.decode(snapped)):
        assert all(is_legal(space.params(point)) for point in x)
    assert np.array_equal(space.decode(unit)[3], space.decode(unit[3:4])[0])
    assert np.allclose(cube.snap(snapped), snapped, rtol=0, atol=1e-12)
    values = cube.known_values(snapped)
    assert np.where(cube.known_is_equality, np.abs(values) - 1e-3, values).max() <= 1e-9


@pytest.mark.parametrize("case", ["mixture", "strict integers", "catalogue", "undefined outside"])
def test_the_function_sees_only_legal_points(case, method):
    seen = []

    def spy(p):
        seen.append(p)
        return {"cost": sum((v - 0.3) ** 2 for v in p.values() if not isinstance(v, str))}

    result = minimize(problem_of(case, spy), method=method, max_evals=30, random_state=0)
    assert result.feasible and result.nfev == len(seen) == 30
    assert all(map(CASES[case][2], seen))


def test_snap_is_the_nearest_point_and_moves_by_rounding_no_further():
    cube = Cube(problem_of("mixture").spec.space)
    start = np.random.default_rng(1).random(6)
    rules = [
        {"type": "eq", "fun": lambda u: u.sum() - 1},
        {"type": "ineq", "fun": lambda u: [0.3 - u[0] - u[1], u[2] - 2 * u[3]]},
    ]
    nearest = slsqp(
        lambda u: ((u - start) ** 2).sum(), start, bounds=[(0, 1)] * 6, constraints=rules, tol=1e-14
    )
    assert cube.snap(start[None])[0] == pytest.approx(nearest.x, abs=1e-7)
    inside = np.array([[0.1, 0.1, 0.3, 0.1, 0.2, 0.2]])
    assert np.array_equal(cube.snap(inside), inside)
    barely = np.array([[0.1, 0.2 + 1e-13, 0.3, 0.1, 0.1, 0.2]])
    assert not cube.allows(barely)[0] and np.abs(cube.snap(barely) - barely).max() < 1e-12


def test_known_values_are_linear_between_levels_and_of_order_one():
    bounds = {"a": Integer(0, 999), "b": Integer(0, 999), "x": (0, 1e9), "y": (0, 1e9)}
    limits = ["a < b", "x + y == 1e9", "x - y == 0 +- 4e8"]
    cube = Cube(Spec.checked(bounds, subject_to=limits).space)
    assert cube.known_is_linear and cube.known_is_equality.tolist() == [False, True, False, False]
    u, v = np.random.default_rng(0).uniform(-0.1, 1.1, (2, 9, 4))
    assert cube.known_values((u + v) / 2) == pytest.approx(
        (cube.known_values(u) + cube.known_values(v)) / 2
    )
    assert (
        0.1
        < np.abs(cube.known_values(u)).max(axis=0).min()
        <= np.abs(cube.known_values(u)).max()
        < 2
    )
    neighbours = np.array([[10.5, 11.5, 500, 500]]) / 1000
    assert cube.known_values(neighbours)[0].tolist() == [0, 0, -0.2, -0.2]


def test_a_tiny_legal_part_of_a_huge_grid_is_used_up():
    optimizer = EABCOptimizer(max_evals=99, random_state=0)
    optimizer.start(dict.fromkeys("abd", Integer(0, 1000)), subject_to="a <= b <= d <= 3")
    batch = optimizer.ask(30, fill=True)
    assert sorted(map(tuple, batch.x)) == list(itertools.combinations_with_replacement(range(4), 3))


@pytest.mark.parametrize("seed", range(12))
def test_the_legal_cells_are_those_that_enumeration_finds(seed):
    rng = np.random.default_rng(seed)
    bounds = {
        "a": Integer(-3, 4),
        "b": Discrete([0.1, 0.2, 1, 2.5]),
        "s": SECTIONS,
        "c": Integer(0, 5),
    }
    factors, signs = rng.integers(-3, 4, (2, 4)), rng.choice(["<=", "<", ">=", "=="], 2)
    limits = [
        f"{k[0]}*a + {10 * k[1]}*b + {k[2]}*s.area + {k[3]}*c {sign} 4"
        for k, sign in zip(factors, signs, strict=True)
    ]
    grid = np.array([*itertools.product(range(-3, 5), [1, 2, 10, 25], [1, 4, 9], range(6))])
    tests = {"<=": np.less_equal, "<": np.less, ">=": np.greater_equal, "==": np.equal}
    count = np.all(
        [tests[sign](grid @ k, 4) for k, sign in zip(factors, signs, strict=True)], axis=0
    ).sum()
    if count:
        assert len(Spec.checked(bounds, subject_to=limits).space.legal_cells(1000)) == count
    else:
        with pytest.raises(InputError, match="none exists"):
            Spec.checked(bounds, subject_to=limits)


@pytest.mark.parametrize(
    ("kind", "limits", "words"),
    [
        (
            (0, 1),
            {"subject_to": ["c <= 0.9", "a + b >= 1.5", "a - b >= 0.6"]},
            "all of a \\+ b >= 1.5, a - b >= 0.6, and none",
        ),
        (Integer(0, 10**6), {"subject_to": "2*a - 4*b == 1 +- 0.1"}, "none exists"),
        (Integer(0, 1), {"subject_to": "a < b < c"}, "none exists"),
        ((0, 1), {"subject_to": ["a < b", "b < a"]}, "Found no point"),
        ((0, 1), {"known": lambda x: 1 + x[0] ** 2}, "tried.*give it as the start"),
        ((0, 1), {"known": lambda x: x[0] < x[1]}, "True or False"),
        ((0, 1), {"subject_to": "a <= b", "x0": [1, 0, 0]}, "start point breaks the limit a <= b"),
        ((0, 1), {"subject_to": "a+b <= 1"}, "between spaces"),
        ((0, 1), {"subject_to": "stress <= 1"}, "objective="),
    ],
)
def test_limits_that_nothing_meets_are_refused_at_once(kind, limits, words):
    with pytest.raises(InputError, match=words):
        Problem(sum, dict.fromkeys("abc", kind), **limits)


def test_a_start_shows_the_way_into_a_needle():
    problem = Problem(
        sum, [(0, 1)] * 3, known=lambda x: float(abs(x - 0.4).max() > 1e-3), x0=[0.4] * 3
    )
    assert 1.197 <= minimize(problem, method="eabc", max_evals=20, random_state=0).fun < 1.2


@pytest.mark.parametrize(
    "kept",
    [
        LinearConstraint([[1, -1]], 0.01, np.inf, keep_feasible=True),
        NonlinearConstraint(
            lambda x: [x[0] - x[1], x[0]], [0.01, -9], 9, keep_feasible=[True, False]
        ),
    ],
)
def test_keep_feasible(kept):
    def fun(x):
        assert x[0] - x[1] >= 0.01
        return x @ x - np.log(x[0] - x[1])

    result = minimize(fun, [(-2, 2)] * 2, constraints=kept, x0=[0, 1], max_evals=50, random_state=0)
    assert result.fun == pytest.approx(0.5, abs=1e-3)
    assert len(result.limits) == len(result.g)


def test_a_study_cannot_hand_out_points_without_the_code_of_its_limits(tmp_path):
    path, known = tmp_path / "s.eabc", {"order": lambda x: x[0] - x[1]}
    optimizer = EABCOptimizer(max_evals=200).start([(0, 1)] * 2, known=known, checkpoint=path)
    batch = pickle.loads(pickle.dumps(optimizer.ask()))
    optimizer.tell(batch, -batch.x[:, 0])
    assert load(path).result().nfev == len(batch)
    with pytest.raises(InputError, match=r"order.*start"):
        load(path).ask()
    tighter = {"order": lambda x: x[0] - x[1] + 0.5}
    best = EABCOptimizer().start([(0, 1)] * 2, known=tighter, checkpoint=path).result().x
    assert best[1] - best[0] >= 0.5
