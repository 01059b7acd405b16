"""A results folder. docs/benchmarks.md describes its format."""

import json
import os
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

from eabc_opt.definition.spec import changes
from eabc_opt.support.errors import InputError
from eabc_opt.support.files import locked, write_text
from eabc_opt.support.spreadsheets import csv_output, write_csv

FORMAT_VERSION = 1
CSV_COLUMNS = ["method", "dim", "problem", "run", "evals", "f", "violated", "mean_violation"]
TIMING = 0  # the run number of the short run that measures T1 and T2

Run = dict[str, Any]  # a line of runs.jsonl
Key = tuple[str, int, str, int]


def key_of(run: Run) -> Key:
    return run["method"], run["dim"], run["problem"], run["run"]


def rows_of(runs: list[Run]) -> list[dict[str, Any]]:
    """The rows of runs.csv."""
    return [
        {column: standing.get(column, run.get(column)) for column in CSV_COLUMNS}
        for run in runs
        if run["run"] != TIMING
        for standing in run["standings"]
    ]


class Folder:
    """Runs are appended to a log, a line each, so being killed costs at most the last line."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.log = path / "runs.jsonl"
        self.settings_file = path / "settings.json"

    @contextmanager
    def exclusive(self) -> Iterator[None]:
        self.path.mkdir(parents=True, exist_ok=True)
        with ExitStack() as stack:
            try:
                stack.enter_context(locked(self.path / ".lock"))
            except BlockingIOError:
                raise InputError(
                    f"{self.path} is in use by another benchmark. Wait for it."
                ) from None
            yield

    def settings(self) -> dict[str, Any]:
        try:
            settings = json.loads(self.settings_file.read_bytes())
            version, _ = settings["format_version"] + 0, settings["methods"].keys()
        except FileNotFoundError:
            raise InputError(
                f"{self.path} is not a results folder: it has no settings.json."
            ) from None
        except (ValueError, KeyError, TypeError, AttributeError):
            raise InputError(
                f"{self.settings_file} is damaged or not ours. Use another folder."
            ) from None
        if version > FORMAT_VERSION:
            raise InputError(f"{self.path} has format version {version}. Upgrade eabc-opt.")
        return settings

    def adopt(self, protocol: dict[str, Any], methods: dict[str, str]) -> None:
        """Note the settings, unless they differ from those of the runs that are here."""
        stored: dict[str, Any] = {"format_version": FORMAT_VERSION, "methods": {}}
        if self.settings_file.exists():
            stored = self.settings()
        elif self.log.exists() or (self.path / "runs.csv").exists():
            raise InputError(f"{self.path} holds runs of unknown settings. Use another folder.")
        used = {run["method"] for run in self.runs()}
        shared = used & methods.keys()
        before = {**stored.get("protocol", {}), **{m: stored["methods"].get(m) for m in shared}}
        if used and (found := changes(before, {**protocol, **{m: methods[m] for m in shared}})):
            raise InputError(
                f"{self.path} holds runs made with other settings: {'; '.join(found)}. "
                "Use the same settings, or another folder."
            )
        stored |= {"protocol": protocol, "methods": {**stored["methods"], **methods}}
        write_text(self.settings_file, json.dumps(stored, indent=2) + "\n")
        if self.log.exists():
            os.truncate(self.log, self.log.read_bytes().rfind(b"\n") + 1)

    def runs(self) -> list[Run]:
        lines = self.log.read_bytes().split(b"\n")[:-1] if self.log.exists() else []
        runs = {}
        for number, line in enumerate(lines, 1):
            try:
                run = json.loads(line)
                runs[key_of(run)] = run
            except (ValueError, KeyError, TypeError):
                raise InputError(
                    f"{self.log}, line {number} is damaged. Delete it, and that run is made again."
                ) from None
        order = {name: i for i, name in enumerate(self.settings()["methods"])} if runs else {}
        return [runs[key] for key in sorted(runs, key=lambda k: (order.get(k[0], -1), k))]

    def add(self, run: Run) -> None:
        with self.log.open("a", encoding="utf-8") as file:
            file.write(json.dumps(run, separators=(",", ":")) + "\n")
            file.flush()
            os.fsync(file.fileno())

    def guests(self, new: list[Run]) -> list[Run]:
        """Other people's runs. `new` ones are kept here, in the place of any of the same name."""
        path = self.path / "against.json"
        try:
            stored = json.loads(path.read_bytes()) if path.exists() else []
        except ValueError:
            raise InputError(f"{path} is damaged. Delete it, and pass --against again.") from None
        names = {run["method"] for run in new}
        runs = [run for run in stored if run["method"] not in names] + new
        if new:
            write_text(path, json.dumps(runs))
        return runs

    def write_csv(self) -> None:
        with csv_output(self.path / "runs.csv") as file:
            write_csv(file, [CSV_COLUMNS, *(list(row.values()) for row in rows_of(self.runs()))])
