"""Which work goes out when, and from where."""

import numpy as np

from eabc_opt.search.portfolio import hops
from eabc_opt.search.portfolio.schedule import Schedule
from eabc_opt.search.portfolio.shares import Shares
from tests.search.driving import close


def test_hops_leave_the_best_point_as_they_say():
    best, rng = np.full(6, 0.5), np.random.default_rng(0)
    assert 1 <= (hops.redrawn(best, rng) != best).sum() <= 2
    scanned = hops.scanned(best, rng)
    assert (scanned != best).any(axis=0).sum() == 1 and np.abs(scanned - best).max(
        axis=1
    ).min() >= 0.05
    assert (hops.repelled(best, np.full((1, 6), 0.2), rng) > 0.55).all()
    close(hops.blended(np.array([best - 0.2, best + 0.2]), rng)[0], best, 0.01)


def test_shares_are_of_evaluations_not_of_launches():
    def share_of_a(shares):
        return np.mean([shares.pick(["a", "b"], draw) == "a" for draw in np.arange(0.005, 1, 0.01)])

    shares = Shares({"a": 1, "b": 1})
    shares.note("a", 300)
    shares.note("b", 100)
    assert share_of_a(shares) == 0.25


def test_small_budgets_go_to_descents_and_large_ones_to_populations():
    assert not Schedule(1000, 10, local_search=True).population_is_due(900)
    large = Schedule(200_000, 10, local_search=True)
    large.note_launch(0, False)
    assert large.is_opening(15_000)
    large.restarts_made = 8
    assert large.is_opening(5000) and large.population_is_due(15_000)
    assert large.cmaes_sample(90_000)
    large.note_population(5000, 20_000, is_lshade=False)
    assert large.population_is_due(20_000) and not large.cmaes_sample(85_000)
    large.note_population(90_000, 105_000, is_lshade=True)
    assert not large.population_is_due(106_000) and large.population_is_due(110_000)
