"""The ledger, which stands between a search and whoever simulates its points.

It holds the parts of a run's state, and answers questions that need several of them. The steps
that drive those parts lie beside it: `issuing` hands points out, `settling` takes answers in,
`handover` begins a search, and `revision` changes the goal.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import chain
from typing import Any, Protocol

import numpy as np

from eabc_opt.evaluation.observations import Observations
from eabc_opt.goal.composition import Composition
from eabc_opt.goal.evaluated import Evaluated
from eabc_opt.goal.feasibility import Rules
from eabc_opt.goal.layout import Layout
from eabc_opt.ledger.answer import Judging
from eabc_opt.ledger.cache import Cache
from eabc_opt.ledger.design import Outputs
from eabc_opt.ledger.history import History
from eabc_opt.ledger.pending import ANSWERED, WAITING, Block
from eabc_opt.ledger.setup import Setup
from eabc_opt.ledger.state import Options, State
from eabc_opt.problem.spec import Spec
from eabc_opt.search import policy
from eabc_opt.search.protocol import Method, Role
from eabc_opt.search.surrogate.starts import from_prior
from eabc_opt.space.cube import Cube
from eabc_opt.support.arrays import Floats
from eabc_opt.support.stored import decode, encode


class Store(Protocol):
    """Keeps a run's simulations."""

    def __len__(self) -> int:
        """Return the number of simulations that `blocks` gives."""

    def blocks(self, ledger: "Ledger") -> Iterator[Block]:
        """Yield the simulations, oldest first and scored by the ledger's goal."""

    def imported(self, ledger: "Ledger") -> tuple[Floats, Observations]:
        """Return the imported points that did not fail, and what they gave."""

    def outputs_with(self, ledger: "Ledger", ids: list[int]) -> dict[int, Outputs]:
        """Return the outputs of those of these simulations that it still has."""


class Ledger:
    """Keeps the books of one run.

    The answers to a step are only stored until all are in, so their order cannot change the run.
    """

    def __init__(
        self, spec: Spec, setup: Setup, state: State, search: Method | None, store: Store
    ) -> None:
        self.setup, self.state, self.search, self.store = setup, state, search, store
        self.budget, self.stage, self.unsettled = state.budget, state.stage, state.unsettled
        self.shown, self.answer = state.shown, state.answer
        self.search_has_changed = True  # since a study last stored it
        spec = spec.pinned()
        is_finite = spec.space.is_finite and not (spec.noisy or spec.tolerances)
        self.cache = Cache(spec.space) if is_finite else None
        self.use(spec)
        if self.cache is not None and self.budget.n_legal is None:
            self.budget.note_legal(self.cache.count_legal())

    def use(self, spec: Spec) -> None:
        """Take a problem that scores and allows the same as the present one."""
        self.spec = spec = spec.pinned()
        if self.cache is not None:
            self.cache.space = spec.space
        rules, cube = self.rules, Cube(spec.designs)
        if rules is None:
            self.composition = Composition(Rules(0, np.empty(0)), cube)
        else:
            # Under noise it is the mean of a score that counts, not the score of the means.
            goal = None if spec.noisy else spec.goal
            case = spec.cases.active.item(0) if spec.cases else None
            self.composition = Composition(rules, cube, self.layout, goal, case)
            self.answer.attach(Judging(spec, rules, self.layout, self.options.tol, self.outputs_of))
        self.prior = self._prior()
        self.starts = self._starts()
        if (table := self.answer.cases) is not None:
            table.attach(spec, self.composition, self.layout, rules is not None, self.starts)
        if self.answer.parts is not None:
            self.answer.parts.attach(spec, self.layout, rules)
        if self.search is not None:
            context = self.search.context
            context.cube, context.goal, context.prior = cube, self.composition, self.prior
            context.cases, context.parts = table, self.answer.parts
            self.search.attach(context)

    def change(self, **parts: Any) -> None:
        """Replace parts of the state that are never changed in place: options, sweep or leg."""
        self.state = replace(self.state, **parts)

    def set_options(self, **options: Any) -> None:
        self.change(options=replace(self.options, **options))
        if self.search is not None:
            task, now = self.search.task, (self.options.tol, self.options.is_open_ended)
            if (task.tol, task.is_open_ended) != now:
                task.tol, task.is_open_ended = now
                self.search_has_changed = True
        if options.keys() & {"tol", "prior"}:
            self.use(self.spec)

    def replace_search(self, search: Method) -> None:
        self.search, self.search_has_changed = search, True

    def current_search(self) -> Method:
        """Return the search, for a call that may change it."""
        assert self.search is not None
        self.search.context.spent = self.budget.issued - self.stage.start
        self.search_has_changed = True
        return self.search

    def copy(self) -> "Ledger":
        state, search = decode(*encode([self.state, self.search]))
        twin = Ledger(self.spec, self.setup, state, search, self.store)
        if twin.cache is not None and self.cache is not None:
            twin.cache.seen = dict(self.cache.seen)
        return twin

    @property
    def options(self) -> Options:
        return self.state.options

    @property
    def rules(self) -> Rules | None:
        """None until the first success shows the constraints."""
        return self.shown.rules

    @property
    def layout(self) -> Layout:
        return self.shown.layout

    @property
    def is_all_stored(self) -> bool:
        return len(self.store) >= self.budget.n_evaluated

    @property
    def is_exhausted(self) -> bool:
        """Whether every point of a finite space has been issued."""
        return self.cache is not None and len(self.cache) >= (self.budget.n_legal or 0)

    @property
    def can_issue(self) -> bool:
        has_ended = self.shown.gave_up or self.is_exhausted or self.has_converged
        return self.budget.left > 0 and not has_ended

    @property
    def n_to_explore(self) -> int:
        """The designs that `explore` still asks for. A sweep's searches make none."""
        if not self.options.explore or self.state.leg or not self.spec.designs.dim:
            return 0
        return max(self.options.explore - self.options.n_explored, 0)

    @property
    def can_explore(self) -> bool:
        """Whether another such design is due, and the budget has room for it in every case."""
        return self.n_to_explore > 0 and self.budget.left >= self.spec.n_cases

    @property
    def since_gain(self) -> int:
        """The settled simulations since the last gain of more than `tol`, or change of goal."""
        changed_at = self.stage.goal_changes[-1][0] if self.stage.goal_changes else 0
        changed_at = self.stage.start if self.state.leg else changed_at
        gained_at = self.answer.history.gained_at(self.options.tol)
        return self.budget.settled - max(gained_at, changed_at)

    @property
    def patience(self) -> int | None:
        """The simulations without a gain after which the run ends, if it ends in that way."""
        options, dim = self.options, self.spec.designs.dim
        if options.patience is None and options.lacks_budget and not options.may_be_cut:
            return policy.usual_patience(dim) * min(self.spec.n_cases, dim + 1)
        return options.patience

    @property
    def has_converged(self) -> bool:
        """Whether the patience has run out. Under noise, single values say nothing of gains."""
        patience, search = self.patience, self.search
        if patience is None or self.answer.history.best is None or self.spec.noisy:
            return False
        if search is None or self.unsettled.starts is not None or self.since_gain < patience:
            return False
        if self.can_explore:
            return False
        return search.since_convergence() >= patience and not search.has_unchecked_gain()

    @property
    def done(self) -> bool:
        return self.budget.nfev == self.budget.issued and not self.can_issue

    def left_to_ask(self) -> int:
        """Return the most points that could still be handed out."""
        new = self.budget.left if self.can_issue else 0
        if self.cache is not None and new:
            new = min(new, (self.budget.n_legal or 0) - len(self.cache))
        return new + self.unsettled.table.count(WAITING)

    def standing(self, without_imports: bool = False) -> History:
        """Return the history as it would be if all answers so far were settled."""
        answer, table = self.answer, self.unsettled.table
        own = answer.imports.own if without_imports else None
        history = own or answer.history
        is_due = table.state == ANSWERED
        if own is not None:
            is_due &= table.roles != Role.OBSERVED
        if np.count_nonzero(is_due) and answer.cases is None and self.rules is not None:
            history = history.copy()
            with np.errstate(all="ignore"):
                answer.judge(
                    history, table.take(is_due), self.unsettled.outputs, self.budget.settled
                )
        if self.spec.tolerances and self.rules is not None and not without_imports:
            return answer.rated.standing(history, self.spec, self.rules)
        return history

    def score(self, unit: Floats, values: Floats) -> Evaluated:
        """Return simulations as a search takes them: to be minimised, and with their violation."""
        assert self.rules is not None
        return Evaluated(unit, *self.rules.score(values, self.spec.maximize))

    def evaluated(self, unit: Floats, values: Floats, named: Sequence[Outputs] = ()) -> Evaluated:
        """As `score`, and with the outputs that the search may model."""
        evaluated = self.score(unit, values)
        if self.answer.cases is None:
            evaluated.outputs = self.composition.extra_outputs(evaluated, named)
        return evaluated

    def outputs_of(self, ids: list[int]) -> list[Outputs]:
        """Return the outputs of these simulations, from the store where they are settled."""
        current = self.unsettled.outputs
        stored = self.store.outputs_with(self, [k for k in ids if str(k) not in current])
        return [current.get(str(point_id)) or stored.get(point_id, {}) for point_id in ids]

    def trim_cases(self) -> None:
        """Bound the table of cases, but keep the answer's designs and those still under way."""
        if self.answer.cases is not None:
            under_way = self.spec.goal.designs(self.unsettled.table.x)
            self.answer.cases.trim(chain(self.answer.designs(), under_way))

    def members(self) -> tuple[Floats, Floats]:
        """Return the search's members: their points, and their values as minimised."""
        members = self.search.population() if self.search else None
        if members is None:
            return np.empty((0, len(self.spec.designs.names))), np.empty((0, self.shown.width))
        return self.decoded(members.points), members.values.copy()

    def decoded(self, unit: Floats) -> Floats:
        """Return simulated designs in the user's units, also if a known limit's code is absent."""
        space = self.spec.designs
        return (space.box if self.spec.known_functions.are_absent else space).decode(unit)

    def _prior(self) -> Evaluated | None:
        """Score the prior. Until a success shows the constraints, it has those of its own."""
        prior, width = self.options.prior, self.shown.width
        if prior is None or not self.spec.designs.dim:
            return None
        scored = prior.evaluated(self.spec)
        if self.rules is not None and scored.values.shape[1] != width:
            padding = [(0, 0), (0, width - 1)]
            scored.values = np.pad(scored.values[:, :1], padding, constant_values=np.nan)
        if self.composition.n_extra:
            scored.outputs = self.composition.extra_outputs(scored, prior.observed.all_named())
        return scored

    def _starts(self) -> Floats:
        """Return the designs that open a run: the user's, and then the prior's best."""
        x0 = self.spec.x0
        if self.prior is None or self.spec.known_functions.are_absent:
            return x0
        best = self.spec.designs.decode(from_prior(self.prior, x0[:0], self.composition.cube))
        return x0 if np.isclose(x0, best, 1e-12, 0).all(axis=1).any() else np.r_[x0, best]
