"""How well the data fix the variables of a fit, from the residuals' slopes at the answer."""

from dataclasses import dataclass

import numpy as np

from eabc_opt.problem.spec import Spec
from eabc_opt.search.protocol import Sensitivity
from eabc_opt.space.cube import Cube
from eabc_opt.support.arrays import Floats, Mask
from eabc_opt.support.checks import listing

ON_BOUND = 1e-6  # of the range
# With each variable's slopes scaled to length 1, a direction this flat is not seen by the data.
UNSEEN, TANGLED = 1e-6, 0.999


@dataclass
class Uncertainty:
    """Holds the standard errors and correlations of the parameters of a fit."""

    errors: dict[str, float | None]
    correlation: Floats
    remark: str = ""


def uncertainty(spec: Spec, x: Floats, around: Sensitivity | None) -> Uncertainty:
    """Return the uncertainty of fitted parameters.

    Variables on bounds, on levels or under a binding limit count as fixed.
    """
    space = spec.designs
    errors: dict[str, float | None] = dict.fromkeys(space.names)
    correlation = np.full((len(x), len(x)), np.nan)
    if around is None or around.residuals is None:
        return Uncertainty(
            errors, correlation, "There are too few simulations for standard errors."
        )
    (residuals, slopes), unit = around.residuals, space.encode(x[None])[0]
    is_free = (space.levels == 0) & (np.minimum(unit, 1 - unit) > ON_BOUND)
    is_free &= ~_is_held(around, unit, Cube(space))
    sizes = np.linalg.norm(slopes, axis=0)
    is_idle = is_free & (sizes <= UNSEEN * sizes.max(initial=0.0))
    axes = np.flatnonzero(is_free & ~is_idle)
    padded = np.pad(
        slopes[:, axes] / sizes[axes], [(0, max(0, len(axes) - len(residuals))), (0, 0)]
    )
    _, singular, directions = np.linalg.svd(padded, full_matrices=False)
    is_seen = singular > UNSEEN
    is_lost = (directions[~is_seen] ** 2).sum(axis=0) > 1e-4
    covariance = (directions[is_seen].T / singular[is_seen] ** 2) @ directions[is_seen]
    deviations, places = np.sqrt(covariance.diagonal()), space.free[axes]
    has_sigma = any(
        "sigma" in own for by_case in spec.measured.values() for own in by_case.values()
    )
    freedom = len(residuals) - int(is_seen.sum())
    scatter = (
        1.0 if has_sigma else np.sqrt(residuals @ residuals / freedom) if freedom > 0 else np.nan
    )
    in_cube = scatter * deviations / sizes[axes]
    is_lost |= (in_cube > 1) & (deviations**-2 < 1 - TANGLED**2)  # tangled beyond the whole range
    known = np.flatnonzero(~is_lost)
    own = (covariance / np.outer(deviations, deviations))[np.ix_(known, known)]
    correlation[np.ix_(places[known], places[known])] = np.clip(own, -1, 1)
    for k in known.tolist() if np.isfinite(scatter) else ():
        errors[space.names[places[k]]] = float(in_cube[k] * space.rates(x)[places[k]])
    is_lost[known] = ((np.abs(own) > TANGLED).sum(axis=1) > 1) & (in_cube[known] > 0.1)
    remarks = []
    if is_idle.any():
        remarks.append(
            f"The data do not depend on {listing(space.names[j] for j in space.free[is_idle])}."
        )
    if is_lost.any():
        *others, last = (space.names[j] for j in places[is_lost])
        names = f"{', '.join(others)} and {last}" if others else f"{last} and the others"
        remarks.append(f"The data cannot tell {names} apart: fix one, or measure more.")
    return Uncertainty(errors, correlation, " ".join(remarks))


def _is_held(around: Sensitivity, unit: Floats, cube: Cube) -> Mask:
    """Return the axes that a binding limit depends on."""
    values, known = cube.known_tangents(unit, 1e-6)
    binds = (values > -1e-5 * np.linalg.norm(known, axis=1)) | cube.known_is_equality
    rows = np.abs(
        np.nan_to_num(np.concatenate([around.slopes[1:][around.binding], known[binds]]), nan=1.0)
    )
    return np.asarray((rows > 1e-3 * rows.max(axis=1, keepdims=True, initial=0.0)).any(axis=0))
