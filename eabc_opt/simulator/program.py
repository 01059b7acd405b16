"""One simulation: write the inputs to a fresh folder, run the command, read the outputs."""

import json
import os
import re
import shutil
import signal
import tempfile
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path, PurePath

from eabc_opt.simulator.outputs import OutputReader
from eabc_opt.simulator.process import KEPT_BYTES, READ_BYTES, Ending, Launcher
from eabc_opt.simulator.schema import SimulatorTable
from eabc_opt.simulator.templates import Template
from eabc_opt.support.errors import InputError
from eabc_opt.support.files import MEGABYTE, read_bytes

MAX_INPUT_BYTES = 200 * MEGABYTE  # of all templates and files; they are held in memory
PARAMS_FILE = "params.json"


@dataclass
class Simulation:
    """What one run of the command left. The caller removes `folder`."""

    command: list[str]
    folder: Path
    ending: Ending
    outputs: dict[str, float]
    cause: str  # empty if it succeeded
    output_file: Path | None  # if the job names one

    def end_of_output_file(self) -> bytes:
        if self.output_file is None or not self.output_file.is_file():
            return b""
        with self.output_file.open("rb") as file:
            file.seek(max(0, self.output_file.stat().st_size - KEPT_BYTES))
            return file.read(KEPT_BYTES)


@dataclass
class Program:
    """The [simulator] table with its files read in, so that it can travel to any worker."""

    settings: SimulatorTable
    home: Path
    wanted: list[str]
    command: list[Template]
    templates: dict[str, Template] = field(default_factory=dict)
    files: dict[str, bytes] = field(default_factory=dict)
    executables: set[str] = field(default_factory=set)
    resolved: str | None = None

    @classmethod
    def load(cls, settings: SimulatorTable, home: Path, wanted: list[str]) -> "Program":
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
        if (
            settings.output is not None
            and _inside(settings.output) != PurePath(settings.output).as_posix()
        ):
            raise InputError(
                f"output is {settings.output!r}, but must lie in the simulation's folder."
            )
        program = cls(settings, home, wanted, [Template.of_text(word) for word in settings.command])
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
                    program.templates[name] = Template.of_bytes(content)
                else:
                    program.files[name] = content
                if os.access(path, os.X_OK):
                    program.executables.add(name)
        return program

    def resolve(self) -> str:
        """Find the program, once."""
        if self.resolved is None:
            given = self.settings.command[0]
            copied = PurePath(given).as_posix()
            if copied in self.executables:
                self.resolved = f"./{copied}"
            elif found := shutil.which(self.home / given if os.sep in given else given):
                self.resolved = str(Path(found).absolute())
            elif found := shutil.which(self.home / given):
                self.resolved = str(found)
            else:
                exists = (self.home / given).is_file()
                raise InputError(
                    f"The program {given!r} "
                    + ("is not executable. Run chmod +x on it, or name its interpreter first."
                       if exists else
                       "was not found. Install it, or give its path as the first word of command.")
                )  # fmt: skip
        return self.resolved

    def unlisted_files(self) -> list[str]:
        """Words of the command that name a file beside the job which the simulation will lack."""
        present = {*self.templates, *self.files, PARAMS_FILE, self.settings.output}
        return [
            word
            for word in self.settings.command[1:]
            if not PurePath(word).is_absolute()
            and PurePath(word).as_posix() not in present
            and os.path.isfile(self.home / word)  # noqa: PTH113 (Path.is_file raises on long words)
        ]

    def simulate(
        self, params: Mapping[str, float], launcher: Launcher, parent: Path | None
    ) -> Simulation:
        command = [self.resolve(), *(word.text(params) for word in self.command[1:])]
        folder = Path(tempfile.mkdtemp(prefix="eabc-", dir=parent))
        try:
            self._write_inputs(folder, params)
            reader, output = OutputReader(self.wanted, self.settings.patterns), self.settings.output
            try:
                ending = launcher.run(
                    command, folder, self.settings.timeout, _ignore if output else reader.feed
                )
            except OSError as error:
                raise InputError(
                    f"Cannot start {self.settings.command[0]!r}: {error.strerror}. If it is a "
                    "script, check its #! line, or name its interpreter first."
                ) from None
            if output and (folder / output).is_file():
                with (folder / output).open("rb") as file:
                    while chunk := file.read(READ_BYTES):
                        reader.feed(chunk)
        except BaseException:
            shutil.rmtree(folder, ignore_errors=True)
            raise
        outputs = reader.values()
        cause = self._cause(ending, folder, outputs)
        return Simulation(
            command, folder, ending, outputs, cause, folder / output if output else None
        )

    def _write_inputs(self, folder: Path, params: Mapping[str, float]) -> None:
        filled = {name: template.content(params) for name, template in self.templates.items()}
        inputs = {**self.files, **(filled or {PARAMS_FILE: json.dumps(params).encode()})}
        if self.settings.output in self.files:  # an old result must not pass for a new one
            del inputs[self.settings.output]
        for name, content in inputs.items():
            path = folder / name
            if path.parent != folder:
                path.parent.mkdir(parents=True, exist_ok=True)
            path.write_bytes(content)
            if name in self.executables:
                path.chmod(0o755)

    def _cause(self, ending: Ending, folder: Path, outputs: dict[str, float]) -> str:
        code, output = ending.exit_code, self.settings.output
        if code is None:
            return f"timed out after {self.settings.timeout:g} s"
        if code not in self.settings.ok_exit_codes:
            is_signal = -code in signal.valid_signals()
            return (
                f"ended by a signal: {signal.strsignal(-code)}"
                if is_signal
                else f"exit code {code}"
            )
        if output and not (folder / output).is_file():
            return f"no file {output}"
        missing = [name for name in self.wanted if name not in outputs]
        return f"missing {', '.join(missing)}" if missing else ""


def _inside(listed: str) -> str:
    """Where an input goes in the simulation's folder. One from outside the job's keeps its name."""
    path = PurePath(listed)
    return path.name if path.is_absolute() or ".." in path.parts else path.as_posix()


def _ignore(_: bytes) -> None:
    pass
