"""One command of a simulation: finding its program, running it, and reading what it printed."""

import re
import shutil
import signal
from collections import defaultdict
from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from pathlib import Path, PurePath
from time import perf_counter

from eabc_opt.simulator.process import Ending, Launcher
from eabc_opt.simulator.program_keys import SimulatorTable
from eabc_opt.simulator.reading.lines import agreed
from eabc_opt.simulator.reading.outputs import OutputReader, Printed, output_files
from eabc_opt.simulator.templates import Template, Value
from eabc_opt.support.checks import listing
from eabc_opt.support.errors import InputError

OWN_KEYS = ("command", "output", "patterns", "columns")  # which no step can take as a default


@dataclass
class StepRun:
    """What one command did. A job's plain command has no name."""

    name: str
    command: list[str]
    seconds: float
    ending: Ending


@dataclass
class Step:
    name: str
    settings: SimulatorTable
    words: list[Template]
    is_first: bool
    resolved: str | None = None

    @property
    def declared(self) -> list[str]:
        return [*self.settings.patterns, *self.settings.columns]

    def resolve(self, home: Path, executables: Collection[str]) -> None:
        """Find the program, once: among the inputs, on the path, or from the job's folder."""
        if self.resolved is not None:
            return
        given = self.settings.command[0]
        copied, beside = PurePath(given).as_posix(), home / given
        on_path = shutil.which(given) if PurePath(given).name == given else None
        if copied in executables:
            self.resolved = f"./{copied}"
        # Only with `path` does Windows try the endings .exe and .bat.
        elif found := on_path or shutil.which(beside.name, path=str(beside.parent)):
            self.resolved = str(Path(found).absolute())
        elif self._may_be_built and not beside.is_file():
            self.resolved = given
        else:
            raise InputError(
                f"The program {given!r} "
                + ("is not executable. Run chmod +x on it, or name its interpreter first."
                   if beside.is_file() else
                   "was not found. Install it, or give its path as the first word of command.")
            )  # fmt: skip

    def run(
        self, values: Mapping[str, Value], folder: Path, launcher: Launcher, reader: OutputReader
    ) -> tuple[StepRun, Printed]:
        assert self.resolved is not None
        given, began = self.settings.command[0], perf_counter()
        program = given if self._may_be_built and (folder / given).is_file() else self.resolved
        command = [program, *(word.text(values) for word in self.words[1:])]
        try:
            ending = launcher.run(command, folder, self.settings.timeout, reader.feed)
        except OSError as error:
            raise InputError(
                f"Cannot start {given!r}: {error.strerror}. If it is a script, check its #! line, "
                "or name its interpreter first."
            ) from None
        done = StepRun(self.name, command, perf_counter() - began, ending)
        printed = reader.finish(folder, ending.stderr)
        if self.name:
            for stream in printed.streams:
                stream.name += f" of step {self.name}"
            for name, reading in printed.readings.items():
                source = f"{reading.source} of step {self.name}"
                printed.readings[name] = replace(reading, source=source)
        return done, printed

    def crash(self, ending: Ending, printed: Printed) -> str:
        """Why the simulation cannot go on, if so."""
        code = ending.exit_code
        if code is None:
            cause = f"timed out after {self.settings.timeout:g} s"
        elif code not in self.settings.ok_exit_codes and -code in signal.valid_signals():
            cause = f"ended by a signal: {signal.strsignal(-code)}"
        elif code not in self.settings.ok_exit_codes:
            cause = f"exit code {code}"
        elif printed.complaint:
            cause = f"printed {printed.complaint!r}"
        elif printed.absent_files:
            cause = f"no file {listing(printed.absent_files)}"
        else:
            return ""
        return f"step {self.name}: {cause}" if self.name else cause

    @property
    def _may_be_built(self) -> bool:
        """By an earlier step."""
        return not self.is_first and self.settings.command[0].startswith("./")


def steps_of(settings: SimulatorTable) -> list[Step]:
    """A plain command is one step."""
    for key in OWN_KEYS if settings.steps else ():
        if key in settings.model_fields_set:
            raise InputError(f"[simulator] has both steps and {key}. Move {key} into its step.")
    tables = [(step.name, settings.for_step(step)) for step in settings.steps] or [("", settings)]
    steps: list[Step] = []
    for name, table in tables:
        if any(name == step.name for step in steps):
            raise InputError(f"Two steps are called {name!r}. Give each a name of its own.")
        _check_reading(table)
        steps.append(Step(name, table, list(map(Template.of_text, table.command)), not steps))
    return steps


def joined(steps: list[Step], parts: list[Printed]) -> Printed:
    """What the first steps printed, as if from several output files."""
    if len(steps) == 1:
        return parts[0]
    declared = {name for step in steps for name in step.declared}
    found = defaultdict(list)
    for step, printed in zip(steps, parts, strict=False):
        for name, reading in printed.readings.items():
            if name not in declared or name in step.declared:
                found[name].append(reading)
    readings = {name: agreed(own) for name, own in found.items()}
    return replace(parts[-1], readings=readings, streams=[s for p in parts for s in p.streams])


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
        if inside(name) != PurePath(name).as_posix():
            raise InputError(f"The output file {name!r} must lie in the simulation's folder.")


def inside(listed: str) -> str:
    """Where an input goes in the simulation's folder. One from outside the job's keeps its name."""
    path = PurePath(listed)
    return path.name if path.anchor or ".." in path.parts else path.as_posix()
