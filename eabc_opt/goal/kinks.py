"""A formula with ``max``, ``min`` or ``abs`` as the largest of smooth pieces."""

from collections.abc import Callable
from functools import cache

import numpy as np

from eabc_opt.syntax.formulas import Node

MOST_PIECES = 64  # formulas; each may be a curve of any length
_RISING = ("sqrt", "exp", "log", "log10", "atan", "sinh", "tanh")


def pieces(root: Node, sign: float, is_modelled: Callable[[Node], bool]) -> list[Node]:
    """``sign * root`` is the largest entry of ``sign * piece``. Only `root`, if it has no kink."""

    @cache
    def split(node: Node, rises: bool, in_curve: bool) -> list[Node]:
        op, args = node.op, node.args
        if is_modelled(node) or not args:
            return [node]
        found = [node]
        if op == ("max" if rises else "min") and not in_curve:
            found = [p for arg in args for p in split(arg, rises, arg.op != op)]
        elif op == "abs" and rises:
            found = split(args[0], True, in_curve)
            found = found + [Node("neg", (p,)) for p in split(args[0], False, in_curve)]
        else:
            for k, is_same_way in _monotone_in(node):
                if (
                    len(parts := split(args[k], rises == is_same_way, in_curve)) > 1
                    or parts[0] is not args[k]
                ):
                    found = [Node(op, (*args[:k], part, *args[k + 1 :])) for part in parts]
                    break
        return found if len(found) <= MOST_PIECES else [node]

    return split(root, sign > 0, False)


def _monotone_in(node: Node) -> list[tuple[int, bool]]:
    """The arguments that it follows, each with whether it rises with that one."""
    if node.op == "+" or node.op in _RISING:
        return [(k, True) for k in range(len(node.args))]
    if node.op == "neg":
        return [(0, False)]
    others = {"*": [(0, 1), (1, 0)], "/": [(0, 1)]}.get(node.op, [])
    return [
        (k, True)
        for k, other in others
        if node.args[other].op == "number" and np.min(node.args[other].value) > 0
    ]
