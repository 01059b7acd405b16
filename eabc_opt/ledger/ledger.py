"""The ledger: it stands between a search and whoever evaluates its points.

This module holds its data and answers questions about it. What changes it lies beside it:
`issuing` hands points out, `settling` takes answers in, `stages` begins searches, and `revision`
changes the goal.
"""

from collections.abc import Iterator, Sequence

import numpy as np

from eabc_opt.goal.composition import Composition
from eabc_opt.goal.evaluated import Evaluated
from eabc_opt.goal.feasibility import Rules
from eabc_opt.goal.layout import Layout
from eabc_opt.ledger.cache import Cache
from eabc_opt.ledger.history import Outputs
from eabc_opt.ledger.pending import WAITING
from eabc_opt.ledger.setup import Setup
from eabc_opt.ledger.state import State
from eabc_opt.ledger.store import Store
from eabc_opt.problem.spec import Spec
from eabc_opt.search.cases.table import CaseTable
from eabc_opt.search.protocol import Method
from eabc_opt.space.cube import Cube
from eabc_opt.support.arrays import Floats, Ints, Mask
from eabc_opt.support.stored import decode, encode


class Ledger:
    """Answers to a step are only stored until all are in, so their order cannot change the run."""

    def __init__(
        self,
        spec: Spec,
        setup: Setup,
        state: State,
        search: Method | None,
        store: Store,
    ) -> None:
        self.setup, self.state, self.search, self.store = setup, state, search, store
        self.search_has_changed = True  # since a study last stored it
        spec = spec.pinned() if state.fixes_pinned else spec
        self.cache = Cache(spec.space) if spec.space.is_finite and not spec.noisy else None
        self.use(spec)
        if self.cache is not None and state.n_legal is None:
            state.n_legal = self.cache.count_legal()

    def use(self, spec: Spec) -> None:
        """Take a problem that scores and allows the same as the present one."""
        self.spec = spec = spec.pinned() if self.state.fixes_pinned else spec
        if self.cache is not None:
            self.cache.space = spec.space
        # Under noise it is the mean of a score that counts, not the score of the means.
        rules, cube = self.state.rules, Cube(spec.designs)
        if rules is None:
            self.composition = Composition(Rules(0, np.empty(0)), cube)
        else:
            goal = None if spec.noisy else spec.goal
            case = spec.cases.active.item(0) if spec.cases else None
            self.composition = Composition(rules, cube, self.layout, goal, case)
        if (table := self.state.cases) is not None:
            table.attach(spec, self.composition, self.layout, rules is not None)
        self.prior = self._prior()
        if self.search is not None:
            context = self.search.context
            context.cube, context.goal, context.prior = cube, self.composition, self.prior
            context.cases = table
            self.search.attach(context)

    def current_search(self) -> Method:
        """For a call that may change it."""
        assert self.search is not None
        self.search.context.spent = self.state.issued - self.state.stage_start
        self.search_has_changed = True
        return self.search

    @property
    def case_table(self) -> CaseTable:
        assert self.state.cases is not None
        return self.state.cases

    def copy(self) -> "Ledger":
        state, search = decode(*encode([self.state, self.search]))
        twin = Ledger(self.spec, self.setup, state, search, self.store)
        if twin.cache is not None and self.cache is not None:
            twin.cache.seen = dict(self.cache.seen)
        return twin

    @property
    def layout(self) -> Layout:
        return Layout(*map(tuple, self.state.names or []))

    @property
    def width(self) -> int:
        return 1 if self.state.rules is None else 1 + self.state.rules.n_constraints

    @property
    def n_evaluated(self) -> int:
        return self.state.nfev + self.state.n_observed

    @property
    def is_exhausted(self) -> bool:
        return self.cache is not None and len(self.cache) >= (self.state.n_legal or 0)

    @property
    def can_issue(self) -> bool:
        state = self.state
        has_ended = state.gave_up or self.is_exhausted or self.has_converged
        return state.issued < state.budget and not has_ended

    @property
    def since_gain(self) -> int:
        """The settled evaluations since the last gain of more than `tol`, or change of goal."""
        state = self.state
        changed_at = state.goal_changes[-1][0] if state.goal_changes else 0
        changed_at = state.stage_start if state.own_goal else changed_at
        return state.settled - max(state.history.gained_at(state.tol), changed_at)

    @property
    def has_converged(self) -> bool:
        """Under noise single values say nothing of gains, and the end confirms the answer."""
        state = self.state
        if state.patience is None or state.history.best is None or self.spec.noisy:
            return False
        if state.starts is not None or self.since_gain < state.patience:
            return False
        return not (self.search and self.search.has_unchecked_gain())

    @property
    def done(self) -> bool:
        return self.state.nfev == self.state.issued and not self.can_issue

    def listed(self, wanted: int) -> tuple[Ints, Floats]:
        """The ids and points that are `WAITING`, or `OUT`."""
        pending = self.state.pending
        rows = pending.state == wanted
        return pending.ids[rows], pending.x[rows].reshape(-1, len(self.spec.space.names))

    def lookup(self, ids: Ints) -> tuple[Ints, Floats]:
        """The state of each id (-1 if it is settled or unknown), and the values that it has."""
        state, values = np.full(len(ids), -1), np.full((len(ids), self.width), np.nan)
        rows, is_here = (pending := self.state.pending).locate(ids)
        if len(rows):
            state[is_here], values[is_here] = pending.state[rows], pending.values[rows]
        return state, values

    def left_to_ask(self) -> int:
        """The most points that could still be handed out."""
        state = self.state
        new = state.budget - state.issued if self.can_issue else 0
        if self.cache is not None and new:
            new = min(new, (state.n_legal or 0) - len(self.cache))
        return new + state.pending.count(WAITING)

    def admits(self, ids: Ints) -> Mask:
        """Which evaluated or pending points may be the answer."""
        outsiders = self.state.outsiders
        return np.ones(len(ids), dtype=bool) if outsiders is None else ~np.isin(ids, outsiders)

    def note_outsiders(self, ids: Ints) -> None:
        if len(ids):
            earlier = self.state.outsiders
            self.state.outsiders = ids if earlier is None else np.concatenate([earlier, ids])

    def score(self, unit: Floats, values: Floats) -> Evaluated:
        assert self.state.rules is not None
        return Evaluated(unit, *self.state.rules.score(values, self.spec.maximize))

    def evaluated(self, unit: Floats, values: Floats, named: Sequence[Outputs] = ()) -> Evaluated:
        """As `score`, with the outputs that the search may model."""
        found = self.score(unit, values)
        if self.state.cases is None:
            found.outputs = self.composition.extra_outputs(found, named)
        return found

    def outputs_of(self, ids: Ints) -> list[Outputs]:
        """Of points that are answered, but not yet in the history."""
        outputs = self.state.outputs
        return [outputs.get(str(point_id), {}) for point_id in ids.tolist()] if outputs else []

    def failures(self, unit: Floats) -> Evaluated:
        return self.evaluated(unit, np.full((len(unit), self.width), np.nan))

    def standing_designs(self) -> Iterator[Floats]:
        """With cases: those of the answer and of the points that are not settled."""
        history = self.state.history
        yield from [history.best.x[:-1]] if history.best else ()
        yield from history.front.x[:, :-1] if history.front else ()
        yield from self.state.pending.x[:, :-1]

    def members(self) -> tuple[Floats, Floats]:
        """The search's members: their points, and their values as minimised."""
        members = self.search.population() if self.search else None
        if members is None:
            return np.empty((0, len(self.spec.designs.names))), np.empty((0, self.width))
        return self.evaluated_points(members.points), members.values.copy()

    def evaluated_points(self, unit: Floats) -> Floats:
        """In the user's units, also where the known limits are code that is not at hand."""
        space = self.spec.designs
        return (space.box if self.spec.known_functions.are_absent else space).decode(unit)

    def _prior(self) -> Evaluated | None:
        """Until a success shows the constraints, it has those of its own."""
        prior, rules = self.state.prior, self.state.rules
        if prior is None or not self.spec.designs.dim:
            return None
        found = prior.evaluated(self.spec)
        if rules is not None and found.values.shape[1] != self.width:
            found.values = np.pad(
                found.values[:, :1], [(0, 0), (0, self.width - 1)], constant_values=np.nan
            )
        if self.composition.n_extra:
            named = list(map(prior.observed.named, range(len(found))))
            found.outputs = self.composition.extra_outputs(found, named)
        return found
