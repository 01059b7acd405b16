"""The surrogate of a fit: what the simulator would give at each reading, near the answer."""

from collections.abc import Callable, Iterable

import numpy as np

from eabc_opt.analysis.calibration.comparisons import Key, comparisons
from eabc_opt.analysis.forecasts import TooFewSimulationsError
from eabc_opt.analysis.records import Simulated
from eabc_opt.analysis.regression import Regression
from eabc_opt.goal.misfit import EVERY_CASE
from eabc_opt.models.fitter import fitted_points
from eabc_opt.problem.spec import Spec
from eabc_opt.space.cube import Cube
from eabc_opt.support.arrays import Floats, Ints, point_keys

MOST_ENTRIES = 60  # More readings than this are modelled by their principal components,
LEAST_COMPONENT = 1e-10  # down to this share of the first.
DIFFERENCE = 1e-5

Source = Callable[[], Iterable[Simulated]]


class ReadingModel:
    """Forecasts the change in every simulated reading, from the answer to other points of the cube.

    It is fitted to the designs of least misfit, since the questions are all asked among those.
    The readings of all series lie end to end, in the order of `keys`.
    """

    def __init__(
        self, spec: Spec, answer: Floats, keys: list[Key], sigma: Floats, source: Source
    ) -> None:
        box = spec.designs.box
        x, table = _best_designs(spec, keys, source, fitted_points(box.dim))
        if len(x) < box.dim + 2:
            raise TooFewSimulationsError("There are too few simulations for standard errors.")
        self.point, self._basis = box.encode(answer[None])[0], None
        if table.shape[1] > MOST_ENTRIES:
            rises = (table - table[0]) / sigma
            # Each design counts alike, or the components would serve only the furthest.
            lengths = np.linalg.norm(rises, axis=1, keepdims=True) + 1e-300
            _, sizes, basis = np.linalg.svd(rises / lengths, full_matrices=False)
            basis = basis[sizes >= LEAST_COMPONENT * sizes[0]]
            table, self._basis = rises @ basis.T, basis * sigma
        points, has_failed = box.encode(x, clip=False), np.zeros(len(x), dtype=bool)
        self.regression = Regression(Cube(box), points, table, has_failed, self.point)
        if not self.regression.is_modelled.all():
            raise TooFewSimulationsError("There are too few simulations for standard errors.")
        self._here = self.regression.means(self.point[None])
        self._steps = np.diag(DIFFERENCE * (box.levels == 0))

    def changes(self, points: Floats) -> Floats:
        """Return the changes from the answer, as points x readings."""
        return self._as_readings(self.regression.means(points) - self._here)

    def slopes(self, point: Floats) -> Floats:
        """Return the slopes at a point, as readings x axes."""
        return self._as_readings(self.regression.slopes(point).T).T

    def other_slopes(self) -> Floats:
        """Return the slopes at the answer by each model of the validation."""
        points = np.r_[self.point + self._steps, self.point - self._steps]
        up, down = np.split(self.regression.by_model(points)[1:], 2, axis=1)
        return self._as_readings((up - down) / (2 * DIFFERENCE)).transpose(0, 2, 1)

    def _as_readings(self, modelled: Floats) -> Floats:
        return modelled if self._basis is None else modelled @ self._basis


def _best_designs(spec: Spec, keys: list[Key], source: Source, count: int) -> tuple[Floats, Floats]:
    """Return the `count` designs that are best or nearest to the best, and their readings."""
    goal, misfits = spec.goal, dict[bytes, dict[bytes, float]]()
    for block in source():
        rows = np.flatnonzero(np.isfinite(block.values[:, 0]) & ~block.has_failed)
        designs, simulations = point_keys(goal.designs(block.x[rows])), point_keys(block.x[rows])
        for design, point, misfit in zip(
            designs, simulations, block.values[rows, 0].tolist(), strict=True
        ):
            misfits.setdefault(design, {})[point] = misfit
    whole = [design for design, own in misfits.items() if len(own) >= spec.n_cases]
    whole.sort(key=lambda design: sum(misfits[design].values()))
    x = np.frombuffer(b"".join(whole)).reshape(len(whole), len(spec.designs.names))
    points = spec.designs.encode(x, clip=False)
    distances = np.linalg.norm(points - points[:1], axis=1)
    ranks = np.minimum(np.arange(len(x)), distances.argsort().argsort())
    chosen = _apart(points, ranks.argsort(kind="stable"), count)

    outputs: dict[bytes, dict[str, dict[str, float]]] = {whole[row]: {} for row in chosen}
    for block in source():
        for row, design in enumerate(point_keys(goal.designs(block.x))):
            if design in outputs and not block.has_failed[row]:
                label = spec.cases.labels[int(block.x[row, -1])] if spec.cases else EVERY_CASE
                outputs[design][label] = dict(block.outputs[row])
    found = {row: comparisons(spec, x[row], outputs.pop(whole[row])) for row in chosen}
    kept = [row for row in chosen if found[row].keys() >= {*keys}]
    return x[kept], np.array(
        [np.concatenate([found[r][key].simulated for key in keys]) for r in kept]
    )


def _apart(points: Floats, order: Ints, count: int) -> list[int]:
    """Return the first `count` rows in this `order` that are no near repeats of an earlier one."""
    rows: list[int] = []
    for row in order[np.isfinite(points[order]).all(axis=1)].tolist():
        if (
            len(rows) < count
            and (np.abs(points[rows] - points[row]).max(axis=1) > DIFFERENCE).all()
        ):
            rows.append(row)
    return rows
