"""Variables on a grid, and known limits on variables that have levels."""

import itertools
from decimal import Decimal

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from eabc_opt import Discrete, Integer, Problem, Real, load, minimize
from eabc_opt.space import variables
from eabc_opt.space.pinning import pinned, unpinned
from eabc_opt.space.space import Space
from eabc_opt.support.errors import InputError


def simulated(bounds, subject_to=(), **keywords):
    seen = []

    def bowl(x):
        seen.append(x.tolist())
        return float(((x - 1.27) ** 2).sum())

    result = minimize(bowl, bounds, subject_to=subject_to, random_state=0, **keywords)
    return result, np.array(seen)


def test_a_grid_is_searched_in_clean_decimals_and_stored(method, tmp_path):
    bounds, path = {"t": Real(1, 2.05, step=0.1), "u": Real(-2, 8, step=1e-6)}, tmp_path / "s.eabc"
    result, seen = simulated(bounds, method=method, max_evals=150, checkpoint=path)
    assert set(seen[:, 0]) <= {k / 10 for k in range(10, 21)}
    assert all(u == round(u, 6) for u in seen[:, 1].tolist())
    assert method != "adaptive" or result.params == pytest.approx({"t": 1.3, "u": 1.27}, abs=1e-3)
    assert load(path).result().params == result.params


@given(st.integers(-999, 999), st.integers(1, 99), st.integers(-25, 6), st.integers(1, 10**7))
def test_every_value_of_a_grid_is_the_decimal_that_one_would_write(start, stride, power, count):
    def at(level):
        return float(Decimal(start + level * stride).scaleb(power))

    fields = {"low": at(0), "high": at(count), "step": float(Decimal(stride).scaleb(power))}
    space = Space.from_bounds({"t": variables.from_json(fields)})
    assert space.levels.tolist() == [count + 1] and space.to_json()["variables"]["t"] == fields
    levels = np.array([0, 1, count // 3, count])
    x = space.decode((levels[:, None] + 0.5) / (count + 1))
    assert x.ravel().tolist() == [at(int(level)) for level in levels]
    assert space.is_legal(x).all() and np.array_equal(space.decode(space.encode(x)), x)


def test_a_step_may_be_a_fraction_or_the_result_of_a_sum():
    assert Space.from_bounds([Real(0, 1, step=1 / 3)]).upper == [1]
    assert Space.from_bounds([Real(0, 0.9, step=0.1 + 0.2)]).upper == [0.9]


@pytest.mark.parametrize(
    ("keys", "message"),
    [({"step": 0}, "above 0"), ({"step": np.nan}, "above 0"), ({"step": 1e-20}, "too fine"),
     ({"step": 0.1, "log": True}, "both log")],
)  # fmt: skip
def test_a_step_that_cannot_work_is_refused(keys, message):
    with pytest.raises(InputError, match=message):
        Problem(sum, [Real(1, 2, **keys)])


def test_a_format_must_write_every_value_of_a_grid():
    assert Space({"t": Real(1, 2, step=0.25)}, {"t": ".2f"}).levels == [5]
    with pytest.raises(InputError, match="more digits"):
        Space({"t": Real(1, 2, step=0.25)}, {"t": ".1f"})


def test_known_limits_on_a_grid_leave_exactly_its_legal_points():
    bounds = {"a": Real(0.1, 1, step=0.1), "b": Real(-1, 1, step=0.25), "n": Integer(0, 3)}
    space = Problem(sum, bounds, subject_to=["a + b + n == 1.3", "a <= 0.8"]).spec.space
    cells = itertools.product(range(1, 9), range(-4, 5), range(4))
    legal = {(a / 10, b / 4, n) for a, b, n in cells if 10 * a + 25 * b + 100 * n == 130}
    assert set(map(tuple, space.decode(space.legal_cells(1000)).tolist())) == legal
    drawn = space.decode(np.random.default_rng(0).random((20, 3)))
    assert set(map(tuple, drawn.tolist())) <= legal


@pytest.mark.parametrize(
    ("method", "total"), [("adaptive", 100_000), ("eabc", 100_000), ("adaptive", 3 * 10**12)]
)
def test_an_equality_on_integers_is_met_exactly(method, total):
    bounds = dict.fromkeys("ab", Integer(0, total))
    _, seen = simulated(bounds, [f"a + b == {total}"], method=method, max_evals=20)
    assert (seen.sum(axis=1) == total).all()


def test_listed_values_meet_an_equality_exactly_unless_it_has_a_band():
    bounds = {"a": Discrete([0.1, 0.10001]), "b": Discrete([0.2, 0.5])}
    for limit, count in [("a + b == 0.3", 1), ("a + b == 0.3 +- 0.001", 2)]:
        assert len(Problem(sum, bounds, subject_to=limit).spec.space.legal_cells(9)) == count


@pytest.mark.parametrize("size", [1e9, 1e12, 1e15])
def test_a_limit_whose_factors_differ_by_many_digits_is_accepted(size):
    bounds = {"n": Integer(0, 2 * size), "k": Integer(0, 1)}
    _, seen = simulated(bounds, [f"n + {4 * size}*k >= {5.999 * size}"], max_evals=8)
    assert (seen[:, 0] + 4 * size * seen[:, 1] >= 5.999 * size).all()
    with pytest.raises(InputError, match="Found no point"):
        Problem(sum, bounds, subject_to=f"n + {4 * size}*k >= {6.001 * size}")


@pytest.mark.parametrize(
    ("c", "limits", "pins"),
    [
        (Discrete([1, 2, 4]), ["c <= 1.5"], {"c": 1}),
        (Discrete([1, 2, 4]), ["c >= 4"], {"c": 4}),
        (Discrete([1, 2, 4]), ["c >= 2"], {}),
        (Integer(1, 4), ["c < 2"], {"c": 1}),
        (Integer(1, 4), ["2*c == 6"], {"c": 3}),
        (Real(1, 4), ["c <= 1"], {"c": 1}),
        (Real(1, 4), ["c == 2.5"], {"c": 2.5}),
        (Real(1, 4), ["c == 2.5 +- 0.5"], {}),
        (Real(1, 4, step=0.1), ["1.25 <= c <= 1.3"], {"c": 1.3}),
        (Integer(1, 4), ["c + x <= 1"], {"c": 1, "x": 0}),
        (Integer(1, 4), ["c + x <= 2"], {}),
    ],
)
def test_a_variable_that_known_limits_pin_needs_no_axis(c, limits, pins):
    space = Problem(sum, {"c": c, "x": (0, 1), "y": (0, 1)}, subject_to=limits).spec.space
    narrow = pinned(space)
    assert (narrow.pins, narrow.dim) == (pins, 3 - len(pins))
    assert space.admits(narrow.decode(np.random.default_rng(0).random((9, narrow.dim)))).all()
    assert narrow.to_json() == space.to_json() and unpinned(narrow.box).dim == 3


@pytest.mark.parametrize(
    ("c", "limit"), [(Discrete([1, 2, 4]), "c >= 4"), (Integer(1, 4), "c <= 1"), ((1, 4), "c <= 1")]
)
def test_a_pinned_variable_costs_the_search_nothing_and_can_be_freed(c, limit, tmp_path):
    def model(p):
        x = np.array([p[name] for name in "uvwxyz"])
        return {"total": x.sum(), "load": (1 / x).sum()}

    def run(limits, budget):
        bounds = dict.fromkeys("uvwxyz", Real(0.1, 100, log=True)) | {"c": c}
        goal = {"objective": "total", "subject_to": ["load <= 1", *limits]}
        study = {"checkpoint": tmp_path / "s.eabc", "random_state": 0, "max_evals": budget}
        return minimize(model, bounds, **goal, **study)

    result = run([limit], 45)
    assert result.feasible and result.fun == pytest.approx(36, abs=0.01)
    assert load(tmp_path / "s.eabc").result().params == result.params
    assert run(["c >= 2", "c <= 3"], 47).nfev == 47
