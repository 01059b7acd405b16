"""The parts of the noisy search, each by itself."""

import numpy as np
import pytest

from eabc_opt.goal.evaluated import Evaluated
from eabc_opt.models.features import Features
from eabc_opt.models.scatter import Scatter
from eabc_opt.models.tally import Tally
from eabc_opt.search.noisy import detection
from eabc_opt.search.noisy.confirmation import Confirmation
from tests.search.driving import ONE_INEQUALITY, close, context_of


def evaluated(points, *columns):
    return Evaluated(np.array(points, float), *ONE_INEQUALITY.score(np.column_stack(columns) * 1.0))


def tallied(points, *columns):
    tally = Tally(np.shape(points)[1], 2)
    tally.add(evaluated(points, *columns))
    return tally


def test_a_tally_pools_repeats_and_counts_failures_apart():
    tally = tallied([[0.1], [0.9], [0.1], [0.1], [0.9]], [1, 5, 2, 6, np.nan], [0, -1, 0, 0, 0])
    assert (tally.count.tolist(), tally.failures.tolist()) == ([3, 1], [0, 1])
    close(tally.mean, [[3, 0], [5, -1]])
    close(tally.squares, [[14, 0], [0, 0]])


def test_halves_keep_the_mean_and_lie_a_standard_error_from_it():
    halves = tallied([[0.5]] * 4, [1, 3, 1, 3], [0] * 4).halved(5)
    assert halves.count.tolist() == [2, 2]
    close(halves.mean[:, 0], 2 + np.array([1, -1]) / 3**0.5)


def test_a_fit_takes_the_latest_points_and_the_repeated_ones_nearby():
    points = [[0.5]] * 9 + [[k / 100] for k in range(30)]
    tally = tallied(points, np.ones(39), np.zeros(39))
    kept = tally.most_telling(np.array([0.5]), np.ones(1), np.zeros(1, bool), 6).points[:, 0]
    assert len(kept) == 6 and {0.5, 0.29, 0.28} <= {*kept}


def test_scatter_follows_noise_that_grows_and_knows_an_exact_output():
    rng, x = np.random.default_rng(0), np.linspace(0, 1, 20).repeat(30)
    tally = tallied(x[:, None], 0.1 * 10**x * rng.normal(size=len(x)), x)
    scatter = Scatter(tally, Features(context_of(1, ONE_INEQUALITY).cube, False))
    assert scatter.is_exact.tolist() == [False, True]
    deviations = np.sqrt(scatter.variances(np.array([[0.1], [0.9]]))[:, 0])
    assert deviations == pytest.approx([0.1 * 10**0.1, 0.1 * 10**0.9], rel=0.2)


@pytest.mark.parametrize(("level", "least", "most"), [(-0.5, 0.99, 1), (0.3, 0, 0.01)])
def test_a_confirmation_sees_early_whether_it_can_pass(level, least, most):
    forecast = np.array([[0, -0.2], [0.1, 0.3], [0.04, 0.04]])
    confirmation = Confirmation(np.array([0.5]), 2, forecast)
    for _ in range(8):
        confirmation.issue()
    confirmation.repeats.add(evaluated([[0.5]] * 8, np.zeros(8), level + np.resize([0.2, -0.2], 8)))
    assert least <= confirmation.chance(ONE_INEQUALITY, 30) <= most


def test_noise_is_told_from_rounding_and_from_a_smooth_output():
    rng = np.random.default_rng(1)
    points = np.vstack([rng.random((40, 2)), 0.5 + 1e-6 * rng.random((25, 2))])
    smooth = ((points - 0.5) ** 2).sum(axis=1)
    assert detection.deviations(evaluated(points, smooth, smooth.round(2) - 1)) is None
    found = detection.deviations(evaluated(points, smooth, smooth - 1 + rng.normal(0, 0.02, 65)))
    assert found[0] == 0 and found[1] == pytest.approx(0.02, rel=0.5)
