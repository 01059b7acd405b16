"""Keeping a study's page current while a run goes on."""

import time
from collections.abc import Callable
from pathlib import Path

from eabc_opt.report.page import Watched, render
from eabc_opt.report.study_page import study_parts
from eabc_opt.result import Status
from eabc_opt.run.run import Run
from eabc_opt.study.locking import is_in_use
from eabc_opt.support.files import write_text

POLL_SECONDS = 1.0
START_SECONDS = 20.0  # for a run that was started at the same moment
REST = 4  # times as long as a page took, so that the run keeps most of the processor


def keep_current(study: Path, out: Path, title: str, say: Callable[[str], None]) -> None:
    """Until the run has ended. Between the calls of ask and tell, or of --once, it has not."""
    if not study.exists():
        say(f"Waiting {START_SECONDS:.0f} s for {study} to appear.")
        deadline = time.monotonic() + START_SECONDS
        while not study.exists() and time.monotonic() < deadline:
            time.sleep(POLL_SECONDS / 4)
    seen, parts, status, has_told = None, None, Status.RUNNING, False
    shows_stop = False  # the page says that no run has the study open
    try:
        while True:
            if seen != (version := _version(study)) or parts is None:
                began, run, is_first = time.monotonic(), Run.open(study), parts is None
                seen, parts, status = version, study_parts(run), run.result(True).status
                write_text(out, render(title, *parts, Watched(time.time(), is_live=True)))
                shows_stop = False
                if is_first:
                    say(f"Keeping {out} current. Open it in a browser; Ctrl-C stops watching.")
                rest = time.monotonic() + REST * (time.monotonic() - began)
            while is_in_use(study) and time.monotonic() < rest:
                time.sleep(POLL_SECONDS)
            if not is_in_use(study) and seen == _version(study):
                if status != Status.RUNNING:
                    return
                if not has_told:
                    say("The study is unfinished, and no run has it open. Waiting for the next.")
                if not shows_stop:
                    write_text(out, render(title, *parts, Watched(time.time(), True, True)))
                has_told = shows_stop = True
            elif shows_stop:
                seen = None  # a run has begun, so the page is written anew
            time.sleep(POLL_SECONDS)
    finally:
        if parts is not None:  # an open page learns that it is the last
            write_text(out, render(title, *parts, Watched(time.time(), False, shows_stop)))


def _version(study: Path) -> tuple[int, int] | None:
    return ((stat := study.stat()).st_mtime_ns, stat.st_size) if study.exists() else None
