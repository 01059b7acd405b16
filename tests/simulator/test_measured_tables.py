"""Tables of measurements as loggers and spreadsheets write them."""

import pytest

from eabc_opt.simulator import load_job

JOB = """[variables]
a = { low = 0, high = 1 }
[measured]
level = { file = "rig.csv", along = "time" }
[search]
max_evals = 9
"""


def measured(folder, table):
    (folder / "job.toml").write_text(JOB)
    (folder / "rig.csv").write_text(table)
    return load_job(folder / "job.toml").problem.spec.measured["level"][""]


@pytest.mark.parametrize(
    "times",
    [
        ("2026-03-14 23:50:00", "2026-03-15 00:10:00"),
        ("14.03.2026 23:50", "15.03.2026 00:10"),
        ("3/14/2026 11:50 PM", "3/15/2026 12:10 AM"),
        ("23:50:00", "00:10:00"),
    ],
)
def test_dates_count_as_seconds_from_the_first(times, tmp_path):
    assert measured(tmp_path, "time,level\n{},1.5\n{},2.5\n".format(*times))["at"] == [0, 1200]


def test_dates_with_two_readings_are_refused(tmp_path):
    with pytest.raises(ValueError, match="the day or the month"):
        measured(tmp_path, "time,level\n01/02/2026,1.5\n02/03/2026,2.5\n")


def test_a_loggers_header_rows_and_overload_mark_are_no_readings(tmp_path):
    found = measured(tmp_path, "time,level\nTS,m\n,Avg\n0,1.5\n10,9.9e37\n20,2.5\n")
    assert (found["values"], found["at"]) == ([1.5, None, 2.5], [0, 10, 20])
