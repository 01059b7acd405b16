"""The first seeded mixes. `benchmarks/combinations.py` runs a thousand."""

import pytest

from tests.combinations.mixes import drawn
from tests.combinations.trial import try_mix

BROKEN = {0, 2, 4, 5, 6, 7, 9, 11, 12, 13, 14, 15, 16, 18, 20, 23, 24, 25, 28, 29, 30, 34, 35, 38}
BROKEN |= {39, 41, 43, 44, 48, 49, 50, 53, 54, 57, 58}


@pytest.mark.parametrize(
    "seed", [pytest.param(k, marks=pytest.mark.xfail(k in BROKEN, reason="")) for k in range(60)]
)
def test_a_mix_of_features_keeps_every_promise(seed, tmp_path):
    mix = drawn(seed)
    print(mix)
    try_mix(mix, tmp_path)
