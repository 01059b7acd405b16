import numpy as np

from eabc_opt.goal.evaluated import Evaluated
from eabc_opt.models.archive import MOST_POINTS, Archive
from tests.conftest import sphere


def scored(points):
    points = np.array(points, dtype=float)
    return Evaluated(points, sphere(points)[:, None], np.zeros(len(points)))


def test_it_finds_exactly_the_points_that_it_holds():
    archive = Archive()
    assert archive.find(np.zeros((1, 2))).tolist() == [-1]
    archive.add(scored([[0.0, 0.5], [0.25, 0.5]]))
    archive.add(scored([[1.0, 1.0]]))
    asked = np.array([[1, 1], [-0.0, 0.5], [np.nextafter(0.25, 1), 0.5]])
    assert archive.find(asked).tolist() == [2, 0, -1]


def test_points_that_only_inform_are_held_but_not_legal():
    archive = Archive()
    archive.add(scored([[1.5, 0.3]]), is_legal=False)
    assert archive.legal() is None
    archive.add(scored([[0.9, 0.9]]))
    assert len(archive) == 2 and archive.legal().points.tolist() == [[0.9, 0.9]]


def test_a_full_archive_keeps_the_best_point_its_neighbours_and_the_latest():
    archive, points = Archive(), np.random.default_rng(0).random((5 * MOST_POINTS, 3))
    for block in np.split(points, 100):
        archive.add(scored(block))
        assert len(archive) <= MOST_POINTS and (archive.find(block) >= 0).all()
    best = points[sphere(points).argsort()[:50]]
    assert np.array_equal(archive.evaluated.points[archive.find(best)], best)
