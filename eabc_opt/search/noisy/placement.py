"""Where to evaluate: at the points that say most about the designs which may beat the centre.

Each *rival* is weighed by its expected improvement. A point is worth the share of the rivals'
uncertainty that its repeats would remove. So points lie as far out as it takes to see through the
noise and as the models still carry what is seen there, and on the limits whose level is in doubt.
"""

import numpy as np
import scipy

from eabc_opt.models.posterior import from_first
from eabc_opt.search.surrogate.margins import NoisyAcquisition
from eabc_opt.support.arrays import Floats, Mask

NEAR_RIVALS, NEAR_PER_VARIABLE, MOST_NEAR = 30, 4, 80
FAR_RIVALS, SCREENED = 12, 60
KNOWN_RIVALS = 30
WIDEST, NARROWEST = 0.5, 0.15  # rivals lie between this share of the box and this of the reach
MOST_DOUBTS = 6  # the constraints whose uncertainty counts


def rivals(
    acquisition: NoisyAcquisition, centre: Floats, reach: Floats, rng: np.random.Generator
) -> Floats:
    """Return designs that may beat the centre, with the centre itself first.

    Some lie around it at every scale, some come from all over the box, and some have been
    simulated.
    """
    dim, known = len(centre), acquisition.posterior.sites.points
    count = min(NEAR_RIVALS + NEAR_PER_VARIABLE * dim, MOST_NEAR)
    least = np.minimum(NARROWEST * reach, WIDEST)
    radii = least * (WIDEST / least) ** rng.random((count, 1))
    near = _around(acquisition, centre, radii, rng)
    far = acquisition.legal(rng.random((SCREENED, dim)))
    far = far[_promise(acquisition, centre, far).argsort(kind="stable")[-FAR_RIVALS:]]
    known = known[rng.permutation(len(known))]
    order = acquisition.merit(known).argsort(kind="stable")
    order[KNOWN_RIVALS // 3 :].sort()  # the best, and then any
    pool = np.concatenate([[centre], known[order[:KNOWN_RIVALS]], near, far])
    return pool[np.sort(np.unique(pool, axis=0, return_index=True)[1])]


def _around(
    acquisition: NoisyAcquisition, centre: Floats, radii: Floats, rng: np.random.Generator
) -> Floats:
    """Draw a normal step for each row of `radii`. Some move few axes, and some change a level."""
    (count, dim), cells = radii.shape, acquisition.cells
    shares = rng.choice([min(1.0, 2 / dim), 1.0], (count, 1))
    changes_level = (rng.random((count, dim)) < 1 / dim) & (cells > 0)
    moves = np.maximum(radii, changes_level * cells) * rng.standard_normal((count, dim))
    points = centre + moves * (rng.random((count, dim)) < shares)
    labels = np.where(changes_level, rng.random((count, dim)), centre)
    return acquisition.legal(np.where(acquisition.cube.is_choice, labels, points))


def picks(
    acquisition: NoisyAcquisition, pool: Floats, count: int, repeats: int
) -> tuple[Floats, Floats]:
    """Return the `count` rows of `pool` that tell most, and each row's promise.

    The first row of `pool` is the centre.
    """
    posterior, models = acquisition.posterior, acquisition.models
    values, noise = (
        models.values(pool),
        posterior.variances(pool) / repeats + posterior.least_error**2,
    )
    room = acquisition.tested_room(pool, values)
    is_wanted = np.r_[True, _most_doubtful(room, posterior.spread[1:])]
    joint, errors = posterior.joint(pool, is_wanted), np.tile(posterior.least_error, (len(pool), 1))
    for output, covariance in joint.items():
        errors[:, output] += np.sqrt(np.abs(_targets(covariance, output)[1]))
    passing = models.chance_to_pass(pool)
    promise, doubts = _stakes(values, room, errors, passing)
    weights, rows = promise[:, None] * doubts / errors**2, [0]
    while len(rows) < count:
        worth = np.full(len(pool), 1e-300)
        for output, covariance in joint.items():
            last = covariance[rows[-1]].copy()
            covariance -= np.outer(last, last / (abs(last[rows[-1]]) + noise[rows[-1], output]))
            told = weights[:, output] @ np.square(_targets(covariance, output)[0])
            worth += told / (np.abs(covariance.diagonal()) + noise[:, output])
        rows.append(int((worth * passing**2).argmax()))
    return pool[rows], promise


def _targets(covariance: Floats, output: int) -> tuple[Floats, Floats]:
    """Return the rivals' covariances with each point, and their own variances.

    Of the objective only the difference from the centre matters.
    """
    return (covariance, covariance.diagonal()) if output else from_first(covariance)


def _stakes(values: Floats, room: Floats, errors: Floats, passing: Floats) -> tuple[Floats, Floats]:
    """Return each rival's expected improvement, and each output's share in the doubt about it."""
    scores = np.column_stack([values[0, 0] - values[:, 0], room]) / errors
    scores = np.clip(scores, -30, 30)
    density = np.exp(-(scores**2) / 2) / (2 * np.pi) ** 0.5
    gain = errors[:, 0] * (scores[:, 0] * scipy.special.ndtr(scores[:, 0]) + density[:, 0])
    if scores[0, 1:].min(initial=0.0) < -1:  # any design that passes would beat the centre
        gain, density[:, 0] = np.ones(len(gain)), 0.0
    logs = np.log(gain * passing + 1e-300) + scipy.special.log_ndtr(scores[:, 1:]).sum(axis=1)
    doubts = density / scipy.special.ndtr(scores)
    return np.exp(logs - logs.max()), doubts / np.maximum(doubts.sum(axis=1, keepdims=True), 0.8)


def _promise(acquisition: NoisyAcquisition, centre: Floats, points: Floats) -> Floats:
    points = np.concatenate([[centre], points])
    values, errors = acquisition.models.values(points), acquisition.posterior.errors(points)
    passing = acquisition.models.chance_to_pass(points)
    return _stakes(values, acquisition.tested_room(points, values), errors, passing)[0][1:]


def _most_doubtful(room: Floats, spread: Floats) -> Mask:
    is_wanted = np.zeros(len(spread), dtype=bool)
    is_wanted[(room[0] / spread).argsort(kind="stable")[:MOST_DOUBTS]] = True
    return is_wanted & (room.min(axis=0) < spread)
