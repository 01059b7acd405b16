"""Several requests out at once: asynchronous runs, and filling a batch."""

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from eabc_opt import AdaptiveEABCOptimizer, EABCOptimizer, Integer, load
from eabc_opt.estimators.optimizers import METHODS
from eabc_opt.support.errors import InputError
from tests.conftest import drive, sphere
from tests.ledger.stand_in import search_of

BOX = [(-1, 1)] * 2
GRID = [Integer(0, 5)] * 2


def patchy(x):
    return np.where(x[:, 0] < 0.5, np.nan, sphere(x)), x[:, 1] - 0.8


@settings(suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(
    bounds=st.sampled_from([BOX, GRID]),
    asynchronous=st.booleans(),
    seed=st.integers(0, 1000),
    budget=st.integers(1, 50),
)
def test_any_order_of_asks_and_tells_pays_exactly_and_loses_nothing(
    stand_in, bounds, asynchronous, seed, budget
):
    optimizer = AdaptiveEABCOptimizer(max_evals=budget, random_state=seed)
    optimizer.start(bounds, asynchronous=asynchronous)
    rng, asked = np.random.default_rng(seed), []
    total = min(budget, 36) if bounds is GRID else budget
    while not optimizer.done:
        wanted = int(rng.integers(0, 9))
        batch = optimizer.ask(wanted, fill=not asynchronous)
        assert len(batch) == min(wanted, total - len(asked))
        asked.extend(batch.x)
        out = optimizer.pending
        some = out[rng.permutation(len(out))[: rng.integers(1, 6)]]
        optimizer.tell(some, *patchy(some.x))
    x, result, colony = np.array(asked), optimizer.result(), search_of(optimizer)
    f, g = patchy(x)
    assert len(np.unique(x, axis=0)) == len(x) == result.nfev == total
    if np.isfinite(f).any():
        violation = np.where(np.isnan(f), np.inf, np.maximum(g, 0))
        assert np.array_equal(result.x, x[np.lexsort((f, violation))[0]])
        assert not colony.out
        assert len(np.unique(colony.cube.snap(colony.evaluated().points), axis=0)) >= total


def test_fill_asks_the_colony_and_answers_reach_it_at_once(stand_in, tmp_path):
    optimizer = AdaptiveEABCOptimizer(max_evals=30).start(BOX, checkpoint=tmp_path / "s.eabc")
    batch = optimizer.ask(10, fill=True)
    optimizer.tell(batch[-1], 1.0)
    assert len(search_of(optimizer).own) == 1 and search_of(optimizer).adopted is None
    optimizer.tell(batch[:-1], sphere(batch.x[:-1]))
    assert set(optimizer.evaluations().role) == {"scout"}


def test_an_asynchronous_study_keeps_its_open_requests(stand_in, tmp_path):
    def run(reopened):
        path = tmp_path / f"{reopened}.eabc"
        optimizer = AdaptiveEABCOptimizer(max_evals=20, random_state=0)
        optimizer.start(BOX, asynchronous=True, checkpoint=path).ask(5)
        while not optimizer.done:
            optimizer = load(path) if reopened else optimizer
            last = optimizer.pending[-1]
            optimizer.tell(last, sphere(last.x))
            assert len(optimizer.ask(1)) == (optimizer.result().nfev <= 15)
        assert not search_of(optimizer).out
        return optimizer.evaluations().x

    assert np.array_equal(run(True), run(False))


def test_a_larger_budget_takes_over_the_open_requests(stand_in, tmp_path):
    how = {"asynchronous": True, "checkpoint": tmp_path / "s.eabc"}
    AdaptiveEABCOptimizer(max_evals=6).start(BOX, **how).ask(6)
    optimizer = AdaptiveEABCOptimizer(max_evals=12).start(BOX, **how)
    batch = optimizer.ask(4)
    optimizer.tell(batch, sphere(batch.x))
    batch = optimizer.ask(20)
    optimizer.tell(batch, sphere(batch.x))
    colony = search_of(optimizer)
    assert batch.ids.tolist() == list(range(4, 12)) and optimizer.done
    assert len(colony.adopted) == len(colony.own) == 6


def test_a_plain_ask_keeps_one_batch_out(stand_in):
    optimizer = AdaptiveEABCOptimizer(max_evals=30, batch_size=5).start(BOX, asynchronous=True)
    batch = optimizer.ask()
    assert (len(batch), len(optimizer.ask())) == (5, 0)
    optimizer.tell(batch[:2], [1.0, 2.0])
    assert len(optimizer.ask()) == 2


@pytest.mark.parametrize("method", ["eabc", "constrained-abc", "abc"])
@pytest.mark.parametrize("option", ["asynchronous", "noisy"])
def test_the_published_colonies_refuse_and_name_the_adaptive_one(method, option, tmp_path):
    with pytest.raises(InputError, match=f"{option}=True.*AdaptiveEABCOptimizer"):
        METHODS[method]().start(BOX, checkpoint=tmp_path / "s.eabc", **{option: True})
    assert not (tmp_path / "s.eabc").exists()


def test_failures_before_the_first_success_reach_the_colony(stand_in):
    optimizer = AdaptiveEABCOptimizer(max_evals=30).start(BOX)
    drive(optimizer, lambda x: np.full(len(x), np.nan), steps=2)
    drive(optimizer, lambda x: (sphere(x), x[:, 0]), steps=1)
    adopted = search_of(optimizer).adopted
    assert adopted.values.shape == (8, 2) and np.isinf(adopted.violation).all()


def test_a_small_hive_adopts_in_mid_cycle():
    optimizer = EABCOptimizer(max_evals=20, random_state=0).start([Integer(0, 4)] * 2)
    diagonal = np.repeat(np.arange(5.0)[:, None], 2, axis=1)
    optimizer.observe(diagonal, sphere(diagonal))
    asked = [*diagonal]
    while not optimizer.done:
        batch = optimizer.ask(3, fill=True)
        optimizer.tell(batch, sphere(batch.x))
        asked.extend(batch.x)
    assert len(np.unique(asked, axis=0)) == len(asked) == 25


def test_a_batch_has_a_stated_limit(tmp_path):
    optimizer = EABCOptimizer(max_evals=10**10).start(BOX)
    with pytest.raises(InputError, match="the limit is 100,000"):
        optimizer.ask(10**10, fill=True)
    assert len(optimizer.ask(10**10)) == 75
    with pytest.raises(InputError, match="the limit is 100,000"):
        EABCOptimizer(max_evals=10**10, batch_size=10**10).start(BOX, checkpoint=tmp_path / "s")
    assert not (tmp_path / "s").exists()
