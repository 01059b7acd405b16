"""A design's rating: its pass rate with an interval, its backing, and why its parts fail."""

import numpy as np

from eabc_opt.numerics.confidence import Z_OF_LEVEL
from eabc_opt.reliability.backing import lacking_parts, unexplained_share
from eabc_opt.reliability.failures import Failures, radius_of
from eabc_opt.reliability.part_models import FAILURE, PartModels
from eabc_opt.reliability.rating import Rating
from eabc_opt.support.arrays import Floats

ROUGH_SAMPLE, FINE_SAMPLE = 512, 4096
OTHER_RADIUS = 0.5  # The sample is drawn again if the failures lie so far from its shell.
LEAST_SHARE = 1e-7  # of failing parts, that is told from none
UNRATED_SHARE = 0.01  # of failing parts, for a design's first sample if the goal names none
WIDEST = 2.5  # A wanted rate is confirmed only if at worst so many times the allowed parts fail.
BINS, HISTOGRAMS = 40, 9
FAILED = "the simulation fails"  # in place of a limit


@np.errstate(all="ignore")
def rating_of(
    models: PartModels, design: Floats, expected: float, count: int = FINE_SAMPLE
) -> Rating:
    """Rate a design, of whose parts about the share `expected` fail."""
    failures, allowed = (
        Failures(models, design, radius_of(expected), count),
        models.table.spec.goal.allowed_failures,
    )
    # A design that is far better than it need be is tested only as far as the goal asks.
    if (
        abs(
            (radius := radius_of(max(failures.share()[0], allowed or LEAST_SHARE)))
            - failures.radius
        )
        > OTHER_RADIUS
    ):
        failures = Failures(models, design, radius, count)
    share, least, most = _shares(failures)
    tested = float(np.clip(share, allowed or LEAST_SHARE, 0.5))
    unexplained, doubt = unexplained_share(failures), ""
    most += (1 - most) * unexplained
    if parts := lacking_parts(failures, tested):
        doubt = f"no part has been simulated {parts[0].reason}"
    elif not models.has_every_output:
        doubt, least, most = "an output was given by no simulation near it", 0.0, 1.0
    elif unexplained and most > WIDEST * max(allowed or 0.0, share):
        doubt = "some simulations near it failed, for no reason that the models can see"
    elif allowed and share <= allowed < most / WIDEST:
        doubt = "the models are not yet sure enough where its parts fail"
    rating = Rating(design, 1 - share, 1 - most, 1 - least, doubt)
    if len(failures.rows):
        _add_causes(rating, failures, float(np.clip(share, LEAST_SHARE, 0.5)))
    return rating


def _shares(failures: Failures) -> tuple[float, float, float]:
    """Return the share of failing parts, and the ends of its interval."""
    steady, errors = failures.steady_excess, Z_OF_LEVEL * failures.errors
    share, sampling = failures.share()
    most, least = failures.share(errors)[0], failures.share(-errors)[0]
    sampling = Z_OF_LEVEL * sampling
    most = share + np.hypot(most - share, sampling) + LEAST_SHARE
    least = share - np.hypot(share - least, sampling)
    if failures.always_fails:
        is_sure = (steady > Z_OF_LEVEL * failures.steady_errors).any()
        share, least, most = 1.0, 1.0 if is_sure else least, 1.0
    return share, float(max(least, 0.0)), float(min(most, 1.0))


def _add_causes(rating: Rating, failures: Failures, share: float) -> None:
    table, rows = failures.table, failures.rows
    worst = failures.excess.argmax(axis=1)
    weights = failures.weights * (failures.excess.max(axis=1) > 0)
    shares: Floats = np.bincount(worst, weights, len(rows)).astype(float)
    if not shares.any():  # then those count by which the first parts would fail
        shares = failures.level(share, np.zeros(len(rows)))[1]
    shares = shares / shares.sum()
    written = table.spec.goal.written_texts
    texts = [FAILED if k == FAILURE else table.layout.names[k - 1] for k in rows.scores.tolist()]
    limits = np.array([written.get(text, text) for text in texts])
    by_limit = {
        limit: float(shares[limits == limit].sum()) for limit in dict.fromkeys(limits.tolist())
    }
    rating.by_limit = dict(sorted(by_limit.items(), key=lambda pair: -pair[1]))
    variances = np.square(failures.slopes * failures.sigmas / failures.units[:, None])
    by_tolerance = zip(failures.tolerances.by_name, (shares @ variances).tolist(), strict=True)
    rating.by_tolerance = dict(sorted(by_tolerance, key=lambda pair: -pair[1]))

    scales = np.r_[1.0, table.spec.scales(table.layout)][rows.scores]
    for limit in [limit for limit in rating.by_limit if limit != FAILED][:HISTOGRAMS]:
        margins = (-failures.excess * failures.units * scales)[:, limits == limit].min(axis=1)
        ends = np.quantile(
            margins, [1e-5, 1 - 1e-3], weights=failures.weights, method="inverted_cdf"
        )
        width = (ends[1] - ends[0]) / BINS + 1e-300  # 0 is an edge, so that no bin passes and fails
        edges = width * np.arange(np.floor(ends[0] / width), np.ceil(ends[1] / width) + 2)
        counts = np.histogram(margins, edges, weights=failures.weights)[0]
        rating.histograms[limit] = np.array(
            [edges[:-1] + width / 2, counts / failures.weights.sum()]
        )
