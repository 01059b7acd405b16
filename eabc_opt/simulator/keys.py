"""What the tables of a job file share."""

from typing import Annotated, Any

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict

from eabc_opt.support.files import encoding_named


def _whole(value: Any) -> Any:
    return int(value) if isinstance(value, float) and value.is_integer() else value


def as_list(value: Any) -> Any:
    return [value] if isinstance(value, str) else value


def _by_file(value: Any) -> Any:
    return {"": value} if isinstance(value, str) else value


Encodings = Annotated[
    dict[str, Annotated[str, AfterValidator(encoding_named)]], BeforeValidator(_by_file)
]

Whole = Annotated[int, BeforeValidator(_whole)]

Texts = Annotated[list[str], BeforeValidator(as_list)]


class KeyTable(BaseModel):
    model_config = ConfigDict(extra="forbid", strict=True, allow_inf_nan=False)


STANDARD_OUTPUT = "-"  # in place of a file's name
