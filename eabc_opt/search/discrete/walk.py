"""A local search on levels that needs no model, so limits that count or jump cannot mislead it.

It is Mladenovic and Hansen's variable neighbourhood search: the first better neighbour is taken,
a kind of move is tried until it gains no more, and a walk ends where no kind gains.
"""

import numpy as np

from eabc_opt.goal.evaluated import Evaluated, joined
from eabc_opt.goal.feasibility import beats
from eabc_opt.numerics.merit import Merit
from eabc_opt.search.blocks import BlockSearch
from eabc_opt.search.discrete import beam, neighbours
from eabc_opt.search.discrete.beam import Moves
from eabc_opt.search.protocol import Context, Role
from eabc_opt.space.cube import Cube
from eabc_opt.support.arrays import Floats, Ints, Mask

# One level; any level of one variable; the best sums of those; swaps; pairs that go opposite ways.
STEP, LEVEL, SUM, SWAP, PAIR = range(5)
KINDS = 5
MOVES_PER_VARIABLE = 10  # in one pass of a kind
REAL_STRIDES = (-2.5, -0.7)  # powers of ten, of the cube
EAGER_REQUEST = 16
ALLOWANCE = 250  # evaluations per variable


class Walk(BlockSearch, kind="discrete.walk"):
    """Walks from neighbour to better neighbour.

    `queue` has the moves that are left of this pass, as rows that `_made` applies to `here`.
    """

    def __init__(self, context: Context, start: Floats, first_kind: int) -> None:
        super().__init__(context, Role.ONLOOKER, start[None])
        self.here: Evaluated | None = None
        self.singles: Evaluated | None = None  # evaluated, and one variable away from `here`
        self.kind_of_move, self.failed_kinds, self.pass_gained = first_kind, 0, True
        self.queue = self.asked = np.empty((0, 4))

    def accept(self, answers: Evaluated) -> None:
        row = answers.best()
        if self.here is not None and self.kind_of_move == STEP:
            self._follow_steps(
                beats(answers.f, answers.violation, self.here.f, self.here.violation)
            )
        if self.here is None or answers.key(row) < self.here.key(0):
            self.here, self.singles, self.pass_gained = answers.take([row]), None, True
        elif self.kind_of_move == LEVEL:
            self.singles = joined(self.singles, answers.take(np.flatnonzero(answers.f < np.inf)))
        cube, size = self.cube, EAGER_REQUEST if self.context.is_eager else 1
        while not len(self.block) and self.spent < ALLOWANCE * len(cube.levels):
            if not len(self.queue) and not self._begin_pass(cube, self.rng):
                return
            asked, self.queue = self.queue[:size], self.queue[size:]
            points = self._made(asked, cube)
            is_move = (points != self.here.points).any(axis=1)
            if cube.levels.all():
                is_move &= cube.allows(points)
            self.asked, self.block = asked[is_move], cube.snap(points[is_move])

    def outcome(self) -> Evaluated:
        assert self.here is not None
        return self.here

    def _follow_steps(self, has_gained: Mask) -> None:
        """Queue each step that gained again at twice its length, and one that overshot at half."""
        steps = self.asked.copy()
        steps[:, 1] *= np.where(has_gained, 2, 0.5)
        steps[:, 3] += np.where(has_gained, 1, -1)
        is_done = np.isin(self.queue[:, 0], steps[has_gained, 0])
        self.queue = np.concatenate([self.queue[~is_done], steps[steps[:, 3] >= 0]])

    def _begin_pass(self, cube: Cube, rng: np.random.Generator) -> bool:
        """Say whether any kind of move is left to try."""
        assert self.here is not None
        self.failed_kinds = 0 if self.pass_gained else self.failed_kinds + 1
        if not self.pass_gained:
            self.kind_of_move = (self.kind_of_move + 1) % KINDS
        self.pass_gained, point = False, self.here.points[0]
        if self.failed_kinds == KINDS:
            return False
        if self.kind_of_move == SUM:
            self.queue = self._sums(cube, rng)
        else:
            moves = _MOVES[self.kind_of_move](point, cube, rng)
            self.queue = rng.permutation(moves)[: MOVES_PER_VARIABLE * len(point)]
        return True

    def _sums(self, cube: Cube, rng: np.random.Generator) -> Floats:
        """Return the points that would be better if the single moves' effects added up."""
        assert self.here is not None
        base, limits = self.here.points[0], Merit(*self.rules.bands)
        if self.singles is None or not len(self.singles) or self.here.f[0] == np.inf:
            return np.empty((0, len(base)))
        axes = np.abs(self.singles.points - base).argmax(axis=1)
        moves = Moves(base, axes, self.singles.points[np.arange(len(axes)), axes])
        table = np.clip(np.concatenate([self.here.values, self.singles.values]), -1e100, 1e100)
        points = beam.combined(moves, table, (limits.floors, limits.ceilings), rng)
        return np.unique(points[(points != base).sum(axis=1) > 1], axis=0)

    def _made(self, moves: Floats, cube: Cube) -> Floats:
        """Return the points that these moves lead to. A move is two axes, each with its shift.

        A `LEVEL` has a place for a shift, and a `STEP` ends with how often it has been doubled.
        """
        assert self.here is not None
        if self.kind_of_move == SUM:
            return moves
        base, rows = self.here.points[0], np.arange(len(moves))
        first, second = moves[:, 0].astype(np.int64), moves[:, 2].astype(np.int64)
        points = np.tile(base, (len(moves), 1))
        if self.kind_of_move == SWAP:
            points[rows, first], points[rows, second] = base[second], base[first]
        elif self.kind_of_move == LEVEL:
            points[rows, first] = moves[:, 1]
        else:
            points[rows, first] += moves[:, 1]
            if self.kind_of_move == PAIR:
                points[rows, second] += moves[:, 3]
        return neighbours.on_levels(points, cube)


def _strides(axes: Ints, cube: Cube, rng: np.random.Generator) -> Floats:
    """Return the length of one level of each axis, or a random length along a real one."""
    levels = cube.levels[axes]
    return np.where(
        levels > 0, 1 / np.maximum(levels, 1), 10 ** rng.uniform(*REAL_STRIDES, len(axes))
    )


def _steps(_: Floats, cube: Cube, rng: np.random.Generator) -> Floats:
    axes = np.flatnonzero(~cube.is_choice).repeat(2)
    shifts = _strides(axes, cube, rng) * np.resize([1, -1], len(axes))
    return np.column_stack([axes, shifts, axes, 0 * shifts])


def _levels(point: Floats, cube: Cube, rng: np.random.Generator) -> Floats:
    """Return moves of one variable to any level.

    Of too many, the nearest are likelier to be kept. The ends are favoured too, since there a part
    is switched off.
    """
    moves = neighbours.single_moves(point, cube, 10 ** REAL_STRIDES[1])
    axes, places, levels = moves.axes, moves.places, cube.levels[moves.axes]
    remoteness = np.abs(places - point[axes]) * np.where(levels > 0, levels, EAGER_REQUEST)
    remoteness[np.minimum(places, 1 - places) * np.maximum(levels, 1) < 1] = 1
    remoteness = np.where(cube.is_choice[axes], 1, remoteness) * rng.random(len(axes))
    kept = remoteness.argsort(kind="stable")[: MOVES_PER_VARIABLE * len(point)]
    return np.column_stack([axes, places, axes, places])[kept]


def _swaps(point: Floats, cube: Cube, _: np.random.Generator) -> Floats:
    first, second = np.triu_indices(len(point), 1)
    is_change = neighbours.are_alike(cube, first, second) & (point[first] != point[second])
    return np.column_stack([first, 0.0 * first, second, 0.0 * first])[is_change]


def _pairs(point: Floats, cube: Cube, rng: np.random.Generator) -> Floats:
    """Return moves in which one variable goes up and another down. At least one has levels."""
    half = 0.5 / np.maximum(cube.levels, 1) * (cube.levels > 0) + 1e-9
    rises, falls = (~cube.is_choice & (room > half) for room in (1 - point, point))
    is_pair = rises[:, None] & falls & (cube.levels[:, None] + cube.levels > 0)
    first, second = (is_pair & ~np.eye(len(point), dtype=bool)).nonzero()
    up, down = (
        _strides(axes, cube, rng) * rng.geometric(0.75, len(axes)) for axes in (first, second)
    )
    return np.column_stack([first, up, second, -down])


_MOVES = {STEP: _steps, LEVEL: _levels, SWAP: _swaps, PAIR: _pairs}


def shaken_walk(context: Context, start: Floats) -> Walk:
    """Return a walk that begins a few random moves from `start`, where another has ended."""
    cube, rng, start = context.cube, context.rng, start.copy()
    by_swaps = rng.random() < 0.5
    for _ in range(rng.integers(2, max(3, int(np.count_nonzero(cube.levels)) // 2) + 1)):
        if by_swaps and len(swaps := neighbours.swapped(start, cube, len(start), rng)):
            start = swaps[0]
        else:
            start[rng.choice(np.flatnonzero(cube.levels))] = rng.random()
    start = cube.snap(neighbours.on_levels(start[None], cube))[0]
    # A step would often only undo the moves.
    return Walk(context, start, SWAP if by_swaps else int(rng.choice([STEP, PAIR])))
