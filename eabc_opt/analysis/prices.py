"""Which limits hold the objective back, and what relaxing each of them would gain.

At an optimum, the slopes of the binding limits balance that of the objective. The weights in that
balance are the Lagrange multipliers, and in the user's units they are the prices. They are found
again on each model of the validation, and a price on which those disagree is not given.
"""

from dataclasses import replace

import numpy as np

from eabc_opt.analysis.forecasts import Forecaster
from eabc_opt.models import readings
from eabc_opt.problem.margins import LimitRecord
from eabc_opt.space.cube import Cube
from eabc_opt.support.arrays import Floats, Ints, Mask

BINDS_WITHIN = 1e-3  # A limit binds if its boundary lies within this share of the box,
NOISY_BINDS_WITHIN = 6.0  # or under noise within so many standard errors of its mean.
DIFFERENCE, ON_BOUND = 1e-4, 1e-7
TRUSTED_ERROR = 0.06  # A price is given only if its standard error is less than this share of it.
TRUSTED_RESIDUAL = 0.05  # None is given if they leave more than this share of f's slope unbalanced.


@np.errstate(all="ignore")
def priced(
    forecaster: Forecaster, limits: tuple[LimitRecord, ...], errors: Floats
) -> tuple[LimitRecord, ...]:
    """Return the answer's `limits` with whether each binds, and with its price if that is known.

    `errors` are the standard errors of the constraints' means, which are 0 without noise.
    """
    spec, rules, count = forecaster.spec, forecaster.rules, forecaster.rules.n_constraints
    point, cube = spec.designs.encode(forecaster.answer[None])[0], Cube(spec.designs)
    values, slopes = _tangents(forecaster, point)
    scales = spec.scales(forecaster.layout)

    # The answer's own margins hold for its worst case, and the models add the other cases' room.
    margins = np.array([limit.margin for limit in limits[:count]]) / scales
    modelled = rules.margins(values)
    room = margins + (modelled - np.nanmin(modelled, axis=0, initial=np.inf))
    reach = BINDS_WITHIN * np.linalg.norm(slopes[0, :, 1:], axis=-1) + NOISY_BINDS_WITHIN * errors
    binds = (room <= reach) | (np.arange(count) >= rules.n_ineq)
    binds &= ~_flags(forecaster)

    prices = np.full(count, np.nan)
    if all(limit.margin >= 0 for limit in limits):  # else there is no optimum to compare with
        is_free = (cube.levels == 0) & (np.minimum(point, 1 - point) > ON_BOUND)
        gradients = np.einsum("c,vcd->vd", forecaster.objective_weights(values), slopes[:, :, 0])
        rows, known = slopes[:, :, 1:][:, binds][..., is_free], known_rows(cube, point, is_free)
        owners = binds.nonzero()[1]
        prices = _multipliers(gradients[:, is_free], rows, known, owners, count, rules.n_ineq)
    columns = zip(limits, binds.any(axis=0).tolist(), (prices / scales).tolist(), strict=False)
    found = (
        replace(limit, binding=is_so or limit.margin < 0, price=price if price > 0 else None)
        for limit, is_so, price in columns
    )
    return (*found, *limits[count:])


def held_axes(forecaster: Forecaster, binds: Mask) -> Mask:
    """Return the axes on which these constraints depend at the answer."""
    point = forecaster.spec.designs.encode(forecaster.answer[None])[0]
    return axes_of(_tangents(forecaster, point)[1][0, :, 1:][:, binds].reshape(-1, len(point)))


def axes_of(slopes: Floats) -> Mask:
    """Return the axes on which any row of `slopes` depends."""
    sizes = np.abs(slopes)
    return np.asarray((sizes > 1e-3 * sizes.max(axis=1, keepdims=True, initial=0.0)).any(axis=0))


def _flags(forecaster: Forecaster) -> Mask:
    """Return the constraints that say only yes or no, and so have no boundary to be near."""
    rules, rows = forecaster.rules, forecaster.regression.rows
    is_flag = np.zeros(rules.n_constraints, dtype=bool)
    if not forecaster.spec.cases:
        scores = forecaster.outcome(forecaster.spec.goal.designs(forecaster.records.x[rows])).values
        is_flag[: rules.n_ineq] = readings.flags(rules.split(scores)[1])
    return is_flag


def _tangents(forecaster: Forecaster, point: Floats) -> tuple[Floats, Floats]:
    """Return the scores (cases x scores), and slopes (models x cases x scores x axes).

    The models take turns to look to one side or the other, so they disagree across a kink.
    """
    box = forecaster.spec.designs.box
    steps = np.diag(DIFFERENCE * ~box.is_choice[box.free])
    scores = forecaster.scores_by_model(
        box.between_levels(np.r_[[point], point + steps, point - steps])
    )
    here, up, down = np.split(np.moveaxis(scores, 2, -1), [1, 1 + len(point)], axis=-1)
    slopes = (up - down) / (2 * DIFFERENCE)
    slopes[1::2], slopes[2::2] = (up - here)[1::2] / DIFFERENCE, (here - down)[2::2] / DIFFERENCE
    return here[0, :, :, 0], np.where(np.isfinite(slopes), slopes, 0.0)


def known_rows(cube: Cube, point: Floats, is_free: Mask) -> Floats:
    """Return the slopes of the known limits that bind."""
    values, slopes = cube.known_tangents(point, 1e-6)
    sizes = np.linalg.norm(slopes[:, is_free], axis=1)
    return np.asarray(slopes[(-values <= BINDS_WITHIN * sizes) & (sizes > 0)][:, is_free])


def _multipliers(
    gradients: Floats, rows: Floats, known: Floats, owners: Ints, count: int, n_ineq: int
) -> Floats:
    """Return each constraint's multiplier, or NaN where it is not unique or too uncertain.

    `gradients` and `rows` are by model. A constraint has a row in each case in which it binds,
    and `owners` says whose each row is.
    """
    if not rows.size:
        return np.full(count, np.nan)
    sizes = np.linalg.norm(rows[0], axis=1) + 1e-300
    directions, known = rows / sizes[:, None], known / np.linalg.norm(known, axis=1)[:, None]
    known = known[np.abs(known @ directions[0].T).max(axis=1) < 0.9999]  # else it is among them
    directions = np.concatenate([directions, np.tile(known, (len(rows), 1, 1))], axis=1)
    sums = np.zeros((count, directions.shape[1]))
    sums[owners, np.arange(len(owners))] = 1 / sizes

    solvers = np.linalg.pinv(directions.transpose(0, 2, 1), rcond=1e-4)
    pulls = -np.einsum("vrd,vd->vr", solvers, gradients)
    multipliers, *others = pulls @ sums.T
    residual = np.linalg.norm(gradients[0] + pulls[0] @ directions[0])
    errors = np.sqrt(np.mean(np.square(others - multipliers), axis=0)) if others else np.inf
    errors = np.hypot(errors, residual * np.linalg.norm(sums @ solvers[0], axis=1))
    ambiguity = np.linalg.norm(sums - sums @ solvers[0] @ directions[0].T, axis=1)
    is_unique = ambiguity < 0.03 * np.linalg.norm(sums, axis=1)
    is_wrong_way = is_unique & (multipliers < -3 * errors) & (np.arange(count) < n_ineq)
    if residual > TRUSTED_RESIDUAL * np.linalg.norm(gradients[0]) or is_wrong_way.any():
        return np.full(count, np.nan)
    is_known = is_unique & (errors < TRUSTED_ERROR * np.abs(multipliers))
    return np.where(is_known, np.abs(multipliers), np.nan)
