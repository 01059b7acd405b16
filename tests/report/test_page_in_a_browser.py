"""What a reader of the page sees and does, also with a finger and at a telephone's width."""

import base64

import numpy as np
import pytest

from eabc_opt import AdaptiveEABCOptimizer, Problem, load, minimize, sweep
from eabc_opt.estimators.base import run_of
from eabc_opt.report.study_page import study_page
from eabc_opt.report.sweeps import sweep_page
from tests.report.test_fronts_shown import (
    COST,
    LABEL,
    VARIABLE,
    begun,
    centre,
    listed,
    start_watching,
    trade,
)

TELEPHONE = 360


@pytest.fixture
def page_of(tmp_path, visit):
    def opened(study, **options):
        (tmp_path / "page.html").write_text(study_page(run_of(load(study)), "Test"), "utf-8")
        return visit(tmp_path / "page.html", **options)

    return opened


@pytest.fixture
def watched(tmp_path, visit, monkeypatch):
    """A front's study that no run has open, and the page that watches it."""
    out = tmp_path / "s.html"
    optimizer, watcher = start_watching(tmp_path / "s.eabc", out, monkeypatch)
    yield optimizer, visit(out)
    batch = optimizer.ask()
    optimizer.tell(batch, [trade(p) for p in batch.params])
    watcher.join(60)


def test_a_watched_page_says_that_the_run_has_stopped(watched):
    _, page = watched
    page.get_by_text("The run has stopped before its end").wait_for()
    assert "follows the run" not in page.inner_text("#watched")
    assert page.locator(".lead.good").count() == 0


def test_typing_is_left_alone_and_a_beaten_design_is_named(watched):
    optimizer, page = watched
    page.get_by_text("The run has stopped before its end").wait_for()
    page.locator("[aria-label=Shortlist] tbody tr").first.click()
    field = page.get_by_label(f"{COST} to")
    field.press_sequentially("80.")
    optimizer.observe([{VARIABLE: 2.5, "wood": LABEL, **trade({VARIABLE: 2.5}), COST: 1.5}])
    page.wait_for_timeout(5000)
    page.keyboard.type("5")
    assert field.input_value() == "80.5"
    field.blur()
    page.get_by_text("Design 1, which you kept, has left the front").wait_for()


def test_a_finger_only_scrolls_and_a_shown_value_keeps_its_design(tmp_path, page_of):
    begun(tmp_path / "s.eabc", 2)
    page = page_of(tmp_path / "s.eabc", width=TELEPHONE, has_touch=True)
    x, y = centre(page.locator("svg.pair"))
    screen = page.context.new_cdp_session(page)
    for kind, shift in (("Start", 0), ("Move", 20), ("Move", 40), ("End", None)):
        points = [] if shift is None else [{"x": x + shift, "y": y - shift / 2}]
        screen.send("Input.dispatchTouchEvent", {"type": f"touch{kind}", "touchPoints": points})
    assert len(listed(page)) == 19
    for side in ("from", "to"):
        page.get_by_label(f"life (h) {side}").fill("17.321")  # it is 17.3205
    assert listed(page) == [3]


def test_long_names_on_parallel_axes_are_listed_in_full(path, page_of):
    names = [f"pressure_drop_in_{pipe}_branch_total" for pipe in ("north", "south", "west")]

    def drops(p):
        return dict(zip(names, (p["a"], 1 - p["a"], (p["a"] - 0.5) ** 2), strict=True))

    minimize(drops, {"a": (0, 1)}, objective=names, max_evals=6, checkpoint=path)
    assert page_of(path, width=TELEPHONE).locator(".plots li").all_inner_texts() == names


def test_limits_go_by_their_sides_and_fit_a_telephone(path, page_of):
    def clocked(p):
        times = {"delay": 0.5e-9, "period": 1e-9}
        return {"電力": p["hertz"] * 1e-9, "stress": 285e6, "strength": 500e6} | times

    limits = ["delay <= period", "stress <= 0.6*strength"]
    box = {"hertz": (2.4e9, 2.40001e9)}
    options = {"x0": [2.400005e9], "max_evals": 4, "checkpoint": path}
    result = minimize(clocked, box, objective="電力", subject_to=limits, **options)
    assert [limit.margin / limit.scale for limit in result.limits] == pytest.approx([0.5, 0.05])
    assert not any(limit.binding for limit in result.limits)
    page = page_of(path, width=TELEPHONE)
    table = page.get_by_role("table", name="Limits")
    assert table.locator("tbody td:first-child").all_inner_texts() == limits[::-1]
    margin = table.get_by_role("columnheader", name="margin").bounding_box()
    assert margin["x"] + margin["width"] <= TELEPHONE
    assert "2400005000" in page.get_by_role("table", name="Best design").inner_text()
    picture = page.locator("img").first.get_attribute("src").partition(",")[2]
    assert ">電力</text>" in base64.b64decode(picture).decode()


def test_failures_that_differ_in_a_number_are_one_cause(path, page_of):
    def meshed(p):
        if p["a"] > 0.2:
            raise ValueError(f"negative volume at node {int(1e6 * p['a'])}")
        return {"cost": p["a"]}

    optimizer = AdaptiveEABCOptimizer(max_evals=6, random_state=0)
    starts = [[0.1], [0.3], [0.15], [0.5], [0.05], [0.7]]
    problem = Problem(meshed, {"a": (0, 1)}, objective="cost", x0=starts)
    optimizer.minimize(problem, on_error="skip", checkpoint=path)
    rows = page_of(path).get_by_role("table", name="Failures").locator("tbody tr")
    assert rows.count() == 1 and rows.inner_text().startswith("3")


def test_a_sweep_shows_a_curve_as_one(tmp_path, visit):
    def wave(p):
        return {"cost": p["a"], "size": p["a"], "wave": p["a"] * np.linspace(0, 1, 500)}

    problem = Problem(wave, {"a": (0, 4)}, objective="cost", subject_to="size >= 1")
    results = sweep(problem, "size", [1, 2], max_evals=16, random_state=0)
    (tmp_path / "sweep.html").write_text(sweep_page(results, "size", "Test"), "utf-8")
    page = visit(tmp_path / "sweep.html")
    assert page.get_by_role("table", name="Designs").locator("tbody tr").count() == 6
    assert page.get_by_alt_text("The curve wave").count() == 1


def test_a_slider_moves_the_outputs_and_margins(path, page_of):
    def plate(p):
        return {"mass": p["t"] + 2 * p["w"], "sag": 1 / p["t"]}

    box = {"t": (1, 5), "w": (1, 2)}
    minimize(
        plate,
        box,
        objective="mass",
        subject_to=["sag <= 0.5"],
        max_evals=25,
        checkpoint=path,
        random_state=0,
    )
    page = page_of(path)
    cells = page.get_by_label("What if").locator("td:last-child")
    page.locator("#sliders input").first.fill("0")
    mass, sag, margin, chance = cells.all_inner_texts()
    assert [float(cell.split()[0]) for cell in (mass, sag)] == pytest.approx([3, 1], rel=0.02)
    assert margin.endswith("missed") and chance == "0%"
