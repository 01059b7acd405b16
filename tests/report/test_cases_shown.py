"""Few lines, and true ones, for a study with cases and wildcards."""

import re

import numpy as np
import pytest

from eabc_opt import AdaptiveEABCOptimizer, EABCOptimizer, Problem, load
from eabc_opt.report import status
from eabc_opt.report.study_page import study_page
from eabc_opt.run.run import Run
from tests.report.test_hand_over import exported, rows_of, solved

HOSTILE = "</script><b>"


def bar(p):
    stresses = {f"s{k}": p["load"] * (k + 1) / p["t"] for k in range(20)}
    return {"mass": p["t"], "sag": (300 - p["load"]) / p["t"], **stresses}


def imported(path, loads, thicknesses, **goal):
    """Each thickness in every case. The last case is the heaviest, and has a hostile name."""
    labels = [*(f"c{load}" for load in loads[:-1]), HOSTILE]
    cases = {label: {"load": load} for label, load in zip(labels, loads, strict=True)}
    problem = Problem(bar, {"t": (1, 100)}, objective="mass", cases=cases, **goal)
    optimizer = AdaptiveEABCOptimizer(max_evals=10**4).start(problem, checkpoint=path)
    rows = [{"t": t, "case": n, **bar({"t": t} | c)} for t in thicknesses for n, c in cases.items()]
    optimizer.observe(rows)
    return Run.open(path)


@pytest.fixture(scope="module")
def many(tmp_path_factory):
    limits = ["sag <= 100", "s1* <= 1000", "s0 <= 40.1", "sag <= 41 @ c15*"]
    path = tmp_path_factory.mktemp("cases") / "s.eabc"
    return imported(path, range(1, 201), [2, 9, 5, 40], subject_to=limits)


def test_a_line_for_each_written_limit_with_its_worst_and_the_tightest_first(many):
    text = status.as_text(many)
    lines = text.partition("Limits\n")[2].partition("\n\n")[0].splitlines()[2:]
    assert [re.split(" {2,}", line) for line in lines] == [
        ["sag <= 41 @ c15*", "c15", "31.667", "9.333", "met"],
        ["s0 <= 40.1", HOSTILE, "22.222", "17.88", "met"],
        ["s1* <= 1000", f"s19 in {HOSTILE}", "444.44", "555.6", "met (all 11)"],
        ["sag <= 100", "c1", "33.222", "66.78", "met"],
    ]
    assert "Best design (imported, not verified)" in text and len(text.splitlines()) < 35
    assert re.search(r"s1\* +11 values, .* 0.22222 +444.44\n", text)


def test_start_and_runners_up_are_whole_designs_with_their_worst_values(many):
    page = study_page(many, "")
    assert 'class="lead"' in page  # neither good nor bad, until it is verified
    assert "in every case, had mass = 2 and missed a limit" in page
    assert rows_of(page, "Runners-up")[1] == ["mass", "9", "40"]


def test_no_limit_is_folded_away(tmp_path):
    limits = [f"s{k} <= {100 * (k + 1) + 20 - k}" for k in range(20)]
    run = imported(tmp_path / "s.eabc", [50, 100], [1], subject_to=limits)
    page = study_page(run, "").partition('<section data-title="Limits">')[2]
    shown = rows_of(page.partition("<details")[0], "Limits")[1:]
    assert [row[0] for row in shown] == limits[::-1]
    assert all(limit in status.as_text(run) for limit in limits)


def test_the_export_and_the_frame_have_a_row_per_simulation_and_import_again(many, eabc, tmp_path):
    rows = exported(many)
    assert len(rows) == 800 and [rows[k]["case"] for k in (0, 199, 200)] == ["c1", HOSTILE, "c1"]
    assert {row["design_id"] for row in rows if row["t"] == "9.0"} == {"200"}
    frame = load(many.path).evaluations(as_frame=True)
    assert [frame.index.name, *frame] == list(rows[0])
    assert frame["case"].tolist() == [row["case"] for row in rows]
    eabc("export", many.path, "--out", "all.csv")
    imported(tmp_path / "new.eabc", range(1, 201), [50])
    again = load(tmp_path / "new.eabc")
    assert again.observe("all.csv").added == 800
    assert list(again.evaluations(as_frame=True))[:3] == ["t", "case", "mass"]


def test_200_cases_are_one_small_picture(many, visit, tmp_path):
    (path := tmp_path / "s.html").write_text(study_page(many, ""), encoding="utf-8")
    page = visit(path, width=400)
    table = page.get_by_role("table", name="Cases")
    assert table.locator("tbody tr").count() == 200 and table.bounding_box()["height"] < 750
    assert table.locator(".framed").all_inner_texts() == ["9.33", "17.9", "556", "66.8"]
    named = table.locator("tbody tr:not(.stripe) th").all_inner_texts()
    assert named[0] == "c15" and {HOSTILE, "c1"} < set(named)
    assert table.locator("tbody td:nth-child(2):not(:empty)").count() == 11  # c15, and c150 on
    assert page.locator("b, script").count() == 0
    assert page.evaluate("document.documentElement.scrollWidth") <= 400
    page.get_by_label("Open the thin stripes").check()
    assert table.bounding_box()["height"] > 200 * 15


def test_stripes_that_cases_share_show_the_worst_of_them(tmp_path):
    run = imported(tmp_path / "s.eabc", range(1, 601), [1], subject_to=["s0 <= 300.5"])
    rows = re.findall(
        r'<th scope="row">(.*?)</th><td class="(level\d).*?>(.*?)<', study_page(run, "")
    )
    assert len(rows) == 12 + 250 and rows[12] == ("c588 and 2 more", "level0", "-288")


def test_a_case_that_fails_is_named(tmp_path):
    def simulate(p):
        return np.nan if p["load"] == 2 and p["t"] > 50 else bar(p)

    problem = Problem(simulate, {"t": (1, 100)}, objective="sag", cases={"load": [1, 2, 3]})
    run = solved(problem, tmp_path / "s.eabc", 90, method="eabc")
    assert re.search(rf"\n{run.n_failed} +in the case load=2: ", status.as_text(run))
    assert rows_of(study_page(run, ""), "Failures")[1][1].startswith("in the case load=2: ")


def test_status_says_when_a_jobs_formulas_or_cases_have_changed(eabc, tmp_path):
    text = (
        'minimize = "cost"\ncases = { load = [1, 2] }\n[define]\ncost = "3 * mass"\n'
        "[variables]\nt = { low = 1, high = 9 }\n[search]\nmax_evals = 20\n"
    )
    (job := tmp_path / "job.toml").write_text(text)
    assert eabc("ask", job).returncode == 0 and not eabc("status", job).stderr
    for old, new in (("3 *", "4 *"), ("2]", "2, 3]")):
        job.write_text(text.replace(old, new))
        assert "has changed" in eabc("status", job).stderr


@pytest.mark.parametrize("told", [0, 1, 2])
@pytest.mark.parametrize(
    "goal",
    [{"objective": "mass"}, {"objective": ["mass", "sag"]}, {"measured": {"sag": 3.0}}],
    ids=["one", "front", "fit"],
)
def test_every_command_reads_a_study_without_a_feasible_design(eabc, goal, told):
    problem = Problem(bar, {"t": (1, 9)}, cases={"load": [1, 2]}, subject_to=["s1 <= 0"], **goal)
    kind = AdaptiveEABCOptimizer if "objective" in goal else EABCOptimizer
    optimizer = kind(random_state=0).start(problem, checkpoint="s.eabc")
    for _ in range(told):
        batch = optimizer.ask(1)
        optimizer.tell(batch, [bar(p) for p in batch.params])
    assert len(optimizer.evaluations(as_frame=True)) == told
    for words in (["status"], ["status", "--json"], ["report"]):
        assert eabc(*words, "s.eabc").returncode == 0
    assert len(eabc("export", "s.eabc").stdout.splitlines()) == 1 + told
