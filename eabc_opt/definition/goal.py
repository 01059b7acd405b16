"""A job's objective and limits: from named values in the user's units to f, g and h."""

from collections.abc import Mapping

import numpy as np

from eabc_opt.definition.answers import Layout
from eabc_opt.definition.limits import Limit, parse_limit
from eabc_opt.definition.space import Space
from eabc_opt.definition.variable_limits import VariableLimits


class Goal:
    """`limits` has the inequalities first. `outputs` are the names that are not variables."""

    def __init__(self, objective: str, subject_to: list[str], space: Space) -> None:
        self.objective, self.variables = objective, space.names
        limits = [limit for text in subject_to for limit in parse_limit(text)]
        self.limits = sorted(limits, key=lambda limit: limit.tolerance is not None)
        names = [objective, *(name for limit in limits for name in limit.names)]
        self.outputs = [name for name in dict.fromkeys(names) if name not in self.variables]
        largest = dict(
            zip(space.names, np.maximum(-space.lower, space.upper).tolist(), strict=True)
        )
        # A limit between two names has no number, so a variable among them lends its size.
        self.units = [
            (len(limit.names) == 2 and max(largest.get(n, 0.0) for n in limit.names)) or limit.size
            for limit in self.limits
        ]
        self.eq_tol = [
            limit.tolerance / unit
            for limit, unit in zip(self.limits, self.units, strict=True)
            if limit.tolerance is not None
        ]
        texts = tuple(limit.text for limit in self.limits)
        n_ineq = len(texts) - len(self.eq_tol)
        self.layout = Layout(texts[:n_ineq], texts[n_ineq:])

    def values(self, params: Mapping[str, float], outputs: Mapping[str, float]) -> list[float]:
        """f, g and h, with NaN for whatever needs a missing output."""
        named = {**dict.fromkeys(self.outputs, np.nan), **outputs, **params}
        scaled = [lim.difference(named) / u for lim, u in zip(self.limits, self.units, strict=True)]
        return [named[self.objective], *scaled]

    def variable_limits(self) -> VariableLimits | None:
        """Those that need no simulation. An equality is a pair of them."""
        rows, ceilings = [], []
        for limit in filter(self._is_on_variables, self.limits):
            zero = dict.fromkeys(self.variables, 0.0)
            row = np.array([(n == limit.low) - (n == limit.high) for n in self.variables], float)
            for sign in (1,) if limit.tolerance is None else (1, -1):
                rows.append(sign * row)
                ceilings.append((limit.tolerance or 0.0) - sign * limit.difference(zero))
        return VariableLimits(np.array(rows), np.array(ceilings)) if rows else None

    def _is_on_variables(self, limit: Limit) -> bool:
        return all(name in self.variables for name in limit.names)
