"""A run with tolerances: first the nominal search, and then the loop on the built parts."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from eabc_opt.goal.evaluated import Evaluated
from eabc_opt.goal.tolerances import PASS_RATE
from eabc_opt.models.hyperparameters import Hyperparameters
from eabc_opt.reliability.estimate import UNRATED_SHARE, rating_of
from eabc_opt.reliability.part_models import PartModels, new_fitter
from eabc_opt.reliability.table import PartTable
from eabc_opt.search.protocol import Context, Method, Proposal
from eabc_opt.search.surrogate.loop import ModelSearch
from eabc_opt.search.tolerances.aims import aims_for
from eabc_opt.search.tolerances.parts import Parts
from eabc_opt.search.tolerances.passing import Passing
from eabc_opt.space.simulations import Simulations
from eabc_opt.support.arrays import Floats, Ints, point_key
from eabc_opt.support.blas import one_blas_thread

# The nominal search gets at least and at most these shares of the study's simulations, and the
# last while it has found nothing feasible.
LEAST_NOMINAL, MOST_NOMINAL, INFEASIBLE_NOMINAL = 0.2, 0.4, 0.65
NOMINAL_PER_VARIABLE = 25  # and no more than so many, in each case that may bind
NOMINAL_TOL = 3e-3  # The tolerances will move the answer by more than this.
RATING_PARTS = 8  # Where the goal has no pass rate, so many simulations only rate the answer.
PARTS_PER_AIM = 8


class ToleranceSearch(Method, kind="tolerances.search"):
    """Lets the `nominal` search find the region of the answer, and then takes over with `loop`.

    An even tag is the nominal search's, and an odd one the loop's.
    """

    OVERLAPS = True

    def __init__(self, context: Context, begun: Callable[[Context], Method]) -> None:
        super().__init__(context)
        task, goal = self.task, self.table.spec.goal
        tol = max(task.tol, NOMINAL_TOL) if goal.uses_pass_rate else task.tol
        inner_task = replace(
            task, budget=max(self._nominal_budget(INFEASIBLE_NOMINAL), 1), tol=tol, swept=None
        )
        inner = Context(
            inner_task,
            self.settings | {"surrogate": True},
            np.random.default_rng(self.rng.integers(2**62)),
        )
        self._share_context(inner)
        self.nominal = begun(inner)
        self.loop: ModelSearch | None = None
        self.is_late = False  # an earlier stage has simulated parts already

    @property
    def table(self) -> PartTable:
        assert self.context.parts is not None
        return self.context.parts

    def attach(self, context: Context) -> None:
        self.context = context
        self._share_context(self.nominal.context)
        self.nominal.attach(self.nominal.context)
        if self.loop is not None:
            self.loop.attach(context)

    @one_blas_thread
    def ask(self, most: int | None) -> Proposal:
        if self.loop is None and self._is_nominal_over():
            self._begin_loop()
        if self.loop is None:
            inner = self.nominal.context
            inner.task.budget = max(inner.task.budget, inner.spent + self.table.spec.n_cases + 1)
            tags, points, roles = self.nominal.ask(most)
            inner.spent += len(tags)
            is_known = [
                point_key(x) in self.table.nominal for x in self.table.spec.space.decode(points)
            ]
            if not all(is_known) or self._nominal_best() is None:
                return Proposal(2 * tags, points, roles)
            self._begin_loop()  # it has seen all of a small space
        assert self.loop is not None
        tags, points, roles = self.loop.ask(most)
        space, x = self.table.spec.space, [self.loop.out[str(tag)].x for tag in tags.tolist()]
        self.table.planned = {
            str(2 * tag + 1): own
            for tag, own in zip(tags.tolist(), x, strict=True)
            if own is not None
        }
        if isinstance(space, Simulations):
            points = space.unit_of(
                points, np.array([self.table.cases[0] if own is None else own[-1] for own in x])
            )
        return Proposal(2 * tags + 1, points, roles)

    @one_blas_thread
    def tell(self, tags: Ints, answers: Evaluated) -> bool:
        ends_cycle, is_nominal = False, tags % 2 == 0
        if len(rows := np.flatnonzero(is_nominal)):
            ends_cycle = self.nominal.tell(tags[rows] // 2, answers.take(rows))
        if len(rows := np.flatnonzero(~is_nominal)):
            assert self.loop is not None
            ends_cycle = self.loop.tell(tags[rows] // 2, answers.take(rows))
        return ends_cycle

    def withdraw(self, tags: Ints) -> None:
        self.nominal.withdraw(tags // 2)

    @one_blas_thread
    def adopt(self, outsiders: Evaluated) -> None:
        (self.loop or self.nominal).adopt(outsiders)

    def inform(self, outsiders: Evaluated) -> None:
        self.nominal.inform(outsiders)

    def review(self, designs: list[Floats], has_parts: bool) -> None:
        """Rate these designs by what the study knows, since the run may have no budget left."""
        table, self.is_late = self.table, has_parts
        fitter, share = None, table.spec.goal.allowed_failures or UNRATED_SHARE
        for design in designs if table.can_rate else ():
            fitter = new_fitter(table, fitter)
            table.ratings.append(rating_of(PartModels(table, fitter, design), design, share))

    def population(self) -> Evaluated | None:
        return self.nominal.population()

    def evaluated(self) -> Evaluated | None:
        return None

    def learnt(self) -> Hyperparameters | None:
        return self.nominal.learnt()

    def since_convergence(self) -> float:
        if self.loop is None:
            return 0.0
        parts = self.loop.sampling
        assert isinstance(parts, Parts)
        if parts.converged_at is None or parts.closing is not None or parts.is_backing:
            return 0.0
        return self.loop.n_answers - max(
            parts.converged_at, parts.closed_at if parts.best is not None else 0
        )

    def _share_context(self, inner: Context) -> None:
        context = self.context
        inner.cube, inner.goal, inner.prior, inner.cases = (
            context.cube,
            context.goal,
            context.prior,
            context.cases,
        )

    def _nominal_budget(self, share: float) -> int:
        """Return how many of this stage's simulations the nominal search may have."""
        table, budget = self.table, self.task.budget
        spec, earlier = table.spec, max(len(table.archive) - self.context.spent, 0)
        n_opening = len(spec.tolerances.conditions) + spec.n_cases
        if not spec.goal.uses_pass_rate:
            return max(budget - n_opening - RATING_PARTS, int(INFEASIBLE_NOMINAL * budget))
        most = (
            NOMINAL_PER_VARIABLE
            * (self.task.dim + 1)
            * min(spec.n_cases, 3)
            * self.task.n_objectives
        )
        return (
            int(
                min(
                    share * (budget + earlier - n_opening),
                    most * share / MOST_NOMINAL + spec.n_cases,
                )
            )
            - earlier
        )

    def _nominal_best(self) -> Evaluated | None:
        members = self.nominal.population()
        return members if members and members.violation.min() < np.inf else None

    def _is_nominal_over(self) -> bool:
        best, spent, goal = self._nominal_best(), self.context.spent, self.table.spec.goal
        if best is None or len(self.table.archive) < self.task.dim + 2:
            return False
        is_feasible = best.violation.min() == 0
        if spent >= self._nominal_budget(MOST_NOMINAL if is_feasible else INFEASIBLE_NOMINAL):
            return True
        if is_feasible and goal.uses_pass_rate and (self.is_late or goal.objectives == [PASS_RATE]):
            return True
        has_had_enough = self.task.is_open_ended or spent >= self._nominal_budget(LEAST_NOMINAL)
        is_front = sum(name != PASS_RATE for name in goal.objectives) > 1
        return (
            is_feasible and has_had_enough and not is_front and self.nominal.since_convergence() > 0
        )

    def _begin_loop(self) -> None:
        best, spec = self._nominal_best(), self.table.spec
        assert best is not None
        self.context.archive.add(Evaluated(best.points, best.values, best.violation))
        self.task.starts = self.task.starts[:0]
        self.loop = loop = ModelSearch(self.context, Passing, Parts)
        assert isinstance(loop.gain, Passing) and isinstance(loop.sampling, Parts)
        count = self.context.left // (PARTS_PER_AIM + spec.n_cases + self.task.dim // 2)
        loop.note_best(best.top(1))
        loop.gain.pursue(aims_for(spec.goal, self.rules, best, count))
        loop.sampling.share_out(self.context.left)
