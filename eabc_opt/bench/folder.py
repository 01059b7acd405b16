"""A results folder. docs/benchmarks.md describes its format."""

import hashlib
import json
import os
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

from eabc_opt.bench import fronts
from eabc_opt.support.errors import InputError
from eabc_opt.support.files import locked, write_text
from eabc_opt.support.spreadsheets import csv_output, write_csv

FORMAT_VERSION = 2
CSV_COLUMNS = ["method", "dim", "problem", "run", "evals", "f", "violated", "mean_violation"]
TIMING = 0  # the run number of the short run that measures T1 and T2

RunRecord = dict[str, Any]  # a line of runs.jsonl
Key = tuple[str, int, str, int]


def key_of(run: RunRecord) -> Key:
    return run["method"], run["dim"], run["problem"], run["run"]


def digest(text: str) -> str:
    return hashlib.sha256(text.encode()).hexdigest()[:12]


def maximised(runs: list[RunRecord]) -> set[str]:
    """The problems whose f is stored with its sign turned, so that less is always better."""
    return {run["problem"] for run in runs if run.get("maximize")}


def rows_of(runs: list[RunRecord]) -> list[dict[str, Any]]:
    """The rows of runs.csv, with f in the user's sign."""
    turned = maximised(runs)
    rows = [
        {column: standing.get(column, run.get(column)) for column in CSV_COLUMNS}
        for run in runs
        if run["run"] != TIMING
        for standing in run["standings"]
    ]
    return [{**row, "f": -row["f"]} if row["problem"] in turned else row for row in rows]


def _line(run: RunRecord) -> str:
    return json.dumps(run, separators=(",", ":")) + "\n"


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

    def stored_settings(self) -> dict[str, Any]:
        """Those of the runs that are here, also if there are none yet."""
        if self.settings_file.exists():
            return self.settings()
        if self.log.exists() or (self.path / "runs.csv").exists():
            raise InputError(f"{self.path} holds runs of unknown settings. Use another folder.")
        return {"format_version": FORMAT_VERSION, "methods": {}}

    def begin(self, settings: dict[str, Any]) -> None:
        """Note the settings, and drop a line that a kill has cut short."""
        write_text(
            self.settings_file,
            json.dumps(settings | {"format_version": FORMAT_VERSION}, indent=2) + "\n",
        )
        if self.log.exists():
            os.truncate(self.log, self.log.read_bytes().rfind(b"\n") + 1)

    def set_aside(self, labels: set[str]) -> None:
        """Move these methods' runs out of the record, so that they are made again."""
        runs = self.runs()
        with (self.path / "outdated.jsonl").open("a", encoding="utf-8") as file:
            file.writelines(_line(run) for run in runs if run["method"] in labels)
        write_text(self.log, "".join(_line(run) for run in runs if run["method"] not in labels))

    def runs(self) -> list[RunRecord]:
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

    def scored_runs(self) -> list[RunRecord]:
        return fronts.scored(self.runs())

    def add(self, run: RunRecord) -> None:
        with self.log.open("a", encoding="utf-8") as file:
            file.write(_line(run))
            file.flush()
            os.fsync(file.fileno())

    def guests(self, new: list[RunRecord]) -> list[RunRecord]:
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
            write_csv(
                file, [CSV_COLUMNS, *(list(row.values()) for row in rows_of(self.scored_runs()))]
            )
