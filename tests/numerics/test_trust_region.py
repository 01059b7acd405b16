import numpy as np
import pytest

from eabc_opt import Problem
from eabc_opt.numerics.geometry import Coverage
from eabc_opt.numerics.trust_region import MOST_RADIUS, TrustRegion
from eabc_opt.search.surrogate.starts import hinted_scales
from eabc_opt.space.cube import Cube


@pytest.mark.parametrize(
    ("radius", "length", "ratio", "then"),
    [
        (0.1, 0.1, 0.9, 0.2),
        (0.1, 0.1, 0.3, 0.1),
        (0.1, 1e-3, 0.9, 0.07),
        (0.4, 0.4, 1, MOST_RADIUS),
    ],
)
def test_the_radius_follows_the_steps_that_gain(radius, length, ratio, then):
    region = TrustRegion(np.ones(2), radius)
    region.widen(np.array([length, 0]), ratio, radius)
    assert region.radius == pytest.approx(then)


def test_failures_within_one_radius_count_once():
    region = TrustRegion(np.ones(2), 0.2)
    for _ in range(8):
        region.narrow(0.2, 0.5)
    assert region.radius == 0.1


def test_an_axis_that_keeps_reaching_the_edge_gets_a_larger_scale():
    region = TrustRegion(np.array([0.01, 0.01]), MOST_RADIUS)
    region.widen(np.array([0.005, 0.001]), 1.0, MOST_RADIUS)
    assert region.scales.tolist() == [0.02, 0.01]


def test_a_start_gives_the_scale_only_within_very_wide_bounds():
    def scales(bound, x0):
        space = Problem(sum, [(-bound, bound)] * 3).spec.space
        return 2 * bound * hinted_scales(space.encode(np.array([x0]))[0], Cube(space))

    assert scales(1e6, [1.0, 30.0, -2.0]) == pytest.approx([4, 120, 8])
    assert scales(5, [1.0, 0.01, -2.0]) == pytest.approx([10, 10, 10])


def test_the_thinnest_direction_is_across_the_plane_of_the_points():
    points = np.c_[np.random.default_rng(0).uniform(0.4, 0.6, (9, 2)), np.full(9, 0.5)]
    coverage = Coverage(points, np.full(3, 0.5), 0.1 * np.eye(3))
    probes = coverage.thinnest(1)
    assert np.abs(probes - 0.5) == pytest.approx(np.array([[0, 0, 0.1]] * 2))
    assert coverage.novelty(probes).min() > 100 > 1 > coverage.novelty(points).max()
