"""An objective and its limits: from raw outputs by name, in the user's units, to f, g and h."""

import re
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from eabc_opt.goal.definitions import Definitions
from eabc_opt.goal.feasibility import DEFAULT_EQ_TOL
from eabc_opt.goal.layout import Layout
from eabc_opt.goal.names import Matches
from eabc_opt.goal.needs import Needs
from eabc_opt.goal.tolerances import PASS_RATE
from eabc_opt.space.linear import rounding_of
from eabc_opt.space.space import Space
from eabc_opt.support.arrays import Floats, Mask
from eabc_opt.support.checks import suggestion
from eabc_opt.support.errors import InputError
from eabc_opt.syntax import wildcards
from eabc_opt.syntax.columns import entry_names
from eabc_opt.syntax.expressions import NUMBER, Sum
from eabc_opt.syntax.formulas import as_sum
from eabc_opt.syntax.limits import Limit, parse_limit

UNNAMED = ""  # the output that is the f of a function which returns f, g and h
RAGGED = -1
STRICT_MISS = 1e-12  # the g of a strict limit whose sides are equal
TINY_VARIABLES = 0.01  # below this size, an absolute tolerance would let them differ at will


class Goal:
    """Turns a simulation and its outputs into the scores f, g and h. It is never changed.

    It is compiled against the table of `names`. When simulations show what the wildcards stand
    for, `with_matches` compiles it again. Without an `objective`, the function gives f, g and h
    itself, and `subject_to` holds only known limits, which get no columns.

    A row of `x` is a design, then the values of any conditions, and then the number of any case.
    No single simulation has a pass rate, so its scores count that as 1 until `with_pass_rate`.

    Attributes
    ----------
    objectives, signs : their names, and -1 for each that is maximised. `objective` is the first.
    limits : the inequalities and then the equalities, with chains and wildcards spelt out.
    scales : what each limit is divided by, so that the search sees numbers of order 1.
    only_in : by the place of a limit with an ``@``, the cases in which it holds.
    known, known_by_formula : the limits that need no simulation: the linear ones, and the others.
    scored : the outputs, defined names and case's columns that objectives and limits name.
    inputs : the variables and columns that they use, also through formulas.
    needs : the outputs that they use. `needs_at` leaves out those of other cases.
    lengths : of the curves that formulas use; `RAGGED` for one whose length varies.
    """

    def __init__(
        self,
        objective: str | Sequence[str] | None,
        subject_to: Sequence[str],
        space: Space,
        eq_tol: float | None = None,
        maximized: Collection[str] = (),
        definitions: Definitions | None = None,
        lengths: Mapping[str, int] | None = None,
    ) -> None:
        self.has_names = objective is not None
        self.objectives = [objective] if isinstance(objective, str) else list(objective or ["f"])
        self.objective, self.subject_to = self.objectives[0], list(subject_to)
        self.signs = np.array([-1.0 if name in maximized else 1.0 for name in self.objectives])
        self.maximized, self.n_further = maximized, len(self.objectives) - 1
        self.space, self.given_eq_tol = space.box, eq_tol
        self.definitions = Definitions({}, {}, self.space) if definitions is None else definitions
        self.names, self.lengths = self.definitions.names, dict(lengths or {})
        self.tolerances = self.names.tolerances
        self.cases, self._sizes = self.names.cases, self.names.variables
        self.written = [limit for text in subject_to for limit in parse_limit(text)]
        self.origins = [  # each limit, with the one that was written
            (self._with_tolerance(limit), written)
            for written in self.written
            for limit in wildcards.expanded(written, self._declared, self._matches)
        ]
        self.written_texts = {limit.text: written.text for limit, written in self.origins}
        self.limits = sorted((limit for limit, _ in self.origins), key=lambda k: k.is_equality)
        self._masks = {limit.cases: self._cases_of(limit) for limit in self.written if limit.cases}
        self._find_names()
        self._find_known()
        if not self.has_names:
            self._require_only_variables()
            self.limits, self.scored, self.needs = [], [UNNAMED], Needs({UNNAMED: False}, {})
        self.outputs, self.patterns = list(self.needs.outputs), list(self.needs.patterns)
        self.scales = [self._size(limit) or limit.tolerance or 1.0 for limit in self.limits]
        self.eq_tol = [
            limit.tolerance / scale
            for limit, scale in zip(self.limits, self.scales, strict=True)
            if limit.tolerance is not None
        ]
        texts = tuple(limit.text for limit in self.limits)
        n_ineq = len(texts) - len(self.eq_tol)
        self.layout = Layout((*self.objectives[1:], *texts[:n_ineq]), texts[n_ineq:])
        self._is_known = list(map(self._is_of_design, self.limits))
        self.only_in = {j: self._masks[k.cases] for j, k in enumerate(self.limits) if k.cases}

    @property
    def is_all_known(self) -> bool:
        return all(self._is_known) and not self.needs.unmatched(self.names.matched or ())

    @property
    def limit_layout(self) -> Layout:
        """Without the further objectives."""
        return Layout(self.layout.g[self.n_further :], self.layout.h)

    @property
    def sizes(self) -> dict[str, float]:
        """`scales` by each limit's text."""
        return dict(zip(self.limit_layout.names, self.scales, strict=True))

    @property
    def shown(self) -> tuple[Any, ...]:
        """All that simulations have shown it: the wildcards' matches and the curves' lengths."""
        return self.names.matched, self.lengths

    @cached_property
    def needs_of_formulas(self) -> Needs:
        """The outputs of every formula, also of one that no objective or limit uses."""
        return self._needs_of(self.names.defined, [])

    @cached_property
    def hiding_names(self) -> tuple[str, ...]:
        """The declared names that hide an output of the same name."""
        names, rate = self.names, [PASS_RATE] if self.tolerances else []
        return (*names.defined, *names.columns, *names.conditions, *rate)

    def wants(self, name: str) -> bool:
        """Say whether it uses this output: by name, by a wildcard or as an entry of a curve."""
        return name in self.needs

    def takes_curve(self, name: str) -> bool:
        return self.needs.outputs.get(name, False)

    def case_of(self, x: Floats) -> int | None:
        return int(x[-1]) if self.cases else None

    def needs_at(self, x: Floats | None) -> Needs:
        """Return what the simulation `x` must give in its case; for None, what every one must."""
        if not self._masks:
            return self.needs
        labels = tuple(
            key for key, mask in self._masks.items() if x is not None and mask[int(x[-1])]
        )
        if labels not in self._needs_by_labels:
            written = [limit for limit in self.written if not limit.cases or limit.cases in labels]
            limits = (k for k, origin in self.origins if not origin.cases or origin.cases in labels)
            names = [*self.objectives, *(name for limit in limits for name in limit.names)]
            self._needs_by_labels[labels] = self._needs_of(names, written)
        return self._needs_by_labels[labels]

    def matching(self, given: Collection[str], patterns: Iterable[str] | None = None) -> set[str]:
        """Return those of the outputs `given` that its wildcards stand for, or these `patterns`."""
        return self.names.outputs_matching(self.patterns if patterns is None else patterns, given)

    @cached_property
    def _declared(self) -> set[str]:
        return {*self._sizes, *self.names.columns, *self.names.conditions, *self.names.defined}

    def _matches(self, pattern: str) -> Matches:
        """Return what a limit's wildcard stands for so far.

        Only a simulation shows whether a formula of outputs is one number or a curve, so such a
        formula is matched as an output is.
        """
        static = [
            entry
            for name in self._formulas_matching(pattern)
            if self.definitions.is_static(name)
            for entry in self._entries_of(name)
        ]
        return (
            wildcards.matches(pattern, self.names.matched or ())
            | self.names.inputs_matching(pattern)
            | wildcards.matches(pattern, static, any_case=False)
        )

    def _formulas_matching(self, pattern: str) -> list[str]:
        defined = self.names.defined
        return [name for name in defined if wildcards.matches(pattern, [name, f"{name}[0]"], False)]

    def _entries_of(self, name: str) -> Sequence[str]:
        """Return the names of the numbers in a formula that needs no simulation."""
        case = self.cases.active.item(0) if self.cases else None
        count = self.definitions.static([name], self.space.lower[None], case)[name].shape[1]
        return entry_names(name, count) if count > 1 else [name]

    def _find_names(self) -> None:
        objectives = self.objectives if self.has_names else []
        named = dict.fromkeys([*objectives, *(n for limit, _ in self.origins for n in limit.names)])
        for name in filter(self.names.is_label, named):
            if name in self.space.choices:
                raise InputError(
                    f"{name} is a choice, whose labels are no numbers, so no objective or limit "
                    f"can name it. Name a column of its catalogue, as in {name}.area."
                )
            raise InputError(
                f"The cases' column {name} holds text, so no objective or limit can name it."
            )
        for name in (name for name in objectives if "*" in name and name not in self._sizes):
            raise InputError(
                f"The objective is one name, but {name!r} holds a *. Give it a name by define= or "
                f'[define], as in worst = "max(`{name}`)" for a wildcard.'
            )
        self.uses_pass_rate = any(map(self.names.is_pass_rate, named))
        named = dict.fromkeys(name for name in named if not self.names.is_pass_rate(name))
        self.scored = [name for name in named if name not in self._sizes]
        patterns = [p for k in self.written for p in wildcards.patterns_of(k, self._declared)]
        self.formulas = {*filter(None, map(self.names.owner, named))}  # those that must have values
        self.formulas.update(*map(self._formulas_matching, patterns))
        used = {*named}.union(*(self.definitions.uses[name] for name in self.formulas))
        self.inputs = {*filter(self.names.is_input, used)}
        self._named = named
        self.needs = self._needs_of(named, self.written)
        self._needs_by_labels: dict[tuple[Any, ...], Needs] = {}

    def _needs_of(self, named: Iterable[str], written: list[Limit]) -> Needs:
        """Return the outputs behind these names, and behind the wildcards of these limits."""
        definitions, outputs, patterns = self.definitions, dict[str, bool](), dict[str, bool]()
        named = list(named)
        for pattern in (
            p for limit in written for p in wildcards.patterns_of(limit, self._declared)
        ):
            formulas = self._formulas_matching(pattern)
            patterns[pattern] = bool(formulas or self.names.inputs_matching(pattern))
            named += formulas
        for name in named:
            if owner := self.names.owner(name):
                outputs |= {own: own not in self._named for own in definitions.outputs[owner]}
                for pattern in definitions.patterns[owner]:
                    is_declared = not all(map(self.names.is_output, definitions.matches(pattern)))
                    patterns[pattern] = patterns.get(pattern, True) and is_declared
            elif self.names.is_output(name):
                outputs[name] = False
        return Needs(outputs, patterns)

    def _is_of_design(self, limit: Limit) -> bool:
        """Say whether a design alone decides a limit, with no simulation and no scatter."""
        owners = (self.names.owner(name) or "" for name in limit.names)
        used = {*limit.names}.union(*(self.definitions.uses.get(owner, ()) for owner in owners))
        is_static = all(map(self.definitions.is_static, limit.names))
        return is_static and used.isdisjoint(self.names.conditions)

    def _find_known(self) -> None:
        self.known, self.known_by_formula = [], []
        for limit in self.limits:
            if self._is_of_design(limit):
                linear = self._of_variables(limit)
                self.known += [linear] if linear else []
                self.known_by_formula += [] if linear else [limit]

    def _of_variables(self, limit: Limit) -> Limit | None:
        """The same limit with its formulas spelt out, if they are linear."""
        if self._sizes.keys() >= {*limit.names}:
            return limit
        total = Sum(constant=limit.excess.constant)
        for factor, name in limit.excess.terms:
            if (part := as_sum(self.definitions.node(name, None))) is None:
                return None
            total += part * factor
        is_linear = total.terms and self._sizes.keys() >= {*total.names}
        sign = limit.sign.replace(">", "<")
        return replace(limit, left=total, sign=sign, right=Sum()) if is_linear else None

    def _cases_of(self, limit: Limit) -> Mask:
        if self.cases is None:
            raise InputError(
                f"The limit {limit.text!r} names cases after its @, but there are none."
            )
        return self.cases.matching(limit.cases)

    def spacing_hint(self, name: str, outputs: Collection[str] = ()) -> str:
        """Advice for a name such as ``a+b``, which was probably meant as arithmetic."""
        parts = [part.strip() for part in re.split(r"[-+/*]", name)]
        known = {*self._sizes, *outputs}
        if len(parts) == 1 or not known.intersection(parts):
            return ""
        if not all(not part or part in known or NUMBER.fullmatch(part) for part in parts):
            return ""
        if name in self.objectives:
            return (
                "The objective is one name. Give this formula a name by define= or [define]; for "
                "the largest value, maximise."
            )
        return (
            f"{name!r} is read as one name: write +, - and / between spaces, a lone negative as "
            "-1*name, and * only beside a number."
        )

    def _require_only_variables(self) -> None:
        for name in self.needs.lacking(()):
            hint = self.spacing_hint(name) or suggestion(name, self._sizes)
            raise InputError(
                f"subject_to names {name!r}, which is no variable. {hint} To limit outputs, name "
                "the objective too, with objective=."
            )

    def with_matches(
        self, matched: Collection[str] | None, lengths: Mapping[str, int] | None = None
    ) -> "Goal":
        """Compile it again, with its wildcards standing for the outputs `matched`."""
        names = self.names.with_outputs(matched, self.names.expects_outputs)
        return Goal(
            self.objectives if self.has_names else None,
            self.subject_to,
            self.space,
            self.given_eq_tol,
            self.maximized,
            self.definitions.bound_to(names),
            self.lengths if lengths is None else lengths,
        )

    def score(self, x: Floats, outputs: Floats) -> Floats:
        """The table of f, g and h. `outputs` has a column for each of `scored`."""
        if not self.has_names:
            return outputs
        named = dict(zip(self.scored, outputs.T, strict=True))
        if self.inputs:
            named |= self.space.numbers(self.designs(x))
        if self.uses_pass_rate:
            named[PASS_RATE] = np.ones(len(x))
        values = np.empty((len(x), self.layout.width))
        values[:, 0] = named[self.objective]
        for k, name in enumerate(self.objectives[1:], 1):
            values[:, k] = np.where(np.isfinite(named[name]), self.signs[k] * named[name], np.nan)
        with np.errstate(all="ignore"):
            for j, limit in enumerate(self.limits):
                values[:, len(self.objectives) + j] = self._scaled(j, limit, named)
        for j, holds in self.only_in.items():
            is_elsewhere = ~holds[x[:, -1].astype(np.int64)]
            values[is_elsewhere, len(self.objectives) + j] = (
                0.0 if self.limits[j].is_equality else -np.inf
            )
        return values

    @property
    def allowed_failures(self) -> float | None:
        """The share of the parts that the limits on the pass rate let fail, if there are any."""
        wanted = [
            self.limits[j - len(self.objectives)].excess.constant
            for j in self.rate_columns
            if j >= len(self.objectives)
        ]
        return 1 - max(wanted) if wanted else None

    @cached_property
    def rate_columns(self) -> list[int]:
        """The scores that are made of the pass rate."""
        names = [[name] for name in self.objectives] + [limit.names for limit in self.limits]
        return [j for j, own in enumerate(names) if any(map(self.names.is_pass_rate, own))]

    def with_pass_rate(self, values: Floats, rate: float) -> Floats:
        """Return a row or a table of scores, with this pass rate in them."""
        values, count = values.copy(), len(self.objectives)
        for j in self.rate_columns:
            if j >= count:
                values[..., j] = self._scaled(
                    j - count, self.limits[j - count], {PASS_RATE: np.array(rate)}
                )
            else:
                values[..., j] = rate * (self.signs[j] if j else 1.0)
        return values

    def judges_parts(self, layout: Layout, case: int | None = None) -> Mask:
        """Say which constraints of `layout` a built part must meet, in one case or in any."""
        counts = np.arange(len(layout.names)) >= self.n_further
        for j, limit in enumerate(self.limits):
            is_elsewhere = case is not None and j in self.only_in and not self.only_in[j][case]
            if is_elsewhere or self._is_known[j] or len(self.objectives) + j in self.rate_columns:
                counts[layout.place(limit.text, limit.is_equality)] = False
        return counts

    def widened(self, x: Floats) -> Floats:
        """Return simulations from before some conditions were added, with their former values."""
        end, count = x.shape[1] - bool(self.cases), len(self.space.names)
        lacking = [self.tolerances.former[name] for name in [*self.tolerances.means][end - count :]]
        return np.insert(x, [end] * len(lacking), lacking, axis=1) if lacking else x

    def designs(self, x: Floats) -> Floats:
        return x[..., : len(self.space.names)]

    def known_gaps(self, limit: Limit, sign: float, x: Floats) -> Floats:
        """For one of `known_by_formula`: at most 0 for the designs that meet it in every case."""
        definitions, cases = self.definitions, [None]
        used = {
            n
            for name in limit.names
            for n in definitions.uses.get(self.names.owner(name) or "", [name])
        }
        if self.cases and used.intersection(self.names.columns):
            holds = self._cases_of(limit) if limit.cases else np.ones(len(self.cases.labels), bool)
            cases = self.cases.active[holds[self.cases.active]].tolist()
        gaps = np.max(
            [sign * limit.difference(definitions.static(limit.names, x, k)) for k in cases], axis=0
        )
        return (gaps - (limit.tolerance or 0.0)) / (
            self._size(limit) or 1.0
        ) + STRICT_MISS * limit.is_strict

    def as_given(self, layout: Layout, values: Floats) -> tuple[Floats, Floats, Floats]:
        """f, g and h for a user. With several objectives, f has them all, in the user's signs."""
        f, g, h = layout.split(values)
        if not self.n_further or len(layout.g) < self.n_further:
            return f, g, h
        signs = np.r_[1.0, self.signs[1:]]
        return values[..., : len(signs)] * signs, g[..., self.n_further :], h

    def _size(self, limit: Limit) -> float:
        """Its number. A limit between names has none, so a variable among them lends its size."""
        excess = limit.excess
        if excess.constant or len(excess.terms) < 2:
            return abs(excess.constant)
        return max(abs(factor) * self._sizes.get(name, 0.0) for factor, name in excess.terms)

    def _with_tolerance(self, limit: Limit) -> Limit:
        if not limit.is_equality or limit.tolerance is not None:
            return limit
        if self.given_eq_tol is not None:
            return replace(limit, tolerance=self.given_eq_tol)
        size = self._size(limit)
        is_relative = limit.excess.constant or 0 < size < TINY_VARIABLES
        return replace(limit, tolerance=DEFAULT_EQ_TOL * (size if is_relative else 1.0))

    def _scaled(self, j: int, limit: Limit, named: Mapping[str, Floats]) -> Floats:
        gap = limit.difference(named)
        if limit.is_strict:
            return np.where(gap == 0, STRICT_MISS, gap / self.scales[j])
        if self._is_known[j] and not (limit.is_simple and self._sizes.keys() >= {*limit.names}):
            # A point that was let through as legal must not fail here by the order of a sum.
            excess = limit.excess
            size = abs(excess.constant) + sum(np.abs(c * named[n]) for c, n in excess.terms)
            gap = np.where(np.abs(gap) <= 2 * rounding_of(size, len(excess.terms)), 0.0, gap)
        return gap / self.scales[j]
