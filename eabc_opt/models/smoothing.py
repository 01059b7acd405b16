"""Models that smooth: each mean counts by its repeats, and by the noise where it lies."""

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
# A model's noise may exceed the repeats' variance by this factor, and by two of its standard
# errors.
NOISE_SLACK = 1.3
HALVED_SITES = 10


def smoothed(
    fitter: Fitter, tally: Tally, centre: Floats, region: TrustRegion, learns: bool
) -> Posterior | None:
    """Fit smoothing models to the means, or return None if they cannot tell noise from trend."""
    plain, rules, scales = fitter.features[0], fitter.goal.rules, region.scales
    working = tally.take(tally.works.nonzero()[0])
    sites = working.most_telling(centre, scales, ~plain.is_ordered, fitted_sites(len(plain.axes)))
    sites = sites.take(
        np.square((sites.points - centre) / scales).sum(axis=1).argsort(kind="stable")
    )
    scatter, halves = Scatter(sites, plain), sites.halved(HALVED_SITES)
    if Frame(plain, halves.points, centre, scales).sites.free < 1:
        return None
    variances = scatter.variances(halves.points) / halves.count[:, None]
    precision = (1 / variances).mean(axis=0)  # of a usual mean, whose noisiness is 1
    slack = NOISE_SLACK * np.exp(2 * (2 / scatter.freedom) ** 0.5) if scatter.freedom else np.inf
    is_flag = fitter.flags(sites.mean, len(centre)) & scatter.is_exact

    def training(means: Tally, is_wanted: Mask, is_noisy: bool) -> list[TrainingSet]:
        if not len(outputs := np.flatnonzero(is_wanted & ~is_flag)):
            return []
        noise = Noise((variances * precision).T[outputs], slack / precision[outputs])
        given = (
            means.points,
            means.mean[:, outputs],
            outputs,
            centre,
            TrustRegion(scales, MOST_RADIUS),
        )
        return [
            TrainingSet(fitter.goal, fitter.features, *given, noise if is_noisy else None, False)
        ]

    # An exact output is not fitted to the halves, which for it would be one point twice.
    sets = training(halves, ~scatter.is_exact, True) + training(sites, scatter.is_exact, False)
    if is_first := not fitter.learnt.fits:
        fitter.learnt.parameters[:, kernel.NOISE] = FIRST_NOISE
    parts = fitter.parts_of(sets, FIRST_UPDATES if is_first else int(learns))
    tested = tally.means(rules)
    warps = Warps(*np.zeros((2, len(is_flag))))  # a warp would bias the means
    models = Models(
        parts, warps, classifier.around(centre, tested, is_flag, region), is_flag, sites.points
    )
    return Posterior(models, sites, scatter, precision)
