"""Our colonies as pymoo algorithms, and our problems as pymoo problems."""

import math
from functools import partial
from typing import Any, ClassVar

import numpy as np
from joblib import effective_n_jobs
from pymoo.constraints.adaptive import AdaptiveConstraintHandling
from pymoo.core.algorithm import Algorithm
from pymoo.core.individual import Individual
from pymoo.core.population import Population
from pymoo.core.problem import LoopedElementwiseEvaluation
from pymoo.core.problem import Problem as PymooProblem
from pymoo.core.sampling import Sampling
from pymoo.core.termination import NoTermination, TerminateIfAll
from pymoo.termination.max_eval import MaximumFunctionCallTermination
from pymoo.util.display.multi import MultiObjectiveOutput
from pymoo.util.display.single import SingleObjectiveOutput

from eabc_opt.estimators.base import run_of
from eabc_opt.estimators.optimizers import METHODS, optimizer_for
from eabc_opt.evaluation.observations import Observations
from eabc_opt.goal.feasibility import DEFAULT_EQ_TOL
from eabc_opt.ledger.setup import EVALS_PER_VARIABLE
from eabc_opt.problem.problem import Problem, as_problem
from eabc_opt.problem.pymoo_problems import from_theirs, to_theirs
from eabc_opt.problems import cec2010
from eabc_opt.run.options import Guidance, RunOptions, is_dask_client
from eabc_opt.run.run import Run
from eabc_opt.run.workers import worker_count
from eabc_opt.support.arrays import Floats, as_ids
from eabc_opt.support.checks import suggestion
from eabc_opt.support.errors import InputError
from eabc_opt.tables.telling import Naming, scores_at

__all__ = ["ABC", "CEC2010", "EABC", "AdaptiveEABC", "ConstrainedABC", "to_pymoo"]

PYMOO_KEYWORDS = (
    *("termination", "output", "display", "callback", "archive", "return_least_infeasible"),
    *("save_history", "verbose", "seed", "evaluator"),
)
OWN_KEYWORDS = ("sampling", "x0", "noisy", "tol", "patience")
SPARE_INDIVIDUALS = 200  # evaluated lately, and kept in case they join the colony


class _Colony(Algorithm):
    """One generation is one cycle, which may take several rounds of pymoo's ask and tell."""

    method: ClassVar[str]
    output: Any

    def __init__(self, **keywords: Any) -> None:
        theirs = {name: keywords.pop(name) for name in PYMOO_KEYWORDS if name in keywords}
        if "random_state" in keywords:
            theirs.setdefault("seed", keywords.pop("random_state"))
        parameters = METHODS[self.method]().get_params()
        _require_known(keywords, [*parameters, *PYMOO_KEYWORDS, *OWN_KEYWORDS])
        own = [keywords.pop(name, None) for name in OWN_KEYWORDS]
        self.sampling, self.x0, self.noisy, self.tol, self.patience = own
        self._pop: Any = None  # None while it is out of date
        self._opt_key = b""  # the points and scores that `opt` holds
        super().__init__(**theirs)
        self.optimizer = optimizer_for(self.method, keywords)
        self.max_evals = keywords.get("max_evals")
        self._is_in_next = False
        self._cycles = self._nfev = 0  # at the end of the last generation
        self._evaluated: dict[bytes, Any] = {}  # individuals by point, for the extra keys of `out`

    def setup(self, problem: Any, **keywords: Any) -> Any:
        _require_known(keywords, [*PYMOO_KEYWORDS, *OWN_KEYWORDS, "progress", "pf"])
        if isinstance(self, AdaptiveConstraintHandling):
            raise InputError(
                f"{type(self).__name__} cannot wrap a colony, which handles constraints by its own "
                "rules. Pass the colony to minimize as it is."
            )
        # pymoo's default would stop after 30 cycles without progress.
        if keywords.get("termination") is None:
            keywords["termination"] = self.termination or NoTermination()
        keywords.setdefault("verbose", self.verbose)
        if self.output is None:
            self.output = (MultiObjectiveOutput if problem.n_obj > 1 else SingleObjectiveOutput)()
        return super().setup(problem, **keywords)

    def has_next(self) -> bool:
        self._follow_termination()
        return bool(super().has_next())

    def next(self) -> None:
        """Make a whole generation, as pymoo's own algorithms do."""
        generation, self._is_in_next = self.n_iter, True
        try:
            super().next()
            while self.n_iter == generation and self.has_next():
                super().next()
        except BaseException:
            if self.is_initialized and self._run.best is not None:
                self._set_optimum()
            raise
        finally:
            self._is_in_next = False

    def _setup(self, problem: Any, **_: Any) -> None:
        ours = as_problem(problem)
        if self.is_initialized:  # set up again, to go on
            self._pop, self._opt_key = self.pop, b""
            self._run.resume(ours.spec)
            return
        self._signs = _signs(ours)
        self.optimizer.set_params(
            max_evals=self.max_evals or _evaluation_limit(self.termination),
            random_state=self.seed,
            batch_size=self.optimizer.batch_size or _runner_size(problem),
        )
        starts = self._starts(ours)
        is_known = np.array([{"F"} <= start.evaluated for start in starts], dtype=bool)
        x0 = ours.spec.space.nearest(self._points(starts[~is_known]))
        guidance = {"tol": self.tol, "patience": self.patience}
        self.optimizer.start(ours, x0=x0 if len(x0) else None, noisy=self.noisy, **guidance)
        if self._may_be_cut():
            self._run.guide(Guidance(self.tol, self.patience, may_be_cut=True), None)
        if is_known.any():
            x, known = self._points(starts[is_known]), starts[is_known]
            self._run.import_points(x, self._observed(x, known, Naming(ours)))
            self._remember(x, known, is_given=True)

    def _may_be_cut(self) -> bool:
        """Say whether the termination ends the run after an unknown number of evaluations."""
        return not self.max_evals and not _counts_evaluations(self.termination)

    def _starts(self, ours: Problem) -> Any:
        """`x0`, then `sampling`, in any of the forms that pymoo's algorithms take."""
        count = getattr(self.optimizer, "n_sources", len(ours.names) + 1)
        starts = Population.empty()
        for given in (self.x0, self.sampling):
            if isinstance(given, Sampling):
                given = given(self.problem, count, random_state=self.random_state)
            elif isinstance(given, Individual):
                given = Population.create(given)
            elif given is not None and not isinstance(given, Population):
                given = Population.new(X=[given] if np.ndim(given) == 0 else _rows(given))
            starts = Population.merge(starts, given)
        return starts

    def _initialize_infill(self) -> Any:
        return self._infill()

    def _initialize_advance(self, infills: Any = None, **_: Any) -> None:
        self._advance(infills)

    def _infill(self) -> Any:
        self._follow_termination()
        batch = self.optimizer.pending
        if len(batch) == 0:
            batch = self.optimizer.ask()
        if len(batch) == 0:
            return None
        return _population(X=to_theirs(self.problem, batch.x), eabc_id=batch.ids)

    def _advance(self, infills: Any = None, **_: Any) -> bool:
        run = self._run
        if infills is not None and len(infills):
            ids = as_ids(np.array([one.data.get("eabc_id") for one in infills]))
            run.tell(ids, self._observed(run.points_of(ids), infills, self.optimizer._naming))
            self._remember(self._points(infills), infills, is_given=not self.is_initialized)
        if run.done and not self._is_budget_theirs():
            self.termination.terminate()
        # A cycle on models is one evaluation, which is too little for a generation.
        is_paced = self.method == "adaptive" and self._may_be_cut()
        least = len(run.spec.space.names) + 1 if is_paced else 0
        if not run.done and (run.nit == self._cycles or run.nfev < self._nfev + least):
            if not self._is_in_next:  # pymoo does so only at the end of a generation
                self._set_optimum()
            return False
        self._cycles, self._nfev = run.nit, run.nfev
        return True

    def _is_budget_theirs(self) -> bool:
        """Whether a spent budget leaves it to the termination to end the run."""
        is_counted = self.evaluator.n_eval >= self._run.budget
        return is_counted and not self.max_evals and _evaluation_limit(self.termination) is not None

    def _follow_termination(self) -> None:
        """Raise the budget if the termination has been raised, or is not met at its end."""
        run, limit = self._run, _evaluation_limit(self.termination)
        wanted = (
            self.max_evals
            or limit
            or (
                EVALS_PER_VARIABLE * len(run.spec.space.names) if self._may_be_cut() else run.budget
            )
        )
        if wanted > run.budget:
            run.resume(run.spec, budget=wanted)
            if self.is_initialized:
                self.termination.force_termination = False
                self.termination.update(self)
        elif (
            run.done
            and self._is_budget_theirs()
            and not self.termination.has_terminated()
            and self.termination.update(self) < 1  # a new one has not seen the run yet
        ):
            run.resume(run.spec, budget=2 * run.budget)

    def _set_optimum(self) -> None:
        """The best point or front ever evaluated; pymoo's default looks at the population only."""
        best = self._run.best
        if best is None:  # every evaluation has failed, and pymoo's display needs an optimum
            self.pop = self.opt = self.off[:1]
            self._opt_key = b""
            self.opt.set("CV", np.full((1, 1), np.inf))
            return
        best_x, scores = self._run.front() or (best.x[None], best.values[None])
        if (key := best_x.tobytes() + scores.tobytes()) != self._opt_key:
            values = np.concatenate([self._signs[0] * scores[:, :1], scores[:, 1:]], axis=1)
            self.opt, self._opt_key = self._individuals(best_x, values), key
        self._pop = None
        if len(self._evaluated) > 4 * SPARE_INDIVIDUALS:
            needed = {point.tobytes() for point in (*best_x, *self._run.members()[0])}
            for key in list(self._evaluated)[:-SPARE_INDIVIDUALS]:
                if key not in needed:
                    del self._evaluated[key]

    @property
    def pop(self) -> Any:
        """The colony as a pymoo population. It is made when it is asked for, since that is slow."""
        if self._pop is None and self._opt_key:
            x, values = self._run.members()
            self._pop = self._individuals(x, values) if len(x) else self.opt
        return self._pop

    @pop.setter
    def pop(self, population: Any) -> None:
        self._pop = population

    @property
    def _run(self) -> Run:
        return run_of(self.optimizer)

    def _points(self, individuals: Any) -> Floats:
        if len(individuals) == 0:
            return np.empty((0, self.problem.n_var))
        return from_theirs(self.problem, [one.X for one in individuals])

    def _observed(self, x: Floats, individuals: Any, naming: Naming) -> Observations:
        """Return the outputs behind F, G and H where our own problem gave them, and else those."""
        replies, goal = [one.data.get("eabc_reply") for one in individuals], self._run.spec.goal
        if all(replies):
            return Observations.stacked([reply() for reply in replies])
        if any(not goal.definitions.is_static(name) for name in goal.formulas):
            raise InputError(
                "The problem's formulas need its outputs, which F and G do not hold. Evaluate the "
                "points by the problem that to_pymoo gave."
            )
        return scores_at(self._run, naming, x, *self._values(individuals), goal.limit_layout)

    def _values(self, individuals: Any) -> tuple[Floats, Floats, Floats]:
        rows = [(one.F, one.G, one.H) for one in individuals]
        f, g, h = (np.array(part).reshape(len(rows), -1) for part in zip(*rows, strict=True))
        if h.size and individuals[0].get("raw_H") is not None:
            h = individuals.get("raw_H")
        elif h.size:
            h = h / self._h_scale()
        return self._signs * f, g, h

    def _remember(self, x: Floats, individuals: Any, is_given: bool) -> None:
        """The colony holds a point of the user's as it comes back from the unit cube."""
        space = self._run.spec.space
        for points in (x, space.decode(space.encode(x))) if is_given else (x,):
            self._evaluated.update(zip((p.tobytes() for p in points), individuals, strict=True))

    def _h_scale(self) -> Floats | float:
        is_ours = isinstance(self.problem, _Translated)
        return DEFAULT_EQ_TOL / self._run.spec.eq_tol if is_ours else 1.0

    def _individuals(self, x: Floats, values: Floats) -> Any:
        rules = self._run.rules
        assert rules is not None
        _, g, h = rules.split(values)
        made = _population(
            X=to_theirs(self.problem, x),
            F=rules.objectives(values),
            G=g[:, rules.n_further :],
            H=h * self._h_scale(),
            CV=rules.violation(values)[:, None],
        )
        for individual, point in zip(made, x, strict=True):
            if (original := self._evaluated.get(point.tobytes())) is not None:
                individual.data, individual.evaluated = dict(original.data), set(original.evaluated)
        return made


class AdaptiveEABC(_Colony):
    """`AdaptiveEABCOptimizer` as a pymoo algorithm.

    Takes that optimizer's parameters and the keywords of pymoo's ``Algorithm``. pymoo's ``seed``
    is our ``random_state``. The budget is ``max_evals``, else pymoo's ``n_eval`` limit, else
    as for the optimizer. Under any other termination the search is open-ended.
    ``x0`` and ``sampling`` give
    the first points, as in pymoo's own algorithms, and ``noisy`` is as for `Problem`.
    ``tol`` and ``patience`` are as for `eabc_opt.minimize`. With two to five objectives, ``X`` and
    ``F`` are those of the front.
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
    """Ours in pymoo's terms. Our optimizers look through it, at `original`.

    Not so with cases: pymoo counts designs, so every algorithm gets them joined.
    """

    def __init__(self, original: Problem) -> None:
        if original.spec.tolerances:
            raise InputError(
                "pymoo takes every evaluation for a design, so it cannot take tolerances, whose "
                "simulations are built parts. Use minimize, or ask and tell."
            )
        self.translated, self.original = original, None if original.spec.cases else original
        self.layout = original._probe_layout()
        lower, upper = original.bounds.T
        n_ineq, n_eq = self.layout.counts
        n_further = original.spec.goal.n_further
        super().__init__(
            n_var=len(lower),
            n_obj=1 + n_further,
            n_ieq_constr=n_ineq - n_further,
            n_eq_constr=n_eq,
            xl=lower,
            xu=upper,
        )

    def _evaluate(self, x: Floats, out: dict[str, Any], *_: Any, **__: Any) -> None:
        spec = self.translated.spec
        legal = spec.designs.nearest(np.asarray(x, dtype=float))
        if spec.designs.limits is not None:
            legal = spec.designs.limits.nearest_inside(legal)
        answers = self.translated._answers(legal)
        f, g, h = answers.layout.split(answers.values)
        if spec.goal.has_names and not spec.cases:  # our search models the outputs behind F and G
            out["eabc_reply"] = [partial(answers.observed.reply, row) for row in range(len(x))]
        if (g.shape[1], h.shape[1]) != self.layout.counts and not np.isfinite(f).any():
            g, h = (np.full((len(x), count), np.nan) for count in self.layout.counts)
        further, g = g[:, : self.n_obj - 1], g[:, self.n_obj - 1 :]
        out["F"] = np.concatenate([(-f if spec.maximize else f)[:, None], further], axis=1)
        if g.size:
            out["G"] = g
        if h.size:  # pymoo's tolerance is fixed, so H is scaled to it
            out["H"], out["raw_H"] = h * (DEFAULT_EQ_TOL / spec.eq_tol), h

    def name(self) -> str:
        return getattr(self.translated, "name", "Problem")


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
    fails). A maximised objective is negated, points are rounded to integer and listed values and
    moved inside the known limits, and H is scaled so that pymoo's tolerance of 1e-4 means the
    problem's ``eq_tol``.
    """
    return _Translated(as_problem(problem))


def _population(**columns: Any) -> Any:
    """Return what ``Population.new`` does, which is slow because it sets one entry at a time."""
    rows = zip(*([entry.copy() for entry in column] for column in columns.values()), strict=True)
    return Population([Individual(**dict(zip(columns, row, strict=True))) for row in rows])


def _signs(problem: Problem) -> Floats:
    """-1 for each objective that is maximised."""
    return np.r_[-1.0 if problem.spec.maximize else 1.0, problem.spec.goal.signs[1:]]


def _evaluation_limit(termination: Any) -> int | None:
    """The evaluations after which a pymoo termination is met, its other criteria aside."""
    limits = [getattr(termination, "n_max_evals", None)]
    for holder in ("criteria", "terminations"):
        limits += [_evaluation_limit(part) for part in getattr(termination, holder, ())]
    pick = max if isinstance(termination, TerminateIfAll) else min
    return pick((math.ceil(n) for n in limits if n is not None and n < math.inf), default=None)


def _counts_evaluations(termination: Any) -> bool:
    """Say whether a termination looks at nothing but the number of evaluations."""
    parts = [p for name in ("criteria", "terminations") for p in getattr(termination, name, ())]
    if parts:
        return all(map(_counts_evaluations, parts))
    return isinstance(termination, NoTermination | MaximumFunctionCallTermination)


def _runner_size(problem: Any) -> int | None:
    """How many points a problem's elementwise runner evaluates at once; None without one."""
    runner = getattr(problem, "elementwise_runner", None)
    if not getattr(problem, "elementwise", False) or type(runner) is LoopedElementwiseEvaluation:
        return None
    if is_dask_client(client := getattr(runner, "client", None)):
        return worker_count(RunOptions(executor=client))
    pool = getattr(getattr(runner, "starmap", None), "__self__", None)
    # The standard library's pools have no public size.
    return getattr(pool, "_processes", None) or effective_n_jobs(getattr(runner, "n_jobs", -1))


def _rows(given: Any) -> Any:
    """One point or many, as many."""
    return list(given) if isinstance(given[0], dict) else np.atleast_2d(given)


def _require_known(keywords: dict[str, Any], valid: list[str]) -> None:
    """pymoo would accept any keyword in silence."""
    for name in keywords:
        if name not in valid:
            raise TypeError(f"Unknown keyword {name!r}. {suggestion(name, valid)}")
