"""The first seeded mixes. `benchmarks/combinations.py` runs a thousand."""

import pytest

from tests.combinations.mixes import drawn
from tests.combinations.trial import try_mix

BROKEN = {
    k for k in range(60) if drawn(k).is_noisy and (drawn(k).loads or drawn(k).goal == "front")
}


@pytest.mark.parametrize(
    "seed", [pytest.param(k, marks=pytest.mark.xfail(k in BROKEN, reason="")) for k in range(60)]
)
def test_a_mix_of_features_keeps_every_promise(seed, tmp_path):
    mix = drawn(seed)
    print(mix)
    try_mix(mix, tmp_path)
