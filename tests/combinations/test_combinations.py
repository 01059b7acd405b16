"""The first seeded mixes. `benchmarks/combinations.py` runs a thousand."""

import pytest

from tests.combinations.mixes import drawn
from tests.combinations.trial import try_mix


# The later seeds draw rare mixes: fits that converge to the last digit, and a first failure.
@pytest.mark.parametrize("seed", [*range(60), 444, 454, 466])
def test_a_mix_of_features_keeps_every_promise(seed, tmp_path):
    mix = drawn(seed)
    print(mix)
    try_mix(mix, tmp_path)
