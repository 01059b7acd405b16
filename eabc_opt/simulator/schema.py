"""The keys of a job file, and reading one with errors that a person can act on."""

import re
import tomllib
from pathlib import Path
from typing import Annotated, Any

from pydantic import BeforeValidator, ConfigDict, Field, ValidationError

from eabc_opt.simulator.keys import KeyTable, Texts, Whole
from eabc_opt.simulator.program_keys import SimulatorTable, StepTable
from eabc_opt.simulator.queue.keys import QueueTable
from eabc_opt.simulator.reading.keys import ColumnTable
from eabc_opt.support.checks import suggestion
from eabc_opt.support.errors import InputError
from eabc_opt.support.files import MEGABYTE, read_text

MAX_JOB_BYTES = 1 * MEGABYTE
TOP_KEYS = ("minimize", "maximize", "subject_to", "cases", "combine", "loss")
NAMING_TABLES = (
    "variables",
    "patterns",
    "columns",
    "units",
    "encoding",
    "define",
    "measured",
)  # keyed by user's names
_DECIMAL_COMMA = re.compile(r"^[^#\n]*\bvalues\s*=\s*\[[^\]]*?(\d,\d)[^\]]*\]", re.M | re.I)


class VariableTable(KeyTable):
    low: float | None = None
    high: float | None = None
    log: bool = False
    integer: bool = False
    step: float | None = None
    series: str | None = None
    values: list[Any] | None = None
    choices: list[Any] | None = None
    catalogue: str | None = None
    sheet: str | None = None
    start: float | str | None = None
    unit: str | None = None


def _as_measured(value: Any) -> Any:
    return value if isinstance(value, dict) else {"value": value}


class MeasuredTable(KeyTable):
    value: float | list[float] | None = None
    file: str | None = None
    sheet: str | None = None
    column: str | None = None
    along: str | None = None
    case: str | None = None
    sigma: float | str | list[float] | None = None
    scale: str | None = None
    between: list[float] | None = None


class SearchTable(KeyTable):
    model_config = ConfigDict(extra="allow")  # the method's own parameters

    max_evals: Whole = Field(ge=1)
    seed: Whole | None = Field(default=None, ge=0)
    method: str = "adaptive"
    workers: Whole = Field(default=1, ge=1)
    asynchronous: bool | None = None
    tol: float | None = Field(default=None, ge=0, le=1)
    patience: Whole | None = Field(default=None, ge=1)
    explore: Whole | None = Field(default=None, ge=0)
    target: float | None = None
    max_time: float | None = Field(default=None, ge=0)
    prior: str | None = None


class JobFile(KeyTable):
    minimize: Texts = []
    maximize: Texts = []
    subject_to: Texts = []
    variables: dict[str, VariableTable] = Field(min_length=1)
    units: dict[str, str] = {}
    define: dict[str, Any] = {}
    tolerances: dict[str, Any] = {}
    measured: dict[str, Annotated[MeasuredTable, BeforeValidator(_as_measured)]] = {}
    cases: str | dict[str, Any] | None = None
    combine: str = "worst"
    loss: str = "squares"
    simulator: SimulatorTable = SimulatorTable()
    queue: QueueTable | None = None
    search: SearchTable

    @property
    def objectives(self) -> list[str]:
        return [name.strip() for name in (*self.minimize, *self.maximize)] or ["misfit"] * bool(
            self.measured
        )


def read_job_file(path: Path) -> JobFile:
    text = read_text(path, MAX_JOB_BYTES, "job file")
    try:
        document = tomllib.loads(text)
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise InputError(f"{path} is not valid TOML: {error}.{_syntax_hint(text, error)}") from None
    for found in _DECIMAL_COMMA.finditer(text):
        if re.search(r"\d, +[-+\d]", found[0].partition("[")[2]):
            raise InputError(
                f"{path}: {found[1]!r} in a list of values may be one number or two. Write "
                "decimals with a point, and put a space after every comma."
            )
    document = _lower_keys(document, path)
    for name, table in document.items():
        for key in TOP_KEYS:
            is_own_name = key in TOP_KEYS[3:] and name in (*NAMING_TABLES, "cases")
            if (
                not is_own_name
                and isinstance(table, dict)
                and not isinstance(table.get(key, {}), dict)
            ):
                raise InputError(
                    f"{path}: {key} is in [{name}], but belongs at the top, before the first table."
                )
    try:
        job = JobFile.model_validate(document)
    except ValidationError as error:
        problems = sorted(error.errors(), key=lambda found: found["type"] != "extra_forbidden")
        raise InputError(f"{path}: {_explain(problems[0])}") from None
    if not job.simulator.has_program and job.simulator.model_fields_set - {"noisy", "encoding"}:
        raise InputError(f"{path}: command in [simulator] is required.")
    if job.queue is not None and not job.simulator.has_program:
        raise InputError(f"{path}: [queue] needs a command or steps in [simulator].")
    if job.queue is not None and job.queue.workers is not None:
        job.search.workers = job.queue.workers
    return job


def _lower_keys(table: dict[str, Any], path: Path, keep: bool = False) -> dict[str, Any]:
    """Our keys may come in any case. The names of variables and outputs stay as they are."""
    lowered = {}
    for key, value in table.items():
        name = key if keep else key.strip().lower()
        if name in lowered:
            raise InputError(f"{path} has the key {name!r} twice, in different case. Keep one.")
        if name == "cases" and not keep:  # its labels and columns are all the user's
            lowered[name] = value
            continue
        holds_names = not keep and name in NAMING_TABLES
        lowered[name] = _lower_keys(value, path, holds_names) if isinstance(value, dict) else value
        if name == "steps" and isinstance(value, list):
            lowered[name] = [_lower_keys(v, path) if isinstance(v, dict) else v for v in value]
    return lowered


def _explain(problem: Any) -> str:
    place = [str(part) for part in problem["loc"] if part != ""]
    if problem["type"] != "extra_forbidden" and place[-2:-1] in (["last"], ["column"], ["start"]):
        place.pop()  # it names a member of the key's union of types
    if place[:1] == ["queue"]:
        place = place[:2]  # without the place in a list
    key, where = place[-1], f"in [{'.'.join(place[:-1])}]" if place[:-1] else "at the top"
    if place[:2] == ["simulator", "steps"]:
        if len(place) < 4:
            return "each step needs a table of its own, under [[simulator.steps]]."
        where = f"in {'.'.join(place[3:-1])} of step" if place[4:] else "in step"
        where, place = f"{where} {int(place[2]) + 1}", ["simulator", *place[3:]]
        if problem["type"] == "extra_forbidden" and len(place) == 2:
            if key in SimulatorTable.model_fields:
                return f"{key} is {where}, but belongs in [simulator], above the steps."
            return f"unknown key {key!r} {where}. {suggestion(key, StepTable.model_fields)}"
    tables: dict[str, type[KeyTable]] = {
        "variables": VariableTable,
        "measured": MeasuredTable,
        "simulator": SimulatorTable,
        "queue": QueueTable,
    }
    if problem["type"] == "extra_forbidden":
        table = tables.get(place[0], JobFile) if len(place) > 1 else JobFile
        table = ColumnTable if place[:2] == ["simulator", "columns"] else table
        if table is JobFile and key in SimulatorTable.model_fields:
            return f"{key} is at the top, but belongs in [simulator]."
        return f"unknown key {key!r} {where}. {suggestion(key, table.model_fields)}"
    if problem["type"] == "missing":
        near = suggestion(key, map(str, problem["input"]), offer_all=False)
        typo = f" Is {near.removeprefix('Did you mean ').rstrip('?')} a slip?" if near else ""
        needed = "max_evals in [search]" if place == ["search"] else f"{key} {where}"
        return f"{needed} is required.{typo}"
    if place == ["simulator", "command"]:
        return 'command must be a list, as in ["ngspice", "-b", "amp.cir"]; no shell is used.'
    if place[0] == "variables" and len(place) == 2:
        return f"the variable {key!r} must be a table, as in {{ low = 0, high = 1 }}."
    complaint = problem["msg"].removeprefix("Value error, ").removesuffix(".")
    return f"{key} {where} is {repr(problem['input'])[:80]}. {complaint}."


def _syntax_hint(text: str, error: Exception) -> str:
    number = re.search(r"line (\d+)", str(error))
    line = text.split("\n")[int(number[1]) - 1] if number else ""
    if re.search(r"\d,\d", line):
        return " Write decimals with a point, not a comma."
    if re.search("[\u201c\u201d\u2018\u2019]", line):
        return " Use straight quotes, not curly ones."
    if re.search("[\u00a0\u202f]", line):
        return " Replace the non-breaking space on that line with a plain one."
    if "\\" in line:
        return " Put text that holds a backslash in 'single quotes'."
    return f" The line reads: {line.strip()[:80]}" if line.strip() else ""
