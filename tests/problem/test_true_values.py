"""Inputs from which a wrong number could pass for a right one."""

import numpy as np
import pytest

from eabc_opt import Integer, Problem, minimize
from eabc_opt.simulator import load_job
from tests.conftest import write_job

BOX = {"a": (0, 1)}


@pytest.mark.parametrize("formula", ["1 / y", "min(y, 1)"])
def test_an_infinite_output_fails_through_any_formula(formula):
    result = minimize(
        lambda p: {"y": np.inf}, BOX, objective="z", define={"z": formula}, max_evals=3
    )
    assert result.n_failed == 3 and "y was inf" in result.message


@pytest.mark.parametrize(("place", "expected"), [(1, np.nan), (999.999, 3), (1e10, 10)])
def test_a_logarithmic_sweep_reaches_no_place_below_its_first(place, expected):
    hertz = np.logspace(3, 10, 8)
    problem = Problem(
        lambda p: {"hertz": hertz, "gain": np.log10(hertz)},
        BOX,
        objective="there",
        define={"there": f"at(gain, hertz, {place})"},
    )
    np.testing.assert_allclose(problem.evaluate([[0.5]])[0], expected)


def test_costs_that_differ_by_rounding_are_equal_on_a_front():
    def shelf(p):
        a, b, c = p.values()
        return {"cost": 0.1 * a + 0.2 * b + 0.3 * c, "sag": 5 / a + 7 / b + 16 / c}

    box = dict.fromkeys("abc", Integer(1, 5))
    front = minimize(shelf, box, objective=["cost", "sag"], max_evals=125, random_state=0).front
    assert len(front) == len({round(design.fun[0], 9) for design in front}) == 25


def test_a_huge_range_of_cases_is_refused_unread():
    with pytest.raises(ValueError, match="1 to 10,000"):
        Problem(dict, BOX, objective="m", cases={"k": range(10**30)})


def test_a_priors_unreadable_rows_are_named(tmp_path):
    (tmp_path / "old.csv").write_text("a,cost\n0.1,1\nwide,2\n0.5,\n0.7,3\n")
    with pytest.warns(UserWarning, match="line 3.*line 4"):
        minimize(
            lambda p: {"cost": 1}, BOX, objective="cost", prior=tmp_path / "old.csv", max_evals=2
        )


@pytest.mark.parametrize(("unit", "is_read"), [("[V]", True), ("[mV]", False), ("(mV)", False)])
def test_measurements_under_many_settings_are_read_in_the_jobs_unit_only(unit, is_read, tmp_path):
    settings = "".join(f"setting {k}: on\n" for k in range(300))
    (tmp_path / "m.csv").write_text(f"{settings}t,v\n[s],{unit}\n1,2\n2,3\n")
    top = 'units = { v = "V", t = "s" }\nmeasured.v = { file = "m.csv", along = "t" }'
    job = write_job(tmp_path, """echo '{"t": [1, 2], "v": [2, 5]}'""", top=top)
    if is_read:
        assert load_job(job).problem.evaluate([[1, 1]])[0].item() == 4
    else:
        with pytest.raises(ValueError, match="gives v in mV"):
            load_job(job)


def test_a_sample_passes_only_in_every_corner_and_each_column_must_count(eabc, tmp_path):
    (tmp_path / "job.toml").write_text("""minimize = "cost"
        subject_to = ["hold >= 1"]
        cases.k = [2, 1]
        variables.a = { low = 0.1, high = 4 }
        define = { error = 0, built = "a * (1 + error)" }
        simulator.command = ["awk", 'BEGIN { print "cost = 1"; print "hold =", {{built}} * {{k}} }']
        search.max_evals = 20""")
    (tmp_path / "good.csv").write_text("error\n0.1\n-0.1\n0.2\n0.3\n")
    assert (
        "yield of 75.0%" in eabc("check", "job.toml", "--at", "a=1", "--cases", "good.csv").stdout
    )
    (tmp_path / "bad.csv").write_text("error,eror\n0.1,1\n0.2,2\n")
    assert "uses eror" in eabc("check", "job.toml", "--at", "a=1", "--cases", "bad.csv").stderr
