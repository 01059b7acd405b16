import numpy as np
from scipy import stats

from eabc_opt.goal import confidence
from eabc_opt.goal.feasibility import Rules


def test_a_limit_holds_where_a_one_sided_t_test_says_so():
    samples = np.random.default_rng(0).normal(-0.5, 1, (300, 6, 2))
    held = confidence.holds(Rules(1, np.empty(0)), samples.mean(1), samples.var(1, ddof=1), 6)
    significant = stats.ttest_1samp(samples[..., 1], 0, axis=1, alternative="less").pvalue < 0.05
    assert held[:, 0].tolist() == significant.tolist() and 0 < held.mean() < 1


def test_equalities_exact_outputs_and_single_values():
    rules, mean = Rules(1, np.array([0.5])), np.array([1.0, 0.0, -0.3])
    assert confidence.holds(rules, mean, np.array([9, 0, 0.01]), 4).all()
    assert not confidence.holds(rules, mean, np.array([9, 0, 0.04]), 4).all()
    assert not confidence.holds(rules, mean, np.zeros(3), 1).all()
