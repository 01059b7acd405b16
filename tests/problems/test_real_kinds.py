"""The suites, trusses, rough plants and random problems are what they say."""

import pickle
import sys
from pathlib import Path

import numpy as np
import pytest
from scipy.optimize import minimize

from eabc_opt.problems.labelled import labelled
from eabc_opt.problems.rough import rough_plant
from eabc_opt.problems.stochastic import TRUTHS, queue, stochastic
from eabc_opt.problems.suites import bbob_constrained, cec2006
from eabc_opt.problems.trusses import TUBE_AREAS, Truss, catalogue_mast, ten_bar_truss, tube_mast


def sample(problem, count):
    space = problem.spec.space
    return space.decode(np.random.default_rng(1).random((count, space.dim)))


def test_cec_2006_has_its_published_optimum_with_g_and_h_apart():
    pytest.importorskip("pygmo")
    problem = pickle.loads(pickle.dumps(cec2006("g05")))
    f, g, h = problem.evaluate([679.9451483, 1026.066976, 0.1188763691, -0.3962334852])
    assert f[0] == pytest.approx(5126.496714) == problem.best_known
    assert g.shape == (1, 2) and g.max() < -0.03 and h.shape == (1, 3) and abs(h).max() < 1.1e-4
    assert cec2006("G20").best_known is None


def test_bbob_constrained_knows_its_optimum_and_leaves_no_file(tmp_path, monkeypatch):
    pytest.importorskip("cocoex")
    monkeypatch.chdir(tmp_path)
    problem = pickle.loads(pickle.dumps(bbob_constrained(2, dim=3)))
    found = minimize(
        lambda x: problem.evaluate(x)[0][0] / 100,
        np.zeros(3),
        method="SLSQP",
        constraints={"type": "ineq", "fun": lambda x: -problem.evaluate(x)[1][0] / 1000},
        tol=1e-9,
    )
    assert 100 * found.fun == pytest.approx(problem.best_known, rel=1e-6)
    assert Path.cwd() == tmp_path and not list(tmp_path.iterdir())


def test_a_missing_package_is_named(monkeypatch):
    monkeypatch.setitem(sys.modules, "pygmo", None)
    with pytest.raises(ValueError, match="pip install pygmo"):
        cec2006("G01")


def test_a_bracket_worked_by_hand():
    tip, wall, foot = (4.0, 3.0), (0.0, 3.0), (0.0, 0.0)
    truss = Truss([(wall, tip), (foot, tip)], [wall, foot], [{tip: (0, -30)}], modulus=10)
    stresses, displacements = truss.solve(np.array([[2.0, 5.0]]))
    np.testing.assert_allclose(stresses.ravel(), [40 / 2, -50 / 5])
    np.testing.assert_allclose(displacements.ravel(), [8, -19])


@pytest.mark.parametrize(
    ("make", "x"),
    [
        (ten_bar_truss, [33.5, 1.62, 22.9, 14.2, 1.62, 1.62, 7.97, 22.9, 22.0, 1.62]),
        (tube_mast, TUBE_AREAS[[10, 12, 7, 9, 0, 9, 12, 7, 9, 0, 7, 12, 7, 7, 0, 5, 9, 7, 7, 0]]),
    ],
)
def test_the_best_trusses_hold_and_no_member_can_be_one_size_smaller(make, x):
    problem, x = make(), np.array(x)
    f, g, _ = problem.evaluate(x)
    assert f[0] == pytest.approx(problem.best_known, rel=1e-6) and g.max() <= 0
    stock = np.array(problem.spec.space.variables[0].values)
    for member in np.flatnonzero(x > stock[0]):
        lighter = x.copy()
        lighter[member] = stock[stock < x[member]].max()
        assert problem.evaluate(lighter)[1].max() > 0


def test_the_mast_is_the_same_from_a_catalogue():
    rows = sample(catalogue_mast(), 20)
    by_area = tube_mast().evaluate(TUBE_AREAS[rows.astype(int)])
    np.testing.assert_array_equal(catalogue_mast().evaluate(rows)[1], by_area[1])


@pytest.mark.parametrize("n_choices", [2, 3])
@pytest.mark.parametrize("seed", range(3))
def test_no_labels_and_no_nearby_point_beat_the_enumerated_optimum(n_choices, seed):
    problem = labelled(n_choices, seed)
    best = problem.evaluator.fun.optimum()[1]
    f, g, _ = problem.evaluate(best)
    assert f[0] == pytest.approx(problem.best_known) and g.max() < 1e-9
    x = sample(problem, 40_000)
    x[:9000] = best + np.r_[[0] * n_choices, [0.01] * 4] * x[:9000]
    f, g, _ = problem.evaluate(x)
    assert 0 <= f[(g <= 0).all(axis=1)].min() - problem.best_known < 0.02


@pytest.mark.parametrize("landscape", range(3))
def test_a_rough_plant_has_every_bad_manner_and_repeats_itself(landscape):
    plant = rough_plant(landscape)
    f, g, _ = plant.evaluate(plant.spec.x0)
    assert f[0] == pytest.approx(-1) and g.max() <= 0
    x = sample(plant, 500)
    f, g, _ = plant.evaluate(x)
    assert 0.1 < np.isnan(f).mean() < 0.4 and (f == 1e20).any()
    assert set(g[~np.isnan(f), :3].flat) == {0, 1}
    assert np.nanmedian(np.abs(plant.evaluate(x + 1e-5)[0] - f)[f < 0]) > 0.005
    np.testing.assert_array_equal(f[:9], [plant.evaluate(point)[0][0] for point in x[:9]])


@pytest.mark.parametrize("name", TRUTHS)
def test_noise_has_the_stated_size_around_the_truth(name):
    problem = stochastic(name, noise=0.1)
    x = sample(problem, 4000)
    true = np.column_stack(problem.truth.evaluate(x))
    errors = (np.column_stack(problem.evaluate(x)) - true) / (0.1 * true.std(axis=0))
    assert np.abs(errors.mean(axis=0)).max() < 0.07 and np.abs(errors.std(axis=0) - 1).max() < 0.1
    assert problem.evaluate(x[0])[0] != problem.evaluate(x[0])[0]
    assert true[(true[:, 1:] <= 0).all(axis=1), 0].min(initial=np.inf) >= problem.best_known


@pytest.mark.parametrize(
    ("truth", "start"),
    [
        (stochastic("wavy").truth, [0.2, 0.4]),
        (stochastic("valley").truth, [0, 0]),
        (stochastic("stock_room").truth, [4] * 8),
        (queue().truth, [2] * 3),
    ],
)
def test_the_true_optima(truth, start):
    found = minimize(
        lambda x: truth.evaluate(x)[0][0],
        start,
        method="SLSQP",
        bounds=truth.bounds,
        constraints={"type": "ineq", "fun": lambda x: -truth.evaluate(x)[1][0]},
        tol=1e-10,
    )
    assert found.fun == pytest.approx(truth.best_known, rel=1e-5)


def test_the_queue_agrees_with_its_formula_even_in_short_runs():
    problem, rates = queue(jobs=30), [1.5, 2.0, 3.0]
    waits = problem.evaluate([rates] * 4000)[1]
    assert problem.truth.evaluate(rates)[1].item() == 2 + 1 + 0.5 - 4
    assert abs(waits.mean() + 0.5) < 3 * waits.std() / np.sqrt(4000) < 0.1
