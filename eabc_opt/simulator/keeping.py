"""Keeping the folders of the answer and of the first few failures, beside the study.

The answer's folder is ``best``, which with cases holds a folder for each. The folders of designs
that may yet become the answer wait in ``contenders``, by id.
"""

import re
import shutil
from collections import Counter
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from eabc_opt.simulator.program import Simulation
from eabc_opt.support.files import MEGABYTE

KEPT_FAILURES = 5
LONGEST_NAME = 60  # characters of a case's folder
BEST, FORMER_BEST, CONTENDERS = "best", "former-best-", "contenders"
ID_FILE = "eabc-id.txt"
MAX_SENT_BYTES = MEGABYTE  # of a folder that comes back from another machine


@dataclass
class Evidence:
    """A simulation's folder, or from a worker elsewhere as many of its small files as fit."""

    folder: Path | None
    files: dict[str, bytes]

    @classmethod
    def of(cls, simulation: Simulation, is_local: bool) -> "Evidence":
        folder, files = simulation.folder, {}
        for number, step in enumerate(simulation.steps, 1):
            stem = re.sub(r"\W", "-", f"eabc-{number}-{step.name}") if step.name else "eabc"
            files[f"{stem}-stdout.txt"] = step.ending.stdout
            files[f"{stem}-stderr.txt"] = step.ending.stderr
        if is_local:
            return cls(folder, files)
        room = MAX_SENT_BYTES
        for size, path in sorted((p.stat().st_size, p) for p in folder.rglob("*") if p.is_file()):
            if (room := room - size) >= 0:
                files[path.relative_to(folder).as_posix()] = path.read_bytes()
        shutil.rmtree(folder, ignore_errors=True)
        return cls(None, files)

    def contents(self, output_files: list[str]) -> Iterator[bytes]:
        """Yield what the simulation printed, and the beginning of each of these files."""
        yield from self.files.values()
        for name in output_files if self.folder else ():
            with suppress(OSError), Path(self.folder or "", name).open("rb") as file:
                yield file.read(MAX_SENT_BYTES)

    def keep_at(self, target: Path) -> None:
        target.parent.mkdir(parents=True, exist_ok=True)
        shutil.rmtree(target, ignore_errors=True)
        if self.folder is not None:
            shutil.move(self.folder, target)
        for name, content in self.files.items():
            (target / name).parent.mkdir(parents=True, exist_ok=True)
            (target / name).write_bytes(content)

    def discard(self) -> None:
        if self.folder is not None:
            shutil.rmtree(self.folder, ignore_errors=True)


def kept_folder(study: Path) -> Path:
    return study.with_name(f"{study.name}.runs")


def file_away(
    evidence: Evidence, study: Path | None, point_id: int, is_wanted: bool, failed: bool
) -> None:
    """Keep a simulation's folder if it may be wanted, and else delete it."""
    try:
        if study is not None and is_wanted and not failed:
            evidence.files[ID_FILE] = b"%d\n" % point_id
            evidence.keep_at(kept_folder(study) / CONTENDERS / str(point_id))
        elif study and failed and len(list(kept_folder(study).glob("failed-*"))) < KEPT_FAILURES:
            evidence.keep_at(kept_folder(study) / f"failed-{point_id}")
    except OSError:
        pass  # the folders are a convenience; the study has the evaluation
    finally:
        evidence.discard()


def arrange(study: Path, answer: dict[int, str], contenders: set[int], is_new_goal: bool) -> None:
    """Let ``best`` hold the simulations `answer`, which has each one's case by its id.

    A design that a better one has beaten is deleted. One that a new goal has dethroned may be
    wanted again, so it becomes ``former-best-ID``.
    """
    home = kept_folder(study)
    best, waiting = home / BEST, home / CONTENDERS
    with suppress(OSError):  # the folders are a convenience; the study has the evaluations
        held = _simulations_in(best)
        if held.keys() != answer.keys():
            if held and is_new_goal and not held.keys() <= answer.keys():
                _move(best, home / f"{FORMER_BEST}{min(held)}")
                held = {}
            for point_id, folder in held.items():
                _move(folder, waiting / str(point_id))
            shutil.rmtree(best, ignore_errors=True)
            _fill(home, answer)
        for folder in list(waiting.iterdir()):
            if not (folder.name.isdecimal() and int(folder.name) in contenders):
                shutil.rmtree(folder, ignore_errors=True)
        waiting.rmdir()  # unless it holds any


def _fill(home: Path, answer: dict[int, str]) -> None:
    """Move the folders of the answer's simulations into ``best``, from wherever they are kept."""
    formers = list(home.glob(f"{FORMER_BEST}*"))
    kept = {k: folder for former in formers for k, folder in _simulations_in(former).items()}
    names = folder_names(answer)
    for point_id in answer:
        if (folder := kept.get(point_id, home / CONTENDERS / str(point_id))).is_dir():
            _move(folder, home / BEST / names[point_id])
    for former in formers:
        with suppress(OSError):
            former.rmdir()  # if all its cases have left


def folder_names(labels: dict[int, str]) -> dict[int, str]:
    """Return a name for each case's folder, which is safe in a path and differs from the others."""
    names = {k: re.sub(r"[^\w=+-]", "_", label)[:LONGEST_NAME] for k, label in labels.items()}
    counts = Counter(name.casefold() for name in names.values())
    return {k: name if counts[name.casefold()] == 1 else f"{name}-{k}" for k, name in names.items()}


def _simulations_in(design: Path) -> dict[int, Path]:
    """Return the folders of a design's simulations, by id: itself, or one for each case."""
    is_single = (design / ID_FILE).is_file()
    folders = {}
    for id_file in [design / ID_FILE] if is_single else design.glob(f"*/{ID_FILE}"):
        with suppress(ValueError):
            folders[int(id_file.read_bytes())] = id_file.parent
    return folders


def _move(folder: Path, target: Path) -> None:
    target.parent.mkdir(parents=True, exist_ok=True)
    shutil.rmtree(target, ignore_errors=True)
    folder.rename(target)
