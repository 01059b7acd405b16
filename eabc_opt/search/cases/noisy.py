"""Designs in several cases under noise: each repeat of a design runs in all of them."""

from dataclasses import replace

import numpy as np

from eabc_opt.goal.composition import Composition
from eabc_opt.goal.evaluated import Evaluated
from eabc_opt.goal.feasibility import Rules
from eabc_opt.models.hyperparameters import Hyperparameters
from eabc_opt.search.cases.table import CaseTable
from eabc_opt.search.protocol import Context, Method, Proposal, Role
from eabc_opt.space.simulations import Simulations
from eabc_opt.support.arrays import Floats, Ints, point_key

MOST_UNFINISHED = 500  # designs from elsewhere that wait for their other cases


class NoisyCases(Method, kind="cases.noisy"):
    """Lets the `inner` search see one repeat of a design, in all cases, as one evaluation.

    A limit must hold in each case's mean, and the worst of noisy values is no estimate of that. So
    the inner search gets a constraint for each limit in each case. An objective, and a limit on a
    sum over the cases, is joined in each repeat.

    Attributes
    ----------
    repeats : by the inner search's tag, the point and each case's scores so far.
    queue : the simulations that are not handed out yet, as that tag, a case and a role.
    out : those that are, by our own tag.
    unfinished : as `repeats`, for simulations from elsewhere and by design.
    """

    OVERLAPS = True

    def __init__(self, context: Context, method: type[Method]) -> None:
        super().__init__(context)
        self.repeats: dict[str, tuple[Floats, dict[str, Floats]]] = {}
        self.unfinished: dict[str, tuple[Floats, dict[str, Floats]]] = {}
        self.queue: list[list[int]] = []
        self.out: dict[str, list[int]] = {}
        self.n_asked, count = 0, self.table.spec.n_cases
        budget, batch_size = max(1, self.task.budget // count), -(-self.task.batch_size // count)
        task = replace(self.task, budget=budget, batch_size=batch_size)
        inner = Context(task, self.settings, np.random.default_rng(self.rng.integers(2**62)))
        inner.cube, inner.goal = context.cube, self._goal()
        self.inner = method(inner)

    @property
    def table(self) -> CaseTable:
        assert self.context.cases is not None
        return self.context.cases

    def attach(self, context: Context) -> None:
        self.context, inner = context, self.inner.context
        inner.cube, inner.goal = context.cube, self._goal()
        self.inner.attach(inner)

    def ask(self, most: int | None) -> Proposal:
        while len(self.queue) < (most or 1):
            self._refill(most and 1)
        count = most or max(1, min(len(self.queue), self.context.left))
        chosen, self.queue = self.queue[:count], self.queue[count:]
        tags, self.n_asked = self.n_asked + np.arange(count), self.n_asked + count
        self.out.update(zip(map(str, tags.tolist()), chosen, strict=True))
        owners, cases, roles = np.array(chosen).T
        points, space = np.array([self.repeats[str(k)][0] for k in owners]), self.table.spec.space
        assert isinstance(space, Simulations)
        return Proposal(tags, space.unit_of(points, cases), roles)

    def tell(self, tags: Ints, answers: Evaluated) -> bool:
        finished = []
        for tag, values in zip(tags.tolist(), answers.values, strict=True):
            owner, case, _ = self.out.pop(str(tag))
            if str(owner) in self.repeats:  # else another case failed before anything had worked
                by_case = self.repeats[str(owner)][1]
                by_case[str(case)] = values
                if len(by_case) == self.table.spec.n_cases:
                    finished.append(owner)
        if not finished:
            return False
        repeats = [self.repeats.pop(str(owner)) for owner in finished]
        return self.inner.tell(np.array(finished), self._evaluated(repeats))

    def withdraw(self, tags: Ints) -> None:
        owners = {self.out.pop(str(tag))[0] for tag in tags.tolist()}
        self.queue = [entry for entry in self.queue if entry[0] not in owners]
        failed = [owner for owner in sorted(owners) if self.repeats.pop(str(owner), None)]
        self.inner.withdraw(np.array(failed, dtype=np.int64))

    def adopt(self, outsiders: Evaluated) -> None:
        """Take simulations from elsewhere. Those of one design count once each case has one."""
        spec, finished = self.table.spec, []
        cases = spec.space.box.decode(outsiders.points)[:, -1].astype(np.int64).tolist()
        points = outsiders.points[:, : spec.designs.dim]
        for point, case, values in zip(points, cases, outsiders.values, strict=True):
            repeat = self.unfinished.setdefault(point_key(point), (point, {}))
            repeat[1][str(case)] = values
            if len(repeat[1]) == spec.n_cases or values[0] == np.inf:
                finished.append(self.unfinished.pop(point_key(point)))
            elif len(self.unfinished) > MOST_UNFINISHED:
                del self.unfinished[next(iter(self.unfinished))]
        if finished and spec.designs.dim:
            self.inner.adopt(self._evaluated(finished))

    def population(self) -> Evaluated | None:
        return self.incumbent()

    def evaluated(self) -> Evaluated | None:
        return None

    def learnt(self) -> Hyperparameters | None:
        return self.inner.learnt()

    def incumbent(self) -> Evaluated | None:
        if (believed := self.inner.incumbent()) is None:
            return None
        (scores, _), flat = self._columns(), believed.values[0]
        misses = np.where(scores > self.rules.n_ineq, np.abs(flat), flat)
        worst = [np.where(scores == j, misses, -np.inf).argmax() for j in range(scores.max() + 1)]
        return Evaluated(believed.points, *self.rules.score(flat[None, worst]))

    def _refill(self, most: int | None) -> None:
        tags, points, roles = self.inner.ask(most)
        self.inner.context.spent += len(tags)
        for tag, point, role in zip(tags.tolist(), points, roles.tolist(), strict=True):
            self.repeats[str(tag)] = self.table.for_point(point, role == Role.X0).unit, {}
            self.queue += [[tag, case, role] for case in self.table.active]

    def _columns(self) -> tuple[Ints, Ints]:
        """Return the score and the case of each inner column. The case is -1 where it is joined."""
        joining, active = self.table.scoring, np.array(self.table.active)
        pairs = []
        for j in range(1 + self.rules.n_constraints):
            is_joined = j <= self.rules.n_further or joining.is_summed[j]
            rows = [-1] if is_joined else np.flatnonzero(joining.applies[active, j]).tolist()
            pairs += [(j, row) for row in rows]
        scores, rows_of_cases = np.transpose(pairs)
        return scores, rows_of_cases

    def _goal(self) -> Composition:
        if self.table.joining is None:
            return self.context.goal
        rules, scores = self.rules, self._columns()[0][1:]
        bands = rules.eq_tol[scores[scores > rules.n_ineq] - 1 - rules.n_ineq]
        return Composition(Rules(len(scores) - len(bands), bands, rules.n_further), self.cube)

    def _evaluated(self, repeats: list[tuple[Floats, dict[str, Floats]]]) -> Evaluated:
        (scores, rows), active = self._columns(), np.array(self.table.active)
        values = np.full((len(repeats), len(scores)), np.nan)
        for k, (_, by_case) in enumerate(repeats):
            if all(one[0] < np.inf for one in by_case.values()):
                table = np.array([by_case[str(case)] for case in active])
                values[k] = np.vstack([table, self.table.scoring.joined(table, active)])[
                    rows, scores
                ]
        points = np.array([point for point, _ in repeats])
        return Evaluated(points, *self.inner.rules.score(values))
