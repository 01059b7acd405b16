"""A design owns its simulations: they are rechecked, kept and confirmed together."""

import numpy as np
import pytest

from eabc_opt import Discrete, Problem, StudyError, load, minimize
from tests.conftest import write_job

BOX = dict.fromkeys("abcd", (0, 1))
START = dict.fromkeys("abcd", 0.1)
GOAL = {"objective": "mass", "subject_to": "hold >= 1"}


def frame(p, weak_case=None):
    a, b, c, d = (p[name] for name in "abcd")
    k = p.get("k", 1)
    mass = a * a + 2 * b * b + 3 * c * c + 4 * d * d + p.get("e", 0) ** 2
    hold = k * (5 * a * b + 4 * c * d + a * c)
    return {"mass": mass, "hold": hold, "unused": 1.0 if k == weak_case else 2.0}


@pytest.mark.parametrize("edited", [1, 0.9, 0.8])
def test_an_edit_to_any_output_of_any_case_is_noticed(edited, path):
    options = {**GOAL, "cases": {"k": [1, 0.9, 0.8]}, "checkpoint": path, "random_state": 0}
    minimize(frame, BOX, **options, max_evals=30)
    with pytest.raises(StudyError, match="unused"):
        minimize(lambda p: frame(p, edited), BOX, **options, max_evals=40)


def test_a_new_grid_goes_on_from_the_rounded_optimum(path):
    options = {**GOAL, "cases": {"k": [1, 0.9, 0.8]}, "checkpoint": path, "random_state": 0}
    before = minimize(frame, BOX, **options, x0=START, max_evals=90)
    grid = dict.fromkeys("abcd", Discrete(np.linspace(0, 1, 1001).round(3).tolist()))
    after = minimize(frame, grid, **options, x0=START, max_evals=108)
    assert after.feasible and after.fun < 1.01 * before.fun


def test_a_priors_best_and_a_start_are_each_simulated_once(path):
    before = minimize(frame, BOX, **GOAL, x0=START, max_evals=40, checkpoint=path, random_state=0)
    seen = []
    after = minimize(
        lambda p: seen.append(p) or frame(p),
        BOX | {"e": (0, 1)},
        **GOAL,
        x0=START | {"e": 0},
        prior=path,
        max_evals=8,
        random_state=0,
    )
    assert after.feasible and after.fun < 1.01 * before.fun
    assert seen.count(START | {"e": 0}) == 1


@pytest.mark.parametrize("seed", range(3))
def test_the_answers_folder_is_kept_for_each_case(seed, eabc, tmp_path):
    script = """echo "$1" > x.txt
        awk -v x="$1" -v y="$2" -v k="$(cat k.txt)" \\
            'BEGIN { print "cost =", x + y + k / 100; print "load =", x * y * (2 - k) }'"""
    top = 'minimize = "cost"\nsubject_to = ["load >= 1"]\ncases.k = [0.6, 0.7, 0.8, 0.9, 1, 1.1]'
    (tmp_path / "k.txt").write_text("{{k}}")
    write_job(tmp_path, script, 'templates = ["k.txt"]', f"max_evals = 60\nseed = {seed}", top)
    assert eabc("run", "job.toml").returncode == 0
    kept = [float(one.read_text()) for one in tmp_path.glob("job.eabc.runs/best/*/x.txt")]
    assert kept == [load(tmp_path / "job.eabc").result().params["x"]] * 6


def beam(p):
    w, h = p["w"], p["h"]
    load = p.get("load", 1)
    return {"mass": w * h / 4, "sag": 4 * load / (w * h * h), "slender": load * h / w / 2}


@pytest.mark.parametrize(
    "goal",
    [
        {"objective": "mass", "subject_to": "sag <= 1", "cases": {"load": [1, 1.3]}},
        {"objective": ["mass", "sag"], "subject_to": "slender <= 1"},
        {"objective": ["mass", "sag"], "subject_to": "slender <= 1", "cases": {"load": [1, 1.3]}},
    ],
    ids=["cases", "front", "front in cases"],
)
def test_under_noise_the_designs_that_are_called_feasible_truly_are(goal):
    bounds, rng, verdicts = dict.fromkeys("wh", (1, 4)), np.random.default_rng(0), []

    def noisy(p):
        return {name: value + rng.normal(0, 0.05) for name, value in beam(p).items()}

    for seed in range(2):
        result = minimize(noisy, bounds, **goal, noisy=True, max_evals=400, random_state=seed)
        designs = list(result.front) or [result]
        assert result.feasible and all(design.n_repeats >= 2 for design in designs)
        _, g, _ = Problem(beam, bounds, **goal).evaluate([design.x for design in designs])
        verdicts += (g <= 0).all(axis=1).tolist()
    assert np.mean(verdicts) >= 0.95
