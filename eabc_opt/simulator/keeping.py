"""Keeping the folders of the best point and of the first few failures, beside the study."""

import re
import shutil
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from eabc_opt.simulator.program import Simulation
from eabc_opt.support.files import MEGABYTE

KEPT_FAILURES = 5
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
        target.parent.mkdir(exist_ok=True)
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
    evidence: Evidence, study: Path | None, point_id: int, is_best: bool, failed: bool
) -> None:
    try:
        if study is not None and is_best:
            evidence.files[ID_FILE] = b"%d\n" % point_id
            evidence.keep_at(kept_folder(study) / "best")
        elif study and failed and len(list(kept_folder(study).glob("failed-*"))) < KEPT_FAILURES:
            evidence.keep_at(kept_folder(study) / f"failed-{point_id}")
    except OSError:
        pass  # the folders are a convenience; the study has the evaluation
    finally:
        evidence.discard()


def crown(study: Path, best_id: int | None) -> None:
    """Let only that point's folder be called best. A new goal or an import may change which."""
    best = kept_folder(study) / "best"
    with suppress(OSError, ValueError):
        if (held := int((best / ID_FILE).read_bytes())) != best_id:
            best.rename(best.with_name(f"former-best-{held}"))
    with suppress(OSError):
        best.with_name(f"former-best-{best_id}").rename(best)
