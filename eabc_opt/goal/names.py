"""The one table of names. Objectives, limits and formulas are all compiled against it."""

import copy
from collections.abc import Collection, Iterable

import numpy as np

from eabc_opt.goal.cases import Cases
from eabc_opt.goal.tolerances import PASS_RATE, Tolerances
from eabc_opt.space.box import Box
from eabc_opt.support.arrays import Floats
from eabc_opt.support.errors import InputError
from eabc_opt.syntax import wildcards
from eabc_opt.syntax.columns import source_of

Matches = dict[tuple[str, ...], str]  # names, by the texts that a pattern's wildcards stand for


class Names:
    """Says what each name means: a variable, a case's column, a defined name, or else an output.

    The first three kinds are declared, and no name may be two of them. Outputs are not declared,
    so the table learns them from the simulations, through `with_outputs`.

    Attributes
    ----------
    variables : the numbers that a design fixes, with their sizes. A catalogue's columns are too.
    columns : of the cases.
    conditions : the names that scatter and are no variables, with their means.
    defined : the names of the formulas and constants, in order.
    matched : the outputs that wildcards stand for. None until a simulation has shown them.
    expects_outputs : whether, until then, every wildcard is presumed to match some output.
    """

    def __init__(
        self, space: Box, cases: Cases | None, defined: Iterable[str], tolerances: Tolerances
    ) -> None:
        self.space, self.cases, self.variables = space, cases, space.sizes()
        self.columns = cases.columns if cases else []
        self.tolerances, self.conditions = tolerances, tolerances.conditions
        self.matched: list[str] | None = None
        self.expects_outputs = False
        defined = list(defined)
        self.defined = dict.fromkeys(defined)
        self._labels = {*space.choices, *self.columns} - {*(cases.numeric if cases else ())}
        self._require_one_meaning(defined)

    def with_outputs(
        self, matched: Collection[str] | None, expects_outputs: bool = False
    ) -> "Names":
        """Return a copy in which the wildcards stand for the outputs `matched`."""
        twin = copy.copy(self)
        twin.matched = None if matched is None else sorted(matched)
        twin.expects_outputs = expects_outputs and matched is None
        return twin

    def owner(self, name: str) -> str | None:
        """Return the defined name that `name` is, or is an entry of."""
        if name in self.defined:
            return name
        return stem if name.endswith("]") and (stem := source_of(name)) in self.defined else None

    def is_input(self, name: str) -> bool:
        """Say whether `name` is a variable, a condition or a column, which a simulation gets."""
        return name in self.variables or name in self.columns or name in self.conditions

    def is_pass_rate(self, name: str) -> bool:
        return name == PASS_RATE and bool(self.tolerances)

    def numbers(self, x: Floats) -> dict[str, Floats]:
        """Return a column for each variable and condition. Bare designs have the nominal ones."""
        count, means = len(self.space.names), self.tolerances.means
        numbers = self.space.numbers(x[:, :count])
        for j, name in enumerate(means, count):
            if name in self.conditions:
                numbers[name] = x[:, j] if x.shape[1] > count else np.full(len(x), means[name])
        return numbers

    def is_output(self, name: str) -> bool:
        return not (self.is_input(name) or self.owner(name) or self.is_pass_rate(name))

    def is_label(self, name: str) -> bool:
        """Say whether the values of `name` are texts, which no limit or formula can use."""
        return name in self._labels

    def inputs_matching(self, pattern: str) -> Matches:
        inputs = (
            name
            for name in (*self.variables, *self.columns, *self.conditions)
            if name not in self._labels
        )
        return wildcards.matches(pattern, inputs, any_case=False)

    def outputs_matching(self, patterns: Iterable[str], given: Iterable[str]) -> set[str]:
        """Return those of the names `given` by a simulation that any of the patterns matches."""
        others = [name for name in given if not self.is_input(name)]
        return {name for p in patterns for name in wildcards.matches(p, others).values()}

    def _require_one_meaning(self, defined: list[str]) -> None:
        kinds: dict[str, str] = dict.fromkeys([*self.space.names, *self.variables], "a variable")
        declared = {"a case's column": self.columns, "a defined name": defined}
        declared["what tolerances define"] = [PASS_RATE] if self.tolerances else []
        for kind, names in declared.items():
            for name in names:
                if name in kinds:
                    raise InputError(
                        f"{name} is both {kinds[name]} and {kind}. Rename one of them."
                    )
                kinds[name] = kind
