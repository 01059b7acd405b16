"""A field of a dataclass whose value is worked out only when it is first read."""

from collections.abc import Callable
from typing import Any, Generic, TypeVar

Value = TypeVar("Value")


class Deferred(Generic[Value]):
    """Takes a value, or a function without arguments that gives it."""

    def __init__(self, default: Value) -> None:
        self.default = default

    def __set_name__(self, owner: type, name: str) -> None:
        self.name = name

    def __get__(self, instance: Any, owner: type | None = None) -> Value:
        if instance is None:
            return self.default
        if callable(held := vars(instance)[self.name]):
            vars(instance)[self.name] = held()
        value: Value = vars(instance)[self.name]
        return value

    def __set__(self, instance: Any, value: Value | Callable[[], Value]) -> None:
        vars(instance)[self.name] = value
