"""How a descent measures: first the noise, then slopes by differences of a fitting length."""

import numpy as np

from eabc_opt.numerics.differences import Stencil, difference_steps
from eabc_opt.numerics.noise_level import Probe
from eabc_opt.search.descent.local_model import LocalModel
from eabc_opt.search.descent.region import Region
from eabc_opt.support.arrays import Floats
from eabc_opt.support.stored import Stored

STALE_NOISE = 30  # once f is so many times smaller, rounding to some digits is finer too


class FiniteDifferences(Stored, kind="adaptive.differences"):
    """Holds the probe or the stencil that is out, and what the probes have found."""

    def __init__(self, dim: int) -> None:
        self.direction = np.zeros(dim)  # of the probes
        self.probe: Probe | None = None
        self.probed_f = 0.0
        self.resolution = 0.0  # as `Probe` has it
        self.stencil: Stencil | None = None
        self.is_central = False

    def begin_probe(self, point: Floats, values: Floats) -> Floats:
        self.probe, self.probed_f = Probe(point, values, self.direction), abs(values.item(0))
        return self.probe.points()

    def take_probe(self, values: Floats, model: LocalModel) -> Floats | None:
        """Return further points to probe, or None once `model` has the noise."""
        assert self.probe is not None
        if not self.probe.accept(values):
            return self.probe.points()
        model.noise, self.resolution, self.probe = self.probe.noise, self.probe.resolution, None
        return None

    def is_stale(self, f: float, model: LocalModel) -> bool:
        return bool(model.noise[0]) and abs(f) < self.probed_f / STALE_NOISE

    def begin_slopes(
        self, point: Floats, values: Floats, model: LocalModel, region: Region
    ) -> Floats:
        """Return the neighbours of `point`. An integer's neighbour is one level downhill."""
        curvature = None if model.hessian is None or model.is_fresh else model.hessian.diagonal()
        noise = model.merit_noise(values)
        steps = difference_steps(len(point), noise, curvature, self.resolution, self.is_central)
        axes = np.arange(len(point))
        if region.has_integers:
            downhill = np.where(model.multipliers @ model.slopes > 0, -region.cells, region.cells)
            axes = axes[region.is_real | region.is_loose]
            steps = np.where(region.is_real, steps, downhill)
        if len(model.known.slopes):
            steps = model.known.turned_inward(steps)
        self.stencil = Stencil(point, axes, steps[axes], self.is_central, region.bounds)
        return self.stencil.points()
