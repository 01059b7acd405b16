"""Run state as JSON plus raw arrays. Unlike pickle, reading it back runs no code."""

import json
from typing import Any, ClassVar

import numpy as np


class Stored:
    """Base of objects whose attributes are plain data: numbers, text, lists, arrays, Stored.

    Class and attribute names are part of the study format.
    """

    kinds: ClassVar[dict[str, type["Stored"]]] = {}

    def __init_subclass__(cls) -> None:
        Stored.kinds.setdefault(cls.__name__, cls)


def encode(state: Any) -> tuple[str, bytes]:
    """Return JSON, and the bytes of the arrays that it refers to by offset."""
    payload = bytearray()

    def describe(value: Any) -> Any:
        if isinstance(value, np.ndarray):
            # The memory order is kept, because it decides the rounding of later products.
            order: Any = "F" if value.flags.fnc else "C"
            offset = len(payload)
            payload.extend(value.tobytes(order))
            return {"$array": [value.dtype.str, value.shape, order, offset]}
        if isinstance(value, np.generic):
            return value.item()
        if isinstance(value, np.random.Generator):
            return {"$random": value.bit_generator.state}
        if isinstance(value, Stored):
            return {"$kind": type(value).__name__, **vars(value)}
        raise TypeError(f"{type(value).__name__} is not plain data.")

    return json.dumps(state, default=describe, separators=(",", ":")), bytes(payload)


def decode(text: str, payload: bytes) -> Any:
    """The inverse of `encode`. Tuples come back as lists."""

    def rebuild(fields: dict[str, Any]) -> Any:
        if "$array" in fields:
            dtype, shape, order, offset = fields["$array"]
            flat = np.frombuffer(payload, dtype, int(np.prod(shape)), offset)
            return flat.reshape(shape, order=order).copy(order)
        if "$random" in fields:
            rng = np.random.default_rng(0)
            rng.bit_generator.state = fields["$random"]
            return rng
        if "$kind" in fields:
            instance = object.__new__(Stored.kinds[fields.pop("$kind")])
            vars(instance).update(fields)
            return instance
        return fields

    return json.loads(text, object_hook=rebuild)
