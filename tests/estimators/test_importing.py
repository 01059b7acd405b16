"""What an imported table says is taken as it was meant."""

import zipfile

import openpyxl
import pandas as pd
import pytest

from eabc_opt import AdaptiveEABCOptimizer, Choice, load, minimize
from eabc_opt.support.errors import InputError


def started(bounds=None, **goal):
    optimizer = AdaptiveEABCOptimizer(max_evals=30, random_state=0)
    return optimizer.start(bounds or {"t": (0, 10)}, **{"objective": "mass"} | goal)


def as_file(rows, folder):
    pd.DataFrame(rows).to_csv(folder / "rows.csv", index=False)
    return folder / "rows.csv"


@pytest.mark.parametrize("form", [as_file, lambda rows, _: pd.DataFrame(rows)])
@pytest.mark.parametrize(
    ("status", "is_failure"),
    [
        *[(text, True) for text in ("Failed: mesh error", "failed (timeout)", "aborted", False)],
        *[(text, True) for text in ("timed out", "TIME_OUT", "mesh error", "not converged")],
        *[(text, False) for text in ("suspect", "no error", "ok but diverged", 3)],
    ],
)
def test_only_a_known_status_is_a_success(form, status, is_failure, tmp_path):
    optimizer = started()
    rows = [[1, 1.0, status], [2, 5.0, "OK"], [3, 7.0, None]]
    rows = [dict(zip(("t", "mass", "Status"), row, strict=True)) for row in rows]
    report = optimizer.observe(form(rows, tmp_path))
    assert (report.added, report.failed, optimizer.result().fun) == (2 + is_failure, is_failure, 5)
    assert is_failure or f"the status '{status}' is unknown" in report.text()


@pytest.mark.parametrize("name", ["g", "h", "g[0]", "status"])
def test_outputs_may_have_any_name(name, tmp_path):
    optimizer = started(subject_to=[f"{name} >= 2"])
    optimizer.observe(as_file([{"t": t, "mass": t, name: t, "h": t} for t in (1, 3)], tmp_path))
    batch = optimizer.ask()
    optimizer.tell(batch, [{"mass": 9, name: t, "h": t} for (t,) in batch.x])
    assert optimizer.result().outputs == {"mass": 3, name: 3, "h": 3}


def test_a_table_may_lack_some_of_what_a_wildcard_stands_for(tmp_path):
    def model(p):
        return {"mass": p["t"], "stress_a": 200 / p["t"], "stress_b": 500 / p["t"]}

    path, goal = tmp_path / "s.eabc", {"objective": "mass", "subject_to": "stress_* <= 100"}
    minimize(model, {"t": (1, 10)}, **goal, max_evals=6, random_state=0, checkpoint=path)
    report = load(path).observe(as_file([{"t": 2, "mass": 2, "stress_a": 100}], tmp_path))
    assert report.added == 1 and load(path).result().fun >= 4.999


def test_every_label_survives_an_export(eabc, tmp_path):
    labels = [None, " a", "a", "a ", "None ", "=1", 2, True]
    bounds, goal = {"c": Choice(labels)}, {"objective": "mass", "max_evals": 8}
    minimize(
        lambda p: {"mass": labels.index(p["c"])}, bounds, **goal, checkpoint=tmp_path / "s.eabc"
    )
    assert eabc("export", "s.eabc", "--out", "all.csv").returncode == 0
    optimizer = started(bounds, checkpoint=tmp_path / "new.eabc")
    assert optimizer.observe(tmp_path / "all.csv").added == len(labels)
    found = optimizer.evaluations()
    assert found.x.ravel().tolist() == found.f.tolist()


def workbook(folder, stored):
    """As a script writes it, and then with `stored` as the formula's value."""
    book = openpyxl.Workbook()
    for row in (["t", "mass", "note"], [1, "=A2*2", "=A2"], [2, 4]):
        book.active.append(row)
    book.save(folder / "a.xlsx")
    with zipfile.ZipFile(folder / "a.xlsx") as old, zipfile.ZipFile(folder / "b.xlsx", "w") as new:
        for name in old.namelist():
            content = old.read(name).replace(b"<v />", b"<v/>").replace(b"<v></v>", b"<v/>")
            new.writestr(name, content.replace(b"*2</f><v/>", b"*2</f><v>%s</v>" % stored))
    return folder / "b.xlsx"


def test_formulas_need_their_stored_values(tmp_path):
    for stored in (b"", b"0"):
        with pytest.raises(InputError, match=r"line 2: mass is a formula .* recalculate"):
            started().observe(workbook(tmp_path, stored))
    assert started().observe(workbook(tmp_path, b"2")).added == 2
