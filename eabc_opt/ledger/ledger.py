"""The ledger: it stands between a colony and whoever evaluates its points.

This module holds its data and answers questions about it. What changes it lies beside it:
`issuing` hands points out, `settling` takes answers in, `stages` begins colonies, and `revision`
changes the goal.
"""

from collections.abc import Sequence

import numpy as np

from eabc_opt.goal.composition import Composition
from eabc_opt.goal.evaluated import Evaluated
from eabc_opt.goal.layout import Layout
from eabc_opt.ledger.cache import Cache
from eabc_opt.ledger.history import Outputs
from eabc_opt.ledger.setup import Setup
from eabc_opt.ledger.state import State
from eabc_opt.ledger.store import Store
from eabc_opt.ledger.trials import OUT, WAITING, Trials
from eabc_opt.problem.spec import Spec
from eabc_opt.search.protocol import Colony
from eabc_opt.space.cube import Cube
from eabc_opt.support.arrays import Floats, Ints, Mask
from eabc_opt.support.stored import decode, encode


class Ledger:
    """Answers to a step are only stored until all are in, so their order cannot change the run."""

    def __init__(
        self,
        spec: Spec,
        search: Setup,
        state: State,
        colony: Colony | None,
        store: Store,
    ) -> None:
        self.search, self.state, self.colony, self.store = search, state, colony, store
        self.colony_has_changed = True  # since a study last stored it
        self.cache = Cache(spec.space) if spec.space.is_finite and not spec.noisy else None
        self.use(spec)
        if self.cache is not None and state.n_legal is None:
            state.n_legal = self.cache.count_legal()

    def use(self, spec: Spec) -> None:
        """Take a problem that scores and allows the same as the present one."""
        self.spec = spec
        if self.cache is not None:
            self.cache.space = spec.space
        cube, rules, self.composition = Cube(spec.space), self.state.rules, None
        if rules is not None:
            # Under noise it is the mean of a score that counts, not the score of the means.
            goal = None if spec.noisy else spec.goal
            self.composition = Composition(rules, cube, self.layout, goal, spec.maximize)
        if self.colony is not None:
            self.colony.attach(cube, self.composition)

    def copy(self) -> "Ledger":
        state, colony = decode(*encode([self.state, self.colony]))
        twin = Ledger(self.spec, self.search, state, colony, self.store)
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
        return state.issued < state.budget and not state.gave_up and not self.is_exhausted

    @property
    def done(self) -> bool:
        return self.state.nfev == self.state.issued and not self.can_issue

    def tables(self) -> list[Trials]:
        state = self.state
        return [t for t in (state.extras, state.requests, state.step) if t is not None]

    def listed(self, wanted: int, most: int | None = None) -> tuple[Ints, Floats]:
        """The ids and points that are `WAITING`, or `OUT`."""
        ids, x = np.empty(0, dtype=np.int64), np.empty((0, len(self.spec.space.names)))
        for trials in self.tables():
            rows = trials.state == wanted
            ids, x = np.concatenate([ids, trials.ids[rows]]), np.concatenate([x, trials.x[rows]])
        order = ids.argsort()[:most]
        return ids[order], x[order]

    def lookup(self, ids: Ints) -> tuple[Ints, Floats]:
        """The state of each id (-1 if it is settled or unknown), and the values that it has."""
        state, values = np.full(len(ids), -1), np.full((len(ids), self.width), np.nan)
        for trials in self.tables():
            rows, found = trials.locate(ids)
            state[found], values[found] = trials.state[rows[found]], trials.values[rows[found]]
        return state, values

    def count(self, wanted: int = OUT) -> int:
        return sum(int(np.count_nonzero(trials.state == wanted)) for trials in self.tables())

    def left_to_ask(self) -> int:
        """The most points that could still be handed out."""
        state = self.state
        new = state.budget - state.issued if self.can_issue else 0
        if self.cache is not None and new:
            new = min(new, (state.n_legal or 0) - len(self.cache))
        return new + self.count(WAITING)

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
        assert self.composition is not None
        found.outputs = self.composition.extra_outputs(found, named)
        return found

    def outputs_of(self, ids: Ints) -> list[Outputs]:
        """Of points that are answered, but not yet in the history."""
        outputs = self.state.outputs
        return [outputs.get(str(point_id), {}) for point_id in ids.tolist()] if outputs else []

    def failures(self, unit: Floats) -> Evaluated:
        return self.evaluated(unit, np.full((len(unit), self.width), np.nan))

    def members(self) -> tuple[Floats, Floats]:
        """The colony's members: their points, and their values as minimised."""
        members = self.colony.population() if self.colony else None
        if members is None:
            return np.empty((0, len(self.spec.space.names))), np.empty((0, self.width))
        return self.evaluated_points(members.points), members.values.copy()

    def evaluated_points(self, unit: Floats) -> Floats:
        """In the user's units, also where the known limits are code that is not at hand."""
        space = self.spec.space
        return (space.box if self.spec.known_functions.are_absent else space).decode(unit)
