import numpy as np
import pytest
from scipy.optimize import approx_fprime

from eabc_opt.models import likelihood, readings, warps
from eabc_opt.models.fitter import fitted_points
from eabc_opt.models.kernel import Sites
from eabc_opt.models.kriging import Covariance, Kriging
from tests.conftest import sphere
from tests.models.fitting import Fitted


def bumpy(x):
    return [np.sin(3 * x).sum(axis=1) + x[:, 0] * x[:, 1], np.exp(2 * x[:, 0]) - x[:, 2] ** 3 - 2]


def test_a_plane_is_exact_after_one_point_per_variable():
    fitted = Fitted(lambda x: [x @ [1, -2, 3, 0.5] + 1e6, x[:, 1] - 0.9], 4, 5)
    points = fitted.rng.random((20, 4))
    assert fitted.forecast(points) == pytest.approx(fitted.truth(points), abs=1e-8)


def test_a_rotated_quadratic_is_learnt_from_few_more_points_than_it_has_terms():
    root = np.random.default_rng(1).normal(size=(4, 4))
    fitted = Fitted(lambda x: [sphere(x @ root)], 4, 30)
    points = fitted.rng.random((50, 4))
    assert fitted.forecast(points) == pytest.approx(fitted.truth(points), abs=1e-2)


def test_an_output_that_spans_decades_keeps_its_small_values():
    fitted = Fitted(lambda x: [np.exp(30 * x[:, 0] - 10 * x[:, 1])], 2, 20)
    points = fitted.rng.uniform(0.3, 0.7, (50, 2))
    assert fitted.forecast(points) == pytest.approx(fitted.truth(points), rel=0.1)


def test_a_product_of_powers_is_found_in_logarithms():
    def stress(unit):
        width, height, span = (1 + 99 * unit).T
        return [span / (width * height**2)]

    fitted = Fitted(stress, 3, 16, bounds=(1, 100))
    points = fitted.rng.random((50, 3))
    assert fitted.forecast(points) == pytest.approx(fitted.truth(points), rel=0.02)


@pytest.mark.parametrize("bounds", [(-1, 1), (1, 100)])
@pytest.mark.parametrize("seed", range(3))
def test_slopes_and_curvature_are_those_of_the_values(bounds, seed):
    fitted = Fitted(bumpy, 3, 28, bounds=bounds, seed=seed)
    fitted.add(fitted.rng.random((1, 3)))
    models, point, weights = fitted.models, fitted.rng.uniform(0.2, 0.8, 3), np.array([1.0, -0.7])
    values, slopes = models.tangents(point)
    assert values == pytest.approx(models.values(point[None])[0], abs=1e-6)
    shifts = 1e-3 * np.eye(3)
    differences = (models.values(point + shifts) - models.values(point - shifts)).T / 2e-3
    assert slopes == pytest.approx(differences, abs=1e-3)
    bends = approx_fprime(point, lambda p: weights @ models.tangents(p)[1], 1e-4)
    assert models.curvature(point, weights, slopes) == pytest.approx(bends, abs=0.05)


@pytest.mark.parametrize("seed", range(3))
def test_adding_points_is_the_same_as_fitting_them_all(seed):
    rng = np.random.default_rng(seed)
    z, others = rng.uniform(-0.5, 0.5, (2, 20, 3))
    values, parameters = np.column_stack(bumpy(z)), likelihood.first_parameters(1, 3)

    def model(count):
        return Kriging(Covariance(Sites(z[:count]), parameters), values[None, :count])

    added, whole = model(17).with_points(z[17:], values[17:]), model(20)
    assert added.values(others) == pytest.approx(whole.values(others), abs=1e-7)
    unit_errors = [m.errors(others) / np.sqrt(m.variance) for m in (added, whole)]
    assert unit_errors[0] == pytest.approx(unit_errors[1], rel=1e-4)


def test_errors_are_of_the_size_of_the_true_misses():
    fitted = Fitted(bumpy, 3, 25)
    points, models = fitted.rng.random((200, 3)), fitted.models
    misses = np.abs(models.values(points) - models.warps.of(fitted.truth(points)))
    ratios = np.median(misses / np.hypot(models.errors(points), models.noise), axis=0)
    assert (ratios > 0.03).all() and (ratios < 5).all()


def test_jitter_is_told_from_shape():
    rng = np.random.default_rng(2)
    fitted = Fitted(lambda x: [sphere(x) + rng.normal(0, 0.03, len(x)), sphere(x) - 1], 4, 60)
    models, points = fitted.models, rng.random((100, 4))
    doubt = np.hypot(models.errors(points), models.noise) / models.warps.slope(
        fitted.forecast(points)
    )
    rough, smooth = np.median(doubt, axis=0)
    assert 0.01 < rough < 0.1 and smooth < 1e-3


def test_a_fit_takes_a_bounded_number_of_points():
    assert len(Fitted(lambda x: [sphere(x)], 3, 1500).models.points) == fitted_points(3)


def test_stand_ins_do_not_bend_the_model():
    fitted = Fitted(lambda x: [np.where(x[:, 0] > 0.75, 1e20, x @ [1, 2])], 2, 20)
    assert fitted.forecast(np.array([[0.6, 0.1]])) == pytest.approx(0.8)


def test_stand_ins_and_flags_by_hand():
    values = np.array([[1.5, 2e8, 3.0], [1e20, 2.3e8, 999999.0], [2.5, 1.7e8, 123456.7]])
    values = np.vstack([values, [2.0, 1.9e8, 4.0]])
    assert np.argwhere(readings.stand_ins(values)).tolist() == [[1, 0], [1, 2]]
    limits = np.array([[-1, 0, -0.5], [1, 0.3, 0.2], [-1, 0, -0.1], [1, 0.7, 0.4]])
    assert readings.flags(limits).tolist() == [True, True, False]


@pytest.mark.parametrize("seed", range(5))
def test_every_warp_keeps_the_order_and_can_be_undone(seed):
    rng = np.random.default_rng(seed)
    values = np.sort(rng.normal(size=(15, 4)) * 10.0 ** rng.integers(-4, 5, (15, 4)), axis=0)
    candidates = warps.candidates(values, np.arange(4) > 0)
    for kind in range(warps.KINDS):
        warp = candidates.take(np.full(4, kind))
        assert (np.diff(warp.of(values), axis=0) > 0).all()
        assert warp.undone(warp.of(values)) == pytest.approx(values, abs=1e-8)
