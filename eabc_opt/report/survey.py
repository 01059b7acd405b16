"""What the report needs of all the evaluations, gathered in one pass and in bounded memory."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import bdtrc

from eabc_opt.goal.joining import Joining
from eabc_opt.result import Columns
from eabc_opt.run.run import Run
from eabc_opt.space.choice import Choice
from eabc_opt.study.rows import values_of
from eabc_opt.support.arrays import Floats, Ints, Mask, point_key

SAMPLE_SIZE = 300
SAME_POINT = 1e-4  # of the cube; a search that has converged pays for many such points
DISTINCT = 0.1  # a runner-up lies this far from all better ones, in some variable's range
KEPT_LEADERS = 20  # more than are shown, since a later design may displace several
MOST_UNFINISHED = 2000  # designs that wait for their other cases
BINS = 10
CHANCE = 0.001  # that failures which fall at random are blamed on some variable


@dataclass
class Designs:
    """Evaluated points, with their values in the user's sign."""

    ids: Ints
    x: Floats
    values: Floats

    def __len__(self) -> int:
        return len(self.ids)

    def __getitem__(self, rows: Any) -> "Designs":
        return Designs(self.ids[rows], self.x[rows], self.values[rows])

    def __add__(self, other: "Designs") -> "Designs":
        pairs = zip(vars(self).values(), vars(other).values(), strict=True)
        return Designs(*map(np.concatenate, pairs))


@dataclass
class FailureRegion:
    """A side of one variable's range, or one label, where failures gather."""

    axis: int
    side: str  # "below", "above" or "is"
    edge: float  # in the cube
    failed: int
    tried: int


class Survey:
    """`start` is the first design that gave a result, and `sample` a random few of the others.

    `leaders` are feasible designs, best first, that differ from the answer and from each other.
    With cases, only a design that was simulated in all of them counts, with its joined values.
    """

    def __init__(self, run: Run, best_x: Floats) -> None:
        self.spec, self.rules, space = run.spec, run.rules, run.spec.designs
        self.start = self.sample = self.leaders = Designs(
            np.empty(0, np.int64), np.empty((0, len(space.names))), np.empty((0, run.layout.width))
        )
        self.n_imported = self.n_failed_imports = 0
        self.start_ids: list[int] = []  # of its simulations
        self._unfinished: dict[str, dict[int, tuple[int, Floats]]] = {}
        self._best = space.encode(np.where(np.isnan(best_x), space.lower, best_x)[None])
        space = run.spec.space  # failures may also gather in a case
        self._is_choice = np.array(
            [isinstance(space.variables[j], Choice) for j in space.free], bool
        )
        few_levels = self._is_choice | ((space.levels > 0) & (space.levels < BINS))
        self._bins = np.where(few_levels, space.levels, BINS)
        self._counts = np.zeros((2, space.dim, self._bins.max(initial=1)), np.int64)
        self._rng, self._lots = np.random.default_rng(0), np.empty(0)
        for chunk in run.evaluation_chunks() if run.path else ():
            self._take_in(chunk)

    def failure_regions(self) -> list[FailureRegion]:
        """At most one for each variable, the clearest first."""
        found = []
        for axis, bins in enumerate(self._bins.tolist()):
            counts = self._counts[:, axis, :bins]
            total = counts.sum(axis=1, keepdims=True)
            if self._is_choice[axis]:
                places = [("is", (k + 0.5) / bins) for k in range(bins)]
                failed, tried = counts
            else:
                places = [(side, k / bins) for side in ("below", "above") for k in range(1, bins)]
                below = counts.cumsum(axis=1)[:, :-1]
                failed, tried = np.concatenate([below, total - below], axis=1)
            elsewhere = (total[0] - failed) / np.maximum(total[1] - tried, 1)
            chances = bdtrc(failed - 1, tried, total[0] / np.maximum(total[1], 1))
            chances[(2 * failed < tried) | (failed < 3 * elsewhere * tried)] = 1
            k = int(chances.argmin())
            if chances[k] * len(places) * len(self._bins) < CHANCE:
                found.append(
                    (chances[k], FailureRegion(axis, *places[k], int(failed[k]), int(tried[k])))
                )
        return [region for _, region in sorted(found, key=lambda pair: pair[0])]

    def distances(self, one: Floats, other: Floats) -> Floats:
        """Between points of the cube, axis by axis. Any two labels lie a whole range apart."""
        return np.where(self._is_choice[: one.shape[-1]], one != other, np.abs(one - other))

    def _take_in(self, chunk: Columns) -> None:
        space, failed = self.spec.space, chunk.status != "ok"
        is_imported = chunk.role == "observed"
        self.n_imported += int(is_imported.sum())
        self.n_failed_imports += int((is_imported & failed).sum())
        is_legal = space.admits(chunk.x)
        self._count_failures(space.encode(chunk.x[is_legal]), failed[is_legal])
        rows = np.flatnonzero(is_legal & ~failed & (chunk.role != "part"))
        if self.rules is None or not len(rows):
            return
        designs = Designs(chunk.id, chunk.x, values_of(chunk))[rows]
        if not self.spec.cases:
            designs.x = self.spec.goal.designs(designs.x)
        elif not len(designs := self._completed_by(designs)):
            return
        if not len(self.start):
            self.start, self.start_ids = designs[[0]], self.start_ids or [designs.ids.item(0)]
        points = self.spec.designs.encode(designs.x)
        away = self.distances(points, self._best).max(axis=1, initial=0)
        self._draw_from(designs[away > SAME_POINT])
        is_feasible = self.rules.violation(designs.values) == 0
        self._keep_leaders(self.leaders + designs[is_feasible & (away >= DISTINCT)])

    def _completed_by(self, simulations: Designs) -> Designs:
        """Each has the id of its objective's worst case, as in the ledger."""
        assert self.rules is not None
        joining, found = Joining(self.spec.goal, self.rules, self.spec.combine), self.start[:0]
        for point_id, x, values in zip(*vars(simulations).values(), strict=True):
            key, case = point_key(x[:-1]), int(x[-1])
            own = self._unfinished.pop(key, {})
            own[case] = int(point_id), values.copy()
            if len(own) < self.spec.n_cases:
                self._unfinished[key] = own
                if len(self._unfinished) > MOST_UNFINISHED:
                    del self._unfinished[next(iter(self._unfinished))]
                continue
            ids, table = map(np.array, zip(*own.values(), strict=True))
            worst = joining.worst_rows(table)[:1]
            joined = joining.as_given(table, np.array(list(own)))
            found += Designs(ids[worst], self.spec.goal.designs(x[None]), joined[None])
            self.start_ids = self.start_ids or ids.tolist()
        return found

    def _count_failures(self, points: Floats, failed: Mask) -> None:
        places = np.minimum(points * self._bins, self._bins - 1).astype(np.int64)
        for counts, rows in zip(self._counts, (places[failed], places), strict=True):
            np.add.at(counts, (np.arange(len(self._bins)), rows), 1)

    def _draw_from(self, designs: Designs) -> None:
        lots = np.concatenate([self._lots, self._rng.random(len(designs))])
        kept = lots.argsort()[:SAMPLE_SIZE]
        self.sample, self._lots = (self.sample + designs)[kept], lots[kept]

    def _keep_leaders(self, designs: Designs) -> None:
        f = designs.values[:, 0]
        waiting = np.argsort(-f if self.spec.maximize else f, kind="stable")
        kept: list[int] = []
        points = self.spec.designs.encode(designs.x)
        while len(waiting) and len(kept) < KEPT_LEADERS:
            kept.append(waiting[0])
            away = self.distances(points[waiting], points[waiting[0]]).max(axis=1)
            waiting = waiting[away >= DISTINCT]
        self.leaders = designs[np.array(kept, dtype=np.int64)]
