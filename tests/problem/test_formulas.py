"""Formulas: their grammar, values and derivatives, and what a run does with them."""

import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from eabc_opt import AdaptiveEABCOptimizer, Problem, load, minimize
from eabc_opt.goal import kinks
from eabc_opt.goal.operations import Evaluation
from eabc_opt.syntax.formulas import parse_formula

BOX = {"a": (-2, 2), "b": (-2, 2)}
NAMED = {"a": [2.0], "b": [0.5], "y": [1.0, -3.0, 2.0], "t": [0.0, 1.0, 3.0], "v(out)": [7.0]}


def evaluation(named):
    return Evaluation(1, lambda n: np.array([named[n.value]]) if n.op == "name" else None)


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("-a^2", -4),
        ("a ** -1", 0.5),
        ("2^3^2", 512),
        ("a - b - 1", 0.5),
        ("a / b / 2", 2),
        ("1e-3 * .5E+3 * (a + b)", 1.25),
        ("max(abs(y), a)", 3),
        ("min(y) + sum(y^2) + mean(t, a)", -3 + 14 + 1.5),
        ("rms(y * a)", math.sqrt(56 / 3)),
        ("log10(1000) + log(exp(a)) + sqrt(9)", 8),
        ("atan2(a, a) - atan(1) + acos(cos(b))", 0.5),
        ("at(y, t, 2)", -0.5),
        ("cross(y, t, 0)", 0.25),
        ("integral(y, t)", -2),
        ("`v(out)` * a", 14),
    ],
)
def test_the_value_of_a_formula(text, value):
    assert evaluation(NAMED).of(parse_formula("z", text)).item() == pytest.approx(value)


@pytest.mark.parametrize(
    "text", ["at(y, t, 3.1)", "at(y, t, -0.1)", "cross(y, t, 5)", "at(t, y, 0)"]
)
def test_a_curve_is_never_extrapolated(text):
    assert np.isnan(evaluation(NAMED).of(parse_formula("z", text)).item())


def combined(inner):
    one = st.sampled_from(["sin", "tanh", "atan", "abs", "-", "sum", "mean", "rms", "max", "min"])
    two = st.sampled_from(
        ["({} + {})", "({} - {})", "({} * {})", "({} / (2 + cos({})))", "max({}, {})"]
    )
    return st.builds("{}({})".format, one, inner) | st.builds(str.format, two, inner, inner)


FORMULAS = st.recursive(st.sampled_from(["a", "b", "y", "1.3"]), combined, max_leaves=8)


def drawn(seed):
    rng = np.random.default_rng(seed)
    return {"a": rng.normal(size=1), "b": rng.normal(size=1), "y": rng.normal(size=3)}


@given(FORMULAS, st.integers(0, 999))
def test_derivatives_agree_with_differences(text, seed):
    root, named, way = parse_formula("z", f"sum({text}) + a"), drawn(seed), drawn(seed + 1000)
    found = evaluation(named)
    found.of(root)
    leaves = [node for node in found.values if node.op == "name"]
    ahead, back = (
        evaluation({n: named[n] + step * way[n] for n in named}).of(root).item()
        for step in (1e-6, -1e-6)
    )
    pushed = found.push({node: way[node.value][:, None] for node in leaves}, 1)[root].item()
    weights = found.pull({root: np.ones((1, 1))})
    pulled = sum((weights[node] @ way[node.value]).item() for node in leaves)
    assert [pushed, pulled] == pytest.approx([(ahead - back) / 2e-6] * 2, abs=1e-5, rel=1e-5)


@given(FORMULAS, st.sampled_from([1.0, -1.0]), st.integers(0, 999))
def test_a_formula_is_the_largest_of_its_pieces(text, sign, seed):
    root, found = parse_formula("z", f"max({text})"), evaluation(drawn(seed))
    pieces = kinks.pieces(root, sign, lambda _: False, lambda node: found.of(node).shape[1])
    largest = max((sign * found.of(piece)).max() for piece in pieces)
    assert largest == pytest.approx(sign * found.of(root).item())


@pytest.mark.parametrize(
    ("define", "words"),
    [
        ({"z": "a + * b"}, "character 5"),
        ({"z": "sqr(a)"}, "sqrt"),
        ({"z": "(a + b"}, "closing bracket"),
        ({"z": "__import__('os').system('true')"}, "no such function"),
        ({"z": "(" * 500 + "a" + ")" * 500}, "60"),
        ({"z": "a+" * 5000 + "a"}, "5,000 characters"),
        ({"z": "w + 1", "w": "2 * z"}, "z uses w uses z"),
        ({"z": "cost", "a": 1}, "a is both a variable and a defined name"),
        ({"z": "cost", "w": [1, math.inf]}, "finite"),
    ],
)
def test_a_mistake_is_refused_and_named(define, words):
    with pytest.raises(ValueError, match=words):
        Problem(lambda p: {"cost": 1}, BOX, objective="z", define=define)


def wing(p):
    return {"lift": p["a"] + 1, "drag": 1 + p["a"] ** 2 + p["b"] ** 2}


def test_a_ratio_is_found_from_models_of_its_parts():
    goal = {"objective": "ratio", "define": {"ratio": "lift / drag"}, "maximize": True}
    result = minimize(wing, BOX, **goal, max_evals=20, random_state=0)
    assert result.fun == pytest.approx((1 + math.sqrt(2)) / 2, abs=1e-6)
    assert result.outputs["ratio"] == result.outputs["lift"] / result.outputs["drag"]


@pytest.mark.parametrize("seed", range(3))
def test_the_line_nearest_to_a_parabola(seed):
    t = np.linspace(0, 1, 2001)
    result = minimize(
        lambda p: {"e": p["a"] * t + p["b"] - t * t}, BOX, objective="worst",
        define={"worst": "max(abs(e))"}, max_evals=12, random_state=seed,
    )  # fmt: skip
    assert result.fun == pytest.approx(0.125, abs=1e-6)


def test_an_undefined_value_fails_the_point_and_names_the_formula(path):
    goal = {"objective": "z", "define": {"root": "log(lift)", "z": "drag - root"}}
    result = minimize(
        wing, BOX, **goal, x0=[-1.5, 0], max_evals=25, random_state=0, checkpoint=path
    )
    assert result.feasible and result.n_failed
    assert "root = log(lift) was NaN" in load(path).evaluations()["cause"][0]


@pytest.mark.parametrize(("limit", "best"), [("r2 <= 1", -math.sqrt(2)), ("r2 == 2", -2)])
def test_a_limit_on_a_formula_of_variables_is_known(limit, best, constrained_method):
    seen = []

    def simulate(p):
        seen.append(p["a"] ** 2 + p["b"] ** 2)
        return {"cost": p["a"] + p["b"]}

    result = minimize(
        simulate, BOX, objective="cost", subject_to=[limit], define={"r2": "a^2 + b^2"},
        method=constrained_method, max_evals=30, random_state=0,
    )  # fmt: skip
    assert max(seen) <= 1 if "<" in limit else seen == pytest.approx([2] * 30, abs=1e-3)
    assert result.feasible
    assert constrained_method != "adaptive" or result.fun == pytest.approx(best, abs=1e-3)


def test_a_wildcard_in_a_formula_and_a_limit_on_each_entry():
    def simulate(p):
        return {"s_1": p["a"], "s_2": p["b"], "y": [p["a"] + p["b"], p["a"] + 2 * p["b"]]}

    define = {"peak": "max(`s_*`)", "half": "y / 2"}
    result = minimize(
        simulate, BOX, objective="peak", define=define, subject_to=["half[*] >= 0.5"],
        max_evals=15, random_state=0,
    )  # fmt: skip
    assert result.feasible and result.fun == pytest.approx(0.5, abs=1e-5)


def test_a_changed_formula_scores_the_study_again(path):
    def run(formula, fun):
        goal = {"objective": "z", "define": {"z": formula}, "recheck": False}
        return minimize(fun, BOX, **goal, max_evals=15, random_state=0, checkpoint=path)

    seen = []
    run("drag - lift", lambda p: seen.append(wing(p)) or seen[-1])
    result = run("drag + 3 * lift", lambda p: pytest.fail("the budget was spent"))
    assert result.fun == min(own["drag"] + 3 * own["lift"] for own in seen)


def test_ask_and_tell_give_the_points_of_minimize():
    goal = {"objective": "z", "define": {"z": "sum(r^2)"}}

    def simulate(p):
        return {"r": [10 * (p["b"] - p["a"] ** 2), 1 - p["a"]]}

    optimizer = AdaptiveEABCOptimizer(max_evals=30, random_state=1).start(BOX, **goal)
    while not optimizer.done:
        batch = optimizer.ask()
        optimizer.tell(batch, [simulate(p) for p in batch.params])
    result = minimize(simulate, BOX, **goal, max_evals=30, random_state=1)
    assert optimizer.result().fun == result.fun < 1e-10


def test_a_curve_is_no_objective():
    with pytest.raises(ValueError, match="curve of 2 entries"):
        minimize(lambda p: {"y": [1, 2]}, BOX, objective="z", define={"z": "2 * y"}, max_evals=5)


def test_a_formula_of_a_wildcard_is_an_output_although_the_goal_does_not_use_it():
    def beam(p):
        return {"cost": p["a"], "stress_1": p["a"], "stress_2": 2 * p["a"]}

    define = {"worst": "max(`stress_*`)", "twice": "2 * worst"}
    result = minimize(beam, {"a": (1, 2)}, objective="cost", define=define, max_evals=5)
    assert result.outputs["worst"] == 2 * result.params["a"]
    assert result.outputs["twice"] == 4 * result.params["a"]
