"""Seeded guards on the search under noise, judged by the true means."""

import numpy as np
import pytest

from eabc_opt import AdaptiveEABCOptimizer, Problem, minimize
from eabc_opt.goal.evaluated import Evaluated
from eabc_opt.models.tally import Tally
from eabc_opt.problems.generated import generated
from eabc_opt.problems.stochastic import queue, stochastic
from tests.conftest import sphere


def truth_at(problem, result):
    f, g, _ = problem.truth.evaluate(result.x)
    return f.item(), g.max()


def test_the_queue_truly_meets_its_limit_at_little_cost():
    problems = [queue(seed) for seed in range(4)]
    results = [minimize(p, max_evals=450, random_state=k) for k, p in enumerate(problems)]
    costs, misses = np.transpose(list(map(truth_at, problems, results)))
    is_claimed = np.array([result.feasible for result in results])
    assert is_claimed.sum() >= 3 and (misses[is_claimed] <= 0).all()
    assert np.median(costs) < 1.03 * problems[0].best_known
    assert all(r.stderr.fun < 1e-12 < r.stderr.g[0] for r in results)


def test_fun_is_an_honest_mean_and_not_the_luckiest_value():
    scores = []
    for seed in range(8):
        rng = np.random.default_rng(seed)
        bowl = Problem(lambda x, rng=rng: sphere(x) + rng.normal(0, 0.1), [(-2, 2)] * 2, noisy=True)
        result = minimize(bowl, max_evals=150, random_state=seed)
        assert sphere(result.x) < 0.05 and result.n_repeats >= 8
        scores.append((result.fun - sphere(result.x)) / result.stderr.fun)
    assert abs(np.mean(scores)) < 1 and 0.3 < np.std(scores) < 2


def test_integers_repeat_in_asynchronous_batches():
    problem = stochastic("crews")
    optimizer = AdaptiveEABCOptimizer(max_evals=400, batch_size=8, random_state=0)
    optimizer.start(problem, asynchronous=True)
    while not optimizer.done:
        optimizer.ask(8 - len(optimizer.pending))
        some = optimizer.pending[-3:] if optimizer.result().nfev % 2 else optimizer.pending[:3]
        optimizer.tell(some, *problem.evaluate(some.x))
    result = optimizer.result()
    cost, miss = truth_at(problem, result)
    assert result.feasible and miss <= 0 and cost <= 1.03 * problem.best_known
    assert result.nfev == 400 and result.n_repeats > 10


def test_a_tally_has_the_moments_of_its_repeats():
    rng, tally = np.random.default_rng(0), Tally(1, 1)
    points, values = rng.integers(3, size=(60, 1)) / 4, rng.normal(1e6, 1, (60, 1))
    for rows in np.split(np.arange(60), [1, 7, 30]):
        tally.add(Evaluated(points[rows], values[rows], np.zeros(len(rows))))
    for row, point in enumerate(tally.points):
        own = values[points == point]
        assert (tally.count[row], tally.mean[row, 0]) == pytest.approx((len(own), own.mean()))
        assert tally.squares[row, 0] == pytest.approx(len(own) * own.var())


@pytest.mark.parametrize(("budget", "surrogate"), [(120, True), (200, False), (20_000, False)])
def test_a_run_without_the_option_names_it(budget, surrogate):
    rng = np.random.default_rng(0)
    result = minimize(
        lambda x: sphere(x) + rng.normal(0, 0.1, len(x)),
        [(-2, 2)] * 2,
        vectorized=True,
        max_evals=budget,
        surrogate=surrogate,
        random_state=0,
    )
    assert "noisy=True" in result.message


@pytest.mark.parametrize("kind", ["smooth", "kinked", "digits4", "plateaus", "rugged"])
@pytest.mark.parametrize("surrogate", [True, False])
def test_kinks_steps_and_ripples_are_not_called_noise(kind, surrogate):
    result = minimize(generated(kind, 2), max_evals=70, surrogate=surrogate, random_state=0)
    assert "noisy" not in result.message
