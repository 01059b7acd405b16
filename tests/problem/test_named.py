"""Problems with named outputs, choices and labelled input."""

import copy
import json
import pickle

import numpy as np
import pandas as pd
import pytest

from eabc_opt import Choice, Discrete, EABCOptimizer, Integer, Problem, Real, minimize
from eabc_opt.problem.spec import Spec
from eabc_opt.support.errors import InputError

QUICK = {"method": "eabc", "max_evals": 90, "random_state": 0}
BOUNDS = {"w": (0.1, 2), "n": Integer(1, 5), "steel": Choice(["S235", "S355"])}
LIMITS = ["stress_* <= 4", "w <= n"]


def beam(p):
    strength = 1 + (p["steel"] == "S355")
    return {"mass": p["w"] * p["n"], "stress_1": 9 / p["w"] / strength, "stress_2": 5 / p["n"]}


def stated(fun=beam, bounds=BOUNDS, **keywords):
    return Problem(fun, bounds, **{"objective": "mass", "subject_to": LIMITS, **keywords})


def test_the_result_is_in_the_users_terms():
    result = minimize(stated(lambda p: beam(p) | {"note": "text", "modes": [3, 4]}), **QUICK)
    assert result.feasible and result.params["steel"] == "S355" and result.x[2] == 1
    assert result.outputs == beam(result.params) | {"modes[0]": 3, "modes[1]": 4}
    stress = result.limits[0]
    assert [limit.text for limit in result.limits] == ["stress_1 <= 4", "stress_2 <= 4", "w <= n"]
    assert (stress.value, stress.margin) == pytest.approx(
        (result.outputs["stress_1"], 4 - stress.value)
    )


@pytest.mark.parametrize(
    "form", [pd.DataFrame, lambda rows: rows, lambda rows: pd.DataFrame(rows).to_dict("list")]
)
def test_every_door_gives_the_same_run(form):
    expected = minimize(stated(), **QUICK)
    optimizer = EABCOptimizer(max_evals=90, random_state=0)
    optimizer.start(BOUNDS, objective="mass", subject_to=LIMITS)
    while not optimizer.done:
        batch = optimizer.ask(40)
        optimizer.tell(batch, form([beam(p) for p in batch.params]))
    for result in (optimizer.result(), minimize(stated(vectorized=True), **QUICK)):
        assert (result.params, result.outputs) == (expected.params, expected.outputs)


def test_every_callable_gets_names_and_its_columns_follow_the_limits():
    problem = stated(
        lambda p, k: beam(p),
        args=(2,),
        subject_to=["stress_* <= 4", "w == 1.5 +- 0.5"],
        ineq={"slim": lambda p, k: p["n"] - k},
        eq=lambda p, k: p["n"] - k,
        known=lambda p, k: p["w"] - p["n"],
    )
    result = minimize(problem, **QUICK)
    assert result.feasible and result.params["n"] == 2
    texts = ["stress_1 <= 4", "stress_2 <= 4", "slim", "w == 1.5 +- 0.5", "h[0]", "known[0]"]
    assert [limit.text for limit in result.limits] == texts


@pytest.mark.parametrize(
    "failure", [None, {}, np.nan, {"mass": 0}, {"mass": 0, "stress_1": None, "stress_2": 0}]
)
def test_missing_outputs_are_a_failure(failure):
    result = minimize(stated(lambda p: failure if p["w"] < 0.6 else beam(p)), **QUICK)
    assert result.feasible and result.n_failed > 0 and result.fun > 0


def test_a_match_that_comes_late_is_still_limited():
    calls = []

    def late(p):
        calls.append(p)
        return beam(p) | ({"stress_3": 15 / p["n"]} if len(calls) > 1 else {})

    result = minimize(stated(late, x0=[2, 5, "S355"]), **QUICK)
    assert result.feasible and result.params["n"] >= 4


@pytest.mark.parametrize(
    ("keywords", "words"),
    [
        ({"objective": "Mass"}, "Did you mean 'mass'"),
        ({"objective": "weight"}, "'weight', but the outputs are mass"),
        ({"subject_to": "stres_* <= 1"}, "Did you mean 'stress_"),
        ({"subject_to": "stress_1+stress_2 <= 1"}, "between spaces"),
        ({"subject_to": [lambda p: 0]}, "as text"),
        ({"objective": None, "subject_to": None, "fun": lambda x: {"mass": 1}}, "objective="),
        ({"fun": lambda p: 1.0}, "dict by name"),
        ({"fun": lambda p: {"mass": "1.0"}}, "not a real number"),
        ({"fun": lambda p: {"mass": [1, 2]}}, r"mass\[\*\]"),
        ({"x0": {"w": 1, "n": 2, "steel": "S275"}}, "steel.*Did you mean"),
        ({"x0": {"w": 1, "m": 2, "steel": "S235"}}, "lacks n and has m"),
    ],
)
def test_a_mistake_is_named_within_a_few_calls(keywords, words):
    with pytest.raises(InputError, match=words):
        minimize(stated(**keywords), **QUICK | {"max_evals": 6, "on_error": "skip"})


@pytest.mark.parametrize(
    "form", [dict, pd.Series, lambda p: pd.DataFrame([p]), lambda p: [pd.Series(p)]]
)
def test_labels_go_before_order(form):
    given = form({"steel": "S355", "n": 3, "w": 0.5})
    assert stated(x0=given).spec.x0.tolist() == [[0.5, 3, 1]]
    assert stated().evaluate(given)[0].tolist() == [1.5]


def test_pandas_without_labels_goes_by_order():
    assert Problem(sum, [(0, 9)] * 2, x0=pd.DataFrame([[1, 2]])).spec.x0.tolist() == [[1, 2]]


def test_a_catalogue_from_a_dict_or_a_frame():
    rows = {"a": {"area": 1, "i": 2}, "b": {"i": 4, "area": 3}}
    frame = pd.DataFrame.from_dict(rows, orient="index").assign(maker="acme")
    assert Choice(frame) == Choice(rows) and Choice(rows).rows == ((1, 2), (3, 4))


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ("abc", "list of labels"),
        (["a", "a"], "twice"),
        ([object()], "cannot be stored"),
        ({"a": {"x": 1}, "b": {"y": 1}}, "same"),
        ({"a": {"x": np.nan}}, "finite"),
        (pd.DataFrame({"name": ["a"], "x": [1]}), "set_index"),
    ],
)
def test_options_that_make_no_choice(options, words):
    with pytest.raises(InputError, match=words):
        Choice(options)


def test_a_spec_is_plain_data_and_a_problem_copies():
    bounds = BOUNDS | {
        "s": Choice({"1": {"area": 2}, "2": {"area": 5}}),
        "k": Choice([None, 1.5, True]),
    }
    spec = stated(bounds=bounds, known=lambda p: p["w"] - 1, units={"w": "m"}, noisy=True).spec
    read = Spec.from_json(json.loads(json.dumps(spec.to_json())))
    for twin in (read, copy.deepcopy(spec), pickle.loads(pickle.dumps(spec))):
        assert twin.to_json() == spec.to_json()
        assert not twin.differences(spec) and not twin.revisions(spec)


MANY = [f"o{i} <= {i + 1}" for i in range(200)]


@pytest.mark.parametrize(
    ("change", "difference", "revision"),
    [
        (
            {"subject_to": [*MANY[:7], "o7 <= 99", *MANY[8:]]},
            "",
            "the limit o7 <= 8 is now o7 <= 99",
        ),
        ({"subject_to": MANY[5:]}, "", "the limits o0 <= 1, o1 <= 2, o2 <= 3 and 2 more are gone"),
        ({"subject_to": [t.replace(" ", "") for t in MANY]}, "", ""),
        ({"objective": "o1"}, "", "the objective was mass and is now o1"),
        (
            {"bounds": BOUNDS | {"w": Real(0.1, 3, log=True)}},
            "",
            "the variable w was from 0.1 to 2 and is now from 0.1 to 3 (log)",
        ),
        (
            {"bounds": BOUNDS | {"steel": Choice(["S235", "S355", "S460"])}},
            "",
            "of the variable steel, the value 'S460' is new",
        ),
        ({"objective": "cost"}, "the output cost was not recorded", None),
        ({"bounds": BOUNDS | {"t": Discrete([1])}}, "the variable t is new", None),
        (
            {"bounds": BOUNDS | {"steel": Choice(["S355"])}},
            "the choice steel has lost 'S235'",
            None,
        ),
    ],
)
def test_two_specs_are_the_same_or_scorable_again_or_incompatible(change, difference, revision):
    old, new = stated(subject_to=MANY).spec, stated(**{"subject_to": MANY, **change}).spec
    assert "; ".join(old.differences(new, old.goal.outputs)) == difference
    assert revision is None or "; ".join(old.revisions(new)) == revision


def test_the_result_shows_prices_and_keeps_text_as_text():
    def can(p):
        return {"<b>cost</b>": 3 * p["x"], "size": 2 * p["x"]}

    result = minimize(
        can, {"x": (0, 9), "<script>": Choice(["<img>"])}, objective="<b>cost</b>",
        subject_to=["size >= 4", "size <= 50"], units={"size": "l", "<b>cost</b>": "€"},
        max_evals=25, random_state=0,
    )  # fmt: skip
    assert "binds; relaxing it by 1 l saves about 1.5 € of <b>cost</b>" in repr(result)
    assert "margin 46" in repr(result)
    page = result._repr_html_()
    assert "&lt;img&gt;" in page and not any(tag in page for tag in ("<b>", "<img", "<script"))
