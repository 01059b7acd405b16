import csv
import shutil
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest
from pymoo.algorithms.soo.nonconvex.de import DE

from eabc_opt import EABCOptimizer, Problem
from eabc_opt.bench import compare, rebuild
from eabc_opt.bench import statistics as stats
from eabc_opt.bench.methods import NAMES
from eabc_opt.bench.referee import BudgetSpent, Referee, standing
from eabc_opt.goal.feasibility import Rules
from eabc_opt.problems import cec2010
from tests.conftest import Spy, ring

SMALL_BUDGET_PEERS = ("scipy:cobyla", "scipy:cobyqa", "nlopt:cobyla", "nomad", "optuna:gp")
QUICK = (
    "bench",
    "--problems",
    "C01,C09",
    "--dim",
    10,
    "--runs",
    2,
    "--max-evals",
    400,
    "--no-complexity",
)


def feasible(*values):
    return [{"f": f, "violated": 0, "mean_violation": 0} for f in values]


def infeasible(*violations):
    return [{"f": -v, "violated": 1, "mean_violation": v} for v in violations]


def test_the_competitions_ranks():
    ranks = stats.competition_ranks(
        {
            "far": infeasible(5, 5), "near": infeasible(1, 3), "half": feasible(0) + infeasible(1),
            "mostly": feasible(9, 9) + infeasible(9), "poor": feasible(1, 99),
            "good": feasible(0.1, 0.1, 0.1), "twin": feasible(0.1),
        }
    )  # fmt: skip
    assert ranks == {
        "good": 1.5,
        "twin": 1.5,
        "poor": 3,
        "mostly": 4,
        "half": 5,
        "near": 6,
        "far": 7,
    }


@pytest.mark.parametrize(
    ("ours", "theirs", "verdict"),
    [
        (feasible(1, 2, 3, 4), feasible(5, 6, 7, 8), 1),  # z = (10 - 18) / sqrt(12) = -2.31
        (feasible(1, 2, 3, 6), feasible(4, 5, 7, 8), 0),  # z = -1.73
        (feasible(1, 1, 1, 1), feasible(1, 1, 1, 1), 0),
        (infeasible(1, 2, 3, 4), feasible(5, 6, 7, 8), -1),
        (infeasible(1, 2, 3, 4), infeasible(5, 6, 7, 8), 1),
    ],
)
def test_the_rank_sum_test_follows_the_feasibility_order(ours, theirs, verdict):
    assert stats.rank_sum_verdict(ours, theirs) == verdict == -stats.rank_sum_verdict(theirs, ours)


def test_medians_solved_and_matches():
    assert stats.median(infeasible(2, 1) + feasible(7))["mean_violation"] == 1
    assert [stats.is_solved(run, -100) for run in feasible(-99.995, -99.98) + infeasible(100)] == [
        True,
        False,
        False,
    ]
    assert [
        stats.compare_medians(run, feasible(0)[0]) for run in feasible(-1, 5e-5, 1) + infeasible(1)
    ] == [1, 0, -1, -1]


def test_a_standing_as_the_competition_reports_it():
    found = standing(np.array([7, 2.0, -1, 0.5, -0.002, 1e-4]), Rules(3, np.full(2, 1e-4)))
    assert found == {
        "f": 7,
        "violated": 3,
        "mean_violation": pytest.approx(2.502 / 5),
        "c": [1, 1, 1],
    }


def test_the_referee_cuts_batches_at_exact_checkpoints():
    referee = Referee(Problem(lambda x: -x[0], [(0, 999)]), budget=100)
    with pytest.raises(BudgetSpent):
        for start in range(0, 999, 33):
            referee.observe(np.arange(start, start + 33.0)[:, None])
    assert [(s["evals"], s["f"]) for s in referee.verdict()["standings"]] == [
        (10, -9),
        (50, -49),
        (100, -99),
    ]


@pytest.mark.parametrize(
    "name", [name for name in NAMES if name not in ("abc", *SMALL_BUDGET_PEERS)]
)
def test_every_solver_gets_exactly_the_budget_and_is_judged_on_what_it_evaluated(name):
    spy = Spy(lambda x: ring(x)[:2])
    problems = {"ring": Problem(spy, [(-2, 2)] * 3, vectorized=True)}
    first, again = (
        compare(name, problems, runs=1, max_evals=277, complexity=False).runs for _ in "12"
    )
    x = spy.points[-277:]
    assert len(spy.seen) == 2 * (277 + name.startswith("pymoo")) and np.abs(x).max() <= 2
    assert first == again and first[-1]["f"] == ring(x)[0][x[:, 0] >= 0.2].min()


def test_the_bench_runs_the_same_algorithm_as_the_estimator():
    runs = compare("eabc,n_sources=10", "C01", dim=10, runs=2, max_evals=900, complexity=False).runs
    assert (
        runs[-1]["f"]
        == EABCOptimizer(n_sources=10, max_evals=900, random_state=1).minimize(cec2010("C01")).fun
    )


def test_the_papers_figures_stand_beside_ours(eabc):
    printed = eabc("bench", "--problems", "C01", "--dim", 10, "--runs", 1).stdout
    assert (
        "200,000      E-ABC paper  -0.747271  -0.725565" in printed and "(T2 - T1) / T1" in printed
    )


def test_a_folder_holds_everything_and_is_rebuilt_without_running(eabc, tmp_path, monkeypatch):
    (tmp_path / "theirs.csv").write_text(
        "Dim;Problem;Run;Evals;F;Violated;Mean_violation\n10;c01;1;400;-0,9;0;0\n"
    )
    done = eabc(
        *QUICK,
        "--method",
        "eabc",
        "--method",
        "pymoo:DE,pop_size=20",
        "--against",
        "theirs.csv",
        "--out",
        "r",
        "--workers",
        2,
    )
    assert done.returncode == 0, done.stderr
    header, *rows = csv.reader(Path("r/runs.csv").read_text("utf-8-sig").splitlines())
    assert header == ["method", "dim", "problem", "run", "evals", "f", "violated", "mean_violation"]
    assert len(rows) == 24 and {row[4] for row in rows} == {"40", "200", "400"}
    made = {
        name: Path("r", name).read_bytes()
        for name in (
            "report.html",
            "tables.md",
            "tables.tex",
            "tables/ranks-10d.csv",
            "convergence-10d.svg",
        )
    }
    assert made["tables/ranks-10d.csv"].decode().endswith(",1.0\n")
    for name in made:
        Path("r", name).unlink()
    monkeypatch.setattr("eabc_opt.bench.protocol.perform", None)
    assert eabc("report", "r").returncode == 0
    assert made == {name: Path("r", name).read_bytes() for name in made}


def test_a_killed_benchmark_goes_on_without_redoing_runs(eabc, tmp_path):
    words = [*map(str, QUICK), "--runs", "12", "--max-evals", "2000"]
    process = subprocess.Popen([sys.executable, "-m", "eabc_opt", *words, "--out", "r"])
    log = tmp_path / "r/runs.jsonl"
    while process.poll() is None and not (log.exists() and log.read_bytes().count(b"\n") >= 2):
        time.sleep(0.01)
    process.kill()
    process.wait()
    finished = log.read_bytes().rpartition(b"\n")[0]
    log.write_bytes(finished + b'\n{"method":"ea')
    assert eabc(*words, "--out", "r").stdout == eabc(*words).stdout
    assert log.read_bytes().startswith(finished) and log.read_bytes().count(b"\n") == 24


@pytest.mark.parametrize(
    ("change", "words"),
    [(("--max-evals", 500), "max_evals was 400"), (("--seed", 1), "seed was 0")],
)
def test_a_folder_refuses_other_settings(eabc, change, words):
    eabc(*QUICK, "--out", "r")
    assert words in eabc(*QUICK, *change, "--out", "r").stderr


def test_a_users_factory_and_a_change_to_it(eabc, tmp_path):
    source = (
        "from pymoo.algorithms.soo.nonconvex.de import DE\n"
        "def make(size=10):\n    return DE(pop_size=size)\n"
    )
    (tmp_path / "my_solver.py").write_text(source)
    words = (*QUICK, "--method", "my_solver:make", "--sweep", "size=6,8", "--out", "r")
    assert "my_solver:make,size=8" in eabc(*words, "--workers", 2).stdout
    (tmp_path / "my_solver.py").write_text(source.replace("10", "100"))
    assert "other settings" in eabc(*words).stderr


def test_other_problems_and_the_original_abc_where_it_applies():
    methods = {"plain": "abc", "mine": lambda: DE(pop_size=10)}
    found = compare(
        methods,
        "pymoo:sphere pymoo:g1 pressure_vessel",
        dim=3,
        runs=1,
        max_evals=100,
        complexity=False,
    )
    assert {(run["method"], run["problem"], run["dim"]) for run in found.runs} == {
        ("plain", "pymoo:sphere", 3),
        ("mine", "pymoo:sphere", 3),
        ("mine", "pymoo:g1", 13),
        ("mine", "pressure_vessel", 4),
    }


@pytest.mark.parametrize(
    ("words", "complaint"),
    [
        (("--method", "adaptiv"), "Did you mean 'adaptive'"),
        (("--method", "pymoo:DE,popsize=9"), "Did you mean 'pop_size'"),
        (("--method", "eabc,n_sources=1"), "n_sources must be"),
        (("--method", "eabc,max_evals=9"), "set for all methods"),
        (("--method", "nowhere:make"), "Cannot load"),
        (("--method", "abc"), "constrained-abc"),
        (("--problems", "C19"), "C01 to C18"),
        (("--problems", "pymoo:zdt1"), "takes one objective, but pymoo:zdt1 has 2"),
        (("--dim", "ten"), "whole numbers"),
        (("--sweep", "limit"), "must read like"),
        (("--plot", "C05"), "Cannot plot C05"),
        (("--against", "none.csv"), "Cannot read"),
    ],
)
def test_mistakes_are_refused_before_anything_runs(eabc, words, complaint):
    done = eabc(*QUICK, *words, "--out", "r")
    assert done.returncode == 1 and complaint in done.stderr and not Path("r").exists()


def test_other_peoples_runs_must_meet_ours_and_may_vary_in_spelling(eabc):
    header = "method,dim,problem,run,evals,f,violated,mean_violation\n"
    Path("far.csv").write_text(header + "mine,30,C01,1,400,-0.5,0,0\n")
    done = eabc(*QUICK, "--against", "far.csv", "--out", "r")
    assert done.returncode == 1 and "c01 at 30D" in done.stderr and not Path("r").exists()

    Path("near.csv").write_text(header + "Mine,10,C01,1,400,-0.5,0,0\nMINE,10,C01,2,400,-0.6,0,0\n")
    found = compare(
        "eabc", "C01", dim=10, runs=1, max_evals=400, against="near.csv", complexity=False
    )
    assert [row[:2] for row in found.tables["Summary, 10D"].rows] == [["eabc", 1], ["Mine", 2]]


def test_results_folder_format_1(tmp_path):
    folder = shutil.copytree(Path(__file__).parent.parent / "samples/results-v1", tmp_path / "r")
    expected = (folder / "runs.csv").read_text()
    assert len(rebuild(folder).runs) == 6 and (folder / "runs.csv").read_text() == expected


def test_results_folder_format_2(tmp_path):
    folder = shutil.copytree(Path(__file__).parent.parent / "samples/results-v2", tmp_path / "r")
    expected = (folder / "runs.csv").read_text()
    assert {row["problem"] for row in rebuild(folder).runs} == {"pymoo:bnh", "tension_spring"}
    assert (folder / "runs.csv").read_text() == expected


def test_several_objectives_are_compared_by_hypervolume(tmp_path):
    methods, options = ["adaptive", "pymoo:NSGA2,pop_size=6"], {"evals_per_dim": 6, "out": tmp_path}
    compare(methods, "pymoo:bnh", runs=1, **options)
    found = compare(methods, "pymoo:bnh", runs=2, **options)
    ((_, _, ours, theirs),) = found.tables["Medians, fixed size"].rows
    assert 100 >= ours > theirs > 20 and ours > 95
    assert found.tables["Ranks, fixed size"].rows == [["pymoo:bnh", 1, 2]]
    growing = [row["f"] for row in found.runs[:3]]
    assert growing == sorted(growing) and rebuild(tmp_path).runs == found.runs
