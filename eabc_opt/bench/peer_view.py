"""A problem as other people's solvers see it: on the unit cube, with every limit as c <= 0."""

import numpy as np

from eabc_opt.goal.feasibility import failed
from eabc_opt.problem.problem import Problem
from eabc_opt.support.arrays import Floats

FAILED = 1e100  # what a solver that cannot take NaN sees of a failed point
# A solver that converges onto a limit often ends just outside, so it is aimed this far in.
INSIDE = 1e-9
NARROWED = 0.95  # the same for an equality's band, as a share of its tolerance


class PeerView:
    """Gives rows [f, c...] to minimise, with each equality as a band. Remembers the last batch.

    Further objectives follow f.
    """

    def __init__(self, problem: Problem, seed: int, band: float = 1.0) -> None:
        self.problem, self.space = problem, problem.spec.space
        self.dim = self.space.dim
        self.rng = np.random.default_rng(seed)
        self.n_eq = 0
        self._tolerance = band * problem.spec.eq_tol
        self._starts = list(self.space.encode(problem.spec.x0))
        self._known: dict[bytes, Floats] = {}

    def next_start(self) -> Floats:
        """The problem's `x0`, and after that random points."""
        return self._starts.pop(0) if self._starts else self.rng.random(self.dim)

    def evaluate(self, unit: Floats, keep: bool = True) -> Floats:
        answers = self.problem._answers(self.space.decode(np.clip(unit, 0.0, 1.0)))
        f, g, h = answers.layout.split(answers.values)
        self.n_eq = h.shape[1]
        f = -f if self.problem.spec.maximize else f
        rows = np.column_stack([f, g, h - self._tolerance, -h - self._tolerance])
        if not np.isfinite(rows).all():
            has_failed = failed(np.column_stack([f, g, h]), g.shape[1])
            rows = np.where(has_failed[:, None], FAILED, np.maximum(rows, -FAILED))
        if keep:
            self._known = dict(zip((point.tobytes() for point in unit), rows, strict=True))
        return rows

    def at(self, point: Floats) -> Floats:
        """One point, free of charge if it was in the last batch."""
        row = self._known.get(point.tobytes())
        return self.evaluate(point[None])[0] if row is None else row


class ScaledStart:
    """One start of a local solver, which sees each output divided by its size at that start."""

    def __init__(self, view: PeerView, failure: float = np.nan) -> None:
        self.view, self.failure = view, failure
        self.point = view.next_start()
        while (first := view.at(self.point))[0] == FAILED:
            self.point = view.next_start()
        self.n_limits = len(first) - 1
        self._sizes = np.where(first == 0, 1.0, np.abs(first))
        self._seen = {self.point.tobytes(): first}

    def values(self, point: Floats) -> Floats:
        """A point is paid for once, however often and in whatever order its outputs are asked."""
        point = np.array(point, dtype=float)
        if (row := self._seen.get(point.tobytes())) is None:
            row = self._seen[point.tobytes()] = self.view.at(point)
        if row[0] == FAILED:
            return np.full(len(row), self.failure)
        scaled = row / self._sizes
        scaled[1:] += INSIDE * (row[1:] != 0)  # a yes-or-no limit says yes with 0
        return scaled
