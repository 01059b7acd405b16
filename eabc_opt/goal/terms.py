"""The formulas of a goal as a search sees them: cut where the models take over."""

from collections.abc import Iterable, Mapping, Sequence

import numpy as np

from eabc_opt.goal import kinks
from eabc_opt.goal.goal import RAGGED, Goal
from eabc_opt.goal.misfit import MISFIT
from eabc_opt.goal.operations import (
    REDUCING,
    WITHOUT_DERIVATIVE,
    Evaluation,
    LengthError,
    UnevenError,
)
from eabc_opt.support.arrays import Floats
from eabc_opt.syntax.columns import entry_names
from eabc_opt.syntax.formulas import Node

LONG = 300  # entries, beyond which a curve is modelled by its principal components


class Terms:
    """Defined names and a case's columns, as functions of modelled nodes and of variables.

    An output is modelled entry by entry. Where that cannot work, as with a solver's own time steps,
    the first number or curve of a fixed length that is made of it is modelled instead.

    Attributes
    ----------
    roots : by name.
    modelled : the nodes that get models, each with its number of entries.
    variables : the nodes that are variables.
    """

    def __init__(self, goal: Goal, names: Iterable[str], case: int | None) -> None:
        self.goal, definitions = goal, goal.definitions
        self.roots = {name: definitions.node(name, case) for name in names}
        self.residuals = (
            definitions.misfit(case).residuals
            if definitions.measured and MISFIT in self.roots
            else None
        )
        self.modelled: dict[Node, int] = {}
        self.variables: list[Node] = []
        self._counts: dict[Node, int] = {}
        seen: set[Node] = set()
        waiting = list(self.roots.values())
        while waiting:
            if (node := waiting.pop()) in seen:
                continue
            seen.add(node)
            if node.op == "name" and node.value in goal.names.variables:
                self.variables.append(node)
            elif node.op in ("name", *WITHOUT_DERIVATIVE) or any(
                self._count(a) == RAGGED for a in node.args
            ):
                self.modelled[node] = max(self._count(node), 1)
            else:
                waiting += node.args

    @property
    def models_formulas(self) -> bool:
        """Whether a modelled node is more than a bare output, and so may use the variables."""
        return any(node.op != "name" for node in self.modelled)

    def names_of(self, node: Node) -> Sequence[str]:
        stem, count = (
            node.value if node.op == "name" else f"{node.text}\n{[*self.modelled].index(node)}",
            self.modelled[node],
        )
        return entry_names(stem, count) if count > 1 else [stem]

    def pieces(self, name: str, sign: float) -> list[Node]:
        """None where the formula has no kink."""
        found = kinks.pieces(self.roots[name], sign, self.modelled.__contains__, self.count)
        return found if sum(map(self.count, found)) > 1 else []

    def count(self, node: Node) -> int:
        return max(self._count(node), 1)

    def observed(
        self, numbers: Mapping[str, Floats], names: tuple[str, ...], table: Floats
    ) -> dict[Node, Floats]:
        """Return the modelled nodes, from the variables and a `table` of outputs; else NaN."""
        found, evaluation = {}, Evaluation.on_table(numbers, names, table)
        for node, count in self.modelled.items():
            found[node] = np.full((len(table), count), np.nan)
            try:
                if (values := evaluation.of(node)).shape[1] == count:
                    found[node][:] = values
            except UnevenError:  # its length differs from row to row
                for k in range(len(table)):
                    one = {name: own[k : k + 1] for name, own in numbers.items()}
                    found[node][k] = self.observed(one, names, table[k : k + 1])[node][0]
            except (KeyError, LengthError, ValueError):
                continue
        return found

    def _count(self, node: Node) -> int:
        if node not in self._counts:
            args = [self._count(arg) for arg in node.args]
            if node.op == "name":
                count = self.goal.lengths.get(node.value, 1)
            elif node.op in ("number", "take"):
                count = np.size(node.value)
            elif node.op in REDUCING:
                count = 1
            elif node.op == "between":
                count = self.goal.lengths.get(node.text, RAGGED)
            elif node.op in WITHOUT_DERIVATIVE:
                count = args[2]
            else:
                count = RAGGED if RAGGED in args else sum(args) if node.op == "join" else max(args)
            self._counts[node] = count
        return self._counts[node]
