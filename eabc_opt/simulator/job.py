"""A job file as a problem and its search settings."""

from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from eabc_opt.goal.cases import Cases
from eabc_opt.goal.definitions import Definitions
from eabc_opt.goal.goal import Goal
from eabc_opt.problem.measurements import checked_measured
from eabc_opt.problem.problem import Problem
from eabc_opt.problem.spec import formula_label
from eabc_opt.problem.stated import checked_cases, checked_define, read_cases
from eabc_opt.problem.tolerances import checked_tolerances
from eabc_opt.result import Result
from eabc_opt.simulator.catalogues import Catalogue, read_catalogue
from eabc_opt.simulator.evaluator import JobEvaluator
from eabc_opt.simulator.markers import checked_formats, require_scatter
from eabc_opt.simulator.measurements import read_measured, with_measured_curves
from eabc_opt.simulator.program import Program, require_known_names
from eabc_opt.simulator.schema import JobFile, VariableTable, read_job_file
from eabc_opt.space import variables as kinds
from eabc_opt.space.choice import Choice
from eabc_opt.space.space import Space
from eabc_opt.space.variables import Discrete, Variable
from eabc_opt.support.errors import InputError
from eabc_opt.support.files import PathLike

if TYPE_CHECKING:
    from eabc_opt.estimators.base import Optimizer

# Those of [search] that are run options.
RUN_KEYS = {"workers": "n_jobs"} | {
    key: key
    for key in ("asynchronous", "tol", "patience", "target", "max_time", "prior", "explore")
}


@dataclass(frozen=True)
class Job:
    """A job file, read and checked.

    Attributes
    ----------
    problem : Problem
        It runs the simulator. Each limit is divided by its own size.
    search : dict
        The ``[search]`` table: ``max_evals``, ``seed``, ``method``, ``workers``,
        ``asynchronous`` and the method's parameters.
    study : pathlib.Path
        Where the study goes by default: beside the job file, ending in ``.eabc``.
    """

    problem: Problem
    search: dict[str, Any]
    study: Path
    table_encoding: str | None = field(default=None, repr=False)  # of sheets, if the job names it

    @property
    def evaluator(self) -> JobEvaluator:
        assert isinstance(self.problem.evaluator, JobEvaluator)
        return self.problem.evaluator

    def optimizer(self) -> "Optimizer":
        """A new optimizer with the job's method, budget, seed and parameters."""
        from eabc_opt.estimators.optimizers import as_estimator

        return as_estimator(self.colony())

    def colony(self) -> "Optimizer":
        """Return the same as `optimizer`, but without scikit-learn, whose import is slow."""
        from eabc_opt.estimators.colonies import colony_for

        parameters = dict(self.search)
        method, seed = parameters.pop("method"), parameters.pop("seed")
        for key in RUN_KEYS:
            parameters.pop(key, None)
        if "random_state" in parameters:
            raise InputError("In a job file, random_state is called seed.")
        parameters["random_state"] = seed
        return colony_for(method.lower(), parameters, self.search, defaults={"surrogate": True})

    def run(self, **options: Any) -> Result:
        """Run or resume the job as ``eabc run`` does. `options` are those of ``minimize``."""
        return self.optimizer().minimize(self.problem, **run_options(self, options))


def run_options(job: Job, given: dict[str, Any]) -> dict[str, Any]:
    """The job's own, under those that are `given`. An executor brings its own workers."""
    own = {
        option: job.search[key]
        for key, option in RUN_KEYS.items()
        if job.search.get(key) is not None
    }
    if given.get("executor"):
        own.pop("n_jobs", None)
    return {"checkpoint": job.study, **own, **given}


def load_job(path: PathLike) -> Job:
    """Read a job file and its templates. Nothing is run.

    Raises
    ------
    ValueError
        Naming what is wrong in the file, and the fix.
    """
    return job_of(read_job_file(Path(path)), Path(path))


def job_of(document: JobFile, path: Path) -> Job:
    try:
        problem = _problem(document, path.absolute().parent)
        settings = document.simulator
        encoding = None if settings.has_program else settings.encoding.get("")
        search = document.search.model_dump()
        search["prior"] = search["prior"] and path.parent / search["prior"]
        job = Job(problem, search, path.with_suffix(".eabc"), encoding)
        job.evaluator.queue = document.queue
        job.colony()
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    return job


def _problem(document: JobFile, home: Path) -> Problem:
    objective = document.objectives
    if not objective:
        raise InputError('Give minimize = "name" or maximize = "name", at the top.')
    settings = with_measured_curves(document.simulator, document.measured)
    program = Program.load(settings, home) if settings.has_program else None
    catalogues = _catalogues(document, home, program.marker_names if program else set())
    variables = {
        n: _variable(n, table, catalogues.get(n)) for n, table in document.variables.items()
    }
    cases = cases_of(document, home)
    if cases and program:
        numbers = {
            name for name, given in document.define.items() if isinstance(given, float | int)
        }
        others = {*variables, *document.define, *document.tolerances, "case"}
        cases = cases.spelt_as((program.marker_names - others) | numbers)
    measured, sigma = read_measured(document.measured, home, settings, document.units)
    stated: dict[str, Any] = {"define": document.define, "measured": measured, "sigma": sigma}
    stated |= {"objective": objective, "subject_to": document.subject_to}
    define = checked_define(document.define)
    tolerances = checked_tolerances(document.tolerances, Space(variables), define, cases)
    definitions = Definitions(
        define,
        checked_measured(measured, sigma, cases) if measured else {},
        Space(variables),
        cases,
        tolerances=tolerances,
    )
    goal = Goal(objective, document.subject_to, Space(variables), definitions=definitions)
    _check_names(goal)
    formats, templates, file_hashes = {}, {}, {}
    if program is not None:
        program.catalogues, program.units = catalogues, document.units
        require_known_names(settings, goal.outputs)
        formats, file_hashes = (
            checked_formats(program, variables, definitions),
            program.file_hashes(),
        )
        require_scatter(program, goal)
        templates = {f"the template {name}": t.digest for name, t in program.templates.items()}
        marked = [name for name in definitions.stated if name in program.marker_names]
        for name in sorted({own for outer in marked for own in definitions.through[outer]}):
            text = "".join(str(definitions.stated[name]).split())
            templates[formula_label(name)] = text
        if cases and program.templates:
            used = program.marker_names.union(*(definitions.uses[name] for name in marked))
            cases = replace(cases, given=tuple(name for name in cases.columns if name in used))
    space = Space(variables, formats)
    own_units = {name: table.unit for name, table in document.variables.items() if table.unit}
    problem = Problem(
        JobEvaluator(goal, space, program),
        space,
        **stated,
        cases=cases,
        combine=document.combine,
        loss=document.loss,
        tolerances=tolerances,
        maximize=[name.strip() for name in document.maximize],
        noisy=settings.noisy,
        units=document.units | own_units,
    )
    spec = problem.spec.revised(x0=_start(document, problem.spec.designs))
    problem.spec = replace(spec, templates=templates, file_hashes=file_hashes)
    return problem


def cases_of(document: JobFile, home: Path) -> Cases | None:
    given = document.cases
    if isinstance(given, str):
        return read_cases(home / given, document.simulator.encoding.get(given))
    return None if given is None else checked_cases(given)


def _catalogues(document: JobFile, home: Path, markers: set[str]) -> dict[str, Catalogue]:
    markers = markers - document.variables.keys()
    return {
        name: read_catalogue(
            home / table.catalogue,
            name,
            sorted(m.removeprefix(f"{name}.") for m in markers if m.startswith(f"{name}.")),
            document.simulator.encoding.get(table.catalogue),
            table.sheet,
        )
        for name, table in document.variables.items()
        if table.catalogue is not None
    }


def _variable(name: str, table: VariableTable, catalogue: Catalogue | None) -> Variable:
    given = table.model_dump(exclude_defaults=True, exclude={"start", "unit"})
    if set(given) - {"sheet"} == {"catalogue"}:
        return Choice(catalogue)
    if table.series is not None:
        if table.low is None or table.high is None or len(given) > 3:
            raise InputError(
                f"The variable {name!r} is of a series, so it takes only low and high."
            )
        return Discrete.series(table.series, table.low, table.high)
    if set(given) == {"choices"}:
        if not table.choices or not all(isinstance(label, str) for label in table.choices):
            raise InputError(
                f"The choices of {name!r} must be a list of texts in quotes. For numbers that "
                "have an order, use values."
            )
        return Choice(table.choices)
    if set(given) - {"log", "integer", "step"} != {"low", "high"} and set(given) != {"values"}:
        raise InputError(
            f"The variable {name!r} needs either low and high, or only one of values, choices "
            "and catalogue."
        )
    if any(isinstance(value, str) for value in table.values or ()):
        raise InputError(f"The variable {name!r} lists text under values. Call the key choices.")
    if table.log and table.integer:
        raise InputError(f"The variable {name!r} cannot be both log and integer. List its values.")
    return kinds.checked(kinds.from_json(given), f"The variable {name!r}")


def _check_names(goal: Goal) -> None:
    """Outputs and columns are matched in any case, so an output is not named like a variable."""
    seen = {"id": "id"}
    for name in (*goal.space.names, *goal.outputs):
        twin = seen.setdefault(name.strip().casefold(), name)
        is_of_one_kind = (twin in goal.space.names) == (name in goal.space.names)
        if name.casefold() == "id" or not name.strip():
            raise InputError(f"{name!r} cannot be a name: it is the column of ids. Choose another.")
        if twin != name and not is_of_one_kind:
            raise InputError(f"{name!r} and {twin!r} differ only in case. Spell them alike.")
    if not goal.needs.lacking(()) and not goal.definitions.all_patterns:
        raise InputError("The objective and limits name only variables; nothing needs simulating.")


def _start(document: JobFile, space: Space) -> Any:
    """A variable without a start begins in the middle of its range."""
    starts = [
        _start_value(name, table.start, variable)
        for (name, table), variable in zip(document.variables.items(), space.variables, strict=True)
    ]
    if all(start is None for start in starts):
        return None
    middle = space.decode(np.full((1, space.dim), 0.5))[0]
    x = np.array(
        [[own if start is None else start for own, start in zip(middle, starts, strict=True)]]
    )
    unformatted = Space(dict(zip(space.names, space.variables, strict=True)))
    x = space.nearest(unformatted.checked_points(x, "start"))
    if space.limits is not None and space.limits.broken(x).any():
        if None not in starts:
            raise InputError("The start point breaks a limit on the variables. Move it inside.")
        x = space.decode(space.encode(x))
    return x


def _start_value(name: str, start: float | str | None, variable: Variable) -> float | None:
    if start is not None and isinstance(variable, Choice):
        return variable.index(start)
    if isinstance(start, str):
        raise InputError(f"The start of {name!r} is the text {start!r}. Give a number.")
    return start
