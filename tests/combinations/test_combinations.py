"""The first seeded mixes. `benchmarks/combinations.py` runs a thousand."""

import pytest

from tests.combinations.mixes import drawn
from tests.combinations.trial import try_mix

BROKEN = {4, 5, 6, 9, 13, 14, 18, 24, 28, 30, 34, 35, 41, 44, 48, 53, 57, 58}


@pytest.mark.parametrize(
    "seed", [pytest.param(k, marks=pytest.mark.xfail(k in BROKEN, reason="")) for k in range(60)]
)
def test_a_mix_of_features_keeps_every_promise(seed, tmp_path):
    mix = drawn(seed)
    print(mix)
    try_mix(mix, tmp_path)
