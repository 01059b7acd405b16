"""Where to evaluate: at the points that say most about the designs which may beat the centre.

Each *rival* is weighed by its expected improvement. A point is worth the share of the rivals'
uncertainty that its repeats would remove. So points lie as far out as it takes to see through the
noise and as the models still carry what is seen there, and on the limits whose level is in doubt.
"""

import numpy as np
from scipy.special import log_ndtr, ndtr

from eabc_opt.models.posterior import from_first
from eabc_opt.models.tally import fitted_sites
from eabc_opt.search.surrogate.margins import NoisyAcquisition
from eabc_opt.support.arrays import Floats, Mask

NEAR_RIVALS, NEAR_PER_VARIABLE, MOST_NEAR = 30, 4, 80
FAR_RIVALS, SCREENED = 12, 60
KNOWN_RIVALS = 30
WIDEST, NARROWEST = 0.5, 0.15  # rivals lie between this share of the box and this of the reach
SITE_BONUS = 1.15  # for a new point while the fits have room for it, and after that for a repeat
# The last points of a round suppose that the models' errors are greater than they say.
BOLD_SHARE, BOLDNESS = 0.25, 3.0
MOST_DOUBTS = 6  # the constraints whose uncertainty counts


def rivals(
    acquisition: NoisyAcquisition, centre: Floats, reach: Floats, rng: np.random.Generator
) -> Floats:
    """The centre, points around it at every scale, some from all over the box, and known ones."""
    dim, known = len(centre), acquisition.posterior.sites.points
    count = min(NEAR_RIVALS + NEAR_PER_VARIABLE * dim, MOST_NEAR)
    least = np.minimum(NARROWEST * reach, WIDEST)
    radii = least * (WIDEST / least) ** rng.random((count, 1))
    near = _along_limits(acquisition, centre, _around(acquisition, centre, radii, rng), count // 3)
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
    """A normal step for each row of `radii`. Some move a few axes only, and a few move a level."""
    (count, dim), cells = radii.shape, acquisition.cells
    shares = rng.choice([min(1.0, 2 / dim), 1.0], (count, 1))
    jumps = (rng.random((count, dim)) < 1 / dim) & (cells > 0)
    moves = np.maximum(radii, jumps * cells) * rng.standard_normal((count, dim))
    points = centre + moves * (rng.random((count, dim)) < shares)
    labels = np.where(jumps, rng.random((count, dim)), centre)
    return acquisition.legal(np.where(acquisition.cube.is_choice, labels, points))


def picks(
    acquisition: NoisyAcquisition, pool: Floats, count: int, repeats: int
) -> tuple[Floats, Floats]:
    """`count` rows of `pool`, whose first is the centre. Also every row's promise."""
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
    is_known = (pool[:, None] == posterior.sites.points).all(axis=2).any(axis=1)
    is_full = len(posterior.sites) >= fitted_sites(pool.shape[1])
    bonus, rows = np.where(is_known == is_full, SITE_BONUS, 1.0) * passing**2, [0]
    weights = promise[:, None] * doubts / errors**2
    bold, bold_doubts = _stakes(values, room, BOLDNESS * errors, passing)
    while len(rows) < count:
        if count - len(rows) == max(1, int(BOLD_SHARE * count)) < len(rows):
            weights = bold[:, None] * bold_doubts / errors**2
        worth = np.full(len(pool), 1e-300)
        for output, covariance in joint.items():
            last = covariance[rows[-1]].copy()
            covariance -= np.outer(last, last / (abs(last[rows[-1]]) + noise[rows[-1], output]))
            told = weights[:, output] @ np.square(_targets(covariance, output)[0])
            worth += told / (np.abs(covariance.diagonal()) + noise[:, output])
        rows.append(int((worth * bonus).argmax()))
    return pool[rows], promise


def _targets(covariance: Floats, output: int) -> tuple[Floats, Floats]:
    """How what matters of each rival varies with each point, and its own variance.

    Of the objective only the difference from the centre matters.
    """
    return (covariance, covariance.diagonal()) if output else from_first(covariance)


def _stakes(values: Floats, room: Floats, errors: Floats, passing: Floats) -> tuple[Floats, Floats]:
    """Each rival's expected improvement, and each output's share in the doubt about it."""
    scores = np.column_stack([values[0, 0] - values[:, 0], room]) / errors
    scores = np.clip(scores, -30, 30)
    density = np.exp(-(scores**2) / 2) / (2 * np.pi) ** 0.5
    gain = errors[:, 0] * (scores[:, 0] * ndtr(scores[:, 0]) + density[:, 0])
    if scores[0, 1:].min(initial=0.0) < -1:  # any design that passes would beat the centre
        gain, density[:, 0] = np.ones(len(gain)), 0.0
    logs = np.log(gain * passing + 1e-300) + log_ndtr(scores[:, 1:]).sum(axis=1)
    doubts = density / ndtr(scores)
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


def _along_limits(
    acquisition: NoisyAcquisition, centre: Floats, points: Floats, spared: int
) -> Floats:
    """All but the first `spared` points, drawn onto the limits and bounds that hold the centre."""
    models, cube = acquisition.models, acquisition.cube
    rows = 1 + acquisition.may_bind(centre).nonzero()[0]
    is_held = (np.minimum(centre, 1 - centre) < 1e-9) & (cube.levels == 0)
    moved = points[spared:]
    moved[::2, is_held] = centre[is_held]
    if len(rows):
        values, slopes = models.tangents(centre)
        is_free = ~is_held & ((cube.levels == 0) | cube.levels.all())
        sizes = acquisition.posterior.spread[rows]
        inverse = np.linalg.pinv(slopes[rows] * is_free / sizes[:, None], rcond=1e-2)
        for _ in range(2):
            moved -= (models.values(moved)[:, rows] - values[rows]) / sizes @ inverse.T
            np.clip(moved, 0.0, 1.0, out=moved)
    return acquisition.legal(points)
