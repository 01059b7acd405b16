"""Our colonies as pymoo algorithms, and our problems as pymoo problems."""

import math
from typing import Any, ClassVar

import numpy as np
from pymoo.core.algorithm import Algorithm
from pymoo.core.population import Population
from pymoo.core.problem import Problem as PymooProblem
from pymoo.core.termination import NoTermination
from pymoo.util.display.single import SingleObjectiveOutput

from eabc_opt.definition.feasibility import DEFAULT_EQ_TOL
from eabc_opt.definition.problem import Problem, as_problem
from eabc_opt.estimators.optimizers import METHODS, optimizer_for
from eabc_opt.problems import cec2010
from eabc_opt.support.arrays import Floats
from eabc_opt.support.checks import suggestion

__all__ = ["ABC", "CEC2010", "EABC", "AdaptiveEABC", "ConstrainedABC", "to_pymoo"]

PYMOO_KEYWORDS = (
    *("termination", "output", "display", "callback", "archive", "return_least_infeasible"),
    *("save_history", "verbose", "seed", "evaluator"),
)


class _Colony(Algorithm):
    """One generation is one cycle, which may take several rounds of pymoo's ask and tell."""

    method: ClassVar[str]

    def __init__(self, **keywords: Any) -> None:
        own = {name: keywords.pop(name) for name in PYMOO_KEYWORDS if name in keywords}
        if "random_state" in keywords:
            own.setdefault("seed", keywords.pop("random_state"))
        _require_known(keywords, [*METHODS[self.method]().get_params(), *PYMOO_KEYWORDS])
        own.setdefault("output", SingleObjectiveOutput())
        super().__init__(**own)
        self.optimizer = optimizer_for(self.method, keywords)
        self.max_evals = keywords.get("max_evals")
        self._cycles = 0

    def setup(self, problem: Any, **keywords: Any) -> Any:
        _require_known(keywords, [*PYMOO_KEYWORDS, "progress"])
        # pymoo's default would stop after 30 cycles without progress.
        if keywords.get("termination") is None:
            keywords["termination"] = self.termination or NoTermination()
        keywords.setdefault("verbose", self.verbose)
        return super().setup(problem, **keywords)

    def _setup(self, problem: Any, **_: Any) -> None:
        budget = self.max_evals or _evaluation_limit(self.termination)
        self.optimizer.set_params(max_evals=budget, random_state=self.seed).start(problem)
        spec = as_problem(problem).spec
        self._sign = -1.0 if spec.maximize else 1.0
        self._eq_tol = spec.eq_tol

    def _initialize_infill(self) -> Any:
        return self._infill()

    def _initialize_advance(self, infills: Any = None, **_: Any) -> None:
        self._advance(infills)

    def _infill(self) -> Any:
        batch = self.optimizer.pending
        if len(batch) == 0:
            batch = self.optimizer.ask()
        return Population.new(X=batch.x, eabc_id=batch.ids) if len(batch) else None

    def _advance(self, infills: Any = None, **_: Any) -> bool:
        if infills is not None and len(infills):
            f, g, h = (infills.get(key).reshape(len(infills), -1) for key in "FGH")
            if h.size and infills[0].get("raw_H") is not None:
                h = infills.get("raw_H")
            elif h.size:
                h = h / self._h_scale()
            self.optimizer.tell(infills.get("eabc_id"), self._sign * f, g, h)
        if self.optimizer.done:
            self.termination.terminate()
        before, self._cycles = self._cycles, self._ledger.book.nit
        return self._cycles != before or self.optimizer.done

    def _set_optimum(self) -> None:
        """The best point ever evaluated; pymoo's default looks at the population only."""
        ledger = self._ledger
        x, values = ledger.members()
        best = ledger.standing().best
        if best is None:  # every evaluation has failed, and pymoo's display needs an optimum
            self.pop = self.opt = self.off[:1]
            self.opt.set("CV", np.full((1, 1), np.inf))
            return
        self.opt = self._individuals(best.x[None], np.r_[best.f, best.values[1:]][None])
        self.pop = self._individuals(x, values) if len(x) else self.opt

    @property
    def _ledger(self) -> Any:
        return self.optimizer._held().ledger

    def _h_scale(self) -> Floats | float:
        return DEFAULT_EQ_TOL / self._eq_tol if isinstance(self.problem, _Translated) else 1.0

    def _individuals(self, x: Floats, values: Floats) -> Any:
        rules = self._ledger.book.rules
        g, h = values[:, 1 : 1 + rules.n_ineq], values[:, 1 + rules.n_ineq :]
        cv = rules.violation(values)[:, None]
        return Population.new(X=x, F=values[:, :1], G=g, H=h * self._h_scale(), CV=cv)


class AdaptiveEABC(_Colony):
    """`AdaptiveEABCOptimizer` as a pymoo algorithm.

    Takes that optimizer's parameters and the keywords of pymoo's ``Algorithm``. pymoo's ``seed``
    is our ``random_state``. The budget is ``max_evals``, else pymoo's ``n_eval`` limit, else
    20,000 per variable; other terminations cut the schedule short.
    """

    method = "adaptive"


class EABC(_Colony):
    """`EABCOptimizer` as a pymoo algorithm. Keywords and budget are as for `AdaptiveEABC`."""

    method = "eabc"


class ConstrainedABC(_Colony):
    """`ConstrainedABCOptimizer` as a pymoo algorithm; see `AdaptiveEABC`."""

    method = "constrained-abc"


class ABC(_Colony):
    """`ABCOptimizer` as a pymoo algorithm; see `AdaptiveEABC`."""

    method = "abc"


class _Translated(PymooProblem):
    """Ours in pymoo's terms. Our optimizers look through it, at `original`."""

    def __init__(self, original: Problem) -> None:
        self.original = original
        self.layout = original.evaluator.probe_layout(original.spec)
        lower, upper = original.bounds.T
        n_ineq, n_eq = self.layout.counts
        super().__init__(
            n_var=len(lower), n_obj=1, n_ieq_constr=n_ineq, n_eq_constr=n_eq, xl=lower, xu=upper
        )

    def _evaluate(self, x: Floats, out: dict[str, Any], *_: Any, **__: Any) -> None:
        spec = self.original.spec
        f, g, h = self.original.evaluate(spec.space.nearest(np.asarray(x, dtype=float)))
        if (g.shape[1], h.shape[1]) != self.layout.counts and not np.isfinite(f).any():
            g, h = (np.full((len(x), count), np.nan) for count in self.layout.counts)
        out["F"] = -f if spec.maximize else f
        if g.size:
            out["G"] = g
        if h.size:  # pymoo's tolerance is fixed, so H is scaled to it
            out["H"], out["raw_H"] = h * (DEFAULT_EQ_TOL / spec.eq_tol), h

    def name(self) -> str:
        return getattr(self.original, "name", "Problem")


class CEC2010(_Translated):
    """A CEC'2010 problem for pymoo.

    Parameters
    ----------
    name : str
        ``"C01"`` to ``"C18"``.
    n_var : int
        As ``dim`` of `eabc_opt.problems.cec2010`.
    """

    def __init__(self, name: str, n_var: int = 10) -> None:
        super().__init__(cec2010(name, n_var))


def to_pymoo(problem: Problem) -> Any:
    """Make one of our problems a pymoo problem.

    pymoo must know the number of constraints in advance, so this evaluates one point (more if it
    fails). A maximised objective is negated, points are rounded to integer and listed values, and
    H is scaled so that pymoo's tolerance of 1e-4 means the problem's ``eq_tol``.
    """
    return _Translated(as_problem(problem))


def _evaluation_limit(termination: Any) -> int | None:
    """The smallest limit on evaluations anywhere in a pymoo termination."""
    limits = [getattr(termination, "n_max_evals", None)]
    for holder in ("criteria", "terminations"):
        limits += [_evaluation_limit(part) for part in getattr(termination, holder, ())]
    return min((math.ceil(n) for n in limits if n is not None and n < math.inf), default=None)


def _require_known(keywords: dict[str, Any], valid: list[str]) -> None:
    """pymoo would accept any keyword in silence."""
    for name in keywords:
        if name not in valid:
            raise TypeError(f"Unknown keyword {name!r}. {suggestion(name, valid)}")
