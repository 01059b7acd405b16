import json
import shutil
import sqlite3
import subprocess
import sys
import time
import tracemalloc
from contextlib import closing
from pathlib import Path

import numpy as np
import pytest

from eabc_opt import (
    AdaptiveEABCOptimizer,
    EABCOptimizer,
    Integer,
    Problem,
    StudyError,
    load,
    minimize,
)
from eabc_opt.estimators.optimizers import METHODS
from eabc_opt.report.export import export_csv
from eabc_opt.run.run import Run
from eabc_opt.search.published.elitist import ElitistColony
from tests.conftest import Spy, assert_same_result, drive, ring, ring_problem, sphere

SAMPLES = Path(__file__).parent.parent / "samples"
BOX = [(-1, 1)] * 2


def test_every_evaluation_is_kept(path):
    spy = Spy(lambda x: np.nan if x[0] > 1 else ring(x))
    result = minimize(ring_problem(spy), max_evals=300, random_state=0, checkpoint=path)
    stored = load(path).evaluations()
    failed = spy.points[:, 0] > 1
    assert stored.id.tolist() == list(range(300)) and np.array_equal(stored.x, spy.points)
    assert np.array_equal(stored.status == "failed", failed) and set(stored.cause[failed]) == {
        "f was NaN"
    }
    assert (
        np.array_equal(stored.h[~failed, 0], ring(spy.points[~failed])[2][0])
        and (stored.seconds > 0).all()
    )
    assert_same_result(load(path).result(), result)


def test_a_finished_study_is_not_run_again_and_a_larger_budget_extends_it(path):
    spy = Spy(sphere)
    first = minimize(spy, BOX, method="eabc", max_evals=200, checkpoint=path)
    assert_same_result(minimize(spy, BOX, method="eabc", checkpoint=path), first)
    longer = minimize(spy, BOX, method="eabc", max_evals=2000, checkpoint=path)
    assert (longer.nfev, longer.n_retries, len(spy.seen)) == (2000, 2, 2002)
    assert longer.fun < first.fun and longer.seed == first.seed


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"bounds": {"a": (-1, 1), "b": (-1, 1)}}, "variables x0, x1 are gone"),
        ({"max_evals": 99}, "since 100 are spent"),
        ({"random_state": 1}, "seed was 0"),
        ({"batch_size": 4}, "batch_size was 1"),
        ({"method": "adaptive"}, "method was eabc"),
        ({"method": EABCOptimizer(n_sources=9)}, "n_sources was 75"),
    ],
)
def test_resuming_something_else_is_refused_by_name(path, change, words):
    settings = {
        "bounds": BOX,
        "method": "eabc",
        "max_evals": 100,
        "random_state": 0,
        "checkpoint": path,
    }
    minimize(sphere, **settings)
    before = path.read_bytes()
    with pytest.raises(StudyError, match=words):
        minimize(sphere, **{**settings, **change})
    assert path.read_bytes() == before


def test_resuming_with_other_constraints_records_nothing(path):
    minimize(ring_problem(), max_evals=50, checkpoint=path)
    with pytest.raises(ValueError, match="had 1 inequalities and 1 equalities, and now has 0"):
        minimize(ring_problem(sphere), max_evals=99, checkpoint=path)
    assert load(path).result().nfev == 50


def execute(path, sql):
    with closing(sqlite3.connect(path)) as db, db:
        db.execute(sql)


SPOILERS = {
    "not an eabc-opt study": lambda path: path.write_text("id,x\n1,2\n"),
    "not an eabc-opt": lambda path: execute(path, "PRAGMA application_id = 7"),
    "newer than this release": lambda path: execute(path, "PRAGMA user_version = 5"),
    "damaged": lambda path: path.write_bytes(path.read_bytes()[:9000]),
    "damaged: the checksum": lambda path: execute(
        path, "UPDATE parts SET json = replace(json, '1', '2')"
    ),
    "damaged: its state": lambda path: execute(path, "DELETE FROM parts WHERE name = 'run'"),
}


@pytest.mark.parametrize("words", SPOILERS)
def test_a_bad_file_is_refused_and_left_untouched(path, words):
    optimizer = EABCOptimizer(max_evals=300).fit(ring_problem(), checkpoint=path)
    SPOILERS[words](path)
    before = path.read_bytes()
    other = EABCOptimizer(max_evals=9).fit(ring_problem())
    for attempt in (
        load,
        other.save,
        lambda path: optimizer.minimize(ring_problem(), checkpoint=path),
    ):
        with pytest.raises(StudyError, match=words):
            attempt(path)
    assert path.read_bytes() == before


def test_save_never_destroys_a_journal_and_copies_its_own(path, tmp_path):
    journalled = EABCOptimizer(max_evals=100).fit(ring_problem(), checkpoint=path)
    plain = EABCOptimizer(max_evals=9).fit(ring_problem())
    with pytest.raises(StudyError, match="would destroy"):
        plain.save(path)
    for optimizer in (plain, plain, journalled, journalled):
        optimizer.save(tmp_path / "copy.eabc")
    assert len(load(tmp_path / "copy.eabc").evaluations().id) == 100
    with pytest.raises(StudyError, match="checkpoint="):
        plain.evaluations()


def test_two_writers_cannot_overwrite_each_other(path):
    first = EABCOptimizer(random_state=0).start(BOX, checkpoint=path)
    batch, second = first.ask(), load(path)
    first.tell(batch[0], 1.0)
    with pytest.raises(StudyError, match="changed by another run"):
        second.tell(batch[1], 2.0)
    with pytest.raises(StudyError, match="in use"):
        first.resume(Problem(lambda x: EABCOptimizer().start(BOX, checkpoint=path), BOX))


@pytest.mark.parametrize("journalled", [False, True])
def test_a_finite_space_remembers_its_points_across_loads(method, path, journalled):
    bounds = [Integer(0, 5)] * 3
    expected = drive(METHODS[method](random_state=0).start(bounds), sphere)
    optimizer = METHODS[method](random_state=0).start(
        bounds, checkpoint=path if journalled else None
    )
    before = drive(optimizer, sphere, steps=3)
    out = optimizer.ask(1)
    optimizer.save(path)
    optimizer = load(path)
    optimizer.tell(out, sphere(out.x))
    assert np.array_equal(np.concatenate([before, out.x, drive(optimizer, sphere)]), expected)


def test_a_changed_colony_restarts_from_the_evaluations(path, monkeypatch):
    optimizer = EABCOptimizer(max_evals=2000, random_state=0).start(ring_problem(), checkpoint=path)
    drive(optimizer, ring, steps=3)
    optimizer.ask(5)
    monkeypatch.setattr(ElitistColony, "STATE_VERSION", ElitistColony.STATE_VERSION + 1)
    with pytest.warns(UserWarning, match="restarts from the best"):
        restarted = load(path)
    assert_same_result(restarted.result(), optimizer.result())
    assert np.allclose(restarted.population_[0], optimizer.result().x)
    assert restarted.resume(ring_problem()).nfev == len(restarted.evaluations().id) == 2000


def test_cheap_evaluations_are_committed_while_a_slow_one_runs(path):
    spy, counts = Spy(sphere), []

    def fun(x):
        deadline = time.monotonic() + 20
        while len(spy.seen) == 10 and counts[-1:] != [10] and time.monotonic() < deadline:
            time.sleep(0.05)
            counts.append(load(path).result().nfev)
        return spy(x)

    minimize(fun, BOX, method="eabc", max_evals=20, checkpoint=path)
    assert counts[-1] == 10


def test_a_full_disk_leaves_the_study_whole(path):
    script = """
import resource, signal, sys
from eabc_opt import StudyError
from eabc_opt import minimize
signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
def run(budget):
    minimize(lambda x: ((x - 0.3) ** 2).sum(), [(-1, 1)] * 2, method="eabc",
             max_evals=budget, checkpoint=sys.argv[1])
run(300)
resource.setrlimit(resource.RLIMIT_FSIZE, (200_000, 200_000))
try:
    run(20_000)
except StudyError as error:
    print(error)
"""
    done = subprocess.run([sys.executable, "-c", script, path], capture_output=True, text=True)
    assert "Check that the disk has room" in done.stdout, done.stderr
    kept = load(path)
    assert 300 <= kept.result().nfev == len(kept.evaluations().id) < 20_000
    assert kept.resume(Problem(sphere, BOX, vectorized=True)).nfev == 20_000


@pytest.mark.parametrize("folder", ["/proc", "no/such/folder"])
def test_an_unwritable_folder_is_refused_before_any_evaluation(folder, tmp_path):
    spy = Spy(sphere)
    with pytest.raises(StudyError, match="Cannot write the study"):
        minimize(spy, BOX, checkpoint=tmp_path / folder / "run.eabc")
    assert not spy.seen


def test_exporting_needs_no_more_memory_for_a_longer_study(tmp_path):
    def peak(budget):
        path = tmp_path / f"{budget}.eabc"
        minimize(sphere, BOX, vectorized=True, method="eabc", max_evals=budget, checkpoint=path)
        tracemalloc.start()
        with (tmp_path / "out.csv").open("w") as file:
            export_csv(Run.open(path), file)
        found = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return found

    assert peak(40_000) < 1.2 * peak(15_000)


@pytest.mark.parametrize("name", ["adaptive", "eabc", "constrained-abc"])
def test_format_1_opens_whole_and_goes_on(name, tmp_path):
    expected = json.loads((SAMPLES / "studies-v1.json").read_text())[name]
    optimizer = load(shutil.copy(SAMPLES / f"{name}-v1.eabc", tmp_path))
    assert optimizer.result().x.tolist() == expected["x"]
    assert optimizer.pending.ids.tolist() == expected["pending"]
    assert len(optimizer.evaluations().id) == expected["nfev"]
    assert optimizer.resume(ring_problem()).nfev == 3000


def test_load_restores_the_parameters(path):
    AdaptiveEABCOptimizer(max_evals=30, local_search=False, random_state=4).fit(
        ring_problem()
    ).save(path)
    assert load(path).get_params() == {
        "max_evals": 30,
        "local_search": False,
        "random_state": 4,
        "batch_size": 1,
        "surrogate": "auto",
    }
