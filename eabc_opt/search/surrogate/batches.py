"""Filling a batch from one fit of the models, with points that keep apart from those under way."""

import numpy as np

from eabc_opt.numerics.geometry import Coverage
from eabc_opt.numerics.trust_region import TrustRegion
from eabc_opt.search.surrogate.acquisition import Acquisition
from eabc_opt.search.surrogate.candidate import PROBE, RESTORATION, STEP, Candidate, Selection
from eabc_opt.support.arrays import Floats

# Spare workers get the step at other radii and margins, as multiples of the usual ones.
VARIANTS = ((2.0, 1.0), (0.4, 1.5), (8.0, 1.0))
WORKERS_PER_VARIANT = 2
PROBE_LENGTH, LEAST_PROBE = 0.5, 0.1  # as shares of the step's length, and of the radius
APART = 0.2  # A step that lies within this share of its length from another one adds nothing.


def steps_under_way(batch: Selection) -> list[Floats]:
    return [one.point for one in batch.under_way if one.purpose in (STEP, RESTORATION)]


def add_step(
    batch: Selection, step: Candidate, acquisition: Acquisition, region: TrustRegion
) -> None:
    """Add `step`, unless it has been simulated or one much like it is under way."""
    apart = APART * region.length(step.point - acquisition.centre)
    is_apart = all(region.length(step.point - other) > apart for other in steps_under_way(batch))
    if batch.room and is_apart and not acquisition.is_known(step.point, region.scales):
        batch.chosen.append(step)


def add_probes(
    batch: Selection, acquisition: Acquisition, region: TrustRegion, lead: Floats | None, run: int
) -> None:
    """Fill the batch with points around the step `lead`, so that the next models are good there."""
    if not batch.room:
        return
    radius, centre = region.radius, acquisition.centre
    if lead is not None:
        length = region.length(lead - centre)
        radius, centre = min(max(PROBE_LENGTH * length, LEAST_PROBE * radius), radius), lead
    coverage = acquisition.coverage(centre, radius * region.scales)
    coverage.add(np.array([one.point for one in batch.under_way]).reshape(-1, len(centre)))
    while batch.room:
        point, novelty = acquisition.probe(coverage)
        if novelty <= (1.0 if batch.n_workers == 1 else 0.0):  # alone, it delays the next step
            return
        batch.chosen.append(Candidate(point, PROBE, run))
        coverage.add(point[None])


def add_mending_probe(
    batch: Selection,
    acquisition: Acquisition,
    region: TrustRegion,
    missed: Floats,
    valley: Floats | None,
    run: int,
) -> bool:
    """After the step `missed` has failed, add a point where the models are blind. Say if any is.

    Steps along a valley fall into a line. The slopes across it are then a guess, which no smaller
    region would mend. `valley` is as `Fitter.valley` returns it.
    """
    matrix = np.diag(1 / region.scales) if valley is None else valley
    if not (length := np.linalg.norm(missed @ matrix)) > 0:
        return False
    axes = np.linalg.inv(matrix) * length
    axes /= np.maximum(np.abs(axes / region.radii).max(axis=1, keepdims=True), 1.0)
    point, novelty = acquisition.probe(
        Coverage(acquisition.models.points, acquisition.centre, axes)
    )
    if novelty > 1:
        batch.chosen.append(Candidate(point, PROBE, run))
    return novelty > 1
