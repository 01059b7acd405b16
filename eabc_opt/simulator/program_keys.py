"""The keys of a job file that say how a simulation is run."""

from typing import Annotated

from pydantic import BeforeValidator, Field

from eabc_opt.simulator.keys import STANDARD_OUTPUT, Encodings, KeyTable, Texts, Whole, as_list
from eabc_opt.simulator.reading.keys import ColumnTable, as_column


class CommandKeys(KeyTable):
    """How one command is run and read."""

    command: list[str] = Field(default=[], min_length=1)
    output: Texts = Field(default=[STANDARD_OUTPUT], min_length=1)
    patterns: dict[str, str] = {}
    columns: dict[str, Annotated[ColumnTable, BeforeValidator(as_column)]] = {}
    fail_on: Annotated[list[Annotated[str, Field(min_length=1)]], BeforeValidator(as_list)] = []
    encoding: Encodings = {}  # by file; under "" that of all output
    timeout: float | None = Field(default=None, gt=0)
    ok_exit_codes: list[int] = Field(default=[0], min_length=1)


class StepTable(CommandKeys):
    name: str = Field(min_length=1, max_length=60)
    command: list[str] = Field(min_length=1)


class SimulatorTable(CommandKeys):
    steps: list[StepTable] = Field(default=[], min_length=1)
    templates: Texts = []
    files: Texts = []
    noisy: bool = False
    retries: Whole = Field(default=0, ge=0)

    @property
    def has_program(self) -> bool:
        return bool(self.command or self.steps)

    def for_step(self, step: StepTable) -> "SimulatorTable":
        """The table as if that step were the only command."""
        own = {key: getattr(step, key) for key in step.model_fields_set - {"name"}}
        return self.model_copy(
            update=own | {"encoding": self.encoding | step.encoding, "steps": []}
        )
