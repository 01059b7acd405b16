"""What is said of a fit: its verdict, intervals and bands, and what the data leave open."""

import pickle

import numpy as np
import pytest
from scipy.optimize import least_squares
from scipy.stats import t as student

from eabc_opt import Problem, Real, load, minimize

TIMES = np.linspace(0.1, 5, 30)
NOISE = np.random.default_rng(3).normal(size=(2, 30))
BOX = {"a": (0.5, 4), "k": (0.1, 3)}


def decay(p):
    return {"y": p["a"] * np.exp(-p["k"] * TIMES), "P": 1e5 * (1 + p["a"] * TIMES / 5)}


TRUE = decay({"a": 2, "k": 0.8})
RIG = TRUE["y"] + 0.02 * NOISE[0]


def fitted(simulate=decay, box=BOX, **given):
    given = {"measured": {"y": RIG}, "max_evals": 40, "random_state": 0} | given
    return minimize(simulate, box, **given)


def test_a_right_model_has_the_intervals_and_the_band_of_least_squares():
    result = fitted(sigma=0.02)
    exact = least_squares(lambda x: (x[0] * np.exp(-x[1] * TIMES) - RIG) / 0.02, [2, 1])
    covariance = np.linalg.inv(exact.jac.T @ exact.jac)
    assert result.message.startswith("The model describes the data")
    assert result.reduced_chi2 == pytest.approx(2 * exact.cost / 28, rel=1e-3)
    widths = [high - low for low, high in result.intervals.values()]
    assert widths == pytest.approx(2 * 1.96 * covariance.diagonal() ** 0.5, rel=0.03)
    low, high = result.bands["y"]
    band = 2 * 1.96 * 0.02 * np.sqrt((exact.jac @ covariance * exact.jac).sum(axis=1))
    assert high - low == pytest.approx(band, rel=0.02)
    assert pickle.loads(pickle.dumps(result)).intervals == result.intervals


def test_a_rejected_model_is_said_first_and_widens_the_errors():
    sure, plain = fitted(sigma=0.0002), fitted()
    assert sure.message.startswith("The model does not describe the data")
    assert sure.uncertainty == pytest.approx(plain.uncertainty, rel=0.01)


def test_a_pattern_is_named_also_without_sigma():
    result = fitted(measured={"y": RIG + 0.1 * np.sin(2 * TIMES)})
    assert result.message.startswith("The residuals of y show a pattern")
    assert "pattern" not in fitted().message


def test_no_answer_depends_on_the_units_of_an_output():
    pascals = TRUE["P"] + 500 * NOISE[1]
    first = fitted(measured={"y": RIG, "P": pascals})
    second = fitted(
        lambda p: decay(p) | {"P": decay(p)["P"] / 1e5}, measured={"y": RIG, "P": pascals / 1e5}
    )
    assert first.x == pytest.approx(second.x, rel=1e-4) and abs(first.params["k"] - 0.8) < 0.02
    assert 0.004 < first.uncertainty["k"] < 0.009


def test_wild_readings_are_named_and_lose_their_weight():
    wild = RIG + np.isin(range(30), [4, 17])
    robust, squares = (
        fitted(measured={"y": wild}, sigma=0.02, loss=own) for own in ("robust", "squares")
    )
    assert robust.x == pytest.approx([2, 0.8], rel=0.02) != squares.x
    assert "2 readings are wild: y[4], y[17]" in robust.message and robust.reduced_chi2 < 2
    assert 'loss="robust"' in squares.message


def test_a_factor_on_a_log_scale_has_a_lopsided_interval():
    kelvin = np.linspace(300, 330, 8)
    logs = np.log(5e10) - 9000 / kelvin + 0.1 * NOISE[1, :8]
    result = fitted(
        lambda p: {"rate": p["A"] * np.exp(-p["T"] / kelvin)},
        {"A": Real(1e6, 1e15, log=True), "T": (5000, 13000)},
        measured={"rate": {"values": np.exp(logs), "scale": "log"}},
    )
    line, covariance = np.polyfit(1 / kelvin, logs, 1, cov=True)
    ends = line[1] + np.array([-1, 1]) * student.ppf(0.975, 6) * covariance[1, 1] ** 0.5
    assert np.log(result.intervals["A"]) == pytest.approx(ends, abs=0.15)
    assert "±" not in next(row for row in repr(result).splitlines() if row.startswith("  A "))


def test_an_end_that_the_data_do_not_fix_is_the_bound():
    result = fitted(box=BOX | {"k": (0.81, 3)}, sigma=0.02)
    assert result.intervals["k"].at_bound == (True, False) and result.intervals["k"][0] == 0.81
    assert "its bound" in repr(result)


@pytest.mark.parametrize("b", [(0.5, 2), (1.9, 2)])
def test_each_group_is_named_with_what_the_data_do_fix(b):
    def simulate(p):
        return {"y": p["a"] * p["b"] * np.exp(-(p["k"] + p["m"]) * TIMES) + p["c"]}

    box = BOX | {"b": b, "m": (0.1, 0.6), "c": (-1, 1)}
    result = fitted(simulate, box, sigma=0.02, max_evals=90)
    reduced = fitted(lambda p: {"y": decay(p)["y"] + p["c"]}, BOX | {"c": (-1, 1)}, sigma=0.02)
    assert "tell a and b apart. They fix only a*b = " in result.message
    assert "tell k and m apart. They fix only k + m = " in result.message
    assert [name for name, error in result.uncertainty.items() if error] == ["c"]
    assert result.uncertainty["c"] == pytest.approx(reduced.uncertainty["c"], rel=0.05)
    assert result.intervals["c"] == pytest.approx(reduced.intervals["c"], abs=0.002)


def test_an_impedance_is_fitted_as_complex_values(path):
    omega = np.geomspace(1, 1e4, 25)

    def simulate(p):
        return {"z": p["r0"] + p["r1"] / (1 + 1j * omega * p["r1"] * p["c"])}

    z = simulate({"r0": 5, "r1": 40, "c": 2e-4})["z"] + 0.1 * (NOISE[0, :25] + 1j * NOISE[1, :25])
    box = {"r0": (1, 20), "r1": (10, 100), "c": Real(1e-5, 1e-2, log=True)}
    result = fitted(simulate, box, measured={"z": z}, sigma=0.1, checkpoint=path)
    assert result.x == pytest.approx([5, 40, 2e-4], rel=0.02) and 0.5 < result.reduced_chi2 < 1.7
    assert load(path).result().bands.keys() == {"z.real", "z.imag"}


def test_a_curve_that_ends_at_a_cut_off_is_fitted_without_failures():
    def discharge(p):
        t = np.linspace(0, p["q"] * (1 - p["r"]), 80)
        return {"t": t, "v": 4 - p["r"] - (t / p["q"]) ** 3}

    at = np.linspace(0, 1.8, 19)
    measured = {"v": {"values": 3.9 - (at / 2) ** 3, "along": "t", "at": at}}
    result = fitted(
        discharge, {"q": (1, 3), "r": (0, 0.5)}, measured=measured, sigma=0.002, x0=[1.2, 0.3]
    )
    assert result.n_failed == 0 and result.x == pytest.approx([2, 0.1], rel=2e-3)


def test_a_curve_that_never_reaches_the_readings_is_said_so_and_between_leaves_them_out():
    def short(p):
        return {"t": TIMES[:15], "y": decay(p)["y"][:15]}

    measured = {"values": RIG, "along": "t", "at": TIMES}
    assert "before 15 of the readings" in fitted(short, measured={"y": measured}).message
    result = fitted(short, measured={"y": measured | {"between": [0, 2.5]}})
    assert "before" not in result.message and result.x == pytest.approx([2, 0.8], rel=0.03)


def misfit_of(outputs, **given):
    return Problem(lambda p: outputs, {"a": (0, 1)}, **given).check({"a": 0})


def test_two_readings_at_a_jump_meet_its_two_sides():
    measured = {"v": {"values": [1, 1, 5, 5], "along": "t", "at": [0, 2, 2, 3]}}
    found = misfit_of({"t": [0, 2, 2, 3], "v": [1, 1, 5, 5]}, measured=measured)
    assert found.outputs["misfit"] == pytest.approx(0, abs=1e-12)


def test_a_place_before_the_simulation_is_named():
    measured = {"v": {"values": [1, 1], "along": "t", "at": [-0.5, 1]}}
    assert "t = -0.5" in misfit_of({"t": [0, 2], "v": [1, 1]}, measured=measured).causes[0]


def test_an_overload_mark_is_a_gap_and_a_doubtful_one_is_refused():
    assert misfit_of({"v": [1, 2, 3]}, measured={"v": [1, 9.9e37, 3]}).outputs["misfit"] == 0
    with pytest.raises(ValueError, match="-9999, which looks like"):
        misfit_of({}, measured={"v": [1, 2, -9999, 3]})


def test_between_takes_a_part_of_a_curve_and_the_search_models_its_entries():
    hertz = np.linspace(0, 30, 16)

    def simulate(p):
        return {"hertz": hertz, "db": p["a"] * hertz / 10 - (hertz / 10) ** 2}

    result = minimize(
        simulate, {"a": (0, 5)}, objective="ripple", max_evals=12, random_state=0,
        define={"ripple": "max(between(db, hertz, 0, 20)) - min(between(db, hertz, 0, 20))"},
    )  # fmt: skip
    assert result.x == pytest.approx([2], abs=1e-4) and result.fun == pytest.approx(1, abs=1e-3)
    assert result.predict({"a": 1}).outputs["ripple"] == pytest.approx(2.24, rel=1e-3)


@pytest.mark.parametrize(
    ("given", "words"),
    [
        ({"loss": "huber"}, "robust"),
        ({"measured": {"y": {"values": RIG, "scale": "logs"}}}, "Did you mean 'log'"),
        ({"measured": {"y": {"values": RIG - 1, "scale": "log"}}}, "log scale, but has"),
        ({"measured": {"y": {"values": RIG, "between": [0, 1]}}}, "no along"),
        ({"measured": None, "objective": "a", "loss": "robust"}, "Give measured too"),
    ],
)
def test_bad_keys_are_refused(given, words):
    with pytest.raises(ValueError, match=words):
        fitted(**given)
