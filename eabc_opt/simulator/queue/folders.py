"""The folder of one batch job, beside the study: all that a later run needs to find it again."""

import json
import os
import shutil
from contextlib import suppress
from dataclasses import asdict, dataclass
from pathlib import Path

from eabc_opt.evaluation.observations import Failure, Note, Observations, Schema
from eabc_opt.run.attempts import Timed, gathered
from eabc_opt.simulator.keeping import Evidence
from eabc_opt.simulator.queue.keys import LOG
from eabc_opt.simulator.queue.scheduler import Listed
from eabc_opt.support.files import write_text

TICKET, TASK, SCRIPT = "ticket.json", "task.pickle", "job.sh"  # written by the run
STARTED, RESULT = "started", "result.json"  # and by the batch job
LOG_BYTES = 2**16


@dataclass
class Ticket:
    """Written before each submission, so that its name finds a job whose number we never got."""

    x: list[float]
    seed: int | None
    markers: str  # a digest of their values
    system: str
    model: str = ""  # and of the simulator's files and keys
    name: str = ""  # empty while it is due to be submitted
    job: int | None = None
    submitted_at: float = 0.0
    is_refused: bool = False  # the scheduler may have taken it all the same
    missed_at: float | None = None  # since when the job is over, with no result to be seen
    losses: int = 0
    clusters: str = ""  # to which it was submitted, if not to the local one


@dataclass
class JobFolder:
    """It is called by its point's id, or "check-1" and so on."""

    path: Path
    ticket: Ticket

    @classmethod
    def read(cls, path: Path) -> "JobFolder | None":
        try:
            return cls(path, Ticket(**json.loads((path / TICKET).read_bytes())))
        except (FileNotFoundError, NotADirectoryError, ValueError, TypeError):
            return None

    @property
    def point_id(self) -> int | None:
        return int(self.path.name) if self.path.name.isdecimal() else None

    @property
    def started_at(self) -> float | None:
        try:
            return (self.path / STARTED).stat().st_mtime
        except OSError:
            return None

    @property
    def has_result(self) -> bool:
        return (self.path / RESULT).exists()

    def save(self) -> None:
        write_text(self.path / TICKET, json.dumps(asdict(self.ticket)))

    def among(self, jobs: list[Listed]) -> Listed | None:
        """Numbers are used again, so the name decides where the scheduler shows it."""
        ticket = self.ticket
        for job in jobs:
            if job.name == ticket.name or (ticket.system == "lsf" and job.id == ticket.job):
                return job
        return None

    def log(self) -> str:
        with suppress(OSError), (self.path / LOG).open("rb") as file:
            file.seek(max(0, os.fstat(file.fileno()).st_size - LOG_BYTES))
            return file.read().decode(errors="replace")
        return ""

    def write_result(self, reply: Timed) -> None:
        values, schema, note, seconds = reply
        assert note is not None
        evidence = note.evidence
        for name, content in evidence.files.items() if evidence else ():
            (evidence.folder / name).write_bytes(content)
        result = {
            "values": values,
            "schema": schema.to_json(),
            "seconds": seconds,
            "retries": note.retries,
            "failure": note.failure and asdict(note.failure),
            "folder": evidence and evidence.folder.name,
        }
        write_text(self.path / RESULT, json.dumps(result))

    def write_failure(self, cause: str) -> None:
        """For a job that could not write its own result. Its log and its last files are kept."""
        made = sorted(self.path.glob("eabc-*"), key=lambda path: path.stat().st_mtime)
        evidence = Evidence(made[-1], {"eabc-log.txt": self.log().encode()}) if made else None
        self.write_result(([], Schema(), Note(Failure(cause), 0, evidence), float("nan")))

    def result(self) -> Observations | None:
        """None until all of it can be seen."""
        try:
            given = json.loads((self.path / RESULT).read_bytes())
        except (OSError, ValueError):
            return None
        note = Note(retries=given["retries"] + self.ticket.losses)
        if failure := given["failure"]:
            note.failure = Failure(**failure | {"missing": tuple(failure["missing"])})
        if given["folder"] and (self.path / given["folder"]).is_dir():
            note.evidence = Evidence(self.path / given["folder"], {})
        schema = Schema.from_json(given["schema"])
        return gathered([(given["values"], schema, note, given["seconds"])])

    def remove(self) -> None:
        (self.path / TICKET).unlink(missing_ok=True)  # so that no half of it is taken for a job
        shutil.rmtree(self.path, ignore_errors=True)


def queue_folder(study: Path) -> Path:
    real = study.resolve()
    return real.with_name(f"{real.name}.queue")


def job_folders(study: Path) -> list[JobFolder]:
    """In the order of their ids."""
    paths = sorted(queue_folder(study).glob("*"), key=lambda path: (len(path.name), path.name))
    return [folder for path in paths if (folder := JobFolder.read(path))]
