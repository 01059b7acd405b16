"""Ending a simulation's processes, also those that have detached, and also after we are killed.

Every simulation has a label in its environment, which its descendants inherit. This file is also
run as a script: a small process that waits for our death, and then clears up. So it imports
nothing of the package, and psutil only when there is work.
"""

import os
import shutil
import signal
import subprocess
import sys
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

SWEEPS = 10  # a process may fork while it is being ended


class Watchdog:
    """If this process dies before `close`, the simulations end and `folder` is removed."""

    def __init__(self, folder: Path) -> None:
        # Unique in its name, so that a run inside a simulation keeps the outer run's label.
        self.label = f"EABC_SIMULATION_{os.urandom(8).hex().upper()}"
        self._process = start_apart(
            [sys.executable, "-P", __file__, self.label, str(folder)],
            stdin=subprocess.PIPE,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
        )

    def report(self, pid: int, is_running: bool) -> None:
        """A command that clears its environment can be found only by its process id."""
        assert self._process.stdin is not None
        with suppress(OSError, ValueError):  # it has been ended
            self._process.stdin.write(b"%d %d\n" % (pid, is_running))

    def close(self) -> None:
        end_labelled(self.label)
        with self._process:
            self._process.kill()


def start_apart(command: list[str], **keywords: object) -> "subprocess.Popen[bytes]":
    """Start a process in a group of its own, so that Ctrl-C reaches only us."""
    if sys.platform == "win32":
        keywords["creationflags"] = subprocess.CREATE_NEW_PROCESS_GROUP
    else:
        keywords["start_new_session"] = True
    return subprocess.Popen(command, bufsize=0, **keywords)  # type: ignore[call-overload]


def end_group(pid: int) -> None:
    """End what is left of the group that `pid` led."""
    if sys.platform != "win32":
        with suppress(ProcessLookupError, PermissionError):
            os.killpg(pid, signal.SIGKILL)


def end_trees(pids: Iterable[int]) -> None:
    """Descendants may have a group of their own, and orphans have only the group."""
    import psutil

    for pid in pids:
        family = []
        with suppress(psutil.Error):
            parent = psutil.Process(pid)
            family = [parent, *parent.children(recursive=True)]
        end_group(pid)
        for member in family:
            with suppress(psutil.Error):
                member.kill()


def end_labelled(label: str, value: str | None = None) -> None:
    """End every process that has `label` in its environment, or only those with this `value`."""
    import psutil

    for _ in range(SWEEPS):
        found = []
        for pid in psutil.pids():
            with suppress(psutil.Error, OSError):
                own = psutil.Process(pid).environ().get(label)
                if own is not None and value in (None, own):
                    found.append(pid)
        if not found:
            return
        end_trees(found)


def _clear_up_after_parent(label: str, folder: str) -> None:
    signal.signal(signal.SIGTERM, signal.SIG_IGN)  # a batch system sends it to every process
    running = set()
    for line in sys.stdin.buffer:  # the pipe closes when the parent dies, however that happens
        pid, is_running = map(int, line.split())
        if is_running:
            running.add(pid)
        else:
            running.discard(pid)
    end_trees(running)
    end_labelled(label)
    shutil.rmtree(folder, ignore_errors=True)


if __name__ == "__main__":
    _clear_up_after_parent(*sys.argv[1:])
