"""A resume never certifies what today's problem would not, and a refusal changes nothing."""

import numpy as np
import pytest
from scipy.optimize import NonlinearConstraint

from eabc_opt import AdaptiveEABCOptimizer, EABCOptimizer, Problem, StudyError, load, minimize
from eabc_opt.estimators.base import run_of
from eabc_opt.simulator import load_job
from tests.conftest import BOWL, Spy, assert_same_result, drive, sphere, write_job
from tests.ledger.stand_in import search_of

LINE, BOX = [(0, 1)], [(-1, 1)] * 2


def first(x):
    return x[0]


def half(x):
    return 0.5 - x[0]


def run(path, fun=first, bounds=LINE, max_evals=50, **more):
    return minimize(fun, bounds, method="eabc", max_evals=max_evals, checkpoint=path, **more)


@pytest.mark.parametrize("max_evals", [50, 80])
@pytest.mark.parametrize(
    ("before", "after", "words"),
    [
        ({}, {"ineq": {"half": half}}, "constraint half is new"),
        ({}, {"ineq": half}, "unnamed constraint is new"),
        ({}, {"constraints": NonlinearConstraint(first, 0.5, np.inf)}, "constraint.* is new"),
        ({"ineq": {"any": lambda x: -1}}, {"ineq": {"half": half}}, "any is gone.*half is new"),
        ({"ineq": {"half": half}}, {}, "half is gone"),
        ({"ineq": {"a": half, "b": first}}, {"ineq": {"b": first, "a": half}}, "another order"),
        ({}, {"fun": lambda x: (x[0], half(x))}, "inequalities"),
    ],
)
def test_other_constraints_are_refused_and_nothing_is_written(
    path, before, after, words, max_evals
):
    run(path, **before)
    content = path.read_bytes()
    with pytest.raises(ValueError, match=words):
        run(path, max_evals=max_evals, **after)
    assert path.read_bytes() == content


@pytest.mark.parametrize(
    "constraints",
    [
        {"ineq": [half, lambda x: [-1, -1]], "eq": {"zero": lambda x: [0, 0]}},
        {"ineq": {"g": half, "s[1]": half}},
        {"ineq": {"half": half}, "constraints": NonlinearConstraint(lambda x: [*x, *x], [0, 1], 1)},
    ],
)
def test_the_same_constraints_go_on(path, constraints):
    run(path, **constraints)
    assert run(path, max_evals=60, **constraints).nfev == 60


def test_a_refused_resume_leaves_the_optimizer_as_it_was(path):
    optimizer = EABCOptimizer(max_evals=50).fit(Problem(first, LINE))
    run(path)
    with pytest.raises(StudyError, match="already exists"):
        optimizer.resume(Problem(first, LINE), max_evals=80, checkpoint=path)
    with pytest.raises(ValueError, match="Expected 0 inequalities and 0 equalities"):
        optimizer.resume(Problem(lambda x: (x[0], 1.0), LINE), max_evals=80)
    assert optimizer.done and optimizer.resume(Problem(first, LINE)).nfev == 50


def test_a_finished_study_checks_a_function_that_was_edited(path):
    stored = run(path)
    with pytest.raises(
        StudyError, match=r"has changed.*had f = 0\..* now has 100\..*recheck=False"
    ):
        run(path, lambda x: x[0] + 100)
    assert run(path, lambda x: 2 * x[0] / 2).n_retries == stored.n_retries + 1
    assert run(path, lambda x: x[0] + 100, recheck=False).n_retries == stored.n_retries + 1


def test_a_function_whose_data_changed_is_refused(path):
    data = {"offset": 0.0}
    run(path, lambda x: x[0] + data["offset"])
    data["offset"] = 1.0
    with pytest.raises(StudyError, match="the function has changed"):
        run(path, lambda x: x[0] + data["offset"])


def test_a_new_start_is_evaluated_first_and_once(method, path):
    settings = {"method": method, "checkpoint": path, "x0": [[0.123, 0.456]]}
    minimize(sphere, BOX, method=method, max_evals=10, checkpoint=path)
    assert "new start is not evaluated" in minimize(sphere, BOX, **settings).message
    spy = Spy(sphere)
    for budget in (14, 18):
        minimize(spy, BOX, max_evals=budget, recheck=False, **settings)
    assert (spy.points == [0.123, 0.456]).all(axis=1).tolist() == [True] + [False] * 7


def test_a_start_that_was_evaluated_is_not_paid_for_again(path):
    best, spy = run(path).x, Spy(first)
    run(path, spy, max_evals=51, x0=best)
    assert "x0" not in load(path).evaluations().role


JOB_SEARCH = 'max_evals = 12\nseed = 0\nmethod = "eabc"'


@pytest.mark.parametrize("budget", [12, 20])
def test_a_job_whose_file_changed_is_refused_if_its_values_did(tmp_path, budget):
    job = write_job(tmp_path, "echo cost = 1; echo load = 2", search=JOB_SEARCH)
    load_job(job).run()
    content = (tmp_path / "job.eabc").read_bytes()
    search = JOB_SEARCH.replace("12", str(budget))
    write_job(tmp_path, "echo cost = 7; echo load = 2", search=search)
    with pytest.raises(StudyError, match=r"sim\.sh.* changed.*had cost = 1, and now has 7"):
        load_job(job).run()
    write_job(tmp_path, "exit 3", search=search)
    with pytest.raises(StudyError, match="now fails"):
        load_job(job).run()
    assert (tmp_path / "job.eabc").read_bytes() == content


def test_a_harmless_edit_costs_one_simulation_outside_the_budget(tmp_path):
    job = write_job(tmp_path, BOWL, search=JOB_SEARCH)
    stored = load_job(job).run()
    write_job(tmp_path, f"# a comment\n{BOWL}", search=JOB_SEARCH)
    for _ in range(2):
        result = load_job(job).run()
        assert_same_result(result, stored)
        assert result.n_retries == 1


def test_a_change_within_the_noise_goes_on_and_names_the_option(path):
    rng = np.random.default_rng(0)
    run(path, lambda x: 1 + x[0] + rng.normal(0, 0.1))
    with pytest.raises(StudyError, match="the function has changed"):
        run(path, lambda x: 7 + x[0] + rng.normal(0, 0.1))
    assert "noisy=True" in run(path, lambda x: x[0] + 1 + rng.normal(0, 0.1)).message


@pytest.mark.parametrize("budget", [20, 150])
def test_after_a_repair_the_failed_points_run_again_at_no_cost(method, path, budget):
    settings = {"method": method, "max_evals": budget, "random_state": 0}
    if method == "adaptive":
        settings["surrogate"] = False
    failed = minimize(lambda x: np.nan, BOX, checkpoint=path, **settings)
    repaired = minimize(sphere, BOX, checkpoint=path, **settings)
    assert failed.status == "all_failed" and repaired.n_retries == failed.nfev
    assert_same_result(repaired, minimize(sphere, BOX, **settings))
    assert load(path).evaluations().status.tolist() == ["ok"] * budget


def test_a_run_that_fails_twice_over_tries_other_points():
    optimizer, spies = EABCOptimizer(max_evals=9), [Spy(lambda x: np.nan) for _ in range(3)]
    optimizer.fit(Problem(spies[0], BOX))
    for spy in spies[1:]:
        optimizer.resume(Problem(spy, BOX))
    one, two, three = (spy.points for spy in spies)
    assert np.array_equal(one, two) and not np.isin(three, two).any()


@pytest.mark.parametrize("has_study", [False, True])
def test_a_larger_budget_hands_every_evaluation_to_the_new_colony(stand_in, path, has_study):
    optimizer = AdaptiveEABCOptimizer(max_evals=30, random_state=0)
    optimizer.fit(Problem(sphere, BOX), checkpoint=path if has_study else None)
    earlier = search_of(optimizer).own
    optimizer.resume(Problem(sphere, BOX), max_evals=40)
    assert np.array_equal(search_of(optimizer).adopted.points, earlier.points)


def test_the_study_has_what_a_colony_has_forgotten(stand_in, path, monkeypatch):
    monkeypatch.setattr(stand_in, "evaluated", lambda self: self.own and self.own.top(3))
    optimizer = AdaptiveEABCOptimizer(max_evals=30).fit(Problem(sphere, BOX), checkpoint=path)
    optimizer.resume(Problem(sphere, BOX), max_evals=40)
    assert len(search_of(optimizer).adopted) == 30


def test_the_surrogate_setting_may_change(stand_in, path):
    def started(**settings):
        return AdaptiveEABCOptimizer(max_evals=30, **settings).start(BOX, checkpoint=path)

    drive(started(surrogate=False), sphere, steps=2)
    assert search_of(started()).settings["surrogate"] is False
    colony = search_of(started(surrogate=True))
    assert colony.settings["surrogate"] is True and len(colony.adopted) == 8


def test_a_study_that_was_moved_says_so(path):
    optimizer = EABCOptimizer().start(BOX, checkpoint=path)
    path.rename(path.with_name("elsewhere.eabc"))
    with pytest.raises(StudyError, match="moved, renamed or deleted"):
        optimizer.ask()


@pytest.mark.parametrize("has_study", [False, True])
def test_rewinding_forgets_the_answers_since_the_mark(path, has_study):
    def started(checkpoint=None):
        return EABCOptimizer(max_evals=300, random_state=0).start(BOX, checkpoint=checkpoint)

    optimizer, unbroken = started(path if has_study else None), started()
    drive(unbroken, sphere)
    batch = optimizer.ask()
    optimizer.tell(batch[:5], sphere(batch.x[:5]))
    mark = run_of(optimizer).mark()
    optimizer.tell(batch[5:], np.full(70, np.nan))
    drive(optimizer, lambda x: np.full(len(x), np.nan), steps=1)
    run_of(optimizer).rewind(mark)
    optimizer.tell(optimizer.pending, sphere(optimizer.pending.x))
    drive(optimizer, sphere)
    assert_same_result(optimizer.result(), unbroken.result())
    if has_study:
        assert load(path).evaluations().status.tolist() == ["ok"] * 300
