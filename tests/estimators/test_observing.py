"""Earlier evaluations as tables, files and studies; and all evaluations as a frame."""

import pickle

import numpy as np
import pandas as pd
import pytest

from eabc_opt import Choice, EABCOptimizer, Problem, minimize
from eabc_opt.support.errors import InputError

BOUNDS = {"w": (0, 2), "steel": Choice(["S235", "007"])}
GOAL = {"objective": "mass", "subject_to": ["stress_* <= 4"]}
TABLE = pd.DataFrame(
    {
        "Mass": [3.5, 2.5, 0.5, 1.5, np.nan, 0.1],
        "note": ["a", "b", "too wide", "d", "crashed", "other steel"],
        "STEEL": ["S235", "007", "S235", "s235", "007", "S999"],
        "stress_1": [1.0, 2.0, 1.0, 9.0, 1.0, 1.0],
        "sag": [0.1, 0.2, 0.3, 0.4, 0.5, 0.6],
        "w": [1.75, 1.25, 2.5, 0.75, 0.25, 1.0],
    }
)


def started(**keywords):
    return EABCOptimizer(max_evals=50, random_state=0).start(BOUNDS, **GOAL | keywords)


def as_german_csv(path):
    rows = TABLE.to_csv(sep=";", decimal=",", index=False, na_rep="#N/A")
    (path / "t.csv").write_text(f"Versuche für März\n\n{rows}\n8,1;Total;;15;2,1;7,5\n", "cp1252")
    return path / "t.csv"


def as_workbook(path):
    TABLE.to_excel(path / "t.xlsx", index=False, startrow=2)
    return str(path / "t.xlsx")


@pytest.mark.parametrize(
    "form", [lambda _: TABLE, lambda _: TABLE.to_dict("records"), as_german_csv, as_workbook]
)
def test_a_table_in_any_form(form, tmp_path):
    optimizer, source = started(), form(tmp_path)
    report = optimizer.observe(source)
    assert (report.added, report.outside, report.failed) == (5, 1, 1)
    assert "steel is not one of its labels" in report.text()
    result = optimizer.result()
    assert (result.params, result.nfev) == ({"w": 1.25, "steel": "007"}, 0)
    assert result.outputs == {"mass": 2.5, "stress_1": 2, "sag": 0.2}
    again = optimizer.observe(source)
    assert (again.added, again.duplicates) == (0, 5)


def test_a_row_of_sums_is_left_out_but_a_design_called_min_is_not():
    rows = pd.DataFrame({"case": ["min", "b", "Mean"], "x0": [0.1, 0.5, 0.3], "f": [2, 4, 3]})
    report = EABCOptimizer().start([(0, 1)]).observe(rows)
    assert report.added == 2 and list(report.left.values()) == [["row 2"]]


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("w,steel,stress_1\n1,S235,2\n", "mass"),
        ("w,steel,mass\n1,S235,2\n", r"stress_\*"),
        ("w;steel;mass;stress_1\n1;S235;2;1\n0.5;S235;2 kg;1\n", "line 3.*not a number"),
    ],
)
def test_a_file_that_cannot_be_read_adds_nothing(text, words, tmp_path):
    (tmp_path / "t.csv").write_text(text)
    optimizer = started()
    with pytest.raises(InputError, match=words):
        optimizer.observe(tmp_path / "t.csv")
    assert np.isnan(optimizer.result().fun)


def test_another_study_goes_by_names_and_labels(tmp_path):
    first = started(checkpoint=tmp_path / "a.eabc")
    first.observe(TABLE)
    for source in (first, tmp_path / "a.eabc", first.evaluations(as_frame=True)):
        bounds = {"steel": Choice(["007", "S235"]), "w": (0, 3)}
        second = EABCOptimizer().start(bounds, objective="mass", subject_to="sag <= 0.35")
        assert second.observe(source).added == 5
        assert second.result().params == {"steel": "S235", "w": 2.5}


def test_a_plain_problem_takes_its_own_frame_and_study(tmp_path):
    problem = Problem(lambda x: (x[0], [x[1] - 0.9]), [(0, 1)] * 2, ineq={"low": lambda x: 0.5 - x})
    first = EABCOptimizer(max_evals=30, random_state=0).fit(problem, checkpoint=tmp_path / "a.eabc")
    frame = first.evaluations(as_frame=True)
    assert list(frame.columns[:6]) == ["x0", "x1", "f", "g[0]", "low[0]", "low[1]"]
    assert frame[frame.feasible].f.min() == first.best_f_
    for source in (frame, frame[frame.columns[::-1]], tmp_path / "a.eabc"):
        second = EABCOptimizer().start(problem)
        second.observe(source)
        assert second.result().g.tolist() == first.result().g.tolist()
        assert second.resume(problem, max_evals=None, max_time=0).fun == first.best_f_
    with pytest.raises(InputError, match="low"):
        EABCOptimizer().start([(0, 1)] * 2).observe(tmp_path / "a.eabc")


def test_points_and_answers_apart_are_matched_by_label():
    optimizer = EABCOptimizer().start({"a": (0, 9), "b": (0, 9)})
    points = pd.DataFrame({"b": [1, 2, 3], "a": [4, 5, 60]}, index=["p", "q", "r"])
    optimizer.observe(points, pd.Series({"r": 0, "q": 1, "p": 2}))
    assert optimizer.result().params == {"a": 5, "b": 2}


@pytest.mark.parametrize(
    "form",
    [
        lambda n: np.tile([-1.0, 1, -1], (n, 1)),
        lambda n: [-np.ones(n), np.tile([1.0, -1], (n, 1))],
        lambda n: {"stress": np.tile([1.0, -1], (n, 1)), "warmth": -np.ones(n)},
    ],
)
def test_the_constraint_that_is_missed_is_blamed(form):
    problem = Problem(sum, [(0, 1)], ineq={"warmth": lambda x: -1, "stress": lambda x: [1, -1]})
    optimizer = EABCOptimizer(max_evals=5).start(problem)
    batch = optimizer.ask()
    optimizer.tell(batch, batch.x[:, 0], form(len(batch)))
    assert "misses stress[0] by 1" in pickle.loads(pickle.dumps(optimizer)).result().message


def test_a_resumed_study_keeps_its_surrogate_unless_one_is_given(tmp_path):
    from eabc_opt import load

    problem, path = Problem(sum, [(0, 1)]), tmp_path / "s.eabc"
    for budget, given, kept in [
        (5, False, False),
        (6, None, False),
        (7, True, True),
        (8, "auto", "auto"),
    ]:
        minimize(problem, max_evals=budget, surrogate=given, checkpoint=path)
        assert load(path).surrogate == kept


@pytest.mark.parametrize("is_first_known", [False, True])
def test_a_design_is_kept_beside_one_that_differs_in_its_last_digits(is_first_known):
    x, g = np.array([[0.5], [0.5 + 1e-13]]), np.array([[1e-13], [0.0]])
    optimizer = EABCOptimizer().start([(0, 1)])
    if is_first_known:
        optimizer.observe(x[:1], [1.0], g[:1])
    optimizer.observe(x, [1.0, 1.0], g)
    assert optimizer.result().feasible and optimizer.result().x == x[1]
    assert optimizer.observe(x, [1.0, 1.0], g).added == 0
