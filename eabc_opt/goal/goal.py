"""An objective and its limits: from raw outputs by name, in the user's units, to f, g and h."""

import re
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from eabc_opt.goal.definitions import Definitions
from eabc_opt.goal.feasibility import DEFAULT_EQ_TOL
from eabc_opt.goal.layout import Layout
from eabc_opt.space.linear import rounding_of
from eabc_opt.space.space import Space
from eabc_opt.support.arrays import Floats, Mask
from eabc_opt.support.checks import suggestion
from eabc_opt.support.errors import InputError
from eabc_opt.syntax import wildcards
from eabc_opt.syntax.columns import source_of
from eabc_opt.syntax.expressions import NUMBER, Sum
from eabc_opt.syntax.formulas import as_sum
from eabc_opt.syntax.limits import Limit, parse_limit

UNNAMED = ""  # the output that is the f of a function which returns f, g and h
RAGGED = -1
STRICT_MISS = 1e-12  # the g of a strict limit whose sides are equal
TINY_VARIABLES = 0.01  # below this size, an absolute tolerance would let them differ at will


class Goal:
    """A pure function from a simulation and its outputs to f, g and h. It is never changed.

    Without an `objective` it is trivial: the function gives f, g and h itself, and `subject_to`
    holds only known limits, which get no columns. With cases, a row of `x` ends in its case.

    Attributes
    ----------
    objectives, signs : their names, and -1 for each that is maximised. `objective` is the first.
    limits : the inequalities and then the equalities, with chains and wildcards spelt out.
    scales : what each limit is divided by, so that the search sees numbers of order 1.
    known, known_by_formula : the limits that need no simulation: the linear ones, and the others.
    scored : the outputs, defined names and case's columns that objectives and limits name.
    outputs : the names that a simulation must give for those.
    patterns : the names with a wildcard.
    matched : the outputs that those stand for; None until the first success shows them.
    lengths : of the curves that formulas use, likewise; `RAGGED` for one whose length varies.
    """

    def __init__(
        self,
        objective: str | Sequence[str] | None,
        subject_to: Sequence[str],
        space: Space,
        eq_tol: float | None = None,
        matched: Collection[str] | None = None,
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
        self.cases, self.lengths = self.definitions.cases, dict(lengths or {})
        self.matched = None if matched is None else sorted(matched)
        self.written = [limit for text in subject_to for limit in parse_limit(text)]
        declared = self._sizes = space.sizes()
        # A wildcard's static matches are known from the start.
        static = [*declared, *filter(self.definitions.is_static, self.definitions.names)]
        self.origins = [  # each limit, with the one that was written
            (self._with_tolerance(limit), written)
            for written in self.written
            for limit in wildcards.expanded(written, dict.fromkeys(static), matched or ())
        ]
        self.limits = sorted((limit for limit, _ in self.origins), key=lambda k: k.is_equality)
        self._find_names([limit for limit, _ in self.origins])
        self._find_known()
        if not self.has_names:
            self._require_only_variables()
            self.outputs, self.limits, self.patterns = [UNNAMED], [], list[str]()
            self.scored = self._everywhere = [UNNAMED]
        self._needed = set(self.outputs)
        self.scales = [self._size(limit) or limit.tolerance or 1.0 for limit in self.limits]
        self.eq_tol = [
            limit.tolerance / scale
            for limit, scale in zip(self.limits, self.scales, strict=True)
            if limit.tolerance is not None
        ]
        texts = tuple(limit.text for limit in self.limits)
        n_ineq = len(texts) - len(self.eq_tol)
        self.layout = Layout((*self.objectives[1:], *texts[:n_ineq]), texts[n_ineq:])
        self._is_known = [all(map(self.definitions.is_static, k.names)) for k in self.limits]
        self.only_in = {j: self._cases_of(k) for j, k in enumerate(self.limits) if k.cases}

    @property
    def is_all_known(self) -> bool:
        return all(self._is_known) and not self.unmatched(self.matched or ())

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
        """What it has learnt of the outputs."""
        return self.matched, self.lengths

    def wants(self, name: str) -> bool:
        """Whether it needs this output, be it by a wildcard or as an entry of a curve."""
        if name in self._needed or (self._curves and source_of(name) in self._curves):
            return True
        return any(wildcards.matches(pattern, [name]) for pattern in self.patterns)

    def takes_curve(self, name: str) -> bool:
        return name in self._curves

    def is_needed_everywhere(self, name: str) -> bool:
        """As against a name that only the limits of some cases need."""
        return (
            name in self._everywhere
            or source_of(name) in self._everywhere
            or any(wildcards.matches(pattern, [name]) for pattern in self._patterns_everywhere)
        )

    def matching(self, names: Collection[str], patterns: Iterable[str] | None = None) -> set[str]:
        """Those of the outputs `names` that a wildcard stands for."""
        outputs = [name for name in names if name not in self._sizes]
        chosen = self.patterns if patterns is None else patterns
        return {name for p in chosen for name in wildcards.matches(p, outputs).values()}

    def unmatched(self, names: Collection[str]) -> list[str]:
        """The patterns that match no variable, no defined name, and none of these outputs."""
        defined = self.definitions.names
        given = [*self._sizes, *self.definitions.columns, *defined, *(f"{n}[0]" for n in defined)]
        return [
            pattern
            for pattern in self._patterns_everywhere
            if not wildcards.matches(pattern, given, any_case=False)
            and not wildcards.matches(pattern, names)
        ]

    def lacking(self, names: Collection[str]) -> list[str]:
        """What it needs in every case that is not among these outputs."""
        absent = (name for name in self._everywhere if name not in names)
        lacking = [n for n in absent if not (n in self._curves and f"{n}[0]" in names)]
        return lacking + self.unmatched(names)

    def _find_names(self, limits: list[Limit]) -> None:
        definitions, own = self.definitions, self.objectives * self.has_names
        names = dict.fromkeys([*own, *(name for limit in limits for name in limit.names)])
        for name in names.keys() & self.space.choices:
            raise InputError(
                f"{name} is a choice, whose labels are no numbers, so no objective or limit can "
                f"name it. Name a column of its catalogue, as in {name}.area."
            )
        for name in (name for name in own if "*" in name and name not in self._sizes):
            raise InputError(
                f"The objective is one name, but {name!r} holds a *. Give it a name by define= or "
                f'[define], as in worst = "max(`{name}`)" for a wildcard.'
            )
        self.scored = [name for name in names if name not in self._sizes]

        def behind(some: Iterable[str], limits: Iterable[Limit]) -> tuple[list[str], list[str]]:
            """The outputs and the patterns that these names and written limits rest on."""
            patterns = [p for limit in limits for p in wildcards.patterns_of(limit, self._sizes)]
            defined = definitions.names
            hits = [n for p in patterns for n in defined if wildcards.matches(p, [n, f"{n}[0]"])]
            owners = ((name, definitions.owner(name)) for name in (*some, *hits))
            found = [
                n
                for name, owner in owners
                for n in (definitions.outputs[owner] if owner else [name])
            ]
            patterns += [name for name in found if "*" in name]
            found += sorted(self.matching(self.matched or (), [n for n in found if "*" in n]))
            raw = (
                n
                for n in found
                if not ("*" in n or definitions.is_given(n) or definitions.owner(n))
            )
            return list(dict.fromkeys(raw)), list(dict.fromkeys(patterns))

        self.outputs, self.patterns = behind(self.scored, self.written)
        general = [*own, *(name for limit in limits if not limit.cases for name in limit.names)]
        self._everywhere, self._patterns_everywhere = behind(
            general, (k for k in self.written if not k.cases)
        )
        self._curves = {*self.outputs} - {*self.scored}

    def _find_known(self) -> None:
        self.known, self.known_by_formula = [], []
        for limit in self.limits:
            if all(map(self.definitions.is_static, limit.names)):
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
        for name in self.lacking(()):
            hint = self.spacing_hint(name) or suggestion(name, self._sizes)
            raise InputError(
                f"subject_to names {name!r}, which is no variable. {hint} To limit outputs, name "
                "the objective too, with objective=."
            )

    def with_matches(
        self, matched: Collection[str] | None, lengths: Mapping[str, int] | None = None
    ) -> "Goal":
        stated = self.objectives if self.has_names else None
        shown = (
            matched,
            self.maximized,
            self.definitions,
            self.lengths if lengths is None else lengths,
        )
        return Goal(stated, self.subject_to, self.space, self.given_eq_tol, *shown)

    def score(self, x: Floats, outputs: Floats) -> Floats:
        """The table of f, g and h. `outputs` has a column for each of `scored`."""
        if not self.has_names:
            return outputs
        named = {
            **dict(zip(self.scored, outputs.T, strict=True)),
            **self.space.numbers(self.designs(x)),
        }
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

    def designs(self, x: Floats) -> Floats:
        return x[..., : len(self.space.names)]

    def known_gaps(self, limit: Limit, sign: float, x: Floats) -> Floats:
        """For one of `known_by_formula`: at most 0 for the designs that meet it in every case."""
        definitions, cases = self.definitions, [None]
        used = {
            n
            for name in limit.names
            for n in definitions.uses.get(definitions.owner(name) or "", [name])
        }
        if self.cases and used.intersection(definitions.columns):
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
