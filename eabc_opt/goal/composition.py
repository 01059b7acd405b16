"""The goal as a search sees it: which outputs get a model, and how the scores follow from them."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from eabc_opt.goal.evaluated import Evaluated
from eabc_opt.goal.feasibility import Rules
from eabc_opt.goal.goal import Goal
from eabc_opt.goal.layout import Layout
from eabc_opt.goal.operations import Evaluation
from eabc_opt.goal.terms import LONG, Terms
from eabc_opt.goal.tolerances import PASS_RATE
from eabc_opt.space.cube import Cube
from eabc_opt.support.arrays import Floats, Mask
from eabc_opt.syntax.expressions import Sum
from eabc_opt.syntax.formulas import Node


class Composition:
    """Scores are to be minimised. Without a `goal`, each score is an output of its own.

    Most scores are one output, shifted and scaled, as ``gain >= 80`` is. These are *direct*, and
    the output is modelled in that form, so that its limit lies at 0. The other scores are
    *composed* of the models, the variables and formulas. The outputs that only those use come last.
    A composed score with a kink is the largest of its smooth *pieces*. The composed scores and then
    the pieces are the *rows*.

    Attributes
    ----------
    names : of the modelled outputs, each of which is ``factor * output + offset``.
    curves : the ranges of the further modelled outputs, which are the entries of long curves.
    direct, composed : the indices of those scores. Direct score ``direct[k]`` is output k.
    owners : the score of each piece.
    is_objective, is_limit : per output, what its direct score is.
    is_inequality, may_be_flag : per output, whether one inequality is its only use.
    """

    def __init__(
        self,
        rules: Rules,
        cube: Cube,
        layout: Layout | None = None,
        goal: Goal | None = None,
        case: int | None = None,
    ) -> None:
        self.rules, self.cube = rules, cube
        layout = layout or Layout.numbered(rules.n_ineq, rules.n_eq)
        # A constraint that is code may share its name with an output, but is another number.
        sums = [Sum(((1.0, f"\n{name} {j}"),)) for j, name in enumerate(("f", *layout.names))]
        self.terms, variables = None, set[str]()
        if goal is not None and goal.has_names:
            for j, name in enumerate(goal.objectives):
                sums[j] = Sum(((goal.signs[j], name),))
            places = [
                *range(goal.n_further, len(goal.layout.g)),
                *range(rules.n_ineq, rules.n_constraints),
            ]
            for j, limit, scale in zip(places, goal.limits, goal.scales, strict=False):
                sums[1 + j] = limit.excess * (1 / scale)
            for j in goal.rate_columns:  # it is no function of one simulation
                sums[j] = Sum(constant=sums[j].value({PASS_RATE: 1.0}))
            variables = {*goal.names.variables}
            if defined := [n for n in goal.scored if not goal.names.is_output(n)]:
                self.terms = Terms(goal, defined, case)
        self._arrange(sums, variables)

    @property
    def n_extra(self) -> int:
        """The modelled outputs that the scores do not give, and that `Evaluated.outputs` holds."""
        return len(self.factor) - len(self.direct)

    @property
    def is_least_squares(self) -> bool:
        return self.terms is not None and self.terms.residuals is not None

    def extra_outputs(
        self, found: Evaluated, named: Sequence[Mapping[str, float]]
    ) -> Floats | None:
        """For `Evaluated.outputs`. Where only the scores were told, any that give those scores."""
        if not self.n_extra:
            return None
        count, table = len(self.direct), np.full((len(found), len(self.factor)), np.nan)
        plain = self.names[count : self._n_plain]
        if plain and named:
            table[:, count : self._n_plain] = [[own.get(n, np.nan) for n in plain] for own in named]
        if self.terms is not None:
            self._enter_terms(table, found.points, named)
            return table[:, count:]
        table = table[:, count:]
        told = np.flatnonzero([not own for own in named] or np.ones(len(found)))
        if len(told := told[found.violation[told] < np.inf]):
            values = found.values[told]
            without = np.pad(values[:, self.direct], [(0, 0), (0, self.n_extra)])
            rest = values[:, self.composed] - self.rows(found.points[told], without)
            table[told] = rest @ np.linalg.pinv(self._by_outputs[:, count:]).T
        return table

    def modelled(self, found: Evaluated) -> Floats:
        """Points x outputs, in the form in which they are modelled."""
        table = found.values[:, self.direct] if len(self.composed) else found.values
        if not self.n_extra:
            return table
        extra = self.extra_outputs(found, ()) if found.outputs is None else found.outputs
        assert extra is not None
        return np.column_stack([table, extra]) if len(self.direct) else extra

    def as_given(self, modelled: Floats) -> Floats:
        """In the user's units."""
        return (modelled - self.offset) / self.factor

    def rows(self, unit: Floats, modelled: Floats, with_pieces: bool = False) -> Floats:
        """Points x composed scores, or points x rows."""
        outputs, numbers = self.as_given(modelled), self.cube.numbers(unit, self._variables)
        scores = outputs[:, : self._n_plain] @ self._by_outputs.T + numbers @ self._by_numbers.T
        scores += self._constants
        if self.terms is None:
            return scores
        found = self._evaluation(outputs, numbers, self._nodes(with_pieces))
        return self._with_terms(scores, found.values, with_pieces, 1)

    def push(
        self, point: Floats, modelled: Floats, slopes: Floats, with_pieces: bool = False
    ) -> Floats:
        """The slopes of the `rows` at one point (rows x axes), from those of the outputs."""
        slopes, rates = (
            slopes / self.factor[:, None],
            self.cube.number_slopes(point, self._variables),
        )
        scores = self._by_outputs @ slopes[: self._n_plain] + self._by_numbers @ rates
        if self.terms is None:
            return scores
        return self._with_terms(
            scores, self._pushed(point, modelled, slopes, with_pieces)[1], with_pieces, 0
        )

    def pull(
        self, unit: Floats, modelled: Floats, weightings: Iterable[Floats]
    ) -> Iterator[tuple[Floats, Floats]]:
        """Yield, for each weighting of the `rows`, the gradient of their weighted sum.

        Each gradient comes as two tables: points x outputs, and points x axes.
        """
        outputs, numbers = self.as_given(modelled), self.cube.numbers(unit, self._variables)
        count = len(self.composed)
        for weights in weightings:
            own, by_roots = weights[:count].copy(), np.zeros(len(self._roots))
            seeds: dict[Node, Floats] = {}
            for row, root, node, places in self._pieces if weights[count:].any() else ():
                share, factor = weights[count:][places], self._by_roots[row, root]
                own[row] += share.sum()
                by_roots[root] -= factor * share.sum()
                seeds[node] = seeds.get(node, 0.0) + np.tile(factor * share, (len(unit), 1))
            # Only the weighted rows are visited, so one row's gradient is cheap among many.
            rows = np.flatnonzero(own)
            by_roots += own[rows] @ self._by_roots[rows]
            by_outputs = np.zeros(modelled.shape)
            by_outputs[:, : self._n_plain] = own[rows] @ self._by_outputs[rows]
            by_numbers = (own[rows] @ self._by_numbers[rows])[None].repeat(len(unit), axis=0)
            for root in np.flatnonzero(by_roots).tolist():
                node = self._roots[root]
                seeds[node] = seeds.get(node, 0.0) + np.full((len(unit), 1), by_roots[root])
            for node, gradient in self._evaluation(outputs, numbers, seeds).pull(seeds).items():
                if node in self._places:
                    by_outputs[:, self._places[node]] += gradient
                elif node.op == "name":
                    by_numbers[:, self._variables.index(node.value)] += gradient[:, 0]
            yield by_outputs / self.factor, self.cube.pulled_back(unit, self._variables, by_numbers)

    def residuals(self, point: Floats, modelled: Floats, slopes: Floats) -> tuple[Floats, Floats]:
        """Those of the misfit at one point, and their slopes."""
        assert self.terms is not None and self.terms.residuals is not None
        node = self.terms.residuals
        found, pushed = self._pushed(point, modelled, slopes / self.factor[:, None], False)
        if node not in pushed:
            return np.empty(0), np.empty((0, len(point)))
        return found.values[node][0], pushed[node]

    def _enter_terms(
        self, table: Floats, points: Floats, named: Sequence[Mapping[str, float]]
    ) -> None:
        """Put the modelled parts of formulas into a `table` of points x modelled outputs."""
        assert self.terms is not None
        alike = defaultdict(list)  # the rows that gave the same outputs
        for row, own in enumerate(named):
            alike[tuple(own)].append(row)
        for names, rows in alike.items():
            numbers, part = {}, table[rows]
            if self.terms.models_formulas:
                numbers = self.cube.exact_numbers(points[rows, : len(self.cube.levels)])
            given = np.array([[*named[row].values()] for row in rows], dtype=float)
            for node, values in self.terms.observed(numbers, names, given).items():
                part[:, self._places[node]] = values
            table[rows] = part

    def _nodes(self, with_pieces: bool) -> list[Node]:
        return [*self._roots, *(piece[2] for piece in self._pieces if with_pieces)]

    def _evaluation(self, outputs: Floats, numbers: Floats, nodes: Iterable[Node]) -> Evaluation:
        def given(node: Node) -> Floats | None:
            if node in self._places:
                return outputs[:, self._places[node]]
            return numbers[:, [self._variables.index(node.value)]] if node.op == "name" else None

        found = Evaluation(len(outputs), given)
        for node in nodes:
            found.of(node)
        return found

    def _pushed(
        self, point: Floats, modelled: Floats, slopes: Floats, with_pieces: bool
    ) -> tuple[Evaluation, dict[Node, Floats]]:
        assert self.terms is not None
        numbers = self.cube.numbers(point[None], self._variables)
        rates = self.cube.number_slopes(point, self._variables)
        found = self._evaluation(self.as_given(modelled[None]), numbers, self._nodes(with_pieces))
        seeds = {node: slopes[places] for node, places in self._places.items()}
        seeds |= {node: rates[[self._variables.index(node.value)]] for node in self.terms.variables}
        pushed = found.push(seeds, len(point))
        for node in self._nodes(with_pieces):
            pushed.setdefault(node, np.zeros((found.values[node].shape[1], len(point))))
        return found, pushed

    @np.errstate(all="ignore")
    def _with_terms(
        self, scores: Floats, of: dict[Node, Floats], with_pieces: bool, axis: int
    ) -> Floats:
        """Add the formulas' values or slopes, whose entries lie along `axis`."""
        tables = {node: of[node].T if axis else of[node] for node in self._nodes(with_pieces)}
        scores = scores.swapaxes(axis, 0).copy()
        for row, root in zip(*self._by_roots.nonzero(), strict=True):
            scores[row] += self._by_roots[row, root] * tables[self._roots[root]][0]
        pieces = [
            scores[row] + self._by_roots[row, root] * (tables[node] - tables[self._roots[root]])
            for row, root, node, _ in (self._pieces if with_pieces else ())
        ]
        return np.concatenate([scores, *pieces]).swapaxes(0, axis)

    def _arrange(self, sums: list[Sum], variables: set[str]) -> None:
        terms, first = self.terms, dict[str, int]()
        roots, nodes = (terms.roots, terms.modelled) if terms else ({}, {})
        for j, score in enumerate(sums):
            is_one = len(score.terms) == 1 and score.terms[0][0]
            if is_one and score.names[0] not in variables and score.names[0] not in roots:
                first.setdefault(score.names[0], j)
        self.direct = np.array([*first.values()], dtype=np.int64)
        self.composed = np.setdiff1d(np.arange(len(sums)), self.direct)
        used = dict.fromkeys(name for j in self.composed for name in sums[j].names)
        self._variables = [name for name in used if name in variables]
        self._variables += [
            n.value for n in (terms.variables if terms else ()) if n.value not in used
        ]
        self.names = [
            *first,
            *(n for n in used if not (n in variables or n in first or n in roots)),
        ]
        self._n_plain, columns = len(self.names), {name: k for k, name in enumerate(self.names)}
        self._place(nodes, columns)

        width = self.curves[-1][1] if self.curves else len(self.names)
        padding = (0, width - len(first))
        self.factor = np.pad([sums[j].terms[0][0] for j in self.direct], padding, constant_values=1)
        self.offset = np.pad([sums[j].constant for j in self.direct], padding)
        scores = np.pad(self.direct, padding, constant_values=-1)
        self.is_limit = scores > self.rules.n_further
        self.is_objective = (scores >= 0) & ~self.is_limit
        is_alone = np.ones(width, dtype=bool)
        for places in (*self._places.values(), [columns[n] for n in used if n in columns]):
            is_alone[places] = False
        self.is_inequality: Mask = self.is_limit & (scores <= self.rules.n_ineq) & is_alone
        self.may_be_flag = self.is_inequality

        self._by_outputs, self._by_numbers, self._by_roots = (
            self._factors([sums[j] for j in self.composed], names)
            for names in (self.names[: self._n_plain], self._variables, list(roots))
        )
        self._constants = np.array([sums[j].constant for j in self.composed])
        self._roots = list(roots.values())
        self._find_pieces(list(roots))

    def _place(self, nodes: dict[Node, int], columns: dict[str, int]) -> None:
        """Where among the outputs each modelled node lies. Long curves come last, without names."""
        self._places: dict[Node, Any] = {}
        self.curves: list[tuple[int, int]] = []
        for node, count in sorted(nodes.items(), key=lambda item: item[1] > LONG):
            assert self.terms is not None
            if count > LONG:
                start = self.curves[-1][1] if self.curves else len(self.names)
                self.curves.append((start, start + count))
                self._places[node] = slice(start, start + count)
                continue
            own = self.terms.names_of(node)
            self.names += [name for name in own if name not in columns]
            columns |= {name: k for k, name in enumerate(self.names)}
            self._places[node] = np.array([columns[name] for name in own])

    @staticmethod
    def _factors(sums: list[Sum], names: list[str]) -> Floats:
        table, columns = (
            np.zeros((len(sums), len(names))),
            {name: k for k, name in enumerate(names)},
        )
        for row, score in enumerate(sums):
            for factor, name in score.terms:
                if name in columns:
                    table[row, columns[name]] += factor
        return table

    def _find_pieces(self, names: list[str]) -> None:
        """Of each score but an equality, those of its first formula that has a kink."""
        self._pieces: list[tuple[int, int, Node, slice]] = []
        owners: list[int] = []
        for row, root in zip(*self._by_roots.nonzero(), strict=True):
            assert self.terms is not None
            if (j := self.composed[row]) <= self.rules.n_ineq and owners[-1:] != [j]:
                for node in self.terms.pieces(names[root], self._by_roots[row, root]):
                    count = self.terms.count(node)
                    self._pieces.append((row, root, node, slice(len(owners), len(owners) + count)))
                    owners += [j] * count
        self.owners = np.array(owners, dtype=np.int64)
