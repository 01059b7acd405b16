"""A job file as a problem and its search settings."""

import hashlib
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from eabc_opt.definition import variables as kinds
from eabc_opt.definition.feasibility import DEFAULT_EQ_TOL
from eabc_opt.definition.goal import Goal
from eabc_opt.definition.problem import Problem
from eabc_opt.definition.space import Space
from eabc_opt.definition.variables import Discrete, Real, Variable
from eabc_opt.result import Result
from eabc_opt.simulator.evaluator import JobEvaluator
from eabc_opt.simulator.process import Launcher
from eabc_opt.simulator.program import Program, Simulation
from eabc_opt.simulator.schema import JobFile, VariableTable, read_job_file
from eabc_opt.simulator.templates import written
from eabc_opt.support.checks import suggestion
from eabc_opt.support.errors import InputError
from eabc_opt.support.files import PathLike

if TYPE_CHECKING:
    from eabc_opt.estimators.base import Optimizer


@dataclass(frozen=True)
class Job:
    """A job file, read and checked.

    Attributes
    ----------
    problem : Problem
        It runs the simulator. Each limit is divided by its own size.
    search : dict
        The ``[search]`` table: ``max_evals``, ``seed``, ``method``, ``workers`` and the method's
        parameters.
    study : pathlib.Path
        Where the study goes by default: beside the job file, ending in ``.eabc``.
    """

    problem: Problem
    search: dict[str, Any]
    study: Path

    def optimizer(self) -> "Optimizer":
        """A new optimizer with the job's method, budget, seed and parameters."""
        from eabc_opt.estimators.optimizers import optimizer_for

        parameters = dict(self.search)
        method, seed, _ = (parameters.pop(key) for key in ("method", "seed", "workers"))
        if "random_state" in parameters:
            raise InputError("In a job file, random_state is called seed.")
        return optimizer_for(method.lower(), {"random_state": seed, **parameters}, self.search)

    def run(self, **options: Any) -> Result:
        """Run or resume the job as ``eabc run`` does. `options` are those of ``minimize``."""
        workers = {} if options.get("executor") else {"n_jobs": self.search["workers"]}
        defaults = {"checkpoint": self.study, **workers}
        return self.optimizer().minimize(self.problem, **{**defaults, **options})


def load_job(path: PathLike) -> Job:
    """Read a job file and its templates. Nothing is run.

    Raises
    ------
    ValueError
        Naming what is wrong in the file, and the fix.
    """
    path = Path(path)
    document = read_job_file(path)
    try:
        problem = _problem(document, path.absolute().parent)
        job = Job(problem, document.search.model_dump(), path.with_suffix(".eabc"))
        job.optimizer()
    except ValueError as error:
        raise InputError(f"{path}: {error}") from None
    return job


def simulate_once(job: Job) -> tuple[dict[str, Any], Simulation, list[str]]:
    """At the start point, else mid-range. Also gives advice in case that it failed."""
    evaluator, spec = job.problem.evaluator, job.problem.spec
    assert isinstance(evaluator, JobEvaluator)
    x = spec.x0 if len(spec.x0) else spec.space.decode(np.full((1, spec.space.dim), 0.5))
    params = spec.space.params(x[0])
    simulation = evaluator.program.simulate(params, Launcher(), None)
    hints = [f"List {name!r} under files." for name in evaluator.program.unlisted_files()]
    if simulation.cause.startswith("missing") and not hints:
        hints = ["Values are read from lines like name = 1.5; for other lines, give patterns."]
    return params, simulation, hints


def _problem(document: JobFile, home: Path) -> Problem:
    objective = (document.minimize or document.maximize or "").strip()
    if not objective or (document.minimize and document.maximize):
        raise InputError('Give either minimize = "name" or maximize = "name", at the top.')
    variables = {name: _variable(name, table) for name, table in document.variables.items()}
    goal = Goal(objective, document.subject_to, Space(variables))
    _check_names(goal)
    program, formats = None, {}
    facts: dict[str, Any] = {}
    if document.simulator is not None:
        for name in document.simulator.patterns.keys() - set(goal.outputs):
            raise InputError(
                f"patterns has {name!r}, which nothing uses. {suggestion(name, goal.outputs)}"
            )
        program = Program.load(document.simulator, home, goal.outputs)
        formats = _formats(program, variables)
        facts = {
            f"the template {name}": hashlib.sha256("\0".join(t.pieces).encode()).hexdigest()[:12]
            for name, t in program.templates.items()
        }
    space = Space(variables, formats, goal.variable_limits())
    problem = Problem(
        JobEvaluator(goal, space, program),
        space,
        x0=_start(document, space),
        eq_tol=goal.eq_tol or DEFAULT_EQ_TOL,
        maximize=bool(document.maximize),
    )
    facts |= {"objective": objective, "subject_to": [limit.text for limit in goal.limits]}
    facts["outputs"] = goal.outputs
    problem.spec = replace(problem.spec, job=facts, units=goal.units)
    return problem


def _variable(name: str, table: VariableTable) -> Variable:
    given = table.model_dump(exclude_defaults=True, exclude={"start"})
    if set(given) - {"log", "integer"} != {"low", "high"} and set(given) != {"values"}:
        raise InputError(f"The variable {name!r} needs either low and high, or only values.")
    if table.log and table.integer:
        raise InputError(f"The variable {name!r} cannot be both log and integer. List its values.")
    return kinds.checked(kinds.from_json(given), f"The variable {name!r}")


def _check_names(goal: Goal) -> None:
    """Outputs and CSV columns are matched in any case, so names must differ by more than that."""
    seen = {"id": "id"}
    for name in (*goal.variables, *goal.outputs):
        twin = seen.setdefault(name.strip().casefold(), name)
        is_pair_of_variables = twin in goal.variables and name in goal.variables
        if name.casefold() == "id" or not name.strip():
            raise InputError(f"{name!r} cannot be a name: it is the column of ids. Choose another.")
        if twin != name and not is_pair_of_variables:
            raise InputError(f"{name!r} and {twin!r} differ only in case. Spell them alike.")
    if not goal.outputs:
        raise InputError("The objective and limits name only variables; nothing needs simulating.")


def _formats(program: Program, variables: dict[str, Variable]) -> dict[str, str]:
    """Check the markers, and give the format of each real variable that has one."""
    sources = {f"The template {name}": template for name, template in program.templates.items()}
    markers = [(where, *marker) for where, t in sources.items() for marker in t.markers]
    markers += [("The command", *marker) for word in program.command for marker in word.markers]
    formats: dict[str, str] = {}
    for where, name, spec in markers:
        if name not in variables:
            raise InputError(
                f"{where} has the unknown marker {{{{{name}}}}}. {suggestion(name, variables)}"
                + (" A format reads like 10.4e." if ":" in name else "")
            )
        if (
            spec
            and _can_round(name, spec, variables[name])
            and formats.setdefault(name, spec) != spec
        ):
            raise InputError(f"{name} has two formats, {formats[name]} and {spec}. Use one.")
    unused = [name for name in variables if name not in {marker[1] for marker in markers}]
    if unused and program.templates:
        raise InputError(
            f"The variable {unused[0]!r} is unused. Put {{{{{unused[0]}}}}} in a template or the "
            "command, or remove it."
        )
    return formats


def _can_round(name: str, spec: str, variable: Variable) -> bool:
    """Only a real variable can follow its format; others must be written exactly."""
    space = Space({name: variable})
    samples = (
        list(variable.values) if isinstance(variable, Discrete) else [variable.low, variable.high]
    )
    if isinstance(variable, kinds.Integer):
        samples += [min(variable.low + 1, variable.high), max(variable.high - 1, variable.low)]
    try:
        exact = [
            float(written(space.params(np.array([float(v)]))[name], spec)) == v for v in samples
        ]
    except ValueError:
        raise InputError(f"The format {spec!r} does not suit {name}. Try 10.4e.") from None
    if not isinstance(variable, Real) and not all(exact):
        raise InputError(
            f"The format {spec!r} cannot write every value of {name}. Give it more digits."
        )
    return isinstance(variable, Real)


def _start(document: JobFile, space: Space) -> Any:
    """A variable without a start begins in the middle of its range."""
    starts = [table.start for table in document.variables.values()]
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
