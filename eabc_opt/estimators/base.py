"""What the four optimizers share: every public method."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import AbstractContextManager, contextmanager, suppress
from types import MappingProxyType
from typing import Any, ClassVar, Self

import numpy as np

from eabc_opt.evaluation.constraints import named_callables
from eabc_opt.evaluation.known import known_functions
from eabc_opt.insights import Forecast
from eabc_opt.ledger.prior import Prior
from eabc_opt.problem.problem import Problem, as_problem, looks_like_problem
from eabc_opt.problem.spec import Spec
from eabc_opt.result import Batch, Result
from eabc_opt.run.loop import Loop
from eabc_opt.run.options import Guidance, RunOptions
from eabc_opt.run.run import Run
from eabc_opt.run.workers import worker_count
from eabc_opt.search.methods import require_constraint_handling
from eabc_opt.study.rows import values_of
from eabc_opt.support import checks
from eabc_opt.support.arrays import Floats, as_ids
from eabc_opt.support.errors import InputError
from eabc_opt.support.files import PathLike
from eabc_opt.tables.frames import as_data_frame
from eabc_opt.tables.importing import ImportReport, import_answers
from eabc_opt.tables.priors import import_or_learn, read_prior
from eabc_opt.tables.telling import Naming, told

Check = Callable[[str, Any], Any]


class Optimizer:
    """Base of the optimizers. As scikit-learn asks, parameters are checked when a run begins."""

    _method: ClassVar[str]
    _checks: ClassVar[dict[str, Check]]  # for each of the colony's own parameters
    # The defaults that yield to a resumed run's own values.
    _unstated: Mapping[str, Any] = MappingProxyType({})

    max_evals: int | None
    random_state: Any
    batch_size: int | None
    _run: Run
    _naming: Naming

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
            Local worker processes; -1 for one per core, -2 for all but one. With `executor`, its
            number of workers.
        executor : concurrent.futures.Executor or distributed.Client, optional
        asynchronous : bool
            A free worker gets a new point at once. The order of answers then changes the run.
        checkpoint : path, optional
            A study file that gets every evaluation, and that is resumed if it exists.
        on_error : {"raise", "skip"}
            An exception is raised with this optimizer as its attribute ``optimizer``, ready for
            `resume`; or it counts as a failed evaluation.
        recheck : bool
            Resuming a study file simulates its best point once more, outside the budget, and is
            refused if the values have changed. False trusts the stored ones.
        tol : float, optional
            A relative gain below this is not worth a simulation, so the search looks elsewhere.
        patience : int, optional
            End the run after so many simulations without such a gain, counted from when a search
            has converged. `max_evals` is then only a cap.
        prior : path, table or optimizer, optional
            Simulations of another model of the same design. They guide the search.
        explore : int, optional
            So many of the study's designs fill the box evenly, within the budget. They make
            `Result.predict` and `Result.explain` trustworthy far from the answer.
        Returns
        -------
        Result
            Also after Ctrl-C, with the status ``"interrupted"``.
        """
        chosen = RunOptions.checked(options)
        problem = as_problem(problem)
        chosen.require_fit(problem.spec)
        problem.evaluator.check(chosen.executor is None)
        with self._begun(
            problem.spec,
            problem,
            chosen.checkpoint,
            worker_count(chosen),
            chosen.guidance(problem.evaluator),
            asynchronous=chosen.asynchronous,
            evaluator=problem.evaluator,
            recheck=chosen.recheck,
        ):
            return self._drive(problem, chosen)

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
            With the same variables and function. If its limits, objective or bounds differ, the
            evaluations are scored again.
        max_evals : int, optional
            A larger total budget. The stored schedule is finished, and then a new stage begins
            from the best points.
        **options
            As for `minimize`.
        """
        chosen = RunOptions.checked(options)
        problem, run = as_problem(problem), run_of(self)
        problem.evaluator.check(chosen.executor is None)
        chosen.require_fit(problem.spec)
        prior = _prior(chosen.prior, problem.spec)
        budget = self._budget(self.max_evals if max_evals is None else max_evals)
        if max_evals is None and budget is not None:
            budget = max(budget, run.budget)
        run.resume(
            problem.spec,
            {"method": self._method, **self._settings(is_resuming=True)},
            budget,
            chosen.checkpoint,
            declared=problem.evaluator.constraint_names(),
            asynchronous=chosen.asynchronous,
            evaluator=problem.evaluator,
            recheck=chosen.recheck,
        )
        run.guide(chosen.guidance(problem.evaluator), prior)
        self._naming = Naming(problem)
        return self._drive(problem, chosen)

    def start(
        self,
        bounds_or_problem: Any,
        *,
        objective: Any = None,
        subject_to: Any = None,
        known: Any = None,
        x0: Any = None,
        eq_tol: Any = None,
        maximize: Any = None,
        noisy: bool | None = None,
        units: Any = None,
        define: Any = None,
        measured: Any = None,
        sigma: Any = None,
        cases: Any = None,
        combine: str | None = None,
        loss: str | None = None,
        tolerances: Any = None,
        asynchronous: bool | None = None,
        checkpoint: PathLike | None = None,
        tol: float | None = None,
        patience: int | None = None,
        prior: Any = None,
        explore: int | None = None,
    ) -> Self:
        """Begin a run that you drive with `ask` and `tell`.

        Parameters
        ----------
        bounds_or_problem : bounds as for `Problem`, a Problem or a pymoo problem
        objective, subject_to, known, x0, eq_tol, maximize, noisy, units : optional
        define, measured, sigma, loss, cases, combine, tolerances : optional
            As for `Problem`. When given, they override the problem's.
        asynchronous : bool, optional
            ``ask(n)`` always gives n useful points, chosen with those that are out in mind.
        checkpoint : path, optional
            A study file that gets every answer. An existing one goes on, and `ask` then hands
            out its unanswered points first.
        tol, patience, prior, explore : optional
            As for `minimize`.
        """
        problem = as_problem(bounds_or_problem) if looks_like_problem(bounds_or_problem) else None
        spec = problem.spec if problem else Spec.checked(bounds_or_problem)
        by_name = (
            spec.designs.box if objective or measured is not None or spec.goal.has_names else None
        )
        spec = spec.revised(
            objective=objective,
            subject_to=subject_to,
            known_functions=known_functions(
                named_callables(known, "known", by_name), [], (), False
            ),
            x0=x0,
            eq_tol=eq_tol,
            maximize=maximize,
            noisy=noisy,
            units=units,
            define=define,
            measured=measured,
            sigma=sigma,
            cases=cases,
            combine=combine,
            loss=loss,
            tolerances=tolerances,
        )
        if asynchronous is not None:
            asynchronous = checks.flag("asynchronous", asynchronous)
        guidance = Guidance(tol, patience, prior, explore=explore)
        with self._begun(spec, problem, checkpoint, 1, guidance, asynchronous=asynchronous) as run:
            run.reopen()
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
        return run_of(self).ask(None if n is None else checks.whole_number("n", n, 0), fill)

    def tell(self, batch_or_ids: Any, f: Any, g: Any = None, h: Any = None) -> None:
        """Give the answers for any of the points that are out, in any order.

        Everything is checked before anything changes. An identical repeat changes nothing; a
        conflicting one, or one too old to compare, is refused.

        Parameters
        ----------
        batch_or_ids : Batch, or ids
        f : array_like, or outputs by name
            One objective per point; NaN for a failed evaluation. With an `objective`: a dict per
            point, a dict of columns or a DataFrame, where a missing output is a failure.
        g, h : array, list or dict, optional
            An n x m array, or a list or dict with one entry per constraint.
        """
        run = run_of(self)
        ids = as_ids(batch_or_ids.ids if isinstance(batch_or_ids, Batch) else batch_or_ids)
        if ids.size:
            run.tell(ids, told(run, self._naming, ids, f, g, h))

    def observe(self, X: Any, f: Any = None, g: Any = None, h: Any = None) -> ImportReport:
        """Add points that were evaluated elsewhere, at no cost in budget.

        They can be the result at once, and join the colony when the current step ends. A point
        outside the bounds or a known limit informs the search, but is never the answer. One that
        the run already has adds nothing.

        Parameters
        ----------
        X : points, a table, a path or an optimizer
            One point or many, as arrays or by name. Without `f`, something that holds the answers
            too: a DataFrame, dicts, a CSV or Excel file, a study, or another optimizer.
        f, g, h
            As for `tell`.

        Returns
        -------
        report
            With the counts ``added``, ``duplicates`` and ``outside``, and the rows ``left`` out.
        """
        run = run_of(self)
        if f is None and g is None and h is None:
            source = run_of(X) if isinstance(X, Optimizer) else X
            return import_or_learn(run, source, self._naming)
        return import_answers(run, self._naming, X, f, g, h)

    @property
    def pending(self) -> Batch:
        """The points that `ask` has handed out and that are still unanswered."""
        return run_of(self).pending()

    @property
    def done(self) -> bool:
        """Nothing is pending, and nothing is left to ask."""
        return run_of(self).done

    def result(self) -> Result:
        """The result so far."""
        return run_of(self).result()

    def predict(self, designs: Any, case: Any = None) -> Forecast:
        """Forecast what other designs would give, as `Result.predict` does."""
        return run_of(self).result(is_brief=True).predict(designs, case)

    def save(self, path: PathLike) -> None:
        """Write the state, pending points, best point and history to a study, for `load`."""
        run_of(self).save(path)

    def evaluations(self, as_frame: bool = False) -> Any:
        """Every evaluation of a run with `checkpoint`, in id order.

        Parameters
        ----------
        as_frame : bool
            Give a pandas DataFrame, with a column per variable and output.

        Returns
        -------
        dict of ndarray
            ``id``, ``x``, ``f``, ``g``, ``h``, ``status`` ("ok" or "failed"), ``seconds``,
            ``role``, ``cause`` and ``outputs``; with cases also ``case``, and
            with tolerances on other names than variables, their values in ``conditions``.
        """
        run = run_of(self)
        if checks.flag("as_frame", as_frame):
            return as_data_frame(run)
        found = run.evaluations()
        found["f"], found["g"], _ = run.spec.goal.as_given(run.layout, values_of(found))
        if cases := run.spec.cases:
            found["case"] = np.array(cases.shown())[found.x[:, -1].astype(int)]
        if conditions := run.spec.tolerances.means:
            columns = found.x[:, len(run.spec.designs.names) :].T
            found["conditions"] = dict(zip(conditions, columns, strict=False))
        found["x"] = run.spec.goal.designs(found.x)
        return found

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
        x = run_of(self).members()[0]
        x.flags.writeable = False
        return x

    def _settings(self, is_resuming: bool = False) -> dict[str, Any]:
        settings = {name: check(name, getattr(self, name)) for name, check in self._checks.items()}
        unstated = self._unstated.items() if is_resuming else ()
        return {name: v for name, v in settings.items() if (name, v) not in unstated}

    def _parameters(self, is_resuming: bool) -> dict[str, Any]:
        """The checked parameters, leaving out a seed or batch size that is unset."""
        parameters = {"method": self._method, **self._settings(is_resuming)}
        if self.batch_size is not None:
            parameters["batch_size"] = checks.whole_number("batch_size", self.batch_size, 1)
        if self.random_state is not None:
            parameters["seed"] = _seed_from(self.random_state)
        return parameters

    def _budget(self, max_evals: Any) -> int | None:
        return None if max_evals is None else checks.whole_number("max_evals", max_evals, 1)

    @contextmanager
    def _begun(
        self,
        spec: Spec,
        problem: Problem | None,
        checkpoint: PathLike | None,
        n_workers: int,
        guidance: Guidance = Guidance(),  # noqa: B008
        **how: Any,
    ) -> Iterator[Run]:
        """Hold a new or resumed run, with its study locked. `how` is for `Run.begun`."""
        budget = self._budget(self.max_evals)
        parameters = self._parameters(Run.exists(checkpoint))
        if problem is not None and problem.evaluator.has_constraints:
            require_constraint_handling(self._method)
        naming, prior = Naming(problem), _prior(guidance.prior, spec)
        declared = naming.declared if problem else None
        how["is_vectorized"] = problem is not None and problem.evaluator.vectorized
        with Run.begun(
            spec, parameters, budget, checkpoint, n_workers=n_workers, declared=declared, **how
        ) as run:
            run.guide(guidance, prior)
            self._run, self._naming = run, naming
            yield run

    def _drive(self, problem: Problem, options: RunOptions) -> Result:
        try:
            evaluator = problem.evaluator.for_study(problem.spec.goal, self._run.spec.goal)
            Loop(self._run, evaluator, options).run()
        except Exception as error:
            with suppress(AttributeError):  # some exceptions take no attributes
                error.optimizer = self  # type: ignore[attr-defined]
                error.add_note("The run so far is kept: call error.optimizer.resume(problem).")
            raise
        return self.result()


def run_of(optimizer: Optimizer) -> Run:
    """The run that an optimizer holds, for the package's other doors."""
    if not hasattr(optimizer, "_run"):
        from sklearn.exceptions import NotFittedError

        raise NotFittedError(
            f"This {type(optimizer).__name__} holds no run yet. Call minimize, fit or start first."
        )
    return optimizer._run


def opened_run(
    optimizer: Optimizer, problem: Problem, checkpoint: PathLike | None, n_workers: int, **how: Any
) -> AbstractContextManager[Run]:
    """A new or resumed run with its study locked, and its pending points left out."""
    return optimizer._begun(problem.spec, problem, checkpoint, n_workers, **how)


def _prior(source: Any, spec: Spec) -> Prior | None:
    if source is None:
        return None
    return read_prior(run_of(source) if isinstance(source, Optimizer) else source, spec)


def _seed_from(random_state: Any) -> int:
    if isinstance(random_state, np.random.Generator):
        return int(random_state.integers(2**32))
    if isinstance(random_state, np.random.RandomState):
        return int(random_state.randint(2**31))
    return checks.whole_number("random_state", random_state, 0)
