"""Designs that must work in several cases."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from eabc_opt import AdaptiveEABCOptimizer, Choice, Integer, Problem, load, minimize

BOX = {"a": (0, 4), "b": (0, 4)}
LOADS = {f"d{degrees}": {"degrees": degrees} for degrees in range(0, 91, 10)}
GOAL = {"objective": "mass", "subject_to": ["hold >= 1"]}


def model(p):
    """Only the loads along the axes bind, and the best design is (1, 1)."""
    angle = np.radians(p["degrees"])
    hold = p["a"] * np.cos(angle) + p["b"] * np.sin(angle)
    return {"mass": p["a"] ** 2 + p["b"] + p["degrees"] / 90, "hold": hold}


class Counted:
    def __init__(self, fun=model):
        self.fun, self.seen = fun, []

    def __call__(self, p):
        self.seen.append(tuple(p.values()))
        return self.fun(p)


def solved(fun=model, box=BOX, **keywords):
    return minimize(
        fun, box, **GOAL | {"cases": LOADS, "max_evals": 90, "random_state": 0} | keywords
    )


def test_only_the_cases_that_bind_are_paid_for():
    counted = Counted()
    result = solved(counted)
    assert result.fun == pytest.approx(3, rel=1e-4) and result.feasible
    assert len(counted.seen) == len({*counted.seen}) == result.nfev == 90
    assert len({row[:2] for row in counted.seen}) > 2 * 90 / len(LOADS)
    assert result.cases == {label: model(result.params | row) for label, row in LOADS.items()}
    assert result.outputs == result.cases["d90"] and result.limits[0].case in ("d0", "d90")


@settings(max_examples=25)
@given(
    st.integers(0, 999), st.integers(2, 7), st.integers(7, 50), st.sampled_from([1, 3]),
    st.sampled_from(["adaptive", "eabc"]), st.sampled_from(["worst", "mean"]),
)  # fmt: skip
def test_a_feasible_answer_holds_in_every_case(seed, count, budget, batch, method, combine):
    slopes = np.random.default_rng(seed).normal(size=(count, 4))

    def rough(p):
        own = slopes[p["k"]]
        hold = 2 + np.sin(own[:2] @ [p["a"], p["b"]]) + own[2] * p["a"] / 2
        return {"mass": p["a"] + own[3] * p["b"], "hold": np.nan if hold > 3.5 else hold}

    counted, options = Counted(rough), {"batch_size": batch} if method == "adaptive" else {}
    result = solved(
        counted, cases={"k": range(count)}, max_evals=budget, method=method, combine=combine,
        random_state=seed, **options,
    )  # fmt: skip
    assert len(counted.seen) == result.nfev <= budget
    if result.feasible:
        again = [rough(result.params | {"k": k}) for k in range(count)]
        assert all((*result.x, k) in counted.seen and again[k]["hold"] >= 1 for k in range(count))
        join = np.max if combine == "worst" else np.mean
        assert result.fun == pytest.approx(join([own["mass"] for own in again]))


def test_a_weighted_mean():
    cases = {"low": {"aim": 1, "case_weight": 3}, "high": {"aim": 3, "case_weight": 1}}
    result = minimize(
        lambda p: {"loss": (p["a"] - p["aim"]) ** 2}, {"a": (0, 4)}, objective="loss", cases=cases,
        combine="mean", max_evals=20, random_state=0,
    )  # fmt: skip
    assert result.x == pytest.approx([1.5], abs=1e-4)
    assert result.fun == result.outputs["loss"] == pytest.approx(0.75)


def test_the_worst_of_a_maximised_objective_is_the_least():
    result = solved(objective="hold", maximize=True, subject_to=["mass <= 3"])
    assert result.fun == min(own["hold"] for own in result.cases.values())
    assert result.fun == pytest.approx(1, rel=1e-3)


def test_a_limit_for_some_cases_and_one_on_a_column():
    limits = ["hold >= 1 @ d0", "hold >= 2 @ d9*", "slack >= 0"]
    result = solved(subject_to=limits, define={"slack": "a - degrees / 60"})
    assert result.x == pytest.approx([1.5, 2], rel=1e-3)
    assert result.limits[1].case == "d90"


def test_a_case_that_fails_fails_the_design_and_is_named(path):
    def fragile(p):
        return model(p) | ({"hold": np.nan} if p["degrees"] == 50 and p["b"] < 1.5 else {})

    result = solved(fragile, max_evals=150, checkpoint=path)
    assert result.feasible and 1.5 <= result.x[1] < 1.8
    assert {*load(path).evaluations()["cause"]} == {
        "",
        "in the case d50: hold was NaN",
    }


def test_adding_dropping_and_changing_a_case_keep_what_is_valid(path):
    counted, few = Counted(), {label: LOADS[label] for label in ("d0", "d40")}
    solved(counted, cases=few, max_evals=30, checkpoint=path)
    options = {"checkpoint": path, "recheck": False}
    assert solved(counted, max_evals=100, **options).fun == pytest.approx(3, rel=1e-3)
    result = solved(counted, cases=few | {"d40": {"degrees": 45}}, max_evals=130, **options)
    assert list(result.cases) == ["d0", "d40"]
    assert result.cases["d40"] == model(result.params | {"degrees": 45})
    assert result.x == pytest.approx([1, 2**0.5 - 1], abs=1e-3)
    assert len(counted.seen) == len({*counted.seen}) == 130


def test_a_new_case_voids_the_answer_until_it_is_simulated(path):
    solved(cases={"d0": LOADS["d0"]}, max_evals=20, checkpoint=path)
    optimizer = AdaptiveEABCOptimizer(max_evals=60).start(BOX, **GOAL, cases=LOADS, checkpoint=path)
    assert not optimizer.result().feasible


@pytest.mark.parametrize("batch_size", [1, 4])
def test_every_door_gives_the_same_points(path, batch_size):
    options = {"batch_size": batch_size, "max_evals": 60}
    result = solved(**options)
    with ThreadPoolExecutor(3) as pool:
        assert solved(**options, executor=pool).fun == result.fun
    optimizer = AdaptiveEABCOptimizer(**options, random_state=0)
    optimizer.start(BOX, **GOAL, cases=LOADS, checkpoint=path)
    while not optimizer.done:
        batch = optimizer.ask()
        assert [p["degrees"] for p in batch.params] == [LOADS[c]["degrees"] for c in batch.cases]
        for point_id, p in reversed([*zip(batch.ids, batch.params, strict=True)]):
            optimizer.tell([point_id], [model(p)])
        optimizer = AdaptiveEABCOptimizer(**options).start(
            BOX, **GOAL, cases=LOADS, checkpoint=path
        )
    assert optimizer.result().fun == result.fun


def test_asynchronous_workers_choices_and_integers():
    def stocked(p):
        return model(p) | {"mass": p["a"] + p["b"] + (p["steel"] == "dear")}

    box = {"a": Integer(0, 4), "b": (0, 4), "steel": Choice(["dear", "cheap"])}
    with ThreadPoolExecutor(3) as pool:
        result = solved(stocked, box, executor=pool, n_jobs=3, asynchronous=True, max_evals=200)
    assert result.feasible and result.fun < 2.1 and result.nfev == 200


def test_a_front_holds_in_every_case():
    result = solved(objective=["mass", "hold"], maximize=["hold"], max_evals=200)
    assert len(result.front) > 5
    for design in result.front:
        again = pd.DataFrame([model(design.params | row) for row in LOADS.values()])
        assert list(design.fun) == [again.mass.max(), again.hold.min()] and design.fun[1] >= 1


@pytest.mark.parametrize(
    ("cases", "labels"),
    [
        ({"degrees": [0, 90], "t": ["hot"]}, ["degrees=0 t=hot", "degrees=90 t=hot"]),
        (pd.DataFrame({"degrees": [0, 90]}, index=["x", "y"]), ["x", "y"]),
        (pd.DataFrame({"degrees": [0, 90], "Name": ["x", "y"]}), ["x", "y"]),
        ("\ufeffLoads\n\nName;degrees\nx;0,0\n\ny;90,0\n", ["x", "y"]),
    ],
)
def test_the_forms_of_cases(cases, labels, tmp_path):
    if isinstance(cases, str):
        (tmp_path / "loads.csv").write_text(cases, "utf-8")
        cases = tmp_path / "loads.csv"
    result = solved(cases=cases, x0=[2, 3], max_evals=2)
    assert {label: own["hold"] for label, own in result.cases.items()} == dict(
        zip(labels, [2, pytest.approx(3)], strict=True)
    )


@pytest.mark.parametrize(
    ("keywords", "words"),
    [
        ({"max_evals": 9}, "10"),
        ({"cases": {"a": [1, 2]}}, "a is both a variable and a case's column"),
        ({"cases": {"x": {"degrees": 0}, "y": {"speed": 1}}}, "every case the same"),
        ({"cases": {"u": range(200), "v": range(200)}}, "10,000"),
        ({"subject_to": ["hold >= 1 @ d5"]}, "d50"),
        ({"combine": "sum"}, "worst"),
    ],
)
def test_what_cannot_work_is_refused_before_any_simulation(keywords, words):
    with pytest.raises(ValueError, match=words):
        solved(lambda p: pytest.fail("simulated"), **keywords)


def test_a_problem_evaluates_a_design_in_all_its_cases():
    f, g, _ = Problem(model, BOX, **GOAL, cases=LOADS).evaluate([[2, 0.5]])
    assert f == pytest.approx([5.5]) and g[0] == pytest.approx([0.5])


@pytest.mark.parametrize("weight", ["case_weight", "CASE_WEIGHT", "Case Weight"])
def test_weights_under_any_spelling_and_no_total_among_the_cases(tmp_path, weight):
    def mean_load():
        box, goal = {"x": (0, 1)}, {"objective": "f", "combine": "mean"}
        return Problem(lambda p: {"f": p["load"]}, box, **goal, cases=table).evaluate([0])[0]

    table = tmp_path / "cases.csv"
    table.write_text(f"case,load,{weight}\nidle,0,3\nfull,8,1\n")
    assert mean_load() == pytest.approx([2])
    table.write_text(table.read_text() + "Total,8,4\n")
    with pytest.raises(ValueError, match="line 4: case = 'Total' looks like a summary"):
        mean_load()


@pytest.mark.parametrize(
    ("text", "rows"),
    [
        ("Samples\ndx\n0,5\n-1,25\n", [{"dx": 0.5}, {"dx": -1.25}]),
        ("Corners\nname;library\nslow;ss\nfast;ff\n", [{"library": "ss"}, {"library": "ff"}]),
        ("process\nss\nff\n", [{"process": "ss"}, {"process": "ff"}]),
    ],
)
def test_a_table_of_one_column_or_of_text_alone(tmp_path, text, rows):
    (tmp_path / "cases.csv").write_text(text)
    seen = []
    solved(
        lambda p: seen.append(p) or {"mass": 1, "hold": 1},
        cases=tmp_path / "cases.csv",
        x0=[1, 1],
        max_evals=2,
    )
    assert seen == [{"a": 1, "b": 1} | row for row in rows]


@pytest.mark.parametrize("surrogate", [True, False])
@pytest.mark.parametrize("asynchronous", [True, False])
@pytest.mark.parametrize("budget", [10, 13, 27])
def test_any_budget_that_is_accepted_ends_with_an_answer(budget, asynchronous, surrogate):
    optimizer = AdaptiveEABCOptimizer(
        max_evals=budget, batch_size=4, surrogate=surrogate, random_state=0
    )
    optimizer.start(BOX, objective="mass", cases=LOADS, asynchronous=asynchronous)
    while not optimizer.done:
        optimizer.ask(*[4 - len(optimizer.pending)] * asynchronous)
        batch = optimizer.pending[: 1 if asynchronous else None]
        optimizer.tell(batch, [model(p) for p in batch.params])
    assert list(optimizer.result().cases) == list(LOADS)


def test_with_nothing_feasible_the_answer_is_the_nearest_miss_over_all_cases():
    goal = {"objective": "mass", "subject_to": ["hold >= 10"], "cases": LOADS}
    result = minimize(model, BOX, **goal, max_evals=80, random_state=0)
    assert not result.feasible and result.x == pytest.approx([4, 4], abs=0.01)


def test_a_case_that_always_fails_is_named():
    def broken(p):
        return None if p["degrees"] == 50 else model(p)

    result = minimize(broken, BOX, **GOAL, cases=LOADS, max_evals=30, random_state=0)
    assert not result.feasible and "in the case d50" in result.message


def test_pymoo_gets_each_design_joined_over_its_cases():
    from pymoo.optimize import minimize as pymoo_minimize

    from eabc_opt.adapters.pymoo import AdaptiveEABC, to_pymoo

    problem = to_pymoo(Problem(model, BOX, **GOAL, cases=LOADS))
    f, g = problem.evaluate(np.array([2.0, 0.5]))
    assert f.tolist() == [5.5] and g.tolist() == pytest.approx([0.5])
    found = pymoo_minimize(problem, AdaptiveEABC(), ("n_eval", 30), seed=0)
    assert found.F[0] == pytest.approx(3, rel=0.05) and found.X.min() >= 1


@pytest.mark.parametrize("seed", [0, 5, 6])
def test_a_would_be_answer_is_checked_while_there_is_time_to_mend_it(seed, path):
    options = {"checkpoint": path, "recheck": False, "random_state": seed}
    solved(cases={label: LOADS[label] for label in ("d0", "d40")}, max_evals=30, **options)
    result = solved(max_evals=100, **options)
    assert result.feasible and result.fun == pytest.approx(3, rel=1e-3)
