"""Choosing from a front, and watching it grow."""

import csv
import json
import signal
import subprocess
import sys
import threading

import matplotlib.pyplot as plt
import numpy as np
import pytest

from eabc_opt import AdaptiveEABCOptimizer, Choice, Problem, load, minimize, plot_front
from eabc_opt.report import watch
from eabc_opt.study.database import Study
from tests.conftest import ROOT

COST, VARIABLE, LABEL = "</script><b>cost", "<!--<img src=x>'\"", "</noscript><i>$\\oops$"
WEAR = {"wear1": 1, "wear2": 2}


def trade(p):
    a = p[VARIABLE]
    return {COST: a, "life": 10 * a**0.5, "heat": (a - 9) ** 2, "stress": 100 - a} | WEAR


def begun(path, objectives, designs=range(1, 21)):
    """Design 1 misses the limit, and every other is on the front. The id of design a is a - 1."""
    problem = Problem(
        trade,
        {VARIABLE: (0, 30), "wood": Choice([LABEL, "oak"])},
        objective=[COST, "life", "heat"][:objectives],
        maximize=["life"],
        subject_to=["stress <= 98", "wear* <= 9"],
        units={"life": "h"},
    )
    optimizer = AdaptiveEABCOptimizer(max_evals=1, random_state=0).start(problem, checkpoint=path)
    add(optimizer, designs)
    return optimizer


def add(optimizer, designs):
    optimizer.observe([{VARIABLE: a, "wood": LABEL, **trade({VARIABLE: a})} for a in designs])


def listed(page):
    cells = page.locator("[aria-label=Shortlist] tbody tr:visible td:nth-child(2)")
    return [int(text) for text in cells.all_inner_texts()]


def centre(mark):
    mark.scroll_into_view_if_needed()
    box = mark.bounding_box()
    return np.array([box["x"] + box["width"] / 2, box["y"] + box["height"] / 2])


def drag(page, start, end):
    page.mouse.move(*start)
    page.mouse.down()
    page.mouse.move(*end, steps=2)
    page.mouse.up()


def test_status_and_export_give_the_front_in_the_users_signs(eabc):
    begun("s.eabc", 2)
    text = eabc("status", "s.eabc").stdout
    rows = [
        line.split() for line in text.partition("Front\n")[2].partition("\nThese")[0].split("\n")
    ]
    assert rows[2][:3] == ["1", "2", "14.142"] and rows[-1][:3] == ["19", "20", "44.721"]
    assert len(rows) <= 13 and sum("balanced" in row for row in rows) == 1
    found = json.loads(eabc("status", "s.eabc", "--json").stdout)
    assert found["objective"] == [COST, "life"] and found["front"][2]["fun"] == [4, 20]
    front = list(csv.DictReader(eabc("export", "s.eabc", "--front").stdout.splitlines()))
    assert [row["id"] for row in front] == [str(k) for k in range(1, 20)]
    assert (front[2]["life"], front[2]["heat"], front[2]["wood"]) == ("20.0", "25.0", LABEL)
    assert float(front[2]["margin of stress <= 98"]) == pytest.approx(2)
    every = list(csv.DictReader(eabc("export", "s.eabc").stdout.splitlines()))
    assert [row["on_front"] for row in every] == ["no", *["yes"] * 19]
    assert load("s.eabc").evaluations(as_frame=True)["life"][3] == 20
    minimize(abs, [(0, 1)], max_evals=2, checkpoint="one.eabc")
    assert "no front" in eabc("export", "one.eabc", "--front").stderr


def test_plot_front(tmp_path):
    result = begun(tmp_path / "2.eabc", 2).result_
    ax = plot_front(result)
    designs, answer = ax.lines
    np.testing.assert_allclose(designs.get_xydata(), [[a, 10 * a**0.5] for a in range(2, 21)])
    assert answer.get_xydata().tolist() == [result.fun.tolist()]
    assert (ax.get_xlabel(), ax.get_ylabel()) == (COST, "life (h)")
    ax = plot_front(begun(tmp_path / "3.eabc", 3).result_)
    np.testing.assert_allclose(ax.lines[0].get_ydata(), [0, 0, 49 / 121])
    ax = plot_front(begun(tmp_path / "0.eabc", 3, [1]).result_)
    assert ax.texts[0].get_text() == "no feasible design"
    with pytest.raises(TypeError, match="two or more"):
        plot_front(minimize(abs, [(0, 1)], max_evals=2))
    plt.close("all")


def test_a_reader_points_at_designs_and_narrows_the_ranges(eabc, tmp_path, visit):
    begun("s.eabc", 3)
    eabc("report", "s.eabc")
    page = visit(tmp_path / "s.html")
    assert (page.locator(".pair").count(), page.locator(".parallel").count()) == (3, 1)
    injected = page.locator("b, i, img:not([src^='data:image/svg'])")
    assert injected.count() == 0 and listed(page) == list(range(2, 21))
    marks, detail = page.locator(".pair").first.locator(".mark"), page.locator(".detail")
    page.mouse.move(*centre(marks.nth(2)))
    for words in ("Design 3", "life (h)\t20", f"{VARIABLE}\t4", LABEL, "stress <= 98\t2"):
        assert words in detail.inner_text()
    page.mouse.click(*centre(marks.nth(0)))
    page.mouse.move(0, 0)
    assert "Design 1\n" in detail.inner_text() and "0, binding" in detail.inner_text()

    drag(page, centre(marks.nth(3)) - [3, -3], centre(marks.nth(10)) - [-3, 3])
    assert listed(page) == list(range(5, 13))
    page.get_by_label("heat to").fill("4")
    assert listed(page) == list(range(7, 12)) and marks.and_(page.locator(".out")).count() == 14
    page.get_by_role("button", name="Clear").click()
    axis = page.locator(".parallel .axis").first
    middle = centre(axis)
    drag(page, middle - [0, -3], middle - [0, 114])
    assert listed(page) == list(range(11, 21))

    assert visit(tmp_path / "s.html", 360).evaluate("document.documentElement.scrollWidth") <= 360
    plain = visit(tmp_path / "s.html", java_script_enabled=False)
    assert LABEL in plain.get_by_role("table", name="Front").inner_text()


def start_watching(study, out, monkeypatch):
    """Begin a front's study, and return its optimizer and the thread that keeps `out` current."""
    monkeypatch.setattr(watch, "POLL_SECONDS", 0.05)
    monkeypatch.setattr(watch, "REST", 0)
    optimizer, is_ready = begun(study, 2, range(1, 11)), threading.Event()
    arguments = (study, out, "", lambda _: is_ready.set())
    watcher = threading.Thread(target=watch.keep_current, args=arguments, daemon=True)
    watcher.start()
    assert is_ready.wait(60)
    return optimizer, watcher


def test_an_open_page_follows_the_run_and_keeps_the_readers_place(tmp_path, visit, monkeypatch):
    study, out = tmp_path / "s.eabc", tmp_path / "s #1.html"
    optimizer, watcher = start_watching(study, out, monkeypatch)
    page = visit(out)
    page.get_by_label(f"{COST} from").fill("8")
    page.locator("[aria-label=Shortlist] tbody tr:visible").first.click()
    page.get_by_text("Each match of the wildcards").click()
    heading = page.get_by_role("heading", name="Balanced design")
    page.set_viewport_size({"width": 1100, "height": 400})
    heading.evaluate("node => scrollBy(0, node.getBoundingClientRect().top + 5)")
    place = heading.bounding_box()["y"]

    add(optimizer, range(11, 21))
    batch = optimizer.ask()
    optimizer.tell(batch, [trade(p) | {"stress": 999} for p in batch.params])
    page.get_by_text("Watching has ended").wait_for(timeout=60_000)
    page.wait_for_load_state()
    watcher.join(60)
    assert not watcher.is_alive() and "The budget is spent" in page.inner_text(".lead")
    assert listed(page) == list(range(8, 21)) and "Design 7" in page.inner_text(".detail")
    assert heading.bounding_box()["y"] == pytest.approx(place, abs=2)
    assert page.get_by_role("table", name="Matches").is_visible()


def test_watching_goes_on_while_a_run_has_the_study_and_ends_on_ctrl_c(eabc, tmp_path):
    minimize(abs, [(0, 1)], max_evals=2, checkpoint="s.eabc")
    assert "The run has ended" in eabc("report", "s.eabc", "--watch").stdout
    words = [sys.executable, "-m", "eabc_opt", "report", tmp_path / "s.eabc", "--watch"]
    with (
        Study("s.eabc").exclusive(),
        subprocess.Popen(words, cwd=ROOT, stderr=subprocess.PIPE, text=True) as watcher,
    ):
        assert "Keeping" in watcher.stderr.readline()
        with pytest.raises(subprocess.TimeoutExpired):
            watcher.wait(0.5)
        assert 'data-live="yes"' in (tmp_path / "s.html").read_text("utf-8")
        watcher.send_signal(signal.SIGINT)
        assert watcher.wait(60) == 130 and "Traceback" not in watcher.stderr.read()
    assert 'data-live="no"' in (tmp_path / "s.html").read_text("utf-8")
