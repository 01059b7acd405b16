"""Talking to the batch system.

pysqa knows each system's commands and reads their replies. We run those commands ourselves: its
own runner has no time-out, drops the scheduler's words, and refuses a folder with a space.
"""

import getpass
import os
import shutil
import subprocess
from dataclasses import dataclass
from pathlib import Path

from eabc_opt.support.errors import InputError

PYSQA_NAMES = {"slurm": "SLURM", "pbs": "TORQUE", "lsf": "LSF"}
PREFIX = "eabc"  # of our jobs' names
REPLY_SECONDS = 120.0
MOST_CANCELLED = 500  # by one command

COMPLETED, TIMED_OUT, OUT_OF_MEMORY, FAILED = "completed", "timed out", "out of memory", "failed"
# SLURM lists a job for some minutes after its end. The others just drop it.
ENDINGS = {
    "cd": COMPLETED,
    "to": TIMED_OUT,
    "oom": OUT_OF_MEMORY,
    "f": FAILED,
    "ca": "cancelled",
    "dl": "cancelled",
    "pr": "pre-empted",
    "nf": "lost its node",
    "bf": "lost its node",
}


class SchedulerError(OSError):
    """In the scheduler's own words."""


@dataclass
class Listed:
    id: int
    name: str
    is_queued: bool
    ending: str  # empty while it may still run


class Scheduler:
    def __init__(self, system: str, patience: float = REPLY_SECONDS) -> None:
        try:
            from pysqa.base.core import get_queue_commands
        except ImportError:
            raise InputError(
                "A [queue] needs pysqa. Install eabc-opt with the extra [queue]."
            ) from None
        self.system, self.patience = system, patience
        self._commands = get_queue_commands(PYSQA_NAMES[system])

    def check(self) -> None:
        if not shutil.which(program := self._commands.submit_job_command[0]):
            raise InputError(
                f"The program {program!r} was not found. Run the job where you submit to "
                f"{self.system}, or remove its [queue] table."
            )

    def submit(self, script: Path, options: list[str]) -> int:
        command = [*self._commands.submit_job_command, *options, f"./{script.name}"]
        reply = self._ask(command, script.parent)
        try:
            # Among several clusters, SLURM puts one's name after the number.
            return int(self._commands.get_job_id_from_output(reply.partition(";")[0]))
        except (ValueError, IndexError):
            raise SchedulerError(f"{command[0]} gave no job number: {_brief(reply)}") from None

    def jobs(self) -> list[Listed]:
        """Ours among them, by one question."""
        command = self._commands.get_queue_status_command
        if self.system == "slurm":
            # pysqa asks for everyone's jobs, and fails on a | in any name or folder.
            own = [f"--user={getpass.getuser()}", "--all", "--states=all", "--format=%A|%u|%t|%j|"]
            lines = self._ask([*command, *own]).splitlines()
            reply = "\n".join(n for n in lines if f"|{PREFIX}" in n and n.count("|") == 4)
        elif self.system == "pbs":
            # pysqa needs a job's variables, which PBS shows only to its owner, and one more after.
            own = [f"Job_Name = {PREFIX}", f"Job_Owner = {getpass.getuser()}@"]
            parts = self._ask(command).split("Job Id:")
            reply = "".join(f"Job Id:{p},PBS" for p in parts if all(mark in p for mark in own))
        else:
            reply = self._ask(command)
        try:
            table = self._commands.convert_queue_status(reply) if reply.strip() else None
        except (ValueError, IndexError):
            raise SchedulerError(f"{command[0]} said: {_brief(reply)}") from None
        return [
            Listed(
                int(job.jobid), job.jobname, job.status == "pending", ENDINGS.get(job.status, "")
            )
            for job in (() if table is None else table.itertuples())
        ]

    def cancel(self, ids: list[int]) -> None:
        for first in range(0, len(ids), MOST_CANCELLED):
            self._ask([*self._commands.delete_job_command, *map(str, ids[first:][:MOST_CANCELLED])])

    def _ask(self, command: list[str], folder: Path | None = None) -> str:
        # These are a user's defaults for their own eyes, and could hide our jobs.
        env = {k: v for k, v in os.environ.items() if not k.startswith(("SQUEUE_", "SCANCEL_"))}
        try:
            done = subprocess.run(
                command,
                cwd=folder,
                env=env,
                stdin=subprocess.DEVNULL,
                capture_output=True,
                text=True,
                errors="replace",
                timeout=self.patience,
                start_new_session=True,
            )
        except subprocess.TimeoutExpired:
            raise SchedulerError(f"{command[0]} gave no answer in {self.patience:g} s") from None
        except OSError as error:
            raise SchedulerError(f"{command[0]}: {error.strerror}") from None
        if done.returncode and "No unfinished job" not in done.stderr:  # LSF's empty list
            words = _brief(done.stderr or done.stdout)
            raise SchedulerError(words or f"{command[0]}: exit code {done.returncode}")
        return done.stdout


def _brief(text: str) -> str:
    return " ".join(text.split())[-400:].removesuffix(".")
