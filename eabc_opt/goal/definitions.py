"""Defined names: formulas, constants, and the `misfit` to measurements."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from eabc_opt.goal.cases import Cases
from eabc_opt.goal.operations import Evaluation, LengthError
from eabc_opt.space.box import Box
from eabc_opt.support.arrays import Floats
from eabc_opt.support.checks import listing, shortened
from eabc_opt.support.errors import InputError
from eabc_opt.syntax import wildcards
from eabc_opt.syntax.columns import source_of
from eabc_opt.syntax.formulas import Node, parse_formula

MISFIT = "misfit"
EVERY_CASE = ""  # in place of a label
DEEPEST = 200  # operations within each other, through all the names that a formula uses

# By output and then by case: "values", and perhaps "sigma", and the places "at" "along" a curve.
Measured = dict[str, dict[str, dict[str, Any]]]


class Definitions:
    """A name is a defined one, a variable, a case's column, or else an output.

    Attributes
    ----------
    uses : by defined name, the other kinds of name that it rests on.
    outputs : likewise, those of them that a simulation must give. They may hold wildcards.
    """

    def __init__(
        self,
        stated: Mapping[str, Any],
        measured: Measured,
        space: Box,
        cases: Cases | None = None,
    ) -> None:
        self.stated, self.measured, self.space, self.cases = stated, measured, space, cases
        self.variables, self.columns = space.sizes(), cases.columns if cases else []
        self._parsed = {
            name: parse_formula(name, own) if isinstance(own, str) else Node("number", value=own)
            for name, own in stated.items()
        }
        self.names = [*self._parsed, *[MISFIT] * bool(measured)]
        self._require_no_clash()
        self.uses: dict[str, tuple[str, ...]] = {}
        self.through: dict[str, set[str]] = {}  # the defined names on the way, and itself
        self._depths: dict[str, int] = {}
        for name in self.names:
            self._trace(name, [])
        self.outputs = {
            name: [n for n in used if not self.is_given(n)] for name, used in self.uses.items()
        }
        self._roots: dict[tuple[Any, ...], dict[str, Node]] = {}

    def __bool__(self) -> bool:
        return bool(self.names)

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "_roots": {}}

    def owner(self, name: str) -> str | None:
        """The defined name that it is, or is an entry of."""
        return next((own for own in (name, source_of(name)) if own in self.names), None)

    def is_given(self, name: str) -> bool:
        """Without a simulation, and without a formula."""
        return name in self.variables or name in self.columns

    def is_static(self, name: str) -> bool:
        """Whether its value is known before the simulation."""
        owner = self.owner(name)
        if owner is None:
            return self.is_given(name)
        return all("*" in n and self._matches(n) for n in self.outputs[owner])

    def text(self, name: str) -> str:
        return f"{name} = {shortened(str(self.stated[name]))}" if name in self.stated else name

    def node(self, name: str, case: int | None, matched: Sequence[str] = ()) -> Node:
        """With defined names and a case's columns put in. Wildcards stand for `matched` outputs."""
        if len(self._roots) > 2000:
            self._roots.clear()
        return self._resolved(name, case, matched, self._roots.setdefault((case, *matched), {}))

    def residuals(self, case: int | None, matched: Sequence[str] = ()) -> Node:
        """Each over its sigma, end to end."""
        return self.node(MISFIT, case, matched).args[0].args[0]

    def static(self, names: Iterable[str], x: Floats, case: int | None) -> dict[str, Floats]:
        """Names that are known before the simulation, for designs `x`, as points x entries."""
        numbers = self.space.numbers(x)
        found = Evaluation(len(x), lambda n: numbers[n.value][:, None] if n.op == "name" else None)
        try:
            return {name: found.of(self.node(name, case)) for name in names}
        except LengthError as error:
            raise InputError(f"Cannot work out {listing(names)}: {error}.") from None

    def _resolved(
        self, name: str, case: int | None, matched: Sequence[str], done: dict[str, Node]
    ) -> Node:
        def linked(node: Node) -> Node:
            if node.op == "name":
                return self._resolved(node.value, case, matched, done)
            return replace(node, args=tuple(map(linked, node.args))) if node.args else node

        if name in done:
            return done[name]
        if (owner := self.owner(name)) == name:
            node = linked(self._parsed[name] if name in self._parsed else self._misfit(case))
        elif owner:
            entry = [int(name[len(owner) + 1 : -1])]
            node = Node("take", (linked(Node("name", value=owner)),), entry)
        elif self.cases and case is not None and name in self.columns:
            node = Node("number", value=self.cases.rows[case].get(name, np.nan))
        elif name == "pi" and name not in self.variables:
            node = Node("number", value=math.pi)
        elif "*" in name and name not in self.variables and (names := self._matches(name, matched)):
            node = linked(Node("join", tuple(Node("name", value=own) for own in names)))
        else:
            node = Node("name", value=name)
        done[name] = node
        return node

    def _matches(self, pattern: str, outputs: Sequence[str] = ()) -> list[str]:
        given = [*self.variables, *self.columns]
        # A formula such as stress_max = max(`stress_*`) does not match itself.
        defined = [n for n, node in self._parsed.items() if pattern not in node.names]
        outputs = [name for name in outputs if not self.owner(name)]
        found = wildcards.matches(pattern, outputs) | wildcards.matches(
            pattern, [*given, *defined], False
        )
        return [found[filling] for filling in sorted(found, key=wildcards.natural)]

    def _misfit(self, case: int | None) -> Node:
        label, residuals = self.cases.labels[case] if self.cases and case is not None else "", []
        for name, by_case in self.measured.items():
            if (own := by_case.get(label, by_case.get(EVERY_CASE))) is None:
                continue
            values, node = np.array(own["values"], dtype=float), Node("name", value=name)
            rows = np.flatnonzero(np.isfinite(values))
            if "along" in own:
                along, places = Node("name", value=own["along"]), np.array(own["at"], float)[rows]
                node = Node(
                    "at", (node, along, Node("number", value=places)), text=f"{name} as measured"
                )
            else:  # adding zeros shows a curve of another length
                node = Node(
                    "take", (Node("+", (node, Node("number", value=np.zeros(len(values))))),), rows
                )
            sigma = np.broadcast_to(np.array(own.get("sigma", 1.0), dtype=float), values.shape)[
                rows
            ]
            gap = Node("+", (node, Node("number", value=-values[rows])))
            residuals.append(Node("/", (gap, Node("number", value=sigma))))
        joined = Node("join", tuple(residuals) or (Node("number", value=0.0),))
        return Node("sum", (Node("^", (joined, Node("number", value=2.0))),), text=MISFIT)

    def _trace(self, name: str, path: list[str]) -> None:
        if name in path:
            circle = " uses ".join([*path[path.index(name) :], name])
            raise InputError(
                f"The formulas go round in a circle: {circle}. Give the result another name."
            )
        if name in self.uses or len(path) > DEEPEST:
            return
        if name in self._parsed:
            direct, depth = list(self._parsed[name].names), self._parsed[name].depth
        else:
            alongs = (own.get("along") for by in self.measured.values() for own in by.values())
            direct, depth = [*self.measured, *filter(None, alongs)], 8
        direct += [own for n in direct if "*" in n for own in self._matches(n)]
        used, through, deepest = list[str](), {name}, 0
        for other in direct:
            if owner := self.owner(other):
                self._trace(owner, [*path, name])
                deepest = max(deepest, self._depths.get(owner, DEEPEST))
                used += self.uses.get(owner, ())
                through |= self.through.get(owner, set())
            elif other != "pi" or other in (*self.variables, *self.columns):
                self._require_number(name, other)
                used.append(other)
        if depth + deepest > DEEPEST:
            raise InputError(
                f"The formula of {name} nests over {DEEPEST} operations, with those that it uses."
            )
        self.uses[name], self.through[name] = tuple(dict.fromkeys(used)), through
        self._depths[name] = depth + deepest

    def _require_number(self, name: str, other: str) -> None:
        if other in self.space.choices or (
            self.cases and other in {*self.columns} - {*self.cases.numeric}
        ):
            raise InputError(
                f"The formula of {name} uses {other}, whose values are labels and no numbers."
            )

    def _require_no_clash(self) -> None:
        kinds: dict[str, str] = dict.fromkeys([*self.space.names, *self.variables], "a variable")
        named = [
            *((n, "a case's column") for n in self.columns),
            *((n, "a defined name") for n in self._parsed),
        ]
        for name, kind in [*named, *[(MISFIT, "what measured= defines")] * bool(self.measured)]:
            if name in kinds:
                raise InputError(f"{name} is both {kinds[name]} and {kind}. Rename one of them.")
            kinds[name] = kind
