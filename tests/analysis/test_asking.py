"""Forecasts, importance and relaxations, held against functions whose answers are known."""

import pickle

import numpy as np
import pandas as pd
import pytest
from sklearn.inspection import partial_dependence
from sklearn.model_selection import cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils.estimator_checks import check_estimator

from eabc_opt import (
    AdaptiveEABCOptimizer,
    Choice,
    EABCOptimizer,
    Integer,
    Problem,
    Surrogate,
    load,
    minimize,
)

BOX = {"b": (1.0, 4.0), "h": (2.0, 8.0), "paint": (0.0, 1.0)}


def beam(p):
    stress = 600 * p.get("load", 1.0) / (p["b"] * p["h"] ** 2)
    return {
        "mass": p["b"] * p["h"],
        "stress": stress,
        "sag": [stress / p["h"], 2 * stress / p["h"]],
    }


def solved(limits=("stress <= 20",), max_evals=40, options=None, **keywords):
    problem = Problem(beam, BOX, objective="mass", subject_to=list(limits), **keywords)
    return minimize(problem, max_evals=max_evals, random_state=0, **(options or {}))


@pytest.fixture(scope="module")
def result():
    return solved(define={"worst_sag": "max(sag)"}, options={"explore": 15})


def test_a_changed_design_is_forecast_with_its_curves_and_formulas(result):
    true, forecast = beam(result.params | {"h": 4.5}), result.predict({"h": 4.5})
    assert forecast.outputs["stress"] == pytest.approx(true["stress"], rel=1e-3)
    assert forecast.outputs["worst_sag"] == pytest.approx(true["sag"][1], rel=1e-3)
    assert forecast.low["stress"] <= true["stress"] <= forecast.high["stress"]
    assert forecast.chance == 0 and result.predict({"h": 7}).chance == 1


def test_the_answer_is_forecast_as_it_was_simulated(result):
    forecast = result.predict({})
    assert forecast.outputs == forecast.low == result.outputs and forecast.chance == 1


def test_every_form_of_a_table_gives_the_same(result):
    rows = [result.params | {"h": h} for h in (3.0, 6.0)]
    expected = [result.predict(row).outputs["mass"] for row in rows]
    frame = pd.DataFrame(rows)
    for table in ({"h": [3, 6]}, rows, frame, frame[["h"]], frame.to_numpy()):
        assert result.predict(table).outputs["mass"] == pytest.approx(expected)
    assert result.predict(rows[:1]).chance.shape == (1,)


def test_mistakes_are_named(result):
    for call, words in [
        (lambda: result.predict({"hh": 3}), "Did you mean 'h'"),
        (lambda: result.predict({"h": 9}), "within the bounds"),
        (lambda: result.predict({"h": np.nan}), "within the bounds"),
        (lambda: result.predict({}, case="hot"), "no cases"),
        (lambda: result.surrogate("stres"), "Did you mean 'stress'"),
        (lambda: result.explain(within=5), "within"),
        (lambda: solved(max_evals=3).explain(), "too few"),
    ]:
        with pytest.raises(ValueError, match=words):
            call()


def test_importance_is_that_of_the_true_function(result):
    found = result.explain()
    # Of a product of independent uniforms, both of which vary by a share of 0.12 in variance.
    expected = {"b": 1.12 / 2.12, "h": 1.12 / 2.12, "paint": 0}
    assert found.importance["mass"] == pytest.approx(expected, abs=0.02)
    assert found.accuracy["mass"] > 0.99 and found.relaxations == {}
    assert "paint" not in repr(found) and "explore" not in repr(found)


def test_what_the_simulations_cannot_tell_is_not_shown():
    def rough(x):
        return np.sin(9 * x[0] * x[1]) + np.cos(11 * x[2] * x[0])

    found = minimize(rough, [(0, 2)] * 3, max_evals=25, random_state=0).explain()
    assert found.accuracy["f"] < 0.5
    assert "not known" in repr(found) and "explore=40" in repr(found) and "x0" not in repr(found)


def test_the_relaxation_of_each_limit_alone():
    result = solved(["stress <= 20", "mass <= 4", "stress >= 0.1"])
    # The lightest beam has b = 1, so h is its mass.
    expected = {"stress <= 20": 600 / 16, "mass <= 4": 30**0.5}
    found = result.explain().relaxations
    assert found.pop("stress >= 0.1") is None and found == pytest.approx(expected, rel=0.021)
    assert "no design was found" in repr(result).splitlines()[-1]


def test_cases_are_joined_by_their_worst():
    cases = {"light": {"load": 0.5}, "heavy": {"load": 2.0}, "usual": {"load": 1.0}}
    result, design = solved(max_evals=60, cases=cases), {"b": 1.2, "h": 7.0}
    for case, load_ in ((None, 2.0), ("light", 0.5)):
        forecast, true = result.predict(design, case), beam(design | {"load": load_})["stress"]
        assert forecast.outputs["stress"] == pytest.approx(true, rel=0.02)
        assert forecast.chance == (true <= 20)


def test_levels_choices_and_failures():
    def shop(p):
        if p["x"] > 0.8:
            return np.nan
        return {"cost": (p["x"] - 0.3) ** 2 + 0.1 * p["n"] + 2 * (p["wood"] == "oak")}

    box = {"wood": Choice(["ash", "oak"]), "n": Integer(1, 5), "x": (0, 1)}
    result = minimize(shop, box, objective="cost", max_evals=45, explore=25, random_state=0)
    forecast = result.predict([{"wood": "oak", "n": 3, "x": 0.5}, {"x": 0.97}])
    assert forecast.outputs["cost"][0] == pytest.approx(2.34, abs=0.01)
    assert forecast.chance[0] > 0.8 and forecast.chance[1] < 0.3
    assert result.explain().importance["cost"]["wood"] > 0.9


@pytest.mark.parametrize("noisy", [False, True])
def test_a_plain_function_without_a_study_keeps_its_signs(noisy):
    rng = np.random.default_rng(0)

    def hill(x):
        return 5 - (x**2).sum() + noisy * rng.normal(0, 0.05), [1 - x[0]]

    optimizer = AdaptiveEABCOptimizer(max_evals=90 if noisy else 25, random_state=0)
    optimizer.fit(Problem(hill, [(-2, 2)] * 2, maximize=True, noisy=noisy))
    forecast = optimizer.predict([1.2, 0.3])
    assert forecast.outputs == pytest.approx({"f": 3.47, "g[0]": -0.2}, abs=0.05)
    assert (forecast.high["f"] - forecast.low["f"] > 0.005) == noisy


def test_a_pickled_result_and_a_loaded_study_answer_alike(path):
    result = solved(options={"checkpoint": path}, known=lambda p: p["b"] - 3.5)
    expected = result.predict({"h": 4}).outputs
    assert pickle.loads(pickle.dumps(result)).predict({"h": 4}).outputs == expected
    assert load(path).predict({"h": 4}).outputs == expected


@pytest.mark.parametrize("kind", [AdaptiveEABCOptimizer, EABCOptimizer])
def test_explore_fills_the_known_limits_and_can_be_raised(kind, path):
    limits = ["stress <= 20", "b + h <= 9"]
    problem = Problem(beam, BOX, objective="mass", subject_to=limits, x0=[2, 6, 0.5])
    optimizer = kind(max_evals=150 if kind is EABCOptimizer else 30, random_state=0)
    optimizer.minimize(problem, explore=8, checkpoint=path)
    assert "raise max_evals" in optimizer.resume(problem, explore=16).message
    optimizer.resume(problem, max_evals=optimizer.max_evals + 8)
    found = optimizer.evaluations()
    explored = found.x[found.role == "explore"]
    assert found.role[0] == "x0" and len(np.unique(explored, axis=0)) == 16
    assert (explored[:, :2].sum(axis=1) < 9).all()
    assert np.histogram(explored[:, 2], 4, (0, 1))[0].min() >= 3


def test_a_problem_checks_one_design_in_its_cases():
    cases = {"light": {"load": 0.5}, "heavy": {"load": 2.0}}
    problem = Problem(beam, BOX, objective="mass", subject_to=["stress <= 20"], cases=cases)
    found = problem.check({"b": 2, "h": 5, "paint": 0})
    assert not found.feasible and found.cases["light"]["stress"] == 6
    assert [(own.value, own.case) for own in found.limits] == [(24, "heavy")]
    assert Problem(lambda x: (x[0], [1 - x[0]]), [(0, 3)]).check([2]).outputs == {
        "f": 2,
        "g[0]": -1,
    }


def test_the_surrogate_goes_into_scikit_learn(result):
    X = np.random.default_rng(0).uniform(1, 3, (40, 2))
    pipeline = make_pipeline(StandardScaler(), Surrogate())
    assert cross_val_score(pipeline, X, np.sin(X[:, 0]) * X[:, 1], cv=2).min() > 0.99
    errors = Surrogate().fit(X, np.sin(3 * X[:, 0]) * X[:, 1]).predict([[2, 2], [5, 5]], True)[1]
    assert errors[1] > 10 * errors[0] > 0
    designs = np.array([[1.5, 5, 0.5], [2.5, 6, 0.5]])
    curve = partial_dependence(result.surrogate("mass"), designs, [1])
    assert curve.average[0] == pytest.approx([10, 12], rel=1e-3)


@pytest.mark.filterwarnings("ignore:Skipping check")
def test_the_surrogate_passes_scikit_learns_checks():
    assert {check["status"] for check in check_estimator(Surrogate())} <= {"passed", "skipped"}
