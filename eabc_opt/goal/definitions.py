"""Defined names: formulas, constants, and the `misfit` to measurements."""

import copy
import math
from collections.abc import Collection, Iterable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from eabc_opt.goal.cases import Cases
from eabc_opt.goal.misfit import EVERY_CASE, MISFIT, SQUARES, Measured, Misfit, misfit_of
from eabc_opt.goal.names import Names
from eabc_opt.goal.operations import Evaluation, LengthError
from eabc_opt.goal.tolerances import Tolerances
from eabc_opt.space.box import Box
from eabc_opt.support.arrays import Floats
from eabc_opt.support.checks import listing, shortened
from eabc_opt.support.errors import InputError
from eabc_opt.syntax import wildcards
from eabc_opt.syntax.formulas import Node, parse_formula

DEEPEST = 200  # operations within each other, through all the names that a formula uses
MISFIT_DEPTH = 16  # the operations that the misfit itself nests
CACHED_CASES = 2000  # for so many, the linked formulas are kept


class Definitions:
    """Holds the formulas, linked to each other and to the table of `names`.

    A case's column or a condition takes the place of a defined number with the same name.

    Attributes
    ----------
    uses : by defined name, the inputs and outputs that its value depends on.
    outputs : likewise, only the outputs.
    patterns : likewise, the wildcards in its formula and in those that it uses.
    through : likewise, the defined names that it uses, and itself.
    """

    def __init__(
        self,
        stated: Mapping[str, Any],
        measured: Measured,
        space: Box,
        cases: Cases | None = None,
        loss: str = SQUARES,
        tolerances: Tolerances | None = None,
    ) -> None:
        tolerances = Tolerances() if tolerances is None else tolerances
        columns = [*(cases.columns if cases else ()), *tolerances.conditions]
        self.stated = {
            name: given
            for name, given in stated.items()
            if not (name in columns and isinstance(given, float | int))
        }
        self.measured, self.loss = measured, loss
        self._parsed = {
            name: parse_formula(name, given)
            if isinstance(given, str)
            else Node("number", (), given)
            for name, given in self.stated.items()
        }
        self.has_ranges = any(isinstance(v, str) and "between" in v for v in self.stated.values())
        if measured and MISFIT in self.stated:
            raise InputError(
                f"{MISFIT} is both a defined name and what measured= defines. Rename the formula."
            )
        self._link(Names(space, cases, [*self.stated, *([MISFIT] if measured else [])], tolerances))

    def __bool__(self) -> bool:
        return bool(self.names.defined)

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "_linked": {}, "_misfits": {}}

    def bound_to(self, names: Names) -> "Definitions":
        """Return the same formulas, with their wildcards matched as `names` has them."""
        twin = copy.copy(self)
        if self.all_patterns:
            twin._link(names)
        else:
            twin.names = names
        return twin

    def covering(self, given: Collection[str]) -> "Definitions":
        """Return the formulas with wildcards that also stand for these outputs of a simulation."""
        known = self.names.matched or ()
        late = self.names.outputs_matching(self.all_patterns, given).difference(known)
        if not any(map(self.names.is_output, late)):
            return self
        return self.bound_to(self.names.with_outputs([*known, *late]))

    def is_static(self, name: str) -> bool:
        """Say whether the value of `name` is known without a simulation."""
        owner = self.names.owner(name)
        if owner is None:
            return self.names.is_input(name)
        patterns = self.patterns[owner]
        if self.outputs[owner] or (patterns and self.names.expects_outputs):
            return False
        return all(map(self.matches, patterns))

    def matches(self, pattern: str) -> list[str]:
        """Return the names that a formula's wildcard stands for, in natural order."""
        if pattern not in self._matches:
            # A formula such as stress_max = max(`stress_*`) does not match itself.
            others = [name for name, node in self._parsed.items() if pattern not in node.names]
            found = wildcards.matches(
                pattern, filter(self.names.is_output, self.names.matched or ())
            )
            found |= self.names.inputs_matching(pattern) | wildcards.matches(pattern, others, False)
            self._matches[pattern] = [found[key] for key in sorted(found, key=wildcards.natural)]
        return self._matches[pattern]

    def text(self, name: str) -> str:
        return f"{name} = {shortened(str(self.stated[name]))}" if name in self.stated else name

    def node(self, name: str, case: int | None) -> Node:
        """Return the formula of `name`, with other formulas and the case's values put in."""
        if len(self._linked) > CACHED_CASES:
            self._linked.clear()
            self._misfits.clear()
        return self._resolved(name, case, self._linked.setdefault(case, {}))

    def misfit(self, case: int | None) -> Misfit:
        """Return the formulas of the misfit in one case."""
        if case not in self._misfits:
            cases, done = self.names.cases, self._linked.setdefault(case, {})
            label = cases.labels[case] if cases and case is not None else EVERY_CASE
            self._misfits[case] = misfit_of(
                self.measured, self.loss, label, lambda name: self._resolved(name, case, done)
            )
        return self._misfits[case]

    def ranges(self, names: Iterable[str], case: int | None) -> dict[str, Node]:
        """Return the calls of ``between`` in these formulas and perhaps others, by text."""
        for name in names:
            self.node(name, case)
        return {n.text: n for n in self._linked.get(case, {}).values() if n.op == "between"}

    def static(self, names: Iterable[str], x: Floats, case: int | None) -> dict[str, Floats]:
        """Work out names that need no simulation at designs or simulations, as points x entries."""
        numbers = self.names.numbers(x)
        found = Evaluation(len(x), lambda n: numbers[n.value][:, None] if n.op == "name" else None)
        try:
            return {name: found.of(self.node(name, case)) for name in names}
        except LengthError as error:
            raise InputError(f"Cannot work out {listing(names)}: {error}.") from None

    def _link(self, names: Names) -> None:
        self.names = names
        self.uses: dict[str, tuple[str, ...]] = {}
        self.patterns: dict[str, tuple[str, ...]] = {}
        self.through: dict[str, set[str]] = {}
        self._depths: dict[str, int] = {}
        self._matches: dict[str, list[str]] = {}
        self._linked: dict[int | None, dict[str, Node]] = {}
        self._misfits: dict[int | None, Misfit] = {}
        for name in names.defined:
            self._trace(name, [])
        self.outputs = {
            name: [other for other in used if not names.is_input(other)]
            for name, used in self.uses.items()
        }
        self.all_patterns = {pattern for own in self.patterns.values() for pattern in own}

    def _resolved(self, name: str, case: int | None, done: dict[str, Node]) -> Node:
        def linked(node: Node) -> Node:
            if node.op == "name":
                return self._resolved(node.value, case, done)
            node = replace(node, args=tuple(map(linked, node.args))) if node.args else node
            # A part of a curve that stands twice is one node, so that it is modelled once.
            return done.setdefault(f"\n{node.text}", node) if node.op == "between" else node

        names = self.names
        if name in done:
            return done[name]
        if (owner := names.owner(name)) == name:
            node = linked(self._parsed[name]) if name in self._parsed else self.misfit(case).total
        elif owner:
            entry = [int(name[len(owner) + 1 : -1])]
            node = Node("take", (linked(Node("name", value=owner)),), entry)
        elif names.cases and case is not None and name in names.columns:
            node = Node("number", value=names.cases.rows[case].get(name, np.nan))
        elif name == "pi" and not names.is_input(name):
            node = Node("number", value=math.pi)
        elif self._is_pattern(name) and (matches := self.matches(name)):
            node = linked(Node("join", tuple(Node("name", value=match) for match in matches)))
        else:
            node = Node("name", value=name)
        done[name] = node
        return node

    def _is_pattern(self, name: str) -> bool:
        return "*" in name and not self.names.is_input(name)

    def _trace(self, name: str, path: list[str]) -> None:
        """Find what `name` depends on. `path` has the formulas that are waiting for it."""
        if name in path:
            circle = " uses ".join([*path[path.index(name) :], name])
            raise InputError(
                f"The formulas go round in a circle: {circle}. Give the result another name."
            )
        if name in self.uses or len(path) > DEEPEST:
            return
        if name in self._parsed:
            written, depth = list(self._parsed[name].names), self._parsed[name].depth
        else:
            alongs = (own.get("along") for by in self.measured.values() for own in by.values())
            written, depth = [*self.measured, *filter(None, alongs)], MISFIT_DEPTH
        patterns = list(filter(self._is_pattern, written))
        direct = [other for other in written if other not in patterns]
        direct += [match for pattern in patterns for match in self.matches(pattern)]
        used, through, deepest = list[str](), {name}, 0
        for other in direct:
            if owner := self.names.owner(other):
                self._trace(owner, [*path, name])
                deepest = max(deepest, self._depths.get(owner, DEEPEST))
                used += self.uses.get(owner, ())
                patterns += self.patterns.get(owner, ())
                through |= self.through.get(owner, set())
            elif self.names.is_label(other):
                raise InputError(
                    f"The formula of {name} uses {other}, whose values are labels and no numbers."
                )
            elif other != "pi" or self.names.is_input(other):
                used.append(other)
        if depth + deepest > DEEPEST:
            raise InputError(
                f"The formula of {name} nests over {DEEPEST} operations, with those that it uses."
            )
        self.uses[name], self.through[name] = tuple(dict.fromkeys(used)), through
        self.patterns[name], self._depths[name] = tuple(dict.fromkeys(patterns)), depth + deepest
