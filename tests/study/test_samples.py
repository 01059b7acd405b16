"""What earlier releases stored opens whole and goes on, and the published colonies never change."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest

from eabc_opt import Problem, load
from tests.conftest import sphere
from tests.samples import scenarios, whole_jobs

SAMPLES = Path(scenarios.__file__).parent
FOLDERS = sorted(path.parent.name for path in SAMPLES.glob("studies-v*/expected.json"))
RELEASED = json.loads((SAMPLES / "studies-v1/expected.json").read_text())


@pytest.mark.parametrize("space", scenarios.SPACES)
@pytest.mark.parametrize("method", scenarios.PUBLISHED)
def test_a_published_colony_gives_the_first_releases_points(method, space):
    assert scenarios.whole_run(method, space) == RELEASED["whole"][f"{method} {space}"]


def copied(folder, stem, tmp_path):
    return shutil.copy(SAMPLES / folder / f"{stem}.eabc", tmp_path)


def expected_of(folder, stem):
    return json.loads((SAMPLES / folder / "expected.json").read_text())[stem]


@pytest.mark.filterwarnings("ignore:.*whose colony differs")
@pytest.mark.parametrize("folder", FOLDERS)
@pytest.mark.parametrize(
    ("stem", "method", "space"),
    [(f"{m}-{s}", m, s) for m, s in scenarios.STUDIES] + [("saved", "eabc", "finite")],
)
def test_a_study_from_mid_step_opens_whole_and_goes_on(folder, stem, method, space, tmp_path):
    path, expected = copied(folder, stem, tmp_path), expected_of(folder, stem)
    rest, untouched = expected.pop("rest", None), Path(path).read_bytes()
    np.testing.assert_equal(scenarios.facts(path), expected)
    assert Path(path).read_bytes() == untouched
    assert rest in (scenarios.rest_of_run(path, method, space), None)
    if stem != "saved":
        stored = load(path)
        rows = stored.evaluations()
        assert stored.result().nfev == scenarios.BUDGET + 60 == (rows.role != "observed").sum()
        had_it_already = stem == "adaptive-finite" and folder != "studies-v1"
        assert (rows.role == "observed").sum() == (0 if had_it_already else 1)
        assert (rows.x == scenarios.ELSEWHERE).all(axis=1).any()


@pytest.mark.parametrize("folder", FOLDERS)
def test_a_study_that_had_only_failures_goes_on_after_a_repair(folder, tmp_path):
    path = copied(folder, "all-failed", tmp_path)
    np.testing.assert_equal(scenarios.facts(path), expected_of(folder, "all-failed"))
    result = load(path).resume(Problem(sphere, scenarios.SPACES["real"]))
    assert (result.nfev, result.n_failed) == (30, 0)


@pytest.mark.parametrize("folder", FOLDERS)
def test_a_job_with_a_sheet_out_goes_on(folder, eabc, tmp_path):
    path, expected = copied(folder, "job", tmp_path), expected_of(folder, "job")
    shutil.copy(SAMPLES / folder / "job.toml", tmp_path)
    np.testing.assert_equal(scenarios.facts(path), expected)
    assert eabc("run", "job.toml").returncode == 0
    result = load(path).result()
    assert result.nfev == 40 and result.outputs["cost"] == result.fun <= expected["fun"]


@pytest.mark.filterwarnings("ignore:.*whose colony differs")
@pytest.mark.parametrize("sample", sorted(SAMPLES.glob("jobs-v*/*.eabc")), ids=lambda p: p.stem)
def test_a_study_with_cases_curves_or_a_front_opens_whole_and_goes_on(sample, tmp_path):
    path, expected = shutil.copy(sample, tmp_path), sample.with_suffix(".json").read_text()
    assert whole_jobs.facts(path) == json.loads(expected)
    result = load(path).resume(whole_jobs.problem(sample.stem), max_evals=whole_jobs.BUDGET + 12)
    assert result.feasible and result.nfev == whole_jobs.BUDGET + 12
