"""Formulas such as ``max(abs(error)) / 2``. They are parsed, never run as code."""

import math
import re
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NoReturn

from eabc_opt.support.checks import shortened, suggestion
from eabc_opt.support.errors import InputError
from eabc_opt.syntax.expressions import Sum

MAX_LENGTH, MAX_DEPTH = 5000, 60  # characters, and operations within each other
ELEMENTWISE = (
    *("abs", "sqrt", "exp", "log", "log10", "sin", "cos", "tan", "asin", "acos", "atan"),
    *("sinh", "cosh", "tanh"),
)
REDUCTIONS = ("min", "max", "sum", "mean", "rms")
# Each function with its number of arguments, or 0 for any.
FUNCTIONS = {
    **dict.fromkeys(ELEMENTWISE, 1),
    **dict.fromkeys(REDUCTIONS, 0),
    **{"atan2": 2, "at": 3, "cross": 3, "integral": 2, "between": 4},
}
SPELLINGS = {"arcsin": "asin", "arccos": "acos", "arctan": "atan", "arctan2": "atan2", "ln": "log"}
_TOKEN = re.compile(
    r"""\s*(?:(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][+-]?[0-9]+)?)
    |(?P<name>[^\W\d]\w*(?:\.\w+)*(?:\[[0-9]+\])?)|`(?P<quoted>[^`]+)`|(?P<sign>\*\*|\S))""",
    re.VERBOSE,
)


@dataclass(frozen=True, eq=False)
class Node:
    """An operation on `args`. A "name" or a "number" has none, but a `value`."""

    op: str
    args: tuple["Node", ...] = ()
    value: Any = None
    text: str = ""  # as it was written, for a call

    @cached_property
    def depth(self) -> int:
        return 1 + max((arg.depth for arg in self.args), default=0)

    @cached_property
    def names(self) -> tuple[str, ...]:
        own = [self.value] if self.op == "name" else [n for arg in self.args for n in arg.names]
        return tuple(dict.fromkeys(own))


def parse_formula(name: str, text: str) -> Node:
    if len(text) > MAX_LENGTH:
        raise InputError(
            f"The formula of {name} has more than {MAX_LENGTH:,} characters. Split it."
        )
    return _Parser(name, text).whole()


class _Parser:
    """By recursive descent. A power binds before a sign, so ``-x^2`` is ``-(x^2)``."""

    def __init__(self, name: str, text: str) -> None:
        self.name, self.text, self.at, self.nesting = name, text, 0, 0
        self.tokens = [
            (kind, token[kind], token.start(kind) - (kind == "quoted"))
            for token in _TOKEN.finditer(text.replace("\u2212", "-").rstrip())
            if (kind := token.lastgroup)
        ] + [("end", "", len(text))]

    def whole(self) -> Node:
        node = self._sum()
        if self.tokens[self.at][0] != "end":
            self._expect_operator()
        return node

    def _take(self, *signs: str) -> str:
        kind, word, _ = self.tokens[self.at]
        is_there = kind == "sign" and word in signs
        self.at += is_there
        return word * is_there

    def _sum(self) -> Node:
        terms = [self._product()]
        while sign := self._take("+", "-"):
            terms.append(self._product() if sign == "+" else Node("neg", (self._product(),)))
        return terms[0] if len(terms) == 1 else Node("+", tuple(terms))

    def _product(self) -> Node:
        node = self._signed()
        while sign := self._take("*", "/"):
            node = Node(sign, (node, self._signed()))
            self._require_shallow(node.depth)
        return node

    def _signed(self) -> Node:
        self.nesting += 1
        self._require_shallow(self.nesting)
        if sign := self._take("+", "-"):
            node = self._signed() if sign == "+" else Node("neg", (self._signed(),))
        else:
            node = self._atom()
            node = Node("^", (node, self._signed())) if self._take("^", "**") else node
        self.nesting -= 1
        return node

    def _atom(self) -> Node:
        kind, word, _ = self.tokens[self.at]
        if self._take("("):
            node = self._sum()
            self._close()
            return node
        if kind in ("sign", "end"):
            self._fail("A number, a name or a bracket is missing")
        if kind == "number" and not math.isfinite(float(word)):
            self._fail("The number is too large")
        self.at += 1
        if kind == "name" and self._take("("):
            return self._call(SPELLINGS.get(word, word), self.at - 2)
        return Node("number", value=float(word)) if kind == "number" else Node("name", value=word)

    def _call(self, function: str, first: int) -> Node:
        if function not in FUNCTIONS:
            hint = suggestion(function, FUNCTIONS)
            self._fail(
                f"There is no such function. {hint} Put a name like `v(out)` in backticks", first
            )
        args = [self._sum()]
        while self._take(","):
            args.append(self._sum())
        self._close()
        if (count := FUNCTIONS[function]) and len(args) != count:
            self._fail(f"{function} takes {count} argument{'s' * (count > 1)}", first)
        text = self.text[self.tokens[first][2] : self.tokens[self.at - 1][2] + 1]
        return Node(function, tuple(args), text=text)

    def _close(self) -> None:
        if self.tokens[self.at][0] == "end":
            self._fail("A closing bracket is missing")
        if not self._take(")"):
            self._expect_operator()

    def _expect_operator(self) -> None:
        advice = {",": "Write decimals with a point", ")": "This bracket was not opened"}
        usual = "Expected + - * / or ^. Put a name with other signs in `backticks`"
        self._fail(advice.get(self.tokens[self.at][1], usual))

    def _require_shallow(self, depth: int) -> None:
        if depth > MAX_DEPTH:
            self._fail(f"Nest at most {MAX_DEPTH} operations, and define the rest apart")

    def _fail(self, advice: str, token: int | None = None) -> NoReturn:
        _, word, place = self.tokens[self.at if token is None else token]
        where = f"{shortened(word, 20)!r} (character {place + 1})" if word else "its end"
        raise InputError(
            f"Cannot read the formula {self.name} = {shortened(self.text)!r} at {where}. {advice}."
        )


def as_sum(node: Node, most: int = 1000) -> Sum | None:
    """A linear formula as a limit's side. None if it is not linear, or has over `most` terms."""
    done: dict[Node, Sum | None] = {}

    def of(node: Node) -> Sum | None:
        if node not in done:
            parts = [part for part in map(of, node.args) if part is not None]
            found = _linear(node, parts) if len(parts) == len(node.args) else None
            done[node] = found if found and len(found.terms) <= most else None
        return done[node]

    return of(node)


def _linear(node: Node, parts: list[Sum]) -> Sum | None:
    match node.op, parts:
        case "name", _:
            return Sum(((1.0, node.value),))
        case "number", _ if isinstance(node.value, float | int):
            return Sum(constant=node.value)
        case "+", _:
            return sum(parts, Sum())
        case "neg", [part]:
            return part * -1.0
        case "*", [one, other] if not (one.terms and other.terms):
            return one * other.constant if one.terms else other * one.constant
        case "/", [one, other] if not other.terms and other.constant:
            return one * (1 / other.constant)
    return None
