"""Fits to measurements, against SciPy's answer and standard errors."""

import numpy as np
import pytest
from scipy.optimize import curve_fit

from eabc_opt import Discrete, load, minimize

BOX = {"size": (0.5, 10), "rate": (0.1, 3)}
TIMES = np.linspace(0, 4, 30)


def rise(t, size, rate):
    return size * (1 - np.exp(-rate * t))


RIG = rise(TIMES, 3, 0.8) + np.random.default_rng(0).normal(0, 0.03, len(TIMES))


def simulate(p):
    return {"y": rise(TIMES, p["size"], p["rate"]), "heat": p["size"] * p["rate"]}


def fitted(fun=simulate, box=BOX, **keywords):
    keywords = {"measured": {"y": RIG}, "max_evals": 24, "random_state": 0} | keywords
    return minimize(fun, box, **keywords)


@pytest.mark.parametrize("sigma", [None, 0.1, np.linspace(0.02, 0.2, 30)])
def test_the_fit_and_how_well_it_is_known(sigma):
    weights = None if sigma is None else np.broadcast_to(sigma, 30)
    best, covariance = curve_fit(rise, TIMES, RIG, sigma=weights, absolute_sigma=sigma is not None)
    errors = np.sqrt(covariance.diagonal())
    result = fitted(sigma=None if sigma is None else {"y": sigma})
    assert result.x == pytest.approx(best, rel=1e-4)
    assert list(result.uncertainty.values()) == pytest.approx(errors, rel=0.02)
    assert result.correlation == pytest.approx(covariance / np.outer(errors, errors), abs=0.01)


def test_gaps_are_left_out():
    with_gaps = [None if k % 3 == 0 else value for k, value in enumerate(RIG)]
    kept = np.arange(30) % 3 > 0
    best, _ = curve_fit(rise, TIMES[kept], RIG[kept])
    assert fitted(measured={"y": with_gaps}).x == pytest.approx(best, rel=1e-4)


def test_a_solvers_own_time_steps_are_interpolated_and_a_short_run_is_a_poor_fit(path):
    def solver(p):
        t = np.linspace(0, 4 if p["rate"] < 2 else 3, int(300 + 40 * p["size"]))
        return {"y": rise(t, p["size"], p["rate"]), "t": t}

    measured = {"y": {"values": RIG, "along": "t", "at": TIMES}}
    result = fitted(solver, measured=measured, x0=[5, 2.5], max_evals=30, checkpoint=path)
    assert result.x == pytest.approx(curve_fit(rise, TIMES, RIG)[0], rel=1e-3)
    assert result.n_failed == 0 and load(path).evaluations()["f"][0] > 100 * result.fun


def test_a_curve_of_another_length_is_named():
    with pytest.raises(ValueError, match="30 entries, but 29 are measured"):
        fitted(measured={"y": RIG[:-1]})


def test_variables_that_the_data_cannot_tell_apart():
    def tangled(p):
        return {"y": rise(TIMES, p["size"] * p["gain"], p["rate"])}

    result = fitted(tangled, BOX | {"gain": (0.5, 2), "idle": (0, 1)}, max_evals=60)
    assert [name for name, error in result.uncertainty.items() if error] == ["rate"]
    assert "cannot tell size and gain apart" in str(result)
    assert "do not depend on idle" in str(result)


def test_a_variable_on_its_bound_has_no_error():
    result = fitted(box=BOX | {"rate": (1, 3)})
    assert result.uncertainty["rate"] is None and result.uncertainty["size"] > 0


def test_with_limits_stock_sizes_failures_and_batches_together():
    def fragile(p):
        if p["rate"] > 2:
            raise RuntimeError("diverged")
        return simulate(p)

    sizes = np.arange(1, 6, 0.25)
    rates = np.linspace(0.1, 2, 20_001)
    least = min(
        ((rise(TIMES, size, rates[size * rates <= 2.2, None]) - RIG) ** 2).sum(axis=1).min()
        for size in sizes
    )
    result = fitted(
        fragile, BOX | {"size": Discrete(sizes)}, subject_to=["heat <= 2.2"], on_error="skip",
        batch_size=4, max_evals=60,
    )  # fmt: skip
    assert result.feasible and result.fun == pytest.approx(least, rel=0.01)


def test_each_case_has_measurements_of_its_own():
    cases = {"slow": {"speed": 1}, "fast": {"speed": 3}}
    rigs = {"slow": RIG, "fast": rise(3 * TIMES, 3.1, 0.8)}
    best, covariance = curve_fit(rise, np.r_[TIMES, 3 * TIMES], np.r_[rigs["slow"], rigs["fast"]])

    def run(p):
        return {"y": rise(p["speed"] * TIMES, p["size"], p["rate"])}

    result = fitted(run, cases=cases, measured={"y": rigs}, max_evals=50)
    assert result.x == pytest.approx(best, rel=1e-4)
    assert result.fun == pytest.approx(sum(own["misfit"] for own in result.cases.values()))
    assert [*result.uncertainty.values()] == pytest.approx(covariance.diagonal() ** 0.5, rel=0.02)


def test_a_long_curve_is_fitted_and_kept(path):
    t = np.linspace(0, 4, 20_000)
    measured = {"y": rise(t, 3, 0.8)}
    result = fitted(lambda p: {"y": rise(t, **p)}, measured=measured, max_evals=20, checkpoint=path)
    assert result.x == pytest.approx([3, 0.8], rel=1e-4)
    assert load(path).result().outputs["y[19999]"] == rise(4, *result.x)


@pytest.mark.parametrize(
    ("keywords", "words"),
    [
        ({"sigma": {"z": 1}}, "not measured"),
        ({"sigma": {"y": 0}}, "sigma above 0"),
        ({"sigma": {"y": [1, 2]}}, "30 measured values, but 2"),
        ({"measured": {"y": [None, None]}}, "no number"),
        ({"measured": {"y": np.zeros(100_001)}}, "100,000"),
        ({"measured": [1, 2]}, "dict by output"),
    ],
)
def test_bad_measurements_are_refused(keywords, words):
    with pytest.raises(ValueError, match=words):
        fitted(**keywords)
