"""Under noise, the result is what fresh repeats show, and never a lucky value."""

import numpy as np
import pytest
from scipy import stats

from eabc_opt import AdaptiveEABCOptimizer, EABCOptimizer, Integer, Problem, load
from eabc_opt.estimators.base import run_of
from tests.conftest import drive
from tests.ledger.stand_in import REPEATS, search_of


def queue(seed=0, **more):
    """The wait is truly 1 - x, and may be 0.5 at most."""
    rng = np.random.default_rng(seed)

    def simulate(p):
        noise = rng.normal(0, 0.1, 2)
        return {"cost": p["x"] + noise[0], "wait": 1 - p["x"] + noise[1], "staff": 3.3}

    limits = ["wait <= 0.5"]
    return Problem(simulate, {"x": (0, 1)}, objective="cost", subject_to=limits, noisy=True, **more)


def fitted(problem, path=None, **options):
    optimizer = AdaptiveEABCOptimizer(max_evals=60, random_state=0)
    return optimizer.fit(problem, checkpoint=path, **options)


@pytest.mark.parametrize(
    ("finalists", "chosen", "feasible"),
    [
        ([0.8], 0.8, True),
        ([0.45, 0.9], 0.9, True),
        ([0.8, 0.4], 0.8, True),
        ([0.3, 0.4], 0.4, False),
    ],
)
def test_the_result_has_the_means_of_the_last_point_that_passes(
    stand_in, monkeypatch, path, finalists, chosen, feasible
):
    monkeypatch.setattr(stand_in, "finalists", finalists)
    fitted(queue(), path)
    result, stored = load(path).result(), load(path).evaluations()
    repeats = stored.outputs[(stored.role == "confirmation") & (stored.x[:, 0] == chosen)]
    assert (result.x[0], result.feasible, result.n_repeats) == (chosen, feasible, REPEATS)
    for name in ("cost", "wait"):
        values = [outputs[name] for outputs in repeats]
        assert result.outputs[name] == pytest.approx(np.mean(values))
        assert result.stderr.outputs[name] == pytest.approx(stats.sem(values))
    assert (result.fun, result.stderr.fun) == (
        result.outputs["cost"],
        result.stderr.outputs["cost"],
    )
    assert result.stderr.g.shape == result.g.shape and result.stderr.h.shape == (0,)
    assert (result.outputs["staff"], result.stderr.outputs["staff"]) == (3.3, 0)
    assert ("No point is feasible with 95% confidence" in result.message) != feasible


@pytest.mark.parametrize("seed", range(8))
def test_feasible_is_a_one_sided_t_test(stand_in, monkeypatch, path, seed):
    monkeypatch.setattr(stand_in, "finalists", [0.555])
    optimizer = fitted(queue(seed), path)
    waits = [outputs["wait"] for outputs in optimizer.evaluations().outputs[-REPEATS:]]
    is_shown = stats.ttest_1samp(waits, 0.5, alternative="less").pvalue < 0.05
    assert optimizer.result().feasible == is_shown == (optimizer.result().maxcv == 0)


@pytest.mark.parametrize("nfev", [20, 56])
def test_a_run_that_is_cut_short_is_unconfirmed(stand_in, monkeypatch, nfev):
    monkeypatch.setattr(stand_in, "finalists", [0.8])
    optimizer = fitted(queue(), callback=lambda result: result.nfev >= nfev)
    result, believed = optimizer.result(), search_of(optimizer).incumbent()
    assert "unconfirmed" in result.message and not result.feasible
    assert (result.n_repeats, result.stderr) == (0, None)
    assert (result.x[0], result.fun) == (believed.points[0, 0], believed.f[0])
    assert result.outputs == pytest.approx({"cost": result.fun, "wait": 0.5 + 0.5 * result.g[0]})


def test_a_lucky_value_does_not_reach_the_target(stand_in, monkeypatch):
    monkeypatch.setattr(stand_in, "finalists", [0.8])
    result = fitted(queue(), target=0.6).result()
    assert result.history.fun[-1] < 0.6 and result.status == "max_evals"


def test_a_later_stage_confirms_on_repeats_of_its_own(stand_in, monkeypatch):
    monkeypatch.setattr(stand_in, "finalists", [0.8])
    optimizer = fitted(queue())
    first, second = optimizer.result(), optimizer.resume(queue(1), max_evals=80)
    assert first.n_repeats == second.n_repeats == REPEATS and first.fun != second.fun


@pytest.mark.parametrize("bounds", [[Integer(0, 1)], [(1, 1)]])
def test_points_of_a_finite_space_may_repeat(stand_in, bounds):
    optimizer = AdaptiveEABCOptimizer(max_evals=20).start(bounds, noisy=True)
    assert len(drive(optimizer, lambda x: x[:, 0])) == 20


@pytest.mark.parametrize(
    ("noise", "words"),
    [([0.1, 0], "f varies by 0.1"), ([0, 0.2], "g[0] varies by 0.2"), ([1e-9, 1e-9], None)],
)
def test_noise_that_matters_is_reported_without_the_option(stand_in, monkeypatch, noise, words):
    monkeypatch.setattr(stand_in, "noise", np.array(noise))
    message = fitted(Problem(lambda x: (x[0], 0.5 - x[0]), [(0, 1)])).result().message
    assert (words in message and "noisy=True" in message) if words else "noisy" not in message


def test_a_best_point_that_gives_another_value_shows_noise():
    optimizer = EABCOptimizer().start([(0, 1)])
    for f in (2.0, 1.0):
        optimizer.observe([0.5], f)
    assert "noisy=True" in optimizer.result().message


def test_each_evaluation_has_its_own_reproducible_seed(path):
    def seeds(optimizer):
        return run_of(optimizer).seeds(np.arange(-5, 1000))

    found = seeds(EABCOptimizer(random_state=1).start([(0, 1)], checkpoint=path))
    assert found == seeds(load(path)) and len(set(found)) == 1005
    assert min(found) > 0 and max(found) < 2**31 - 1
    assert not set(found) & set(seeds(EABCOptimizer(random_state=2).start([(0, 1)])))
