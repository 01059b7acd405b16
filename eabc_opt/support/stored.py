"""Run state as JSON plus raw arrays. Unlike pickle, reading it back runs no code."""

import dataclasses
import json
import math
from collections.abc import Callable, Mapping
from typing import Any, ClassVar

import numpy as np

# Takes an array and its memory order. Gives the keys under which it keeps the bytes, if it does.
Keeper = Callable[[np.ndarray, Any], list[str] | None]


class Stored:
    """Base of objects whose attributes are plain data: numbers, text, lists, arrays, Stored.

    A study knows a class by the `kind` that it declares, so the class can be renamed. Attribute
    names are part of the format, except those in `TRANSIENT`, which come back as None. A field
    that a stored dataclass lacks takes its default.
    """

    kinds: ClassVar[dict[str, type["Stored"]]] = {}
    KIND: ClassVar[str]
    TRANSIENT: ClassVar[tuple[str, ...]] = ()

    def __init_subclass__(cls, kind: str) -> None:
        holder = Stored.kinds.get(kind, cls)
        if (holder.__module__, holder.__qualname__) != (cls.__module__, cls.__qualname__):
            raise TypeError(f"The stored kind {kind!r} already belongs to {holder.__qualname__}.")
        cls.KIND, Stored.kinds[kind] = kind, cls


def encode(state: Any, keeper: Keeper | None = None) -> tuple[str, bytes]:
    """Return JSON, and the bytes of the arrays that it refers to by offset."""
    payload = bytearray()

    def describe(value: Any) -> Any:
        if isinstance(value, np.ndarray):
            # The memory order is kept, because it decides the rounding of later products.
            order: Any = "F" if value.flags.fnc else "C"
            if keeper is not None and (keys := keeper(value, order)) is not None:
                return {"$array": [value.dtype.str, value.shape, order, keys]}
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


def decode(text: str, payload: bytes, kept: Mapping[str, Any] | None = None) -> Any:
    """The inverse of `encode`; `kept` has the keeper's bytes by key. Tuples come back as lists."""

    def rebuild(fields: dict[str, Any]) -> Any:
        # A user's names are keys too, but never with values of these types.
        if isinstance(fields.get("$array"), list):
            dtype, shape, order, place = fields["$array"]
            if isinstance(place, list):
                flat = np.frombuffer(b"".join((kept or {})[key] for key in place), dtype)
            else:
                flat = np.frombuffer(payload, dtype, math.prod(shape), place)
            return flat.reshape(shape, order=order).copy(order)
        if isinstance(fields.get("$random"), dict) and "bit_generator" in fields["$random"]:
            rng = np.random.default_rng(0)
            rng.bit_generator.state = fields["$random"]
            return rng
        if isinstance(fields.get("$kind"), str):
            return _instance(Stored.kinds[fields.pop("$kind")], fields)
        return fields

    return json.loads(text, object_hook=rebuild)


def _instance(kind: type[Stored], attributes: dict[str, Any]) -> Stored:
    for field in getattr(kind, "__dataclass_fields__", {}).values():
        if field.name not in attributes and field.default_factory is not dataclasses.MISSING:
            attributes[field.name] = field.default_factory()  # plain defaults are on the class
    instance = object.__new__(kind)
    vars(instance).update(attributes)
    return instance
