"""Models that smooth: each mean counts by its repeats, and by the noise where it lies."""

import copy

import numpy as np

from eabc_opt.models import classifier, kernel
from eabc_opt.models.fitter import Fitter
from eabc_opt.models.learning import Noise, TrainingSet
from eabc_opt.models.models import Frame, Models
from eabc_opt.models.posterior import Posterior
from eabc_opt.models.scatter import Scatter
from eabc_opt.models.tally import Tally, fitted_sites
from eabc_opt.models.warps import Warps
from eabc_opt.numerics.trust_region import MOST_RADIUS, TrustRegion
from eabc_opt.support.arrays import Floats, Mask

FIRST_NOISE = -2.0  # the log weight with which a kernel's noise starts
FIRST_UPDATES = 4
NOISE_SLACK = 1.3  # times the repeats' variance, and two of its standard errors, at most
HALVED_SITES = 10
STRAIGHT_DEVIATIONS = 5.0  # of the noise, over which a warp is straight and so biases no mean
WIDE = 30.0  # times a warp's scale: an output that reaches further is warped


def smoothed(
    fitter: Fitter, tally: Tally, centre: Floats, region: TrustRegion, learns: bool
) -> Posterior | None:
    """None while the points leave nothing over to tell the noise from the trend."""
    plain, rules, scales = fitter.features[0], fitter.goal.rules, region.scales
    working = tally.take(tally.works.nonzero()[0])
    raw = working.most_telling(centre, scales, ~plain.is_ordered, fitted_sites(len(plain.axes)))
    raw = raw.take(np.square((raw.points - centre) / scales).sum(axis=1).argsort(kind="stable"))
    warps, sites = _taming_warps(raw), copy.copy(raw)
    sites.mean, sites.squares = warps.of(raw.mean), raw.squares * warps.slope(raw.mean) ** 2
    scatter, halves = Scatter(sites, plain), sites.halved(HALVED_SITES)
    if Frame(plain, halves.points, centre, scales).sites.free < 1:
        return None
    variances = scatter.variances(halves.points) / halves.count[:, None]
    precision = (1 / variances).mean(axis=0)  # of a usual mean, whose noisiness is 1
    slack = NOISE_SLACK * np.exp(2 * (2 / scatter.freedom) ** 0.5) if scatter.freedom else np.inf
    is_flag = fitter.flags(raw.mean, len(centre)) & scatter.is_exact

    def training(own: Tally, is_wanted: Mask, is_noisy: bool) -> list[TrainingSet]:
        if not len(outputs := np.flatnonzero(is_wanted & ~is_flag)):
            return []
        noise = Noise((variances * precision).T[outputs], slack / precision[outputs])
        given = own.points, own.mean[:, outputs], outputs, centre, TrustRegion(scales, MOST_RADIUS)
        return [
            TrainingSet(fitter.goal, fitter.features, *given, noise if is_noisy else None, False)
        ]

    # An exact output is not fitted to the halves, which for it would be one point twice.
    sets = training(halves, ~scatter.is_exact, True) + training(sites, scatter.is_exact, False)
    if is_first := not fitter.learnt.fits:
        fitter.learnt.parameters[:, kernel.NOISE] = FIRST_NOISE
    parts = fitter.parts_of(sets, FIRST_UPDATES if is_first else int(learns))
    tested = tally.means(rules)
    models = Models(
        parts, warps, classifier.around(centre, tested, is_flag, region), is_flag, raw.points
    )
    return Posterior(models, sites, scatter, precision)


def _taming_warps(sites: Tally) -> Warps:
    """For the outputs that span decades. They bend only far from the least f, or from a limit."""
    origin = np.zeros(sites.mean.shape[1])
    origin[0] = sites.mean[:, 0].min()
    gaps = np.abs(sites.mean - origin)
    near = np.quantile(gaps, 0.2, axis=0)
    is_near = gaps <= near
    freedom = (sites.count - 1) @ is_near
    noise = np.sqrt((sites.squares * is_near).sum(axis=0) / np.maximum(freedom, 1))
    scale = np.maximum(near, STRAIGHT_DEVIATIONS * noise)
    return Warps(origin, scale * (gaps.max(axis=0) > WIDE * scale))
