"""Reading limits, and scoring outputs by them."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from eabc_opt import Choice, Problem, minimize
from eabc_opt.goal.goal import Goal
from eabc_opt.space.space import Space
from eabc_opt.support.errors import InputError
from eabc_opt.syntax.limits import parse_limit

SPACE = Space.from_bounds({"w1": (0, 10), "w2": (0, 10)})


@pytest.mark.parametrize(
    ("text", "excesses"),
    [
        ("a >= 80", [78]),
        ("80<=a", [78]),
        ("a < 2.5e0", [-0.5]),
        ("5 ≥ a ≥ -1", [-3, -3]),
        ("a = 2 ± 0.5", [0]),
        ("a - b >= 1", [6]),
        ("a <= 0.5*b", [-1.5]),
        ("a*3 + 2 * b - 1 <= b / 2", [15.5]),
        ("-a + b <= 1e-1*a", [4.8]),
        ("-1*a <= 0", [-2]),
        ("2*(a - (b - 1)) <= -(a + 1)*2", [-2]),
        ("0 <= a < b <= 2*a < 100", [-2, -5, 3, -96]),
        ("a == b == 3 +- 1", [-5, 4]),
    ],
)
def test_arithmetic_and_chains(text, excesses):
    found = [limit.difference({"a": 2, "b": 7}) for limit in parse_limit(text)]
    assert found == pytest.approx(excesses)


@pytest.mark.parametrize(
    "name",
    ["max-stress", "L/D", "v(out)", "max stress", "a+b", "-a", "a -b", "<i>x</i>", "f(x=1)", "(a)",
     "v(a,b", "µ", "x[0]", "svc__C"],
)  # fmt: skip
def test_a_name_stays_one(name):
    assert parse_limit(f"{name} <= 3")[0].names == [name]
    assert [limit.names for limit in parse_limit(f"1 <= {name} <= other")] == [
        [name],
        [name, "other"],
    ]


def test_such_names_take_part_in_arithmetic():
    (limit,) = parse_limit("2*L/D - max stress <= v(out) + max-stress")
    assert limit.excess.terms == (
        (2, "L/D"),
        (-1, "max stress"),
        (-1, "v(out)"),
        (-1, "max-stress"),
    )


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("a", "compares nothing"),
        ("a >= ", "missing"),
        ("a + b + <= 1", "missing"),
        ("1 <= 2", "names no"),
        ("a >= 1,5", r"at '1,5' \(character 6\)"),
        ("gain + pm >= 20MHz", r"at '20MHz' \(character 14\)"),
        ("a * b <= 1", "at 'a \\* b'.*linear"),
        ("1 / a <= 1", "linear"),
        ("a**2 <= 1", "linear"),
        ("a^2 <= 1", "linear"),
        ("abs(a - b) <= 1", "linear"),
        ("2*(a + b <= 1", "parentheses"),
        ("a / 0 <= 1", "zero"),
        ("1e300*1e300*a <= 1", "too large"),
        ("1 <= a >= 2", "rise or fall"),
        ("5 <= a <= b <= 1", "Swap"),
        ("a == 1 +- 0", "above 0"),
        ("a != 1", "Compare"),
        ("a <= 1 +- 2", "tolerance"),
        ("__import__('os').getcwd() <= 1", "Compare"),
        ("(" * 500 + "a + 1" + ")" * 500 + " <= 1", "Nest"),
        ("-" * 5000 + "a + 1 <= 1", "sign"),
        ("a + " * 9000 + "a <= 1", "characters"),
    ],
    ids=lambda value: value[:20],
)
def test_a_mistake_is_pointed_to(text, words):
    with pytest.raises(InputError, match=words) as caught:
        parse_limit(text)
    assert len(str(caught.value)) < 400


@given(st.text("ab*+-/()<>= 12.e", max_size=14))
def test_any_text_is_read_or_refused(text):
    try:
        limits = parse_limit(text)
    except InputError:
        return
    assert limits and all(limit.names for limit in limits)


def test_a_strict_limit_is_missed_at_equality():
    goal = Goal("f", ["n < 3", "n <= 3"], SPACE)
    g = goal.score(np.zeros((2, 2)), np.array([[0, 3.0], [0, 2.0]]))[:, 1:]
    assert (g > 0).tolist() == [[True, False], [False, False]]


def test_wildcards_match_in_natural_order_and_pair_up():
    outputs = {"f": 0, "s_10": 1, "s_2": 4, "cap_2": 5, "cap_10": 1, "other": 9}
    problem = Problem(
        lambda p: outputs, SPACE, objective="f", subject_to=["s_* <= 0.5*cap_*", "w* >= 1"]
    )
    _, g, _ = problem.evaluate({"w2": 3, "w1": 1})
    texts = ["s_2 <= 0.5*cap_2", "s_10 <= 0.5*cap_10", "w1 >= 1", "w2 >= 1"]
    assert list(problem.spec.goal.layout.g) == texts
    assert g.tolist() == [[1.5, 0.5, 0, -2]]
    assert problem.spec.space.limits.names == texts[2:]


@pytest.mark.parametrize(
    ("limit", "words"),
    [("w1*w2 <= 1", "multiplies"), ("a_* <= b_*_*", "as many"), ("c <= 1", "choice")],
)
def test_a_limit_that_cannot_be_meant(limit, words):
    bounds = {"w1": (0, 1), "w2": (0, 1), "c": Choice(["x", "y"])}
    with pytest.raises(InputError, match=words):
        Problem(dict, bounds, objective="f", subject_to=limit)


def test_thousands_of_outputs_are_all_kept():
    outputs = {f"o{i}": 0.0 for i in range(3000)} | {"f": 1.0, "s_1": 2.0}
    result = minimize(
        lambda _: outputs, [(0, 1)], objective="f", subject_to="s_* <= 3", max_evals=2
    )
    assert result.outputs == outputs
