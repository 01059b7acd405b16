"""Whether the model describes the data, and how much weight each reading deserves."""

from dataclasses import dataclass

import numpy as np
import scipy

from eabc_opt.analysis.calibration.comparisons import Comparison, Key
from eabc_opt.goal.misfit import ROBUST, TYPICAL_OF
from eabc_opt.numerics.confidence import LEVEL, Z_OF_LEVEL
from eabc_opt.support.arrays import Floats, Ints, Mask
from eabc_opt.support.checks import listing

# The chances with which a right model is rejected, shows a pattern, or has a wild reading.
REJECTION, PATTERN, WILDNESS = 0.005, 0.001, 0.002
LEAST_WILD, MOST_WILD_SHARE = 4.0, 0.25  # in standard deviations; of the readings
LEAST_PATTERN = 12  # readings of one series
NEGLIGIBLE = 1e-4  # Residuals below this share of the readings' spread are an exact fit's.
OWN_FREEDOM = 3.0  # An output with fewer degrees of freedom shares its scatter with the others.
NAMED = 5


@dataclass
class Verdict:
    """Holds the judgement of one design's residuals.

    Attributes
    ----------
    scatter : each reading's standard deviation, in units of its sigma.
    is_wild : the readings that lie far from the others. `counts` leaves them out if the loss does.
    quantile : the half-width of a 95% interval, in standard errors.
    is_good : True or False as the data accept the model or reject it, and None if in doubt.
    """

    reduced_chi2: float | None
    scatter: Floats
    is_wild: Mask
    counts: Mask
    quantile: float
    is_good: bool | None
    sentences: list[str]  # the first is the verdict itself, if there is one


def wild_readings(found: dict[Key, Comparison], n_variables: int) -> Mask:
    """Say which readings miss by far more than the typical one of their output does."""
    residuals = np.abs(np.concatenate([own.residuals for own in found.values()]))
    outputs, is_wild = _outputs(found), np.zeros(len(residuals), dtype=bool)
    cut = max(LEAST_WILD, -scipy.special.ndtri(WILDNESS / (2 * len(residuals))))
    has_sigma = next(iter(found.values())).series.has_sigma
    for rows in (outputs == k for k in np.unique(outputs)):
        count = int(rows.sum())
        if count >= TYPICAL_OF + n_variables or (has_sigma and count > n_variables + 2):
            typical = 1.4826 * np.median(residuals[rows]) * (count / (count - n_variables)) ** 0.5
            is_wild[rows] = residuals[rows] > cut * max(typical, 1.0 if has_sigma else 0.0)
    is_wild &= np.concatenate([_matter(own) for own in found.values()])
    return is_wild & bool(is_wild.mean() <= MOST_WILD_SHARE)


def judged(found: dict[Key, Comparison], loss: str, is_wild: Mask, leverages: Floats) -> Verdict:
    """Judge the residuals. `leverages` is the share of each reading that the fit has used up."""
    residuals = np.concatenate([own.residuals for own in found.values()])
    counts = ~is_wild if loss == ROBUST else np.ones(len(residuals), dtype=bool)
    squares, freedoms = np.where(counts, residuals**2, 0.0), (1 - leverages) * counts
    freedom, scatter = round(freedoms.sum()), np.ones(len(residuals))
    remarks = [_wild_text(found, is_wild, loss), _ending_text(found)]
    patterns = [
        _name(key) for key, own, rows in with_rows(found) if _has_pattern(own, ~is_wild[rows])
    ]
    if patterns:
        remarks.insert(
            0,
            f"The residuals of {listing(patterns, NAMED)} show a pattern, so the model lacks "
            "something, and the errors may be too small.",
        )
    is_good = None if patterns or remarks[-1] else True

    if not next(iter(found.values())).series.has_sigma:
        scatter, freedom = _own_scatter(squares, freedoms, _outputs(found))
        quantile = scipy.special.stdtrit(freedom, (1 + LEVEL) / 2) if freedom > 0 else np.nan
        return Verdict(None, scatter, is_wild, counts, quantile, is_good, [*filter(None, remarks)])
    if freedom < 1:
        text = "There are no more readings than constants, so the data cannot test the model."
        return Verdict(
            None, scatter, is_wild, counts, Z_OF_LEVEL, is_good, [text, *filter(None, remarks)]
        )
    reduced = float(squares.sum() / freedom)
    degrees = f"{freedom:,} degree{'s' * (freedom > 1)} of freedom"
    figure = f"the reduced chi-square is {reduced:.3g}, on {degrees}"
    text, quantile = f"The model describes the data: {figure}.", Z_OF_LEVEL
    if scipy.special.chdtrc(freedom, squares.sum()) < REJECTION:
        text = (
            f"The model does not describe the data: {figure}. Either the model or sigma is wrong, "
            f"or the best fit is not found yet. The errors are widened {reduced**0.5:.3g} times."
        )
        scatter, quantile, is_good = (
            scatter * reduced**0.5,
            scipy.special.stdtrit(freedom, (1 + LEVEL) / 2),
            False,
        )
    elif is_good is None:
        text = f"The misfit is no larger than sigma allows: {figure}."
    return Verdict(
        reduced, scatter, is_wild, counts, quantile, is_good, [text, *filter(None, remarks)]
    )


def _own_scatter(squares: Floats, freedoms: Floats, outputs: Ints) -> tuple[Floats, int]:
    """Return each reading's scatter by its output's residuals, and the least freedom behind any."""
    sums, freedom = np.bincount(outputs, squares), np.bincount(outputs, freedoms)
    is_short = freedom < OWN_FREEDOM
    pooled = is_short if freedom[is_short].sum() >= OWN_FREEDOM else np.ones_like(is_short)
    sums[is_short], freedom[is_short] = sums[pooled].sum(), freedom[pooled].sum()
    with np.errstate(all="ignore"):
        return np.sqrt((sums + 1e-300) / freedom)[outputs], round(freedom.min())


def _has_pattern(own: Comparison, counts: Mask) -> bool:
    """Test whether neighbouring residuals are alike, by von Neumann's ratio."""
    order = np.argsort(own.series.places[counts], kind="stable")
    residuals, count = own.residuals[counts][order], len(order)
    if count < LEAST_PATTERN or _matter(own)[counts].mean() < 0.25:
        return False
    likeness = 1 - np.square(np.diff(residuals)).sum() / (2 * residuals @ residuals)
    return bool(likeness > max(-scipy.special.ndtri(PATTERN) / count**0.5, 0.3))


def _matter(own: Comparison) -> Mask:
    """Say which residuals are large enough to be worth a word."""
    series = own.series
    if series.has_sigma:
        return np.abs(own.residuals) > 0.5
    size = series.values.std() or np.abs(series.values).max()
    return np.asarray(np.abs(own.simulated - series.values) > NEGLIGIBLE * size)


def _wild_text(found: dict[Key, Comparison], is_wild: Mask, loss: str) -> str:
    named = [
        _name(
            key,
            f" at {own.series.along} = {place:.6g}"
            if own.series.along
            else f"[{place:.0f}]" * (len(own.simulated) > 1),
        )
        for key, own, rows in with_rows(found)
        for place in own.series.places[is_wild[rows]]
    ]
    if not named:
        return ""
    subject = "One reading is" if len(named) == 1 else f"{len(named):,} readings are"
    advice = 'With loss="robust", such readings lose their weight.'
    if loss == ROBUST:
        advice = "The robust loss gives such readings little weight."
    return f"{subject} wild: {listing(named, NAMED)}. {advice}"


def _ending_text(found: dict[Key, Comparison]) -> str:
    for key, own in found.items():
        if own.ends_early:
            end, series = own.curve[0][-1], own.series
            way = np.sign(end - own.curve[0][0])
            return (
                f"The simulated {_name(key)} ends at {series.along} = {end:.6g}, before "
                f"{(way * (series.places - end) > 0).sum():,} of the readings, which meet only its "
                "continuation. Simulate further, or leave them out by between."
            )
    return ""


def _name(key: Key, place: str = "") -> str:
    return key[0] + place + f" in {key[1]}" * bool(key[1])


def with_rows(found: dict[Key, Comparison]) -> list[tuple[Key, Comparison, slice]]:
    """Return each comparison with its rows among all the readings."""
    ends = np.cumsum([len(own.simulated) for own in found.values()]).tolist()
    return [
        (key, own, slice(end - len(own.simulated), end))
        for (key, own), end in zip(found.items(), ends, strict=True)
    ]


def _outputs(found: dict[Key, Comparison]) -> Ints:
    """Return the number of each reading's output."""
    numbers = np.unique([name for name, _ in found], return_inverse=True)[1]
    return numbers.repeat([len(own.simulated) for own in found.values()])
