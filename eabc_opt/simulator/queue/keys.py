"""The [queue] table of a job file, and what each batch system calls its keys."""

import os
import re
import shlex
from pathlib import Path
from typing import Annotated, Literal

from pydantic import AfterValidator, BeforeValidator, Field, ValidationInfo, field_validator

from eabc_opt.simulator.keys import KeyTable, Texts, Whole, as_list

LOG = "log.txt"  # what a batch job prints, in its folder

# Options of the command that submits. They never pass through a script or a shell.
OPTIONS = {
    "slurm": {
        "partition": "--partition={}",
        "account": "--account={}",
        "nodes": "--nodes={}",
        "tasks": "--ntasks={}",
        "cores": "--cpus-per-task={}",
        "memory": "--mem={}",
        "walltime": "--time={}",
        "name": "--job-name={}",
        "log": "--output={0} --error={0}",
    },
    "pbs": {
        "partition": "-q {}",
        "account": "-A {}",
        "cores": "-l ncpus={}",
        "memory": "-l mem={}",
        "walltime": "-l walltime={}",
        "name": "-N {}",
        "log": "-V -j oe -o {}",
    },
    "lsf": {
        "partition": "-q {}",
        "account": "-P {}",
        "cores": "-n {} -R span[hosts=1]",
        "memory": "-M {}",
        "walltime": "-W {}",
        "name": "-J {}",
        "log": "-o {}",
    },
}
RESOURCES = [key for key in OPTIONS["slurm"] if key not in ("name", "log")]


def _walltime(text: str) -> str:
    """Batch systems disagree on what 4:00 means."""
    parts = re.fullmatch(r"(?:(\d+)-)?(\d+):([0-5]\d:[0-5]\d)", text.strip())
    if not parts:
        raise ValueError('Write hours, minutes and seconds, as in "36:00:00"')
    return f"{24 * int(parts[1] or 0) + int(parts[2]):02}:{parts[3]}"


def _directive(text: str) -> str:
    text = re.sub(r"^\s*#(SBATCH|PBS|BSUB)\s", "", text).strip()
    if not text.startswith("-") or not shlex.split(text):
        raise ValueError('Write an option of the batch system, as in "--licenses=abaqus:5"')
    return text


Count = Annotated[Whole, Field(ge=1)]
Word = Annotated[str, Field(pattern=r"^[^\x00-\x1f]+$")]


class QueueTable(KeyTable):
    system: Annotated[
        Literal["slurm", "pbs", "lsf"], BeforeValidator(lambda name: str(name).strip().lower())
    ]
    workers: Count | None = None
    partition: Word | None = None
    account: Word | None = None
    nodes: Count | None = None
    tasks: Count | None = None
    cores: Count | None = None
    memory: Word | None = None
    walltime: Annotated[str, AfterValidator(_walltime)] | None = None
    directives: Annotated[
        list[Annotated[Word, AfterValidator(_directive)]], BeforeValidator(as_list)
    ] = []
    setup: Texts = []
    poll: float | None = Field(default=None, gt=0)
    disk_delay: float = Field(default=60, ge=0)
    resubmissions: Whole = Field(default=3, ge=0)

    @field_validator(*RESOURCES)
    @classmethod
    def _is_known(cls, value: object, given: ValidationInfo) -> object:
        if given.field_name not in OPTIONS[system := given.data.get("system", "slurm")]:
            raise ValueError(f"For {system}, ask for this under directives")
        return value

    @property
    def clusters(self) -> str:
        """The clusters to which SLURM is told to submit, or nothing for the local one."""
        words = " ".join(word for line in self.directives for word in shlex.split(line))
        named = re.findall(r"(?:^| )(?:--clusters?[= ]|-M ?)(\S+)", words)
        return (
            (named or [os.environ.get("SBATCH_CLUSTERS", "")])[-1] if self.system == "slurm" else ""
        )

    def options(self, name: str, folder: Path) -> list[str]:
        """For the job with this name. Ours come last, and so win."""
        given = self.model_dump(include={*RESOURCES}, exclude_none=True) | {"name": name}
        given["log"] = LOG
        if self.system == "slurm":  # it reads patterns in the whole path, unless there is a \
            special = "\\" if "\\" in str(folder) else "%"
            given["log"] = str(folder / LOG).replace(special, 2 * special)
        if self.system == "lsf" and self.walltime:
            given["walltime"] = self.walltime[:-3]  # it takes no seconds
        forms = OPTIONS[self.system]
        own = [word.format(value) for key, value in given.items() for word in forms[key].split()]
        return [*(word for line in self.directives for word in shlex.split(line)), *own]
