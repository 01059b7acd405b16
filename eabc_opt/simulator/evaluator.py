"""A job as something that a run can evaluate."""

import math
import re
import shutil
import tempfile
from itertools import chain
from pathlib import Path
from typing import Any

from eabc_opt.evaluation.evaluator import Evaluator
from eabc_opt.evaluation.observations import Failure, Note, Observations, Reply, Schema
from eabc_opt.goal.cases import Inputs
from eabc_opt.goal.goal import Goal
from eabc_opt.simulator.keeping import Evidence, arrange, file_away
from eabc_opt.simulator.process import Launcher
from eabc_opt.simulator.program import CASE, SEED, Program, Simulation
from eabc_opt.simulator.queue.keys import QueueTable
from eabc_opt.simulator.templates import Value
from eabc_opt.space.space import Space
from eabc_opt.support.arrays import Floats
from eabc_opt.support.errors import InputError
from eabc_opt.syntax.columns import source_of

FIRST_SEED = 1  # for a simulation outside a run


class JobEvaluator(Evaluator):
    """Without a program, the job can only be driven by ask and tell."""

    runs_programs = True

    def __init__(self, goal: Goal, space: Space, program: Program | None) -> None:
        self.goal, self.space, self._program = goal, space, program
        self.takes_seed = program is not None and program.takes_seed and SEED not in space.names
        self.has_constraints = not goal.is_all_known
        self.keeps_former_best = False  # in a sweep, where each search has another goal
        self.queue: QueueTable | None = None
        self.once = False  # a run through the queue waits for nothing
        self.launcher = Launcher()
        self.study: Path | None = None
        self.scratch: Path | None = None  # holds the folders of a run on this machine

    @property
    def program(self) -> Program:
        if self._program is None:
            raise InputError(
                "The job has no [simulator] command, so it cannot be run. Add one, or drive the "
                "job with eabc ask and eabc tell."
            )
        return self._program

    def check(self, is_local: bool) -> None:
        if self.queue is not None:
            from eabc_opt.simulator.queue.scheduler import Scheduler

            if not is_local:
                raise InputError("The job has a [queue], so it takes no executor or --scheduler.")
            Scheduler(self.queue.system).check()
        if is_local and self.queue is None:
            self.program.resolve()
        else:
            for step in self.program.steps:
                step.resolved = None  # each worker finds its own

    def open(self, study: Path | None, is_local: bool) -> None:
        is_local = is_local and self.queue is None
        self.scratch = Path(tempfile.mkdtemp(prefix="eabc-run-")) if is_local else None
        self.study, self.launcher = study, Launcher(self.scratch)

    def workers(self, run: Any, size: int, skip: bool, deadline: float) -> Any:
        from eabc_opt.simulator.queue.workers import Queue

        return self.queue and Queue(run, size, self, skip, deadline)

    def marker_values(self, x: Floats, seed: int) -> dict[str, Value]:
        x, goal = self.own_points(x), self.goal
        params, case = (
            Inputs(self.space, goal.cases, goal.tolerances).params(x),
            int(x[-1]) if goal.cases else None,
        )
        values: dict[str, Value] = {SEED: seed} if self.takes_seed else {}
        if goal.cases and case is not None:
            values[CASE] = goal.cases.labels[case]
        marked = [name for name in goal.definitions.stated if name in self.program.marker_names]
        for name, value in goal.definitions.static(marked, x[None], case).items():
            values[name] = _marker_value(name, value[0], goal)
        for name, catalogue in self.program.catalogues.items():
            values |= {f"{name}.{c}": value for c, value in catalogue[params[name]].items()}
        return values | params

    def unwritable(self, x: Floats) -> Failure | None:
        """If a formula that is a marker has no value at this point."""
        definitions = self.goal.definitions
        for name, value in self.marker_values(x, FIRST_SEED).items() if definitions else ():
            if isinstance(value, float) and not math.isfinite(value):
                return Failure(f"the formula {definitions.text(name)} was {value}")
        return None

    def simulate(self, x: Floats, seed: int = FIRST_SEED) -> Simulation:
        values = self.marker_values(x, seed)
        return self.program.simulate(values, self.goal, self.launcher, self.scratch)

    def reply(self, x: Floats) -> Reply:
        return self.reply_with_seed(x, FIRST_SEED)

    def reply_with_seed(self, x: Floats, seed: int) -> Reply:
        if failure := self.unwritable(x):
            return [], Schema(), Note(failure)
        most = self.program.settings.retries
        for retries in range(most + 1):
            simulation = self.simulate(x, seed)
            if not simulation.failure or retries == most or self.launcher.is_closed:
                break
            shutil.rmtree(simulation.folder, ignore_errors=True)
        evidence = Evidence.of(simulation, is_local=self.scratch is not None)
        params = self.space.names
        outputs = {n: v for n, v in simulation.printed.values.items() if n not in params}
        note = Note(simulation.failure, retries, evidence)
        return list(outputs.values()), Schema(tuple(outputs)), note

    def observe(self, x: Floats) -> Observations:
        """Outside a run, so on a copy that no run has opened or closed."""
        return Evaluator.observe(JobEvaluator(self.goal, self.space, self._program), x)

    def mentions(self, name: str, note: Note | None) -> bool:
        """Say whether the job's files or this simulation's output hold the word `name`.

        A solver prints no value for a measurement that fails, so only a name that stands nowhere
        can be called a misspelling.
        """
        pattern = r"\w*".join(map(re.escape, source_of(name).split("*")))
        word = re.compile(rf"(?<!\w){pattern}(?!\w)".encode(), re.IGNORECASE)
        evidence = note.evidence if note else None
        printed = evidence.contents(self.program.output_files) if evidence else ()
        return any(map(word.search, chain(self.program.contents(), printed)))

    def recorded(self, point_id: int, note: Note, is_wanted: bool, has_failed: bool) -> None:
        if note.evidence is not None:
            file_away(note.evidence, self.study, point_id, is_wanted, has_failed)

    def keep(self, answer: dict[int, str], contenders: set[int], is_new_goal: bool) -> None:
        if self.study is not None:
            arrange(self.study, answer, contenders, is_new_goal)
            if is_new_goal and self.keeps_former_best:
                arrange(self.study, {}, contenders, is_new_goal=True)

    def close(self) -> None:
        self.launcher.close()


def _marker_value(name: str, entries: Floats, goal: Goal) -> Value:
    """A count is written as one, where no real variable bears on it."""
    if len(entries) > 1:
        raise InputError(
            f"The marker {{{{{name}}}}} is a list. Define a name for one entry, as {name}[0]."
        )
    space, value = goal.space, entries.item()
    is_real = any(
        space.is_real[space.names.index(n)] for n in goal.definitions.uses[name] if n in space.names
    )
    is_real |= not goal.names.conditions.keys().isdisjoint(goal.definitions.uses[name])
    return int(value) if value.is_integer() and abs(value) < 1e15 and not is_real else value
