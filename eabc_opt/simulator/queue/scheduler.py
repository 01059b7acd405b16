"""Talking to the batch system.

pysqa knows each system's commands and reads their replies. We run those commands ourselves: its
own runner has no time-out, drops the scheduler's words, and refuses a folder with a space.
"""

import getpass
import os
import re
import shutil
import subprocess
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path

from eabc_opt.support.errors import InputError

PYSQA_NAMES = {"slurm": "SLURM", "pbs": "TORQUE", "lsf": "LSF"}
PREFIX = "eabc"  # of our jobs' names
REPLY_SECONDS = 120.0
MOST_CANCELLED = 500  # by one command

COMPLETED, TIMED_OUT, OUT_OF_MEMORY, FAILED = "completed", "timed out", "out of memory", "failed"
# SLURM and TORQUE list a job for some minutes after its end. LSF just drops it.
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
    "PBS C": COMPLETED,
    "PBS F": COMPLETED,
}
QUEUED = ("pending", "PBS Q", "PBS W", "PBS T")
HELD = ("rd", "rh", "se", "PBS H", "PSUSP")
SUSPENDED = ("s", "st", "PBS S", "PBS U", "SSUSP", "USUSP")
USUAL_WAITS = ("None", "Priority", "Resources")  # SLURM's reasons that pass by themselves
# These say where and as whom to submit. All other SLURM_ variables describe the job that we run in.
CLIENT_VARIABLES = ("SLURM_CONF", "SLURM_CONF_SERVER", "SLURM_CLUSTERS", "SLURM_JWT")


class SchedulerError(OSError):
    """In the scheduler's own words."""


@dataclass
class Listed:
    id: int
    name: str
    status: str  # in the batch system's own code
    reason: str = ""  # for which it waits, if that is an unusual one
    cluster: str = ""

    @property
    def ending(self) -> str:
        """How it has ended, or nothing while it may still run."""
        return ENDINGS.get(self.status, "")

    @property
    def is_queued(self) -> bool:
        return self.status in (*QUEUED, *HELD)

    @property
    def state(self) -> str:
        """What it is doing, while it has not ended."""
        if self.status in HELD or self.reason.startswith("JobHeld"):
            return "held"
        if self.is_queued:
            return "queued"
        return "suspended" if self.status in SUSPENDED else "running"


class Scheduler:
    def __init__(
        self, system: str, clusters: Iterable[str] = ("",), patience: float = REPLY_SECONDS
    ) -> None:
        try:
            from pysqa.base.core import get_queue_commands
        except ImportError:
            raise InputError(
                "A [queue] needs pysqa. Install eabc-opt with the extra [queue]."
            ) from None
        self.system, self.clusters, self.patience = system, {*clusters}, patience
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
        """Return our jobs, by one question for each cluster that they were submitted to."""
        return [job for clusters in sorted(self.clusters) for job in self._jobs_on(clusters)]

    def _jobs_on(self, clusters: str) -> list[Listed]:
        command = self._commands.get_queue_status_command
        homes, states = list[str](), list[str]()  # by job, where pysqa does not tell them
        if self.system == "slurm":
            # pysqa asks for everyone's jobs, and fails on a | in any name or folder.
            own = [
                f"--user={getpass.getuser()}",
                "--all",
                "--states=all",
                "--format=%A|%u|%t|%j|%r",
            ]
            own += [f"--clusters={clusters}"] if clusters else []
            lines, home = [], ""
            for line in self._ask([*command, *own]).splitlines():
                if line.startswith("CLUSTER:"):
                    home = line.partition(":")[2].strip()
                elif f"|{PREFIX}" in line and line.count("|") == 4:
                    lines.append(line)
                    homes.append(home)
            reply = "\n".join(lines)
        elif self.system == "pbs":
            # pysqa needs a job's variables, which PBS shows only to its owner, and one more after.
            own = [f"Job_Name = {PREFIX}", f"Job_Owner = {getpass.getuser()}@"]
            parts = self._ask(command).split("Job Id:")
            reply = "".join(f"Job Id:{p},PBS" for p in parts if all(mark in p for mark in own))
            # pysqa calls every state but R pending, also that of a job which has ended.
            states = [f"PBS {state}" for state in re.findall(r"job_state = (\w)", reply)]
        else:
            reply = self._ask(command)
        try:
            table = self._commands.convert_queue_status(reply) if reply.strip() else None
        except (ValueError, IndexError):
            raise SchedulerError(f"{command[0]} said: {_brief(reply)}") from None
        jobs = []
        for k, job in enumerate(() if table is None else table.itertuples()):
            listed = Listed(int(job.jobid), job.jobname, states[k] if states else job.status)
            if self.system == "slurm":  # the reason stands where pysqa expects the folder
                is_unusual = listed.is_queued and job.working_directory not in USUAL_WAITS
                listed.reason, listed.cluster = (
                    job.working_directory if is_unusual else "",
                    homes[k],
                )
            jobs.append(listed)
        return jobs

    def cancel(self, jobs: list[Listed]) -> None:
        for cluster in {job.cluster for job in jobs}:
            ids = [str(job.id) for job in jobs if job.cluster == cluster]
            command = self._commands.delete_job_command + (
                [f"--clusters={cluster}"] if cluster else []
            )
            for first in range(0, len(ids), MOST_CANCELLED):
                self._ask([*command, *ids[first : first + MOST_CANCELLED]])

    def _ask(self, command: list[str], folder: Path | None = None) -> str:
        # A user's defaults for their own eyes could hide our jobs. The variables of a job that we
        # run in would be passed on, and break every srun.
        withheld = (
            "SQUEUE_",
            "SCANCEL_",
            "SLURM_",
            *(("SRUN_",) if "SLURM_JOB_ID" in os.environ else ()),
        )
        env = {
            k: v
            for k, v in os.environ.items()
            if k in CLIENT_VARIABLES or not k.startswith(withheld)
        }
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
