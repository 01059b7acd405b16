import numpy as np
import pytest
from sklearn.exceptions import NotFittedError

from eabc_opt import AdaptiveEABCOptimizer, EABCOptimizer, Integer, Problem, load
from eabc_opt.estimators.optimizers import METHODS
from tests.conftest import assert_same_result, drive, ring, ring_problem, sphere

BOX = [(-1, 1)] * 2


def test_ask_is_empty_while_the_step_is_out(method):
    optimizer = METHODS[method](max_evals=200, random_state=0).start(BOX)
    batch, empty = optimizer.ask(), optimizer.ask()
    assert empty.x.shape == (0, 2) and empty.params == [] and not optimizer.done
    optimizer.tell(empty, [])
    assert np.array_equal(optimizer.pending.ids, batch.ids)


@pytest.mark.parametrize("bounds", [BOX, [Integer(0, 30)] * 2])
def test_fill_gives_exactly_n_until_the_budget_ends(method, bounds):
    optimizer = METHODS[method](max_evals=500, random_state=0).start(bounds)
    rng, sizes, best = np.random.default_rng(0), [], np.inf
    while not optimizer.done:
        sizes.append(len(optimizer.ask(7, fill=True)))
        out = optimizer.pending
        some = out[rng.permutation(len(out))[:6]]
        optimizer.tell(some, sphere(some.x))
        best = min(best, sphere(some.x).min())
        assert optimizer.result().fun == best
    assert sizes[:72] == [7] * 71 + [3] and not any(sizes[72:])


def test_observed_points_are_free_count_at_once_and_join_the_colony(method):
    optimizer = METHODS[method](max_evals=300, random_state=0).start(BOX)
    batch = optimizer.ask()
    optimizer.observe([0.3, 0.3], 0.0)
    assert optimizer.result().x.tolist() == [0.3, 0.3] and optimizer.result().nfev == 0
    optimizer.tell(batch, sphere(batch.x))
    assert np.isclose(optimizer.population_, 0.3).all(axis=1).any()
    assert len(batch) + len(drive(optimizer, sphere)) == 300
    assert optimizer.result().history.role[-1] == "observed"


def test_observing_before_the_first_ask(constrained_method):
    optimizer = METHODS[constrained_method](max_evals=600, random_state=0).start(ring_problem())
    x = np.random.default_rng(0).uniform(-2, 2, (200, 3))
    optimizer.observe(x, *ring(x))
    before = optimizer.result().maxcv
    assert len(drive(optimizer, ring)) == 600 and optimizer.result().maxcv <= before


def test_an_illegal_point_cannot_be_observed():
    optimizer = EABCOptimizer().start({"a": (0, 1), "n": Integer(0, 3)})
    with pytest.raises(ValueError, match=r"n = 1\.5"):
        optimizer.observe({"a": 0.5, "n": 1.5}, 1.0)


def test_a_repeat_too_old_to_compare_is_refused_unless_journalled(tmp_path):
    for checkpoint in (tmp_path / "run.eabc", None):
        optimizer = EABCOptimizer(max_evals=3000, random_state=0).start(BOX, checkpoint=checkpoint)
        x = drive(optimizer, sphere)
        optimizer.tell(2999, sphere(x[2999]))
        if checkpoint:
            optimizer.tell(0, sphere(x[0]))
        with pytest.raises(ValueError, match="conflicts" if checkpoint else "too long ago"):
            optimizer.tell(0, -1.0)


def test_a_list_is_constraints_and_an_array_is_rows():
    for g in ([[1.0, 2.0], [-3.0, -4.0]], np.array([[1.0, -3.0], [2.0, -4.0]])):
        optimizer = EABCOptimizer(random_state=0).start(BOX)
        optimizer.tell(optimizer.ask(2), [0.0, 0.0], g)
        assert optimizer.result().g.tolist() == [1, -3]


def test_a_failure_need_not_bring_its_constraints():
    optimizer = EABCOptimizer(random_state=0).start(BOX)
    optimizer.tell(optimizer.ask(1), np.nan)
    optimizer.tell(optimizer.ask(1), 2.0, [-1.0, -1.0])
    optimizer.tell(optimizer.ask(1), np.nan)
    assert (optimizer.result().n_failed, optimizer.result().fun) == (2, 2)


def test_changing_a_batch_changes_nothing():
    optimizer = AdaptiveEABCOptimizer(max_evals=50, random_state=0).start(BOX)
    batch = optimizer.ask()
    f = sphere(batch.x)
    batch.x[:] = 99
    optimizer.tell(batch, f)
    assert sphere(optimizer.result().x) == optimizer.result().fun


def test_start_takes_sense_tolerance_and_names():
    problem = Problem(lambda x: x[0], [(0, 1)], eq={"level": lambda x: x[0]})
    optimizer = EABCOptimizer(random_state=0).start(
        problem, x0=[[0.1], [0.2], [0.9]], maximize=True, eq_tol=0.25
    )
    batch = optimizer.ask(3)
    optimizer.tell(batch[2], 0.9, h=0.9)
    assert "level by 0.65" in optimizer.result().message
    optimizer.tell(batch[:2], [0.1, 0.2], h=np.array([0.1, 0.2]))
    assert optimizer.result().fun == 0.2


def test_methods_that_need_a_run_say_so():
    with pytest.raises(NotFittedError, match="Call minimize, fit or start"):
        EABCOptimizer().ask()


def test_a_study_that_has_only_part_of_its_first_step_goes_on(tmp_path):
    optimizer = AdaptiveEABCOptimizer(max_evals=24, batch_size=8, random_state=0)
    expected = optimizer.minimize(ring_problem())
    batch = optimizer.start([(-2, 2)] * 3, checkpoint=tmp_path / "run.eabc").ask()
    optimizer.tell(batch[:3], *ring(batch.x[:3]))
    optimizer = load(tmp_path / "run.eabc")
    optimizer.tell(batch[3:], *ring(batch.x[3:]))
    drive(optimizer, ring)
    assert_same_result(optimizer.result(), expected)
