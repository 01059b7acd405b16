"""The keys of a job file that say how outputs are read."""

from typing import Annotated, Any, Literal

from pydantic import Field

from eabc_opt.simulator.keys import KeyTable, Whole

MAX_ROWS = 1_000_000  # of a column that are held at once


def as_column(value: Any) -> Any:
    return value if isinstance(value, dict) else {"column": value}


class ColumnTable(KeyTable):
    column: str | Annotated[int, Field(ge=1)] | None = None
    file: str | None = None
    after: str | None = Field(default=None, min_length=1)
    last: Annotated[Whole, Field(ge=1, le=MAX_ROWS)] | Literal["all"] = 1
    take: Literal["mean", "min", "max"] = "mean"
