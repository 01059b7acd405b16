"""The one table of names. Objectives, limits and formulas are all compiled against it."""

import copy
from collections.abc import Collection, Iterable

from eabc_opt.goal.cases import Cases
from eabc_opt.space.box import Box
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
    defined : the names of the formulas and constants, in order.
    matched : the outputs that wildcards stand for. None until a simulation has shown them.
    expects_outputs : whether, until then, every wildcard is presumed to match some output.
    """

    def __init__(self, space: Box, cases: Cases | None, defined: Iterable[str] = ()) -> None:
        self.space, self.cases, self.variables = space, cases, space.sizes()
        self.columns = cases.columns if cases else []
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
        """Say whether `name` is a variable or a case's column, which a simulation is given."""
        return name in self.variables or name in self.columns

    def is_output(self, name: str) -> bool:
        return not (self.is_input(name) or self.owner(name))

    def is_label(self, name: str) -> bool:
        """Say whether the values of `name` are texts, which no limit or formula can use."""
        return name in self._labels

    def inputs_matching(self, pattern: str) -> Matches:
        inputs = (name for name in (*self.variables, *self.columns) if name not in self._labels)
        return wildcards.matches(pattern, inputs, any_case=False)

    def outputs_matching(self, patterns: Iterable[str], given: Iterable[str]) -> set[str]:
        """Return those of the names `given` by a simulation that any of the patterns matches."""
        others = [name for name in given if not self.is_input(name)]
        return {name for p in patterns for name in wildcards.matches(p, others).values()}

    def _require_one_meaning(self, defined: list[str]) -> None:
        kinds: dict[str, str] = dict.fromkeys([*self.space.names, *self.variables], "a variable")
        for names, kind in ((self.columns, "a case's column"), (defined, "a defined name")):
            for name in names:
                if name in kinds:
                    raise InputError(
                        f"{name} is both {kinds[name]} and {kind}. Rename one of them."
                    )
                kinds[name] = kind
