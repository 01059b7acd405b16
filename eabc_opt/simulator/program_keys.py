"""The keys of a job file that say how a simulation is run."""

from typing import Annotated

from pydantic import BeforeValidator, Field

from eabc_opt.simulator.keys import STANDARD_OUTPUT, Encodings, KeyTable, Texts, Whole, as_list
from eabc_opt.simulator.reading.keys import ColumnTable, as_column


class SimulatorTable(KeyTable):
    command: list[str] = Field(default=[], min_length=1)
    templates: Texts = []
    files: Texts = []
    output: Texts = Field(default=[STANDARD_OUTPUT], min_length=1)
    patterns: dict[str, str] = {}
    columns: dict[str, Annotated[ColumnTable, BeforeValidator(as_column)]] = {}
    fail_on: Annotated[list[Annotated[str, Field(min_length=1)]], BeforeValidator(as_list)] = []
    encoding: Encodings = {}  # by file; under "" that of all output
    noisy: bool = False
    timeout: float | None = Field(default=None, gt=0)
    retries: Whole = Field(default=0, ge=0)
    ok_exit_codes: list[int] = Field(default=[0], min_length=1)
