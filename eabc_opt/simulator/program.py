"""One simulation: write the inputs to a fresh folder, run the steps, read the outputs."""

import hashlib
import json
import os
import shutil
import tempfile
from collections.abc import Iterator, Mapping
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
from eabc_opt.simulator.steps import Step, StepRun, inside, joined, steps_of
from eabc_opt.simulator.templates import Template, Value
from eabc_opt.support.checks import listing, suggestion
from eabc_opt.support.errors import InputError
from eabc_opt.support.files import MEGABYTE, read_bytes

MAX_INPUT_BYTES = 200 * MEGABYTE  # of all templates and files; they are held in memory
PARAMS_FILE = "params.json"
SEED, CASE = "seed", "case"


@dataclass
class Simulation:
    """What one run of the steps left. The caller removes `folder`."""

    steps: list[StepRun]  # up to the one that failed
    folder: Path
    printed: Printed
    failure: Failure | None

    @property
    def command(self) -> list[str]:
        return self.steps[-1].command

    @property
    def ending(self) -> Ending:
        return self.steps[-1].ending


@dataclass
class Program:
    """The [simulator] table with its files read in, so that it can travel to any worker."""

    settings: SimulatorTable
    home: Path
    steps: list[Step]
    templates: dict[str, Template] = field(default_factory=dict)
    files: dict[str, bytes] = field(default_factory=dict)
    executables: set[str] = field(default_factory=set)
    catalogues: dict[str, Catalogue] = field(default_factory=dict)  # by variable
    units: dict[str, str] = field(default_factory=dict)

    @classmethod
    def load(cls, settings: SimulatorTable, home: Path) -> "Program":
        program = cls(settings, home, steps_of(settings))
        room = MAX_INPUT_BYTES
        for listed in (*settings.files, *settings.templates):
            source = home / listed
            inner = (
                sorted(p for p in source.rglob("*") if p.is_file()) if source.is_dir() else [source]
            )
            for path in inner:
                name = (PurePath(inside(listed)) / path.relative_to(source)).as_posix()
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
    def words(self) -> list[Template]:
        return [word for step in self.steps for word in step.words]

    @property
    def output_files(self) -> list[str]:
        return [name for step in self.steps for name in output_files(step.settings)]

    @property
    def marker_names(self) -> set[str]:
        templates = (*self.templates.values(), *self.words)
        return {name for template in templates for name, _ in template.markers.values()}

    @property
    def takes_seed(self) -> bool:
        """By a marker, or in the file of parameters."""
        return SEED in self.marker_names or (self.settings.noisy and not self.templates)

    def contents(self) -> Iterator[bytes]:
        """Yield all that the job gives the simulator, and the names that it says how to read."""
        yield from self.files.values()
        for template in (*self.templates.values(), *self.words):
            yield " ".join(template.pieces).encode(errors="replace")
        for step in self.steps:
            yield " ".join([*step.settings.patterns, *step.settings.columns]).encode()

    def file_hashes(self) -> dict[str, str]:
        """Of what may change without changing the model. A resumed run finds out whether it did."""
        contents = {f"the file {name}": content for name, content in self.files.items()}
        tables = [step.settings for step in self.steps]
        keys: dict[str, list[Any]] = {"the command": [table.command for table in tables]}
        for key in ("output", "patterns", "columns", "fail_on"):
            keys[f"the key {key}"] = [
                table.model_dump(include={key}, exclude_defaults=True) for table in tables
            ]
        for label, given in keys.items():
            contents[label] = "".join(json.dumps(own, sort_keys=True) for own in given).encode()
        return {label: hashlib.sha256(c).hexdigest()[:12] for label, c in contents.items()}

    def resolve(self) -> None:
        for step in self.steps:
            step.resolve(self.home, self.executables)

    def unlisted_files(self) -> list[str]:
        """Words of the command that name a file beside the job which the simulation will lack."""
        present = {*self.templates, *self.files, PARAMS_FILE, *self.output_files}
        return [
            word
            for word in dict.fromkeys(w for step in self.steps for w in step.settings.command[1:])
            if not PurePath(word).is_absolute()
            and PurePath(word).as_posix() not in present
            and os.path.isfile(self.home / word)  # noqa: PTH113 (Path.is_file raises on long words)
        ]

    def simulate(
        self, values: Mapping[str, Value], goal: Goal, launcher: Launcher, parent: Path | None
    ) -> Simulation:
        """`values` are those of the markers."""
        self.resolve()
        folder = Path(tempfile.mkdtemp(prefix="eabc-", dir=parent))
        runs, parts = [], []
        try:
            self._write_inputs(folder, values)
            for step in self.steps:
                reader = OutputReader(step.settings, goal.outputs, goal.wants)
                done, own = step.run(values, folder, launcher, reader)
                runs.append(done)
                parts.append(own)
                if crash := step.crash(done.ending, own):
                    break
            printed = joined(self.steps, parts)
            for name, reading in printed.readings.items() if self.units else ():
                printed.readings[name] = in_unit(reading, unit_of(self.units, name))
        except BaseException:
            shutil.rmtree(folder, ignore_errors=True)
            raise
        if crash:
            printed.streams = own.streams
        return Simulation(runs, folder, printed, Failure(crash) if crash else _lack(printed, goal))

    def _write_inputs(self, folder: Path, values: Mapping[str, Value]) -> None:
        filled = {name: template.content(values) for name, template in self.templates.items()}
        results = {inside(name) for name in self.output_files}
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


def _lack(printed: Printed, goal: Goal) -> Failure | None:
    values = printed.values
    unread = [name for name in printed.readings if name not in values and goal.wants(name)]
    if not (missing := tuple(dict.fromkeys([*goal.needs_at(None).lacking(values), *unread]))):
        return None
    is_wide = any("\0" in stream.head[:100] for stream in printed.streams)
    hint = '; if the output is UTF-16, set encoding = "utf-16"' * is_wide
    return Failure(f"missing {listing(missing)}{hint}", missing)


def require_known_names(settings: SimulatorTable, outputs: list[str]) -> None:
    """A name that the goal does not use is only recorded, unless it looks like a slip."""
    declared = [name for t in (settings, *settings.steps) for name in (*t.patterns, *t.columns)]
    undeclared = [name for name in outputs if name not in declared]
    for name in (name for name in declared if name not in outputs):
        twins = [own for own in undeclared if sorted(own.casefold()) == sorted(name.casefold())]
        if twins:
            raise InputError(f"Nothing uses the output {name!r}. {suggestion(name, twins)}")
