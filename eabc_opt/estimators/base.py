"""What the four optimizers share: every public method."""

import secrets
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext, suppress
from typing import Any, ClassVar, Self

import numpy as np
from sklearn.base import BaseEstimator
from sklearn.exceptions import NotFittedError

from eabc_opt.colonies import require_constraint_handling
from eabc_opt.definition.answers import Answers, Layout, told
from eabc_opt.definition.feasibility import DEFAULT_EQ_TOL
from eabc_opt.definition.problem import Problem, as_problem, looks_like_problem
from eabc_opt.definition.spec import Spec
from eabc_opt.ledger.book import Recipe
from eabc_opt.ledger.ledger import EVALS_PER_VARIABLE, Ledger
from eabc_opt.result import Batch, Columns, Result
from eabc_opt.run.loop import Loop
from eabc_opt.run.options import RunOptions
from eabc_opt.run.run import Run
from eabc_opt.run.workers import worker_count
from eabc_opt.study.database import Study, StudyError
from eabc_opt.support import checks
from eabc_opt.support.arrays import Floats, as_ids
from eabc_opt.support.errors import InputError
from eabc_opt.support.files import PathLike

Check = Callable[[str, Any], Any]


class Optimizer(BaseEstimator):
    """Base of the optimizers. As scikit-learn asks, parameters are checked when a run begins."""

    _method: ClassVar[str]
    _checks: ClassVar[dict[str, Check]]  # for each of the colony's own parameters

    max_evals: int | None
    random_state: Any
    batch_size: int | None
    _session: Run
    _names: Layout  # of the problem's named constraints

    def minimize(self, problem: Any, **options: Any) -> Result:
        """Run a search from the beginning, unless `checkpoint` names an existing study.

        Parameters
        ----------
        problem : Problem or pymoo problem
        callback : callable, optional
            Gets the `Result` so far once a cycle, and stops the run by returning true.
        progress : bool
            Show a bar on standard error.
        target : float, optional
            Stop at the end of a step once a feasible point has reached this objective.
        max_time : float, optional
            Seconds after which no further evaluation starts.
        n_jobs : int, optional
            Local worker processes; -1 for one per core. With `executor`, its number of workers.
        executor : concurrent.futures.Executor or distributed.Client, optional
        checkpoint : path, optional
            A study file that gets every evaluation, and that is resumed if it exists.
        on_error : {"raise", "skip"}
            An exception is raised with this optimizer as its attribute ``optimizer``, ready for
            `resume`; or it counts as a failed evaluation.

        Returns
        -------
        Result
            Also after Ctrl-C, with the status ``"interrupted"``.
        """
        run = RunOptions.checked(options)
        problem = as_problem(problem)
        problem.evaluator.check(run.executor is None)
        with self._begun(problem.spec, problem, run.checkpoint, worker_count(run)):
            return self._drive(problem, run)

    def fit(self, problem: Any, y: None = None, **options: Any) -> Self:
        """As `minimize`, but returns the optimizer, with `best_x_`, `best_f_` and `result_`.

        `y` exists for scikit-learn's sake and must be None.
        """
        if y is not None:
            raise TypeError("fit takes one Problem, not (X, y). Wrap your function in a Problem.")
        self.minimize(problem, **options)
        return self

    def resume(self, problem: Any, max_evals: int | None = None, **options: Any) -> Result:
        """Go on with the run that the optimizer holds, its pending points first.

        Parameters
        ----------
        problem : Problem or pymoo problem
            With the same variables, constraints and sense as before.
        max_evals : int, optional
            A larger total budget. The stored schedule is finished, and then a new stage begins
            from the best points.
        **options
            As for `minimize`.
        """
        run = RunOptions.checked(options)
        problem, session = as_problem(problem), self._held()
        problem.evaluator.check(run.executor is None)
        budget = self._budget(self.max_evals if max_evals is None else max_evals)
        if max_evals is None and budget is not None:
            budget = max(budget, session.ledger.book.budget)
        session.continue_with(problem.spec, budget, {"method": self._method, **self._settings()})
        if run.checkpoint is not None:
            study = Study(run.checkpoint)
            if not study.exists:
                session.attach(study)
            elif session.study is None or session.study.path.resolve() != study.path.resolve():
                raise StudyError(
                    f"{study.path} already exists. To go on with the run in it, call "
                    "minimize(problem, checkpoint=...); else choose a new name."
                )
        return self._drive(problem, run)

    def start(
        self,
        bounds_or_problem: Any,
        *,
        x0: Any = None,
        eq_tol: Any = None,
        maximize: bool | None = None,
        checkpoint: PathLike | None = None,
    ) -> Self:
        """Begin a run that you drive with `ask` and `tell`.

        Parameters
        ----------
        bounds_or_problem : bounds as for `Problem`, a Problem or a pymoo problem
        x0, eq_tol, maximize : optional
            As for `Problem`. When given, they override the problem's.
        checkpoint : path, optional
            A study file that gets every answer. An existing one goes on, and `ask` then hands
            out its unanswered points first.
        """
        problem = as_problem(bounds_or_problem) if looks_like_problem(bounds_or_problem) else None
        if problem is None:
            spec = Spec.checked(bounds_or_problem, None, DEFAULT_EQ_TOL, False)
        else:
            spec = problem.spec
        with self._begun(spec.overridden(x0, eq_tol, maximize), problem, checkpoint, 1) as session:
            session.ledger.reopen()
        return self

    def ask(self, n: int | None = None, fill: bool = False) -> Batch:
        """Hand out points to evaluate.

        Parameters
        ----------
        n : int, optional
            At most this many. By default, the rest of the current step.
        fill : bool
            Top the batch up to exactly `n`, budget allowing, with further useful points.

        Returns
        -------
        Batch
            Empty when the whole step is out and unanswered (see `pending`), or the run is done.
        """
        if checks.flag("fill", fill) and n is None:
            raise InputError(
                "fill=True needs the number of points to fill up to: ask(n, fill=True)."
            )
        return self._held().ask(None if n is None else checks.whole_number("n", n, 0), fill)

    def tell(self, batch_or_ids: Any, f: Any, g: Any = None, h: Any = None) -> None:
        """Give the answers for any of the points that are out, in any order.

        Everything is checked before anything changes. An identical repeat changes nothing; a
        conflicting one, or one too old to compare, is refused.

        Parameters
        ----------
        batch_or_ids : Batch, or ids
        f : array_like
            One objective per point; NaN for a failed evaluation.
        g, h : array or list, optional
            An n x m array, or a list with one entry per constraint.
        """
        session = self._held()
        ids = as_ids(batch_or_ids.ids if isinstance(batch_or_ids, Batch) else batch_or_ids)
        if ids.size or np.size(f):
            session.tell(ids, self._answers(ids.size, f, g, h))

    def observe(self, X: Any, f: Any, g: Any = None, h: Any = None) -> None:
        """Add points of the space that were evaluated elsewhere, at no cost in budget.

        They can be the result at once, and join the colony when the current step ends.

        Parameters
        ----------
        X : array_like or dicts by name
            One point or many.
        f, g, h
            As for `tell`.
        """
        session = self._held()
        x = session.ledger.spec.space.checked_points(X, "X")
        if len(x):
            session.observe(x, self._answers(len(x), f, g, h))

    @property
    def pending(self) -> Batch:
        """The points that `ask` has handed out and that are still unanswered."""
        return self._held().pending()

    @property
    def done(self) -> bool:
        """Nothing is pending, and nothing is left to ask."""
        return self._held().ledger.done

    def result(self) -> Result:
        """The result so far."""
        return self._held().result()

    def save(self, path: PathLike) -> None:
        """Write the state, pending points, best point and history to a study, for `load`."""
        self._held().save(path)

    def evaluations(self) -> Columns:
        """Every evaluation of a run with `checkpoint`, in id order.

        Returns
        -------
        dict of ndarray
            ``id``, ``x``, ``f``, ``g``, ``h``, ``status`` ("ok" or "failed"), ``seconds``,
            ``role``, ``cause`` and, for a job, ``outputs``.
        """
        return self._held().evaluations()

    @property
    def result_(self) -> Result:
        return self.result()

    @property
    def best_x_(self) -> Floats:
        return self.result().x

    @property
    def best_f_(self) -> float:
        return self.result().fun

    @property
    def population_(self) -> Floats:
        """The colony's current members, as a read-only n x D array."""
        x = self._held().ledger.members()[0]
        x.flags.writeable = False
        return x

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "_session")

    @classmethod
    def _holding(cls, session: Run) -> Self:
        recipe = session.ledger.recipe
        optimizer = cls()
        defaults = optimizer._settings()
        changed = {name: v for name, v in recipe.settings.items() if defaults.get(name, v) != v}
        optimizer.set_params(
            max_evals=session.ledger.book.budget,
            random_state=recipe.seed,
            batch_size=recipe.batch_size,
            **changed,
        )
        optimizer._session, optimizer._names = session, Layout()
        return optimizer

    def _held(self) -> Run:
        if not hasattr(self, "_session"):
            raise NotFittedError(
                f"This {type(self).__name__} holds no run yet. Call minimize, fit or start first."
            )
        return self._session

    def _settings(self) -> dict[str, Any]:
        return {name: check(name, getattr(self, name)) for name, check in self._checks.items()}

    def _parameters(self) -> dict[str, Any]:
        """The checked parameters, leaving out a seed or batch size that is unset."""
        parameters = {"method": self._method, **self._settings()}
        if self.batch_size is not None:
            parameters["batch_size"] = checks.whole_number("batch_size", self.batch_size, 1)
        if self.random_state is not None:
            parameters["seed"] = _seed_from(self.random_state)
        return parameters

    def _budget(self, max_evals: Any) -> int | None:
        return None if max_evals is None else checks.whole_number("max_evals", max_evals, 1)

    @contextmanager
    def _begun(
        self, spec: Spec, problem: Problem | None, checkpoint: PathLike | None, n_workers: int
    ) -> Iterator[Run]:
        """Hold a new or resumed run, with its study locked."""
        budget, parameters = self._budget(self.max_evals), self._parameters()
        if problem is not None and problem.evaluator.has_constraints:
            require_constraint_handling(self._method)
        study = None if checkpoint is None else Study(checkpoint)
        with study.exclusive() if study else nullcontext():
            if study and study.exists:
                session = Run.open(study, keep_journal=True)
                session.continue_with(spec, budget, parameters)
            else:
                seed = parameters.get("seed", secrets.randbits(32))
                batch_size = parameters.get("batch_size", n_workers)
                recipe = Recipe(self._method, self._settings(), seed, batch_size)
                budget = budget or EVALS_PER_VARIABLE * len(spec.space.names)
                session = Run(Ledger.begin(spec, recipe, budget))
                if study:
                    session.attach(study)
            self._session = session
            self._names = problem.evaluator.constraint_names() if problem else Layout()
            yield session

    def _drive(self, problem: Problem, options: RunOptions) -> Result:
        try:
            Loop(self._session, problem.evaluator, options).run()
        except Exception as error:
            with suppress(AttributeError):  # some exceptions take no attributes
                error.optimizer = self  # type: ignore[attr-defined]
                error.add_note("The run so far is kept: call error.optimizer.resume(problem).")
            raise
        return self.result()

    def _answers(self, n: int, f: Any, g: Any, h: Any) -> Answers:
        answers = told(n, f, g, h)
        answers.layout = answers.layout.ending_in(self._names)
        return answers


def _seed_from(random_state: Any) -> int:
    if isinstance(random_state, np.random.Generator):
        return int(random_state.integers(2**32))
    if isinstance(random_state, np.random.RandomState):
        return int(random_state.randint(2**31))
    return checks.whole_number("random_state", random_state, 0)
