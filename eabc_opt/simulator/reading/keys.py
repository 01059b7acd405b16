"""The keys of a job file that say how outputs are read."""

import math
from typing import Annotated, Any, Literal, Self

from pydantic import Field, field_validator, model_validator

from eabc_opt.simulator.keys import KeyTable, Whole

MAX_ROWS = 1_000_000  # of a table that are held at once
MAX_ENTRIES = 100_000  # of a curve

Label = str | int  # a column's name, or its place from 1


def as_column(value: Any) -> Any:
    return value if isinstance(value, dict) else {"column": value}


class ColumnTable(KeyTable):
    column: str | Annotated[int, Field(ge=1)] | None = None
    file: str | None = None
    after: str | None = Field(default=None, min_length=1)
    last: Annotated[Whole, Field(ge=1, le=MAX_ROWS)] | Literal["all"] = 1
    take: Literal["mean", "min", "max", "sum", "curve"] = "mean"
    tables: Literal["all", "last"] | None = None
    where: dict[str, float | str] = {}
    along: Label | None = None
    at: float | list[float] | None = None

    @property
    def is_curve(self) -> bool:
        return self.take == "curve" if self.at is None else isinstance(self.at, list)

    @property
    def conditions(self) -> list[tuple[Label, float | str]]:
        """A key of TOML is text, even if it is a place."""
        return [(int(key) if key.isdecimal() else key, cell) for key, cell in self.where.items()]

    @model_validator(mode="before")
    @classmethod
    def _use_all_rows(cls, given: Any) -> Any:
        if isinstance(given, dict) and (given.get("take") in ("sum", "curve") or "along" in given):
            return {"last": "all"} | given
        return given

    @field_validator("where", mode="before")
    @classmethod
    def _check_where(cls, given: Any) -> Any:
        if not isinstance(given, dict) or not all(
            key.strip("0 ") and (isinstance(cell, str) or _is_number(cell))
            for key, cell in given.items()
        ):
            raise ValueError("Give a column's label or place, and its value: { mode = 1 }")
        return given

    @field_validator("along", mode="before")
    @classmethod
    def _check_along(cls, given: Any) -> Any:
        if not ((isinstance(given, str) and given.strip()) or (type(given) is int and given > 0)):
            raise ValueError("Give a column's label, or its place from 1")
        return given

    @field_validator("at", mode="before")
    @classmethod
    def _check_at(cls, given: Any) -> Any:
        places = given if isinstance(given, list) else [given]
        if not 0 < len(places) <= MAX_ENTRIES or not all(map(_is_number, places)):
            raise ValueError(f"Give a number, or a list of 1 to {MAX_ENTRIES:,} numbers")
        return given

    @model_validator(mode="after")
    def _check_together(self) -> Self:
        if (self.along is None) != (self.at is None):
            raise ValueError('along and at go together, as in along = "time", at = [0.1, 0.2]')
        if self.at is not None and "take" in self.model_fields_set and self.take != "curve":
            raise ValueError("at gives the values at those places, so leave take out")
        return self


def _is_number(value: Any) -> bool:
    return isinstance(value, int | float) and type(value) is not bool and abs(value) < math.inf
