"""What a batch job does: one simulation, whose result it leaves in its folder."""

import pickle
import shlex
import sys
import time
from contextlib import closing
from pathlib import Path

from eabc_opt.run.attempts import attempt_point
from eabc_opt.simulator.process import SHUTDOWN_SECONDS, Launcher
from eabc_opt.simulator.queue.folders import STARTED, TASK, JobFolder
from eabc_opt.support.errors import InputError


def script(folder: JobFolder, setup: list[str]) -> str:
    """The job uses our Python and our packages, whatever `setup` arranges for the simulator."""
    start = (
        f"import sys; sys.path[:] = sys.argv[3:]; import {__name__} as n; n.main(*sys.argv[1:3])"
    )
    packages = [str(Path(entry).absolute()) for entry in sys.path]
    words = [sys.executable, "-E", "-c", start, str(folder.path), folder.ticket.name, *packages]
    lines = ["set -e", f"cd {shlex.quote(str(folder.path))}", *setup, f"exec {shlex.join(words)}"]
    return "\n".join(["#!/bin/bash", *lines, ""])


def main(path: str, name: str) -> None:
    """A signal ends it without a result, and the run then asks the scheduler why."""
    folder = JobFolder.read(Path(path))
    if folder is None or folder.ticket.name != name or folder.has_result:
        return  # another job has taken its place
    evaluator, x, skip = pickle.loads((folder.path / TASK).read_bytes())
    # What a killed job leaves is evidence, so the watchdog is given another folder to remove.
    evaluator.scratch, evaluator.launcher = folder.path, Launcher(folder.path / name)
    with closing(evaluator):
        try:
            evaluator.program.resolve()
            (folder.path / STARTED).touch()
            reply = attempt_point(evaluator, x, folder.ticket.seed, skip)
        except (InputError, OSError) as error:  # of the node or the job file, not of the design
            (folder.path / STARTED).unlink(missing_ok=True)
            sys.exit(str(error))
        if reply[2] is not None and reply[2].failure:
            time.sleep(SHUTDOWN_SECONDS)  # the scheduler may be ending the job, and us last
            if evaluator.launcher.was_terminated:  # with a grace time, minutes before we are
                sys.exit("The simulation was terminated by a signal.")
        folder.write_result(reply)
