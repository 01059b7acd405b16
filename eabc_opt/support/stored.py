"""Run state as JSON plus raw arrays. Unlike pickle, reading it back runs no code."""

import json
from typing import Any, ClassVar

import numpy as np


class Stored:
    """Base of objects whose attributes are plain data: numbers, text, lists, arrays, Stored.

    A study knows a class by the `kind` that it declares, so the class can be renamed. Attribute
    names are part of the format, except those in `TRANSIENT`, which come back as None.
    """

    kinds: ClassVar[dict[str, type["Stored"]]] = {}
    KIND: ClassVar[str]
    TRANSIENT: ClassVar[tuple[str, ...]] = ()

    def __init_subclass__(cls, kind: str) -> None:
        holder = Stored.kinds.get(kind, cls)
        if (holder.__module__, holder.__qualname__) != (cls.__module__, cls.__qualname__):
            raise TypeError(f"The stored kind {kind!r} already belongs to {holder.__qualname__}.")
        cls.KIND, Stored.kinds[kind] = kind, cls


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
            return {"$kind": value.KIND, **vars(value), **dict.fromkeys(value.TRANSIENT)}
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
