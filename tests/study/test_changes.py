"""Going on with a study after a change of mind."""

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from eabc_opt import AdaptiveEABCOptimizer, EABCOptimizer, Integer, Problem, StudyError, load
from eabc_opt.estimators.base import run_of
from eabc_opt.evaluation.observations import Failure, Note, Observations
from eabc_opt.run.run import Run
from tests.ledger.stand_in import search_of

pytestmark = pytest.mark.usefixtures("stand_in")


def beam(p):
    return {"mass": p["w"] + p["h"], "stress": 8 - 2 * p["w"] - 5 * p["h"], "cost": p["h"] - p["w"]}


def problem(*limits, fun=beam, w=(0, 2), h=(0, 2), objective="mass", **more):
    limits = list(limits or ["stress <= 4"])
    return Problem(fun, {"w": w, "h": h}, objective=objective, subject_to=limits, **more)


def run(problem, path, budget=40, **options):
    optimizer = AdaptiveEABCOptimizer(max_evals=budget, random_state=0)
    return optimizer.fit(problem, checkpoint=path, **options)


def outputs(optimizer):
    stored = optimizer.evaluations()
    return stored.x, {
        name: np.array([o[name] for o in stored.outputs]) for name in beam({"w": 0, "h": 0})
    }


@settings(max_examples=15, suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(
    goals=st.lists(
        st.tuples(
            st.sampled_from(["mass", "cost"]),
            st.booleans(),
            st.sampled_from([2, 4, 7]),
            st.sampled_from([(0, 2), (0.5, 1.5), (-1, 3)]),
            st.integers(0, 12),
        ),
        min_size=2,
        max_size=4,
    )
)
def test_the_result_is_the_best_stored_point_by_todays_goal(goals, tmp_path_factory):
    path, budget = tmp_path_factory.mktemp("goals") / "s.eabc", 30
    for objective, maximize, most, w, more in goals:
        budget += more
        today = problem(f"stress <= {most}", objective=objective, maximize=maximize, w=w)
        result = run(today, path, budget).result()
        x, named = outputs(load(path))
        inside = (w[0] <= x[:, 0]) & (x[:, 0] <= w[1])
        f, miss = named[objective] * (-1 if maximize else 1), np.maximum(named["stress"] - most, 0)
        best = np.lexsort((f, miss, ~inside))[0]
        for found in (result, load(path).result()):
            assert np.array_equal(found.x, x[best]) and found.nfev == len(x) == budget
            assert found.outputs == {name: column[best] for name, column in named.items()}
        assert np.array_equal(load(path).evaluations().f, named[objective])


def test_one_line_says_what_changed_and_the_colony_gets_everything(path):
    x, _ = outputs(run(problem(), path))
    optimizer = run(problem("stress <= 3", w=(0, 1)), path, 50)
    line, colony = run_of(optimizer).changes, search_of(optimizer)
    assert "stress <= 4 is now stress <= 3" in line and "variable w" in line and "\n" not in line
    assert Run.open(path).goal_changes == [(40, line)]
    assert np.allclose(colony.adopted.points, x[x[:, 0] <= 1] / [1, 2])
    assert np.allclose(colony.informed.points, x[x[:, 0] > 1] / [1, 2])
    assert (
        len(colony.own) == 10
        and run_of(run(problem("stress <= 3", w=(0, 1)), path, 50)).changes == ""
    )


def test_with_no_budget_left_the_message_says_how_to_go_on(path):
    run(problem(), path)
    assert "raise it above 40" in run(problem("stress <= 3"), path).result().message
    assert "raise" not in run(problem("stress <= 3"), path, 44).result().message


def test_a_run_without_a_study_can_change_its_goal_while_it_has_every_evaluation(monkeypatch):
    optimizer = run(problem(), None)
    result = optimizer.resume(problem("stress <= 1"))
    assert result.nfev == 40 and result.outputs["stress"] <= 1
    monkeypatch.setattr("eabc_opt.study.journal.KEPT_ROWS", 10)
    with pytest.raises(StudyError, match="has not kept every evaluation"):
        run(problem(), None).resume(problem("stress <= 1"))


def test_an_output_that_was_not_recorded_is_refused_with_a_way_on(path):
    run(problem(), path)
    before = path.read_bytes()
    with pytest.raises(StudyError, match=r"sag was not recorded.*prior="):
        run(problem("sag <= 1"), path, 50)
    assert path.read_bytes() == before


def test_evaluations_that_lack_an_output_are_set_aside(path):
    def with_sag(p):
        return beam(p) | {"sag": p["w"]}

    run(problem(), path)
    run(problem(fun=with_sag), path, 48)
    optimizer = run(problem("sag <= 5", fun=with_sag), path, 48)
    assert "40 lack an output" in run_of(optimizer).changes and optimizer.result().n_failed == 0
    assert len(search_of(optimizer).adopted) == 8 and "sag" in optimizer.result().outputs


def test_a_failure_for_want_of_an_output_follows_the_goal(path):
    def patchy(p):
        return beam(p) | {"stress": np.nan if p["w"] < 1 else 0.0}

    first = run(problem(fun=patchy), path).result()
    freed = run(problem("cost <= 9", fun=patchy), path).result()
    assert first.n_failed > 0 == freed.n_failed and freed.x[0] < 1 <= first.x[0]
    assert set(load(path).evaluations().status) == {"ok"}
    again = run(problem(fun=patchy), path).result()
    assert (again.n_failed, again.fun) == (first.n_failed, first.fun)


def test_correcting_a_goal_that_nothing_could_meet_saves_the_evaluations(path):
    def without_sag(p):
        return beam(p) | {"sag": np.nan}

    assert run(problem("sag <= 1", fun=without_sag), path).result().status == "all_failed"
    result = run(problem(fun=lambda p: without_sag(p)), path).result()
    assert result.feasible and (result.nfev, result.n_failed) == (40, 0) and result.n_retries <= 1


def test_points_that_are_out_can_be_told_after_a_change(path):
    optimizer = AdaptiveEABCOptimizer(max_evals=12, random_state=0)
    batch = optimizer.start(problem(), checkpoint=path).ask(3)
    narrow = problem(w=(1.99, 2))
    with Run.opened(path) as opened:
        opened.resume(narrow.spec)
        observed = Observations.by_name([beam(p) for p in batch.params])
        assert opened.tell(batch.ids, observed) == 3
        assert np.isnan(opened.result().fun) and opened.left_to_ask() == 9
        with pytest.raises(ValueError, match="id 3 was withdrawn"):
            opened.tell(np.array([3]), observed.take(np.arange(1)))


def test_pending_points_outside_the_new_bounds_are_never_evaluated(path):
    AdaptiveEABCOptimizer(max_evals=12, random_state=0).start(problem(), checkpoint=path).ask()
    x, _ = outputs(run(problem(w=(1.99, 2)), path, 12))
    assert len(x) == 12 and (x[:, 0] >= 1.99).all()


@pytest.mark.parametrize("kind", [AdaptiveEABCOptimizer, EABCOptimizer])
def test_a_finite_space_is_not_paid_for_twice_across_changes(kind, path):
    for w in (Integer(0, 3), Integer(2, 5), Integer(0, 6)):
        optimizer = kind(max_evals=100).fit(problem(w=w, h=Integer(0, 2)), checkpoint=path)
        assert optimizer.result().status == "exhausted"
    x, _ = outputs(optimizer)
    assert len(np.unique(x, axis=0)) == len(x) == 21


@pytest.mark.parametrize("known", [None, lambda p: p["w"] - 1.9])
def test_a_passing_goal_shares_the_budget_and_never_stays(path, known):
    own = problem(known=known)
    optimizer = AdaptiveEABCOptimizer(max_evals=40, random_state=0).start(own, checkpoint=path)
    opened, other = run_of(optimizer), own.spec.revised(subject_to=["stress <= 1"])
    with opened.pursuing(other, 16, opened.sweep("")):
        while not optimizer.done:
            batch = optimizer.ask()
            optimizer.tell(batch, [beam(p) for p in batch.params])
        assert opened.nfev == 16 and opened.result().outputs["stress"] <= 1
        killed = path.with_name("killed.eabc")
        killed.write_bytes(path.read_bytes())
    for study in (path, killed):
        assert load(study).result().limits[0].text == "stress <= 4"
        after = run(own, study, 40)
        assert after.result().limits[0].text == "stress <= 4" and after.result().nfev == 40
        assert run_of(after).goal_changes == [] and len(search_of(after).adopted) == 16


@pytest.mark.parametrize("has_study", [False, True])
def test_importing_twice_adds_nothing(path, has_study):
    opened = run_of(
        AdaptiveEABCOptimizer().start(problem(), checkpoint=path if has_study else None)
    )

    def imported(x, lost=()):
        rows, notes = (
            [beam({"w": w, "h": h}) for w, h in x],
            {k: Note(Failure("crash")) for k in lost},
        )
        return opened.import_points(np.array(x), Observations.by_name(rows, notes))

    x = [[1 / 3, 1.0], [-5.0, 3.0], [1.0, 0.5], [1 / 3, 1.0]]
    assert imported(x, lost=[2]) == (3, 1, 1, 1)
    assert imported([[float(f"{v:.15g}") for v in row] for row in x], lost=[2]) == (0, 4, 0, 1)
    assert imported(x) == (1, 3, 0, 0)  # a success is news where there was a failure
    assert opened.result().x.tolist() == [1 / 3, 1.0] and opened.nfev == 0
