"""Tilted valleys, printed digits, stock parts, and the options at the ends of a front."""

import numpy as np
import pytest

from eabc_opt import Choice, Discrete, minimize
from eabc_opt.models.readings import last_digit


def test_a_narrow_valley_that_lies_askew_is_followed_to_its_end():
    axes = np.linalg.qr(np.random.default_rng(0).normal(size=(4, 4)))[0]

    def valley(x):
        z = axes @ (x - 1)
        return np.geomspace(1, 1e5, 4) @ (z * (1 + 0.3 * np.tanh(z))) ** 2

    found = [minimize(valley, [(-5, 5)] * 4, max_evals=200, random_state=s).fun for s in range(3)]
    assert np.median(found) < 1e-6


@pytest.mark.parametrize(
    ("printed", "place"), [("{:.2f}", 0.01), ("{:.4e}", 1e-3), ("{:.0f}", 1), ("{!r}", 0)]
)
def test_the_last_printed_digit_is_found(printed, place):
    values = np.random.default_rng(0).uniform(20, 90, 12).tolist()
    assert last_digit(np.array([float(printed.format(v)) for v in values])) == pytest.approx(place)


def test_the_last_printed_digit_is_not_polished():
    def printed(p):
        return {"cost": round(3 + (p["a"] - 1) ** 2 + 2 * (p["b"] - p["a"]) ** 2, 2)}

    box = {"a": (-4, 5), "b": (-4, 5)}
    result = minimize(printed, box, objective="cost", patience=5, tol=1e-9, random_state=0)
    assert (result.fun, result.status) == (3, "converged") and result.nfev < 50


def test_a_front_reaches_the_end_that_a_poor_looking_option_owns():
    fluids = {"A": (1, 0), "B": (0.97, 0.01), "C": (0.94, 0), "D": (1.02, 0.03), "F": (1.75, 0.6)}

    def cycle(p):
        gain, loss = fluids[p["fluid"]]
        return {"power": gain * p["m"] * (1 - (p["t"] - 0.5) ** 2) - loss, "size": p["m"] ** 2}

    box = {"fluid": Choice([*fluids]), "m": (0.1, 1), "t": (0, 1)}
    goal = {"objective": ["power", "size"], "maximize": ["power"]}
    for seed in range(2):
        front = minimize(cycle, box, **goal, max_evals=60, random_state=seed).front
        assert max(design.fun[0] for design in front) > 1.12


def test_a_series_lists_its_values_between_two_ends():
    assert list(Discrete.series("E12", 470, 1500).values) == [470, 560, 680, 820, 1000, 1200, 1500]
    assert list(Discrete.series("R5", 1, 10).values) == [1, 1.6, 2.5, 4, 6.3, 10]
    assert len(Discrete.series("E96", 1e-9, 9.9e-9).values) == 96
    with pytest.raises(ValueError, match="E24"):
        Discrete.series("E25", 1, 10)


def test_stock_parts_are_found_whose_rounding_errors_cancel():
    def divider(p):
        return {"miss": np.log(p["a"] * p["b"] / (p["c"] * p["d"]) / np.pi) ** 2}

    box = dict.fromkeys("abcd", Discrete.series("E12", 1, 100))
    assert minimize(divider, box, objective="miss", max_evals=60, random_state=0).fun < 0.004**2
