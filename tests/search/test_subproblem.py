import numpy as np
import pytest

from eabc_opt.goal.evaluated import Evaluated
from eabc_opt.models.classifier import failing_bounds
from eabc_opt.search.surrogate.step_merit import StepMerit
from eabc_opt.search.surrogate.subproblem import Subproblem
from tests.conftest import sphere
from tests.models.fitting import Fitted


def test_it_goes_to_the_corner_of_the_trust_region_on_a_plane():
    step = Fitted(lambda x: [x @ [1, -1, 2]], 3, 6, radius=0.1).step()
    assert step.point == pytest.approx([0.4, 0.6, 0.4])


def test_it_ends_just_inside_a_curved_limit():
    fitted = Fitted(lambda x: [-x.sum(axis=1), sphere(x) - 0.27], 3, 25)
    step = fitted.step()
    assert step.point == pytest.approx([0.6] * 3, abs=5e-3)
    assert -5e-3 < fitted.truth(step.point)[0, 1] <= 0 < step.multipliers[0]


def test_an_equality_is_a_band():
    fitted = Fitted(lambda x: [sphere(x), x[:, 0] + x[:, 1] - 0.9], 2, 12, n_eq=1)
    point = fitted.step().point
    assert point == pytest.approx([0.45, 0.45], abs=2e-3) and abs(point.sum() - 0.9) <= 1e-4


def test_a_limit_out_of_reach_comes_before_the_objective():
    step = Fitted(lambda x: [1e6 * x.sum(axis=1), 0.9 - x[:, 0]], 2, 6, radius=0.1).step()
    assert step.is_restoring and step.point[0] == pytest.approx(0.6)


def test_a_landing_is_the_shortest_way_in():
    step = Fitted(lambda x: [x[:, 0], 1.1 - x.sum(axis=1)], 2, 6).step(f_weight=0.0)
    assert step.point == pytest.approx([0.55, 0.55]) and step.point.sum() >= 1.1


@pytest.mark.parametrize(
    "outputs",
    [
        lambda x, is_bad: [np.where(is_bad, np.nan, x[:, 0])],
        lambda x, is_bad: [np.where(is_bad, 1e20, x[:, 0])],
        lambda x, is_bad: [x[:, 0], np.where(is_bad, 1.0, -1.0)],
    ],
    ids=["failure", "stand-in", "yes or no"],
)
def test_it_stops_near_a_wall_that_gives_no_measure(outputs):
    fitted = Fitted(lambda x: outputs(x, x[:, 0] < 0.35), 2, 80, radius=0.5)
    assert 0.28 < fitted.step().point[0] < 0.45


def test_a_bound_fails_only_if_every_point_on_it_does():
    points = np.array([[0, 0.5], [0.5, 1], [0.2, 1], [0.5, 0.5]])
    f = np.array([np.inf, np.inf, 1, 1])
    found = failing_bounds(Evaluated(points, f[:, None], np.where(f < np.inf, 0, np.inf)))
    assert found.tolist() == [[True, False], [False, False]]


def test_a_step_along_a_limit_gains_although_it_ends_just_outside():
    fitted = Fitted(lambda x: [-x[:, 0], x[:, 0] - 0.55], 2, 6)
    centre, radii = fitted.centre.points[0], fitted.region.radii
    subproblem = Subproblem(fitted.models, fitted.rules, fitted.cube, centre, radii)
    merit = StepMerit(subproblem, fitted.step(), None)
    on_limit, outside, gaining, far_outside = (
        merit.of(np.array(values))
        for values in ([-0.55, 0], [-0.56, 0.01], [-0.561, 0.01], [-0.75, 0.2])
    )
    assert gaining < on_limit < outside < far_outside
