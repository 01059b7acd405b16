"""Data profiles, the peers that search on models, and what a folder may reuse."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest

from eabc_opt import Choice, Problem
from eabc_opt.bench import compare, rebuild
from eabc_opt.bench.methods import PEERS
from eabc_opt.bench.profiles import Milestones, profile
from eabc_opt.goal.feasibility import Rules
from eabc_opt.problems import Benchmark
from tests.conftest import ROOT, Spy

SHORT = {"runs": 1, "max_evals": 60, "complexity": False}


def installed(name):
    for module in PEERS[name].packages.values() if name in PEERS else ():
        pytest.importorskip(module)
    return name


def bowl(x):
    """Least at (1, 1), where it is 2,000; the outputs' sizes lie far apart."""
    return 1e3 * (x**2).sum(axis=1), [1e-2 * (2 - x.sum(axis=1))]


def line(fun=lambda x: x[0], bounds=(0, 1), **keywords):
    return {"line": Problem(fun, [bounds], **keywords)}


def lines_of(folder):
    return [json.loads(text) for text in Path(folder, "runs.jsonl").read_text().splitlines()]


def test_milestones_and_profiles_worked_by_hand():
    milestones, rules = Milestones(-10.0), Rules(1, np.array([1e-4]))
    milestones.note(
        np.array([[-20, 2e-6, 0], [-20, 0, 2e-4], [np.inf] * 3, [5, 1e-6, 0]]), rules, 0
    )
    milestones.note(np.array([[-9.89, 0, 0], [-9.91, 0, -1e-4]]), rules, 4)
    assert milestones.reached == {"feasible": 4, "within 1e-2": 6}
    found, never = ({"dim": 2, "milestones": m} for m in (milestones.reached, {}))
    shares = profile([[found], [found, never, never, never]], "within 1e-2", np.array([1.9, 2]))
    assert shares.tolist() == [0, 62.5]


@pytest.mark.parametrize(
    "name",
    ["adaptive", "scipy:slsqp-scaled", "scipy:cobyla", "scipy:cobyqa", "nlopt:cobyla", "nomad"],
)
def test_each_solver_begins_at_the_common_start_and_solves_a_bowl(name):
    spies = Spy(bowl), Spy(bowl)
    for method, spy in zip(("eabc", installed(name)), spies, strict=True):
        problem = Benchmark("bowl", spy, [(-5, 5)] * 2, 2000.0)
        found = compare(method, {"bowl": problem}, runs=1, evals_per_dim=30)
    np.testing.assert_allclose(spies[0].points[0], spies[1].points[0], atol=1e-12)
    assert len(spies[1].seen) == 90
    assert found.tables["Data profile, fixed size"].rows[0][-1].startswith("100 / 100")


@pytest.mark.parametrize("name", ["eabc", "adaptive", "pymoo:DE", *PEERS])
@pytest.mark.parametrize("start", [0.1, 0.9])
def test_a_bare_nan_is_a_failure_and_nothing_is_left_behind(name, start, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    problem = line(lambda x: np.nan if x[0] < 0.3 else (x[0], [0.5 - x[0]]), x0=[start])
    last = compare(installed(name), problem, runs=1, max_evals=30, complexity=False).runs[-1]
    assert last["violated"] == 0 and 0.5 <= last["f"] <= 1
    assert not list(tmp_path.iterdir())


def test_a_maximum_keeps_its_sign_and_the_higher_one_wins(tmp_path):
    theirs = tmp_path / "theirs.csv"
    theirs.write_text("dim,problem,run,evals,f,violated,mean_violation\n1,line,1,60,5.5,0,0\n")
    problem = line(lambda x: 5 + x[0], maximize=True)
    found = compare("scipy:slsqp", problem, against=theirs, out=tmp_path / "r", **SHORT)
    assert found.runs[-1]["f"] == 6 == rebuild(tmp_path / "r").runs[-1]["f"]
    assert found.tables["Medians, fixed size"].rows == [["line", None, 6, 5.5]]
    assert found.tables["Ranks, fixed size"].rows == [["line", 1, 2]]
    assert found.tables["scipy:slsqp, fixed size"].rows[-1][3:6] == [6, 6, 6]


@pytest.mark.parametrize(
    "changed",
    [
        line(lambda x: x[0] + 100),
        line(lambda x: (x[0], [x[0] - 2])),
        line(bounds=(-1, 1)),
        line(maximize=True),
    ],
)
def test_runs_on_a_problem_that_has_changed_are_not_reused(changed, tmp_path):
    first = compare("eabc", line(), out=tmp_path, **SHORT)
    with pytest.raises(ValueError, match="another problem called line"):
        compare("eabc", changed, out=tmp_path, **SHORT)
    spy = Spy(lambda x: x[0])
    assert compare("eabc", line(spy), out=tmp_path, **SHORT).runs == first.runs
    assert len(spy.seen) == 1


def test_a_changed_problem_is_noticed_in_a_folder_of_the_first_release(tmp_path):
    compare("eabc", line(), out=tmp_path, **SHORT)
    new = ("witness", "definition", "milestones", "maximize")
    old = {key: value for key, value in lines_of(tmp_path)[0].items() if key not in new}
    (tmp_path / "runs.jsonl").write_text(json.dumps(old) + "\n")
    with pytest.raises(ValueError, match="another problem called line"):
        compare("eabc", line(lambda x: x[0] + 100), out=tmp_path, **SHORT)
    assert len(compare("eabc", line(), out=tmp_path, **SHORT | {"runs": 2}).runs) == 6


def test_our_search_is_run_again_when_it_has_changed(tmp_path, monkeypatch):
    compare(["adaptive", "eabc"], line(), out=tmp_path, **SHORT)
    ours, theirs = lines_of(tmp_path)
    monkeypatch.setattr("eabc_opt.bench.methods._search_digest", lambda: "other")
    with pytest.warns(UserWarning, match="search of adaptive has changed"):
        compare(["adaptive", "eabc"], line(), out=tmp_path, **SHORT)
    kept, again = lines_of(tmp_path)
    assert kept == theirs and again["method"] == "adaptive" and again["seconds"] != ours["seconds"]
    assert json.loads((tmp_path / "outdated.jsonl").read_text()) == ours


def test_a_folder_of_the_first_release_goes_on(tmp_path):
    folder = shutil.copytree(ROOT / "tests/samples/results-v1", tmp_path / "r")
    before = lines_of(folder)
    problem, dim = before[0]["problem"], before[0]["dim"]
    compare("eabc", problem, dim=dim, runs=3, max_evals=300, complexity=False, out=folder)
    assert lines_of(folder)[:-1] == before and lines_of(folder)[-1]["run"] == 3


def test_the_command_draws_profiles_of_both_suites(eabc):
    pytest.importorskip("pygmo"), pytest.importorskip("cocoex")
    words = "--problems G06,bbob-constrained:f1-2 --dim 2 --evals-per-dim 8 --runs 1 --out r"
    done = eabc("bench", "--method", "scipy:slsqp-scaled", *words.split())
    assert "Data profile, 2D" in done.stdout and "after 8 (D + 1)" in done.stdout
    assert Path("r/data-profiles-fixed-size.svg").exists()
    assert {run["standings"][-1]["evals"] for run in lines_of("r")} == {24}
    assert "Give one of them" in eabc("bench", *words.split(), "--max-evals", 9).stderr


def test_a_noisy_problem_is_refused():
    with pytest.raises(ValueError, match="luckiest"):
        compare("adaptive", line(noisy=True), **SHORT)


@pytest.mark.parametrize("name", ["adaptive", "eabc", "pymoo:DE", "scipy:cobyqa"])
def test_named_outputs_wildcards_choices_and_known_limits(name, tmp_path):
    def simulate(p):
        assert p["a"] <= p["b"]
        if p["b"] > 0.9:
            return np.nan
        return {"cost": p["b"] + (p["wood"] == "oak"), "load_1": p["a"], "load_2": p["b"]}

    variables = {"a": (0, 1), "b": (0, 1), "wood": Choice(["oak", "ash"])}
    problem = Problem(simulate, variables, objective="cost", subject_to=["load_* >= 0.3", "a <= b"])
    first, again = (compare(name, {"shelf": problem}, out=tmp_path, **SHORT) for _ in "12")
    assert first.runs == again.runs and first.runs[-1]["violated"] == 0
    assert 0.3 <= first.runs[-1]["f"] < 0.9
