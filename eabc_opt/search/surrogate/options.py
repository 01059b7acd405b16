"""Options of a choice that depend on different variables, so that each needs its own search."""

import numpy as np

from eabc_opt.goal.evaluated import Evaluated
from eabc_opt.goal.feasibility import ranking
from eabc_opt.search.discrete.neighbours import level_of, place_of
from eabc_opt.space.cube import Cube
from eabc_opt.support.arrays import Floats
from eabc_opt.support.stored import Stored

MOST_TRIALS, MOST_IN_VAIN = 12, 4


class Options(Stored, kind="surrogate.options"):
    """Gives each option of a choice its own search, where options use different variables.

    A variable that changes no output under one option may belong to another.

    Once one is seen, trials are due: each option gets an opening and a search of its own.

    Attributes
    ----------
    unused : those axes, by the labels under which that was seen.
    tried : the axis and level of each option that has had its trial.
    n_in_vain : the trials that had no use for the `spare` axes either.
    """

    def __init__(self) -> None:
        self.unused: dict[str, list[int]] = {}
        self.tried: list[list[int]] = []
        self.n_trials = self.n_in_vain = 0
        self.are_done = False

    @property
    def are_due(self) -> bool:
        return bool(self.unused) and not self.are_done

    @property
    def spare(self) -> list[int]:
        """The axes that the first option had no use for."""
        return next(iter(self.unused.values()))

    def note_unused(self, axis: int, point: Floats, cube: Cube) -> None:
        if cube.is_choice.any() and not cube.is_choice[axis]:
            self.unused.setdefault(_labels(point, cube), []).append(axis)

    def held(self, point: Floats, cube: Cube) -> list[int]:
        """Return the axes that a search from `point` should leave alone."""
        if self.are_done and self.n_in_vain >= self.n_trials:
            return []  # no option wants them, so the outputs may just have been flat there
        labels = np.flatnonzero(cube.is_choice).tolist() if self.are_due else []
        return self.unused.get(_labels(point, cube), []) + labels

    def alike(self, known: Evaluated, point: Floats, cube: Cube) -> Evaluated:
        """Return the points that bear on a search from `point`. Other options' would blur it."""
        if not self.held(point, cube) or _labels(point, cube) not in self.unused:
            return known
        is_same = level_of(known.points, cube.levels) == level_of(point, cube.levels)
        return known.take(np.flatnonzero(is_same[:, cube.is_choice].all(axis=1)))

    def is_in_vain(self, point: Floats, cube: Cube) -> bool:
        """Say whether this trial has no use for the spare axes either, and count it if so."""
        is_so = self.are_due and {*self.spare} <= {*self.held(point, cube)}
        if is_so:
            self.n_in_vain += 1
        return is_so

    def next_trial(self, best: Floats, known: Evaluated, cube: Cube) -> Floats | None:
        """Return the next trial's start: `best` with the most promising untried option."""
        axes = np.flatnonzero(cube.is_choice).tolist()
        if not self.n_trials and _labels(best, cube) in self.unused:
            self.tried = [[axis, level_of(best, cube.levels).item(axis)] for axis in axes]
        seen = level_of(known.points[ranking(known.f, known.violation)].clip(0), cube.levels)
        options = [[axis, levels[axis]] for levels in seen.tolist() for axis in axes]
        options += [[axis, level] for axis in axes for level in range(cube.levels[axis])]
        option = next((option for option in options if option not in self.tried), None)
        if option is None or self.n_trials >= MOST_TRIALS or self.n_in_vain >= MOST_IN_VAIN:
            self.are_done = True
            return None
        self.tried.append(option)
        self.n_trials += 1
        (axis, level), start = option, best.copy()
        start[axis] = place_of(np.array(level), cube.levels[axis])
        return start


def _labels(point: Floats, cube: Cube) -> str:
    return str(level_of(point, cube.levels)[cube.is_choice].tolist())
