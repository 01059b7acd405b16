"""Each name has one meaning, and a wrong one is refused before it costs any budget."""

import numpy as np
import pytest

from eabc_opt import Problem, load, minimize
from tests.conftest import BOWL, Spy, write_job

BOX = {"a": (0.1, 4), "b": (0.1, 4)}
CASES = {"hot": {"load": 2}, "cold": {"load": 1}}


def wing(p):
    load = p.get("load", 1)
    stresses = {"stress_root": load / p["a"], "stress_tip": load / p["b"]}
    return {"cost": p["a"] + p["b"], "lift": p["a"] * p["b"], "drag": 1 + p["b"]} | stresses


@pytest.mark.parametrize(
    ("goal", "meant"),
    [
        ({"subject_to": "sress_* <= 3"}, "stress_"),
        ({"subject_to": "sress_* <= 3 @ hot", "cases": CASES}, "stress_"),
        ({"subject_to": "lifft >= 1 @ cold", "cases": CASES}, "lift"),
        ({"subject_to": "ratio >= 1", "define": {"ratio": "lift / dragg"}}, "drag"),
        ({"subject_to": "worst <= 3", "define": {"worst": "max(`sress_*`)"}}, "stress_"),
    ],
)
def test_a_misspelt_name_stops_the_run_at_once_with_a_suggestion(goal, meant):
    calls = []
    with pytest.raises(ValueError, match=meant):
        minimize(lambda p: calls.append(p) or wing(p), BOX, objective="cost", **goal, max_evals=40)
    assert len(calls) <= len(CASES)


def test_a_misspelt_name_in_a_job_leaves_the_whole_budget(eabc, tmp_path):
    top = 'minimize = "cost"\nsubject_to = ["half >= 0.5"]\ndefine.half = "{} / 2"'
    write_job(tmp_path, BOWL, top=top.format("looad"))
    refused = eabc("run", "job.toml")
    assert refused.returncode != 0 and "'load'" in refused.stderr.replace('"', "'")
    write_job(tmp_path, BOWL, top=top.format("load"))
    assert eabc("run", "job.toml").returncode == 0
    result = load(tmp_path / "job.eabc").result()
    assert (result.nfev, result.n_failed) == (20, 0)
    assert result.fun == pytest.approx(0.5, rel=0.01)


def test_a_wildcard_stands_for_the_variables_and_the_outputs_that_it_matches():
    result = minimize(
        lambda p: {"cost": (p["s_a"] - 5) ** 2 + 1, "s_out": 2 * p["s_a"]},
        {"s_a": (0, 10)},
        objective="cost",
        subject_to="most <= 6",
        define={"most": "max(`s_*`)"},
        max_evals=20,
        random_state=0,
    )
    assert result.params["s_a"] == pytest.approx(3, rel=1e-3)


def test_columns_that_differ_only_in_their_units_are_refused(tmp_path):
    (tmp_path / "cases.csv").write_text("case,v [V],v [mV]\nlow,1,1000\nhigh,2,3000\n")
    with pytest.raises(ValueError, match=r"v \[mV\]"):
        Problem(wing, BOX, objective="cost", cases=tmp_path / "cases.csv")


def test_a_column_of_the_cases_takes_the_place_of_a_defined_number():
    define = {"load": 1, "used": "load / lift"}
    goal = {"objective": "cost", "subject_to": "used <= 1", "define": define, "cases": CASES}
    result = minimize(wing, BOX, **goal, max_evals=60, random_state=0)
    assert result.fun == pytest.approx(2 * 2**0.5, rel=0.01)


def test_an_output_cannot_give_another_value_to_a_variable_that_a_limit_uses():
    def clashing(p):
        return wing(p) | {"a": 10 * p["a"]}

    with pytest.raises(ValueError, match="a means two things"):
        minimize(clashing, BOX, objective="cost", subject_to="lift >= a", max_evals=10)


def test_thousands_of_formulas_each_give_their_limit():
    define = {f"d{k}": f"cost + {k}" for k in range(2000)}
    problem = Problem(wing, BOX, objective="cost", subject_to="d* <= 1000", define=define)
    _, g, _ = problem.evaluate([[1, 2]])
    assert (g > 0).sum() == 1002


def test_a_known_formula_leaves_a_resumed_run_as_the_unbroken_one(path):
    def run(**options):
        spy = Spy(lambda x: {"gain": x[0] + 2 * x[1]})
        problem = Problem(
            lambda p: spy([p["a"], p["b"]]),
            BOX,
            objective="gain",
            maximize=True,
            subject_to="area <= 3",
            define={"area": "a * b"},
        )
        minimize(problem, max_evals=16, random_state=0, recheck=False, **options)
        return spy.points

    first = run(checkpoint=path, callback=lambda progress: progress.nfev >= 6)
    assert np.array_equal(np.concatenate([first, run(checkpoint=path)]), run())
