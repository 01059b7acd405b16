"""Whatever is called feasible is so when today's model runs it."""

import tempfile
import tracemalloc
from contextlib import suppress
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from eabc_opt import AdaptiveEABCOptimizer, Integer, StudyError, load, minimize

BOX = {"t": (1, 10)}
GOAL = {"objective": "mass", "subject_to": ["stress_* <= 100"]}


def plate(p):
    return {"mass": p["t"], "stress_a": 200 / p["t"], "stress_b": 500 / p["t"]}


def begun(path, budget=20, box=BOX, **goal):
    optimizer = AdaptiveEABCOptimizer(max_evals=budget, random_state=0)
    return optimizer.start(box, **GOAL | goal, checkpoint=path)


def run(path, fun=plate, budget=20, box=BOX, **goal):
    return minimize(fun, box, **GOAL | goal, max_evals=budget, checkpoint=path, random_state=0)


def test_an_import_that_lacks_a_match_is_not_the_answer(path):
    begun(path).observe([{"t": t, "mass": t, "stress_a": 200 / t} for t in (2, 3)])
    result = run(path)
    assert result.x == pytest.approx([5], rel=1e-4) and result.n_failed == 0


def test_a_wildcard_that_is_added_later_covers_every_output(path):
    def many(p):
        return {"mass": p["t"]} | {f"s_{k}": (1 + (k == 1499)) / p["t"] for k in range(1500)}

    run(path, many, 4, subject_to=[])
    result = run(path, many, 14, subject_to=["s_* <= 0.5"])
    assert len(result.limits) == 1500 and result.feasible and 4 <= result.fun < 4.1


@pytest.mark.parametrize(("factor", "holds"), [(1, True), (0.76, False)])
def test_an_imported_answer_is_simulated_first(path, factor, holds):
    optimizer, seen = begun(path), []
    t = 5.2 * factor
    optimizer.observe([{"t": t, "mass": t, "stress_a": 200 / 5.2, "stress_b": 500 / 5.2}])
    assert optimizer.result().feasible and not optimizer.result().verified
    result = run(path, lambda p: seen.append(p["t"]) or plate(p))
    assert seen[0] == t and len(seen) == 20 and result.verified
    assert result.x == pytest.approx([5], rel=1e-4)
    assert ("does not hold in today's model" in result.message) != holds


def test_a_known_function_holds_for_a_study_that_is_loaded_without_it(path):
    minimize(lambda x: -x[0], [(0, 1)], known=lambda x: x[0] - 0.5, max_evals=8, checkpoint=path)
    loaded = load(path)
    with pytest.raises(ValueError, match="known"):
        loaded.observe([0.9], -0.9)
    assert loaded.result().x[0] <= 0.5


def test_a_given_tolerance_is_in_the_equalitys_units():
    def pump(p):
        return {"mass": p["t"], "flow": 3025}

    goal = {"objective": "mass", "subject_to": ["flow == 3000"], "max_evals": 3}
    assert not minimize(pump, BOX, **goal, eq_tol=0.01).feasible
    assert minimize(pump, BOX, **goal, eq_tol=26).feasible


def test_an_equality_of_integers_is_exact(constrained_method):
    sums = set()
    minimize(
        lambda p: sums.add(p["a"] + p["b"]) or {"cost": p["a"]},
        dict.fromkeys("ab", Integer(0, 90_000)), objective="cost", subject_to=["a + b == 100000"],
        method=constrained_method, max_evals=60, random_state=0,
    )  # fmt: skip
    assert sums == {100_000}


def test_any_budget_that_is_not_yet_spent(path):
    begun(path, 70).observe([{"t": 7} | plate({"t": 7})])
    assert run(path, budget=14).nfev == 14


def test_the_result_of_many_variables_needs_little_memory():
    optimizer = AdaptiveEABCOptimizer(max_evals=2000, random_state=0, surrogate=True)
    x = np.random.default_rng(0).random((330, 300))
    optimizer.start([(0, 1)] * 300).observe(x, np.square(x - 0.3).sum(axis=1))
    tracemalloc.start()
    optimizer.result()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 60e6


@pytest.mark.parametrize(
    ("goal", "advice"),
    [({"subject_to": ["t*t <= 9"]}, "define"), ({"objective": "stress_*"}, r"max\(`stress_\*`\)")],
)
def test_a_product_or_a_wildcard_objective_is_sent_to_define(goal, advice):
    with pytest.raises(ValueError, match=advice):
        minimize(plate, BOX, **GOAL | goal, max_evals=5)


ACTIONS = st.lists(
    st.tuples(
        st.sampled_from(["run", "run", "true", "coarse", "partial"]),
        st.sampled_from([80, 100, 160]),
        st.sampled_from([[], ["t + w <= 8"], ["area >= 6"]]),
        st.sampled_from(["stress_*", "stress_a", "peak"]),
        st.floats(1, 10),
    ),
    min_size=2,
    max_size=5,
)


@settings(max_examples=20)
@given(ACTIONS)
def test_through_imports_wildcards_known_limits_changed_goals_and_resumes(actions):
    box, budget = BOX | {"w": (1, 3)}, 1
    define = {"area": "t * w", "peak": "max(`stress_*`)"}
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "study.eabc"
        for action, most, known, limited, t in [*actions, ("run", *actions[0][1:])]:
            goal = {"box": box, "subject_to": [f"{limited} <= {most}", *known], "define": define}
            if action != "run":
                row = {"t": t, "w": 2} | plate({"t": t * (1.5 if action == "coarse" else 1)})
                row = {n: v for n, v in row.items() if n != "stress_b" or action != "partial"}
                with suppress(StudyError):
                    begun(path, budget, **goal).observe([row | {"mass": t}])
                continue
            result = run(path, budget=(budget := budget + 3), **goal)
            (t, w), force = result.x, 200 if limited == "stress_a" else 500
            holds = {"t + w <= 8": t + w <= 8, "area >= 6": t * w >= 6}
            assert not result.feasible or (force / t <= most and all(map(holds.get, known)))
