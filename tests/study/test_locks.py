"""The locks of a study, on disks that have them and on those that do not."""

import errno
import os
import sqlite3
import subprocess
import sys
from contextlib import closing

import pytest

from eabc_opt import StudyError, load, minimize
from eabc_opt.study.database import is_meant_as_study

WRITE = "import sqlite3, sys; sqlite3.connect(sys.argv[1], timeout=0).execute('BEGIN IMMEDIATE')"


def study_at(path):
    return minimize(sum, [(0, 1)], max_evals=5, random_state=0, checkpoint=path)


def test_reading_a_study_keeps_the_locks_of_another_thread(tmp_path):
    study_at(path := tmp_path / "study.db")
    with closing(sqlite3.connect(path)) as writer:
        writer.execute("BEGIN IMMEDIATE")
        assert is_meant_as_study(path) and load(path).result().nfev == 5
        other = subprocess.run([sys.executable, "-c", WRITE, path], capture_output=True, text=True)
    assert "database is locked" in other.stderr


@pytest.mark.parametrize("code", [errno.EOPNOTSUPP, errno.ENOLCK])
def test_a_disk_without_locks_is_named_as_the_cause(code, monkeypatch, tmp_path):
    def refuse(*_):
        raise OSError(code, os.strerror(code))

    monkeypatch.setattr("fcntl.flock", refuse)
    with pytest.raises(StudyError, match="no file locks"):
        study_at(tmp_path / "s.eabc")
