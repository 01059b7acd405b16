"""Tolerances through the command, on the example's filter in ngspice."""

import re
import shutil
from pathlib import Path

import pytest

from eabc_opt import load
from tests.conftest import ROOT


@pytest.mark.skipif(not shutil.which("ngspice"), reason="needs ngspice")
def test_the_filter_is_centred_counted_and_reported(eabc):
    shutil.copytree(ROOT / "examples/filter", ".", dirs_exist_ok=True)
    ran = eabc("run", "job.toml")
    assert ran.returncode == 0, ran.stderr
    result = load("job.eabc").result()
    assert result.feasible and result.scatter.low > 0.5

    counted = eabc("check", "job.toml", "--at", "best", "--samples", "100")
    passed = int(re.search(r"(\d+) of 100 parts meet every limit", counted.stdout)[1])
    assert result.scatter.low - 0.1 <= passed / 100 <= result.scatter.high + 0.1

    assert eabc("report", "job.toml").returncode == 0
    assert "Built parts" in next(Path().glob("*.html")).read_text("utf-8")
    assert eabc("export", "job.toml").stdout.count(",part,") > 10
