"""The means that a fit is made to: which of them, on what scale, and how far each is trusted."""

import copy

import numpy as np

from eabc_opt.models.features import Features
from eabc_opt.models.kriging import Covariance
from eabc_opt.models.models import Frame
from eabc_opt.models.warps import Warps
from eabc_opt.search.noisy.scatter import Scatter
from eabc_opt.search.noisy.tally import Tally
from eabc_opt.support.arrays import Floats, Ints, Mask

SITES_PER_VARIABLE, MOST_SITES = 14, 150
LATEST_SHARE = 1 / 3  # of a fit's sites, which go to the points last evaluated
HALVED_SITES = 10
STRAIGHT_DEVIATIONS = 5.0  # of the noise, over which a warp is straight and so biases no mean
WIDE = 30.0  # times a warp's scale: an output that reaches further may gain by it


def fitted_sites(dim: int) -> int:
    return min(SITES_PER_VARIABLE * (dim + 3), MOST_SITES + 2 * dim)


def most_telling(
    tally: Tally, centre: Floats, scales: Floats, is_choice: Mask, count: int
) -> Tally:
    """The points that were evaluated last, and those with many repeats near the centre.

    Each label keeps one, or the models would be sure of what they have forgotten.
    """
    if len(tally) <= count:
        return tally
    distances = np.square((tally.points - centre) / scales).sum(axis=1)
    latest = np.argsort(-tally.touched, kind="stable")[: int(LATEST_SHARE * count)]
    worth = (tally.count + tally.failures) / (distances + np.median(distances[latest]) + 1e-300)
    order, top = np.argsort(-worth, kind="stable"), worth.max()
    for labels in tally.points[order][:, is_choice].T:
        worth[order[np.unique(labels, return_index=True)[1]]] += top
    worth[latest] = np.inf
    return tally.take(np.sort(np.argsort(-worth, kind="stable")[:count]))


def taming_warps(sites: Tally) -> Warps:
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


class Evidence:
    """`sites` are the pooled points under `warps`, and `scatter` is their noise.

    Noisy outputs are fitted to `halves`. Exact ones are not: their halves would be one point twice.
    """

    def __init__(
        self, raw: Tally, warps: Warps, features: list[Features], centre: Floats, scales: Floats
    ) -> None:
        self._raw, self._features, self._centre, self._scales = raw, features, centre, scales
        self._frames: dict[tuple[bool, bool], Frame] = {}
        self._warp(warps)

    def under(self, warps: Warps) -> "Evidence":
        other = copy.copy(self)
        other._warp(warps)
        return other

    def frame(self, in_logs: bool, is_exact: bool) -> Frame:
        if (key := (in_logs, is_exact)) not in self._frames:
            points = (self.sites if is_exact else self.halves).points
            self._frames[key] = Frame(self._features[in_logs], points, self._centre, self._scales)
        return self._frames[key]

    def values(self, outputs: Ints, is_exact: bool) -> Floats:
        """Outputs x points."""
        return (self.sites if is_exact else self.halves).mean[:, outputs].T

    def covariance(
        self, outputs: Ints, parameters: Floats, in_logs: bool, is_exact: bool
    ) -> Covariance:
        sites = self.frame(in_logs, is_exact).sites
        sites.noisiness = 1.0 if is_exact else self._noisiness[outputs]
        return Covariance(sites, parameters)

    def deviance(self, outputs: Ints, parameters: Floats, in_logs: bool, is_exact: bool) -> Floats:
        """Of the outputs as they are, so that warps can be compared."""
        covariance = self.covariance(outputs, parameters, in_logs, is_exact)
        stretch = np.log(self.warps.slope(self._raw.mean)).mean(axis=0)[outputs]
        found = covariance.deviance(self.values(outputs, is_exact)[:, :, None])[:, 0]
        return found - 2 * covariance.sites.free * stretch

    def _warp(self, warps: Warps) -> None:
        raw = self._raw
        self.warps, self.sites = warps, copy.copy(raw)
        self.sites.mean = warps.of(raw.mean)
        self.sites.squares = raw.squares * warps.slope(raw.mean) ** 2
        self.scatter = Scatter(self.sites, self._features[0])
        self.halves = self.sites.halved(HALVED_SITES)
        variances = self.scatter.variances(self.halves.points) / self.halves.count[:, None]
        self.precision = (1 / variances).mean(axis=0)  # of a usual mean, whose noisiness is 1
        self._noisiness = (variances * self.precision).T
