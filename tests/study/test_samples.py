"""What earlier releases stored opens whole and goes on, and the published colonies never change."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest

from tests.samples import scenarios

SAMPLES = Path(scenarios.__file__).parent
RELEASED = json.loads((SAMPLES / "studies-v1/expected.json").read_text())


@pytest.mark.parametrize("space", scenarios.SPACES)
@pytest.mark.parametrize("method", scenarios.PUBLISHED)
def test_a_published_colony_gives_the_first_releases_points(method, space):
    assert scenarios.whole_run(method, space) == RELEASED["whole"][f"{method} {space}"]


@pytest.mark.parametrize(("method", "space"), [s for s in scenarios.STUDIES if s[0] != "adaptive"])
def test_rest(method, space, tmp_path):
    path = shutil.copy(SAMPLES / f"studies-v1/{method}-{space}.eabc", tmp_path)
    np.testing.assert_equal(
        scenarios.facts(path) | {"rest": scenarios.rest_of_run(path, method, space)},
        RELEASED[f"{method}-{space}"],
    )
