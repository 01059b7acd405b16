"""The axes of a valley that lies askew, learnt from the curvature of the objective's model.

Kernels stretch only along their features' axes. In features that are turned and stretched so that
the objective bends alike in all directions, a narrow valley is a round bowl (Hansen 2019).
"""

from dataclasses import dataclass

import numpy as np

from eabc_opt.models.kriging import Kriging
from eabc_opt.models.models import Frame
from eabc_opt.models.warps import Warps
from eabc_opt.support.arrays import Floats
from eabc_opt.support.stored import Stored

MOST_VARIABLES = 20  # With more, the points of a fit say too little of the curvature.
POINTS_PER_VARIABLE = 4  # Nor do fewer points than this.
NEAR_SHARE = 0.5  # The curvature is the mean one over this share of the points.
LEAST_BEND = 1e-2  # One fit takes a direction to bend at least this share of the most.
RATE = 0.5  # One fit removes this share of the differences in bend, on a log scale.
FLATTEST = 1e-10  # All fits together take it to bend at least this share of the most.


@dataclass
class Tilt(Stored, kind="models.tilt"):
    """Holds the matrix that takes features, plain or `in_logs`, into the valley's axes."""

    matrix: Floats
    in_logs: bool


def learnt_from(
    frame: Frame, model: Kriging, column: int, warp: Warps, in_logs: bool
) -> Tilt | None:
    """Return the tilt that one output of a model shows, or None if it shows no curvature."""
    z = frame.sites.z
    near = z[np.argsort(frame.sites.lengths)[: int(NEAR_SHARE * len(z))]]
    steps = np.sqrt(np.square(near).mean(axis=0)) + 1e-12
    # Second differences span the near points, whose ripples a derivative would follow.
    first, second = np.triu_indices(z.shape[1])
    moves = np.diag(steps / 2)
    along, across = moves[first] + moves[second], moves[first] - moves[second]
    forecasts = model.values(np.concatenate([along, -along, across, -across]))[:, column]
    corners = warp.undone(forecasts).reshape(4, -1)
    hessian = np.zeros((len(steps), len(steps)))
    hessian[second, first] = [1, 1, -1, -1] @ corners / (steps[first] * steps[second])
    if not (np.isfinite(hessian).all() and hessian.any()):
        return None
    bends, axes = np.linalg.eigh(hessian)
    bends = np.maximum(np.abs(bends) / np.abs(bends).max(), LEAST_BEND)
    whole = frame.matrix @ axes * bends ** (RATE / 2)
    axes, lengths, _ = np.linalg.svd(whole)
    return Tilt(axes * np.maximum(lengths / lengths[0], FLATTEST**0.5), in_logs)
