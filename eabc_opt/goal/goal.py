"""An objective and its limits: from raw outputs by name, in the user's units, to f, g and h."""

import re
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import replace

import numpy as np

from eabc_opt.goal.feasibility import DEFAULT_EQ_TOL
from eabc_opt.goal.layout import Layout
from eabc_opt.space.linear import rounding_of
from eabc_opt.space.space import Space
from eabc_opt.support.arrays import Floats
from eabc_opt.support.checks import suggestion
from eabc_opt.support.errors import InputError
from eabc_opt.syntax import wildcards
from eabc_opt.syntax.expressions import NUMBER
from eabc_opt.syntax.limits import Limit, parse_limit

UNNAMED = ""  # the output that is the f of a function which returns f, g and h
STRICT_MISS = 1e-12  # the g of a strict limit whose sides are equal
TINY_VARIABLES = 0.01  # below this size, an absolute tolerance would let them differ at will


class Goal:
    """A pure function from a design and its outputs to f, g and h. It is never changed.

    Without an `objective` it is trivial: the function gives f, g and h itself, and `subject_to`
    holds only known limits, which get no columns.

    Attributes
    ----------
    objectives, signs : their names, and -1 for each that is maximised. `objective` is the first.
    limits : the inequalities and then the equalities, with chains and wildcards spelt out.
    scales : what each limit is divided by, so that the search sees numbers of order 1.
    known : the limits that need no simulation.
    outputs : the names that a simulation must give.
    patterns : the names with a wildcard.
    matched : the outputs that those stand for; None until the first success shows them.
    """

    def __init__(
        self,
        objective: str | Sequence[str] | None,
        subject_to: Sequence[str],
        space: Space,
        eq_tol: float | None = None,
        matched: Collection[str] | None = None,
        maximized: Collection[str] = (),
    ) -> None:
        self.has_names = objective is not None
        self.objectives = [objective] if isinstance(objective, str) else list(objective or ["f"])
        self.objective, self.subject_to = self.objectives[0], list(subject_to)
        self.signs = np.array([-1.0 if name in maximized else 1.0 for name in self.objectives])
        self.maximized, self.n_further = maximized, len(self.objectives) - 1
        self.space, self.given_eq_tol = space.box, eq_tol
        self.matched = None if matched is None else sorted(matched)
        self.written = [limit for text in subject_to for limit in parse_limit(text)]
        declared = self._sizes = space.sizes()
        found = (wildcards.patterns_of(limit, declared) for limit in self.written)
        self.patterns = list(dict.fromkeys(pattern for patterns in found for pattern in patterns))
        limits = [
            self._with_tolerance(limit)
            for written in self.written
            for limit in wildcards.expanded(written, declared, matched or ())
        ]
        self.limits = sorted(limits, key=lambda limit: limit.is_equality)
        named = [name for limit in limits for name in limit.names]
        names = dict.fromkeys([*self.objectives, *named] if objective else named)
        for name in names.keys() & space.choices:
            raise InputError(
                f"{name} is a choice, whose labels are no numbers, so no objective or limit can "
                f"name it. Name a column of its catalogue, as in {name}.area."
            )
        self.outputs = [name for name in names if name not in declared]
        self.known = [limit for limit in self.limits if declared.keys() >= {*limit.names}]
        if not self.has_names:
            self._require_only_variables()
            self.outputs, self.limits, self.patterns = [UNNAMED], [], []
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
        self._is_known = [all(name in declared for name in limit.names) for limit in self.limits]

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

    def wants(self, name: str) -> bool:
        """Whether the objective or a limit names this output, be it by a wildcard."""
        return name in self._needed or any(wildcards.matches(p, [name]) for p in self.patterns)

    def matching(self, names: Collection[str], patterns: Iterable[str] | None = None) -> set[str]:
        """Those of the outputs `names` that a wildcard stands for."""
        outputs = [name for name in names if name not in self._sizes]
        chosen = self.patterns if patterns is None else patterns
        return {name for p in chosen for name in wildcards.matches(p, outputs).values()}

    def unmatched(self, names: Collection[str]) -> list[str]:
        """The patterns that match neither a variable nor one of these outputs."""
        return [
            pattern
            for pattern in self.patterns
            if not wildcards.matches(pattern, self._sizes, any_case=False)
            and not wildcards.matches(pattern, names)
        ]

    def lacking(self, names: Collection[str]) -> list[str]:
        """What it needs that is not among these outputs."""
        return [name for name in self.outputs if name not in names] + self.unmatched(names)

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
                "The objective is one name. Have the simulation give this as an output; for the "
                "largest value, maximise."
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

    def with_matches(self, matched: Collection[str] | None) -> "Goal":
        stated = self.objectives if self.has_names else None
        return Goal(stated, self.subject_to, self.space, self.given_eq_tol, matched, self.maximized)

    def score(self, x: Floats, outputs: Floats) -> Floats:
        """The table of f, g and h. `outputs` has a column for each of `self.outputs`."""
        if not self.has_names:
            return outputs
        named = {**dict(zip(self.outputs, outputs.T, strict=True)), **self.space.numbers(x)}
        values = np.empty((len(x), self.layout.width))
        values[:, 0] = named[self.objective]
        for k, name in enumerate(self.objectives[1:], 1):
            values[:, k] = np.where(np.isfinite(named[name]), self.signs[k] * named[name], np.nan)
        with np.errstate(all="ignore"):
            for j, limit in enumerate(self.limits):
                values[:, len(self.objectives) + j] = self._scaled(j, limit, named)
        return values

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
        if self._is_known[j] and not limit.is_simple:
            # A point that was let through as legal must not fail here by the order of a sum.
            excess = limit.excess
            size = abs(excess.constant) + sum(np.abs(c * named[n]) for c, n in excess.terms)
            gap = np.where(np.abs(gap) <= 2 * rounding_of(size, len(excess.terms)), 0.0, gap)
        return gap / self.scales[j]
