"""A formula with ``max``, ``min`` or ``abs`` as the largest of smooth pieces."""

from collections.abc import Callable
from functools import cache

import numpy as np

from eabc_opt.syntax.formulas import Node

MOST_PIECES = 64  # formulas; each may be a curve of any length
MOST_PAIRS = 1000
_RISING = ("sqrt", "exp", "log", "log10", "atan", "sinh", "tanh")


def pieces(
    root: Node, sign: float, is_modelled: Callable[[Node], bool], count: Callable[[Node], int]
) -> list[Node]:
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
            kinked = [
                (k, parts)
                for k, is_same_way in _monotone_in(node)
                if (parts := split(args[k], rises == is_same_way, in_curve)) != [args[k]]
            ]
            # With two kinks in a sum, as in max(y) - min(y), any piece may meet any other.
            if (
                len(kinked) > 1
                and not in_curve
                and (pairs := _paired(node, kinked[0], kinked[1], count))
            ):
                return [pairs]
            for k, parts in kinked[:1]:
                found = [Node(op, (*args[:k], part, *args[k + 1 :])) for part in parts]
        return found if len(found) <= MOST_PIECES else [node]

    return split(root, sign > 0, False)


def _paired(
    total: Node,
    first: tuple[int, list[Node]],
    second: tuple[int, list[Node]],
    count: Callable[[Node], int],
) -> Node | None:
    """Return a sum as one curve, with an entry for each pair of two of its terms' pieces."""
    curves = [Node("join", tuple(parts)) for _, parts in (first, second)]
    lengths, args = [*map(count, curves)], list(total.args)
    if lengths[0] * lengths[1] > MOST_PAIRS:
        return None
    for (k, _), curve, entries in zip((first, second), curves, np.indices(lengths), strict=True):
        args[k] = Node("take", (curve,), entries.ravel())
    return Node("+", tuple(args))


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
