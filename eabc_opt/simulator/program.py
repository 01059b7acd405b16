"""One simulation: write the inputs to a fresh folder, run the command, read the outputs."""

import hashlib
import json
import os
import re
import shutil
import signal
import tempfile
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path, PurePath
from typing import Any

from eabc_opt.evaluation.observations import Failure
from eabc_opt.goal.goal import Goal
from eabc_opt.problem.margins import unit_of
from eabc_opt.simulator.catalogues import Catalogue
from eabc_opt.simulator.process import Ending, Launcher
from eabc_opt.simulator.program_keys import SimulatorTable
from eabc_opt.simulator.reading.outputs import OutputReader, Printed, output_files
from eabc_opt.simulator.reading.values import in_unit
from eabc_opt.simulator.templates import Template, Value
from eabc_opt.support.checks import listing, suggestion
from eabc_opt.support.errors import InputError
from eabc_opt.support.files import MEGABYTE, read_bytes

MAX_INPUT_BYTES = 200 * MEGABYTE  # of all templates and files; they are held in memory
PARAMS_FILE = "params.json"
SEED = "seed"


@dataclass
class Simulation:
    """What one run of the command left. The caller removes `folder`."""

    command: list[str]
    folder: Path
    ending: Ending
    printed: Printed
    failure: Failure | None


@dataclass
class Program:
    """The [simulator] table with its files read in, so that it can travel to any worker."""

    settings: SimulatorTable
    home: Path
    command: list[Template]
    templates: dict[str, Template] = field(default_factory=dict)
    files: dict[str, bytes] = field(default_factory=dict)
    executables: set[str] = field(default_factory=set)
    catalogues: dict[str, Catalogue] = field(default_factory=dict)  # by variable
    units: dict[str, str] = field(default_factory=dict)
    resolved: str | None = None

    @classmethod
    def load(cls, settings: SimulatorTable, home: Path) -> "Program":
        _check_reading(settings)
        program = cls(settings, home, [Template.of_text(word) for word in settings.command])
        room = MAX_INPUT_BYTES
        for listed in (*settings.files, *settings.templates):
            source = home / listed
            inner = (
                sorted(p for p in source.rglob("*") if p.is_file()) if source.is_dir() else [source]
            )
            for path in inner:
                name = (PurePath(_inside(listed)) / path.relative_to(source)).as_posix()
                content = read_bytes(path, MAX_INPUT_BYTES, "template or input file")
                if (room := room - len(content)) < 0:
                    raise InputError(
                        f"The templates and files exceed {MAX_INPUT_BYTES // MEGABYTE} MB in all. "
                        "Let the simulator read large data from an absolute path."
                    )
                if listed in settings.templates:
                    encoding = settings.encoding.get(listed)
                    program.templates[name] = Template.of_bytes(content, encoding)
                else:
                    program.files[name] = content
                if os.access(path, os.X_OK):
                    program.executables.add(name)
        return program

    @property
    def marker_names(self) -> set[str]:
        templates = (*self.templates.values(), *self.command)
        return {name for template in templates for name, _ in template.markers.values()}

    @property
    def takes_seed(self) -> bool:
        """By a marker, or in the file of parameters."""
        return SEED in self.marker_names or (self.settings.noisy and not self.templates)

    def file_hashes(self) -> dict[str, str]:
        """Of what may change without changing the model. A resumed run finds out whether it did."""
        settings = self.settings
        contents = {f"the file {name}": content for name, content in self.files.items()}
        contents["the command"] = json.dumps(settings.command).encode()
        for key in ("output", "patterns", "columns", "fail_on"):
            given: Any = settings.model_dump(include={key}, exclude_defaults=True)
            contents[f"the key {key}"] = json.dumps(given, sort_keys=True).encode()
        return {label: hashlib.sha256(c).hexdigest()[:12] for label, c in contents.items()}

    def resolve(self) -> str:
        """Find the program, once: among the inputs, on the path, or from the job's folder."""
        if self.resolved is None:
            given = self.settings.command[0]
            copied, beside = PurePath(given).as_posix(), self.home / given
            on_path = shutil.which(given) if PurePath(given).name == given else None
            if copied in self.executables:
                self.resolved = f"./{copied}"
            # Only with `path` does Windows try the endings .exe and .bat.
            elif found := on_path or shutil.which(beside.name, path=str(beside.parent)):
                self.resolved = str(Path(found).absolute())
            else:
                raise InputError(
                    f"The program {given!r} "
                    + ("is not executable. Run chmod +x on it, or name its interpreter first."
                       if beside.is_file() else
                       "was not found. Install it, or give its path as the first word of command.")
                )  # fmt: skip
        return self.resolved

    def unlisted_files(self) -> list[str]:
        """Words of the command that name a file beside the job which the simulation will lack."""
        present = {*self.templates, *self.files, PARAMS_FILE, *output_files(self.settings)}
        return [
            word
            for word in self.settings.command[1:]
            if not PurePath(word).is_absolute()
            and PurePath(word).as_posix() not in present
            and os.path.isfile(self.home / word)  # noqa: PTH113 (Path.is_file raises on long words)
        ]

    def simulate(
        self, values: Mapping[str, Value], goal: Goal, launcher: Launcher, parent: Path | None
    ) -> Simulation:
        """`values` are those of the markers."""
        command = [self.resolve(), *(word.text(values) for word in self.command[1:])]
        folder = Path(tempfile.mkdtemp(prefix="eabc-", dir=parent))
        try:
            self._write_inputs(folder, values)
            reader = OutputReader(self.settings, goal.outputs, goal.wants)
            try:
                ending = launcher.run(command, folder, self.settings.timeout, reader.feed)
            except OSError as error:
                raise InputError(
                    f"Cannot start {self.settings.command[0]!r}: {error.strerror}. If it is a "
                    "script, check its #! line, or name its interpreter first."
                ) from None
            printed = reader.finish(folder, ending.stderr)
            for name, reading in printed.readings.items() if self.units else ():
                printed.readings[name] = in_unit(reading, unit_of(self.units, name))
        except BaseException:
            shutil.rmtree(folder, ignore_errors=True)
            raise
        return Simulation(command, folder, ending, printed, self._failure(ending, printed, goal))

    def _write_inputs(self, folder: Path, values: Mapping[str, Value]) -> None:
        filled = {name: template.content(values) for name, template in self.templates.items()}
        results = {_inside(name) for name in output_files(self.settings)}
        # An old result must not pass for a new one.
        inputs = {name: content for name, content in self.files.items() if name not in results}
        inputs |= filled or {PARAMS_FILE: json.dumps(values).encode()}
        for name, content in inputs.items():
            path = folder / name
            if path.parent != folder:
                path.parent.mkdir(parents=True, exist_ok=True)
            path.write_bytes(content)
            if name in self.executables:
                path.chmod(0o755)

    def _failure(self, ending: Ending, printed: Printed, goal: Goal) -> Failure | None:
        if cause := self._crash(ending, printed):
            return Failure(cause)
        values = printed.values
        unread = [name for name in printed.readings if name not in values and goal.wants(name)]
        if not (missing := tuple(dict.fromkeys([*goal.lacking(values), *unread]))):
            return None
        is_wide = any("\0" in stream.head[:100] for stream in printed.streams)
        hint = '; if the output is UTF-16, set encoding = "utf-16"' * is_wide
        return Failure(f"missing {listing(missing)}{hint}", missing)

    def _crash(self, ending: Ending, printed: Printed) -> str:
        code = ending.exit_code
        if code is None:
            return f"timed out after {self.settings.timeout:g} s"
        if code not in self.settings.ok_exit_codes:
            is_signal = -code in signal.valid_signals()
            return (
                f"ended by a signal: {signal.strsignal(-code)}"
                if is_signal
                else f"exit code {code}"
            )
        if printed.complaint:
            return f"printed {printed.complaint!r}"
        return f"no file {listing(printed.absent_files)}" if printed.absent_files else ""


def _check_reading(settings: SimulatorTable) -> None:
    for name, pattern in settings.patterns.items():
        try:
            groups = re.compile(pattern).groups
        except re.error as error:
            raise InputError(
                f"The pattern of {name} is not a regular expression: {error}."
            ) from None
        if groups > 1:
            raise InputError(
                f"The pattern of {name} has {groups} groups. Put one around the number."
            )
    for name, table in settings.columns.items():
        if name in settings.patterns:
            raise InputError(f"{name} is in both patterns and columns. Keep one.")
        if table.last == 1 and "take" in table.model_fields_set:
            raise InputError(f'The column {name} has take, so give last a number of rows or "all".')
    for name in output_files(settings):
        if _inside(name) != PurePath(name).as_posix():
            raise InputError(f"The output file {name!r} must lie in the simulation's folder.")


def require_known_names(settings: SimulatorTable, outputs: list[str]) -> None:
    """A name that the goal does not use is only recorded, unless it looks like a slip."""
    declared = [*settings.patterns, *settings.columns]
    undeclared = [name for name in outputs if name not in declared]
    for name in (name for name in declared if name not in outputs):
        twins = [own for own in undeclared if sorted(own.casefold()) == sorted(name.casefold())]
        if twins:
            raise InputError(f"Nothing uses the output {name!r}. {suggestion(name, twins)}")


def _inside(listed: str) -> str:
    """Where an input goes in the simulation's folder. One from outside the job's keeps its name."""
    path = PurePath(listed)
    return path.name if path.anchor or ".." in path.parts else path.as_posix()
