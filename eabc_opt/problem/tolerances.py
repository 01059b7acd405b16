"""Tolerances from the forms in which users give them, and the parts that are built with them."""

import math
import re
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import scipy

from eabc_opt.goal.cases import Cases
from eabc_opt.goal.goal import Goal
from eabc_opt.goal.tolerances import (
    NORMAL,
    PASS_RATE,
    TABLE,
    TABLE_SCORES,
    UNIFORM,
    Tolerance,
    Tolerances,
)
from eabc_opt.space.box import Box
from eabc_opt.support import checks
from eabc_opt.support.checks import listing, shortened, suggestion
from eabc_opt.support.errors import InputError
from eabc_opt.support.numerals import written
from eabc_opt.syntax import wildcards

KEYS = (NORMAL, UNIFORM, "mean")
MOST_TOLERANCES, MOST_CASES = 100, 100
LEAST_FAILURES = 1e-6  # No smaller share of failing parts can be asked for.
LEAST_STEPS = 3  # A format must be able to write so many values within one width.
_SHARE = re.compile(r"\s*(?:±|\+/?-)?\s*(\d+\.?\d*(?:[eE][-+]?\d+)?|\.\d+)\s*%\s*")


def checked_tolerances(
    given: Any, box: Box, define: Mapping[str, Any], cases: Cases | None
) -> Tolerances:
    """Return the tolerances of a dict by name. A wildcard stands for all that it matches."""
    if isinstance(given, Tolerances):
        return given
    if not isinstance(given, Mapping) or not all(isinstance(n, str) and n.strip() for n in given):
        raise InputError(
            'tolerances must be a dict by name, as in {"r1": {"within": "1%"}}, but is '
            f"{shortened(repr(given))}."
        )
    by_name, means = dict[str, Tolerance](), dict[str, float]()
    for key, scatter in given.items():
        names = [key.strip()]
        if "*" in key and key not in box.names:
            names = [*wildcards.matches(key, box.names, any_case=False).values()]
            if not names:
                raise InputError(f"The tolerance {key!r} matches no variable.")
            names = [name for name in names if name not in given]
        for name in names:
            _require_name(name, box, define, cases)
            by_name[name], mean = _tolerance(name, scatter)
            if name not in box.names:
                means[name] = _mean(name, mean, define.get(name), box, by_name[name])
            elif mean is not None:
                raise InputError(
                    f"{name} is a variable, so it scatters around the design's value and has no "
                    'mean or distribution of its own. Give it only "sigma" or "within".'
                )
    if len(by_name) > MOST_TOLERANCES:
        raise InputError(
            f"There are {len(by_name):,} tolerances, but the limit is {MOST_TOLERANCES}. Leave out "
            "those that matter least."
        )
    return Tolerances(by_name, means, dict(means))


def require_workable(goal: Goal, is_noisy: bool) -> None:
    """Refuse a goal with which tolerances cannot work."""
    if not goal.has_names:
        raise InputError(
            "tolerances need outputs by name. Say which is optimised, with objective=."
        )
    if is_noisy:
        raise InputError(
            "tolerances cannot work with noisy=True, where noise would hide which parts fail. Give "
            "the cause of the noise a tolerance instead, or fix the simulator's seed."
        )
    if goal.cases and (len(goal.cases.active) > MOST_CASES or goal.definitions.measured):
        raise InputError(
            f"tolerances work with at most {MOST_CASES} cases, and not with measurements in cases. "
            "Keep the cases that matter, or give what varies between them a tolerance."
        )
    if PASS_RATE in goal.objectives and PASS_RATE not in goal.maximized:
        raise InputError("pass_rate is to be made large, so name it under maximize.")
    for name in (n for n, used in goal.definitions.uses.items() if PASS_RATE in used):
        raise InputError(
            f"The formula of {name} uses pass_rate, which no single simulation has. It can only "
            "stand alone: as an objective, or in a limit such as pass_rate >= 0.99."
        )
    for limit in (limit for limit in goal.limits if PASS_RATE in limit.names):
        excess = limit.excess
        is_plain = excess.terms == ((-1.0, PASS_RATE),) and not (limit.is_equality or limit.cases)
        if not (is_plain and 0 < excess.constant <= 1 - LEAST_FAILURES):
            raise InputError(
                f"The limit {limit.text!r} cannot be used. Write a share from above 0 to "
                f"{1 - LEAST_FAILURES}, as in pass_rate >= 0.99 for 99%, and without cases."
            )


def _require_name(name: str, box: Box, define: Mapping[str, Any], cases: Cases | None) -> None:
    if name in box.choices or name in box.catalogue_columns():
        raise InputError(
            f"{name} belongs to a choice, so it cannot scatter. Give a factor a tolerance, as in "
            '{"factor": {"mean": 1, "sigma": 0.05}}, and multiply by it in the simulation.'
        )
    if name == PASS_RATE or (cases and name in cases.columns):
        kind = "what tolerances define" if name == PASS_RATE else "a case's column"
        raise InputError(
            f"{name} is {kind}, so it cannot have a tolerance. Let another name scatter around 0, "
            "and add that in the simulation."
        )
    if not isinstance(define.get(name, 0.0), float):
        raise InputError(
            f"{name} is a formula or a list. Give the tolerance to a number that it uses."
        )


def _tolerance(name: str, scatter: Any) -> tuple[Tolerance, float | None]:
    """Return one tolerance, and its mean if it has one."""
    if hasattr(scatter, "ppf") and hasattr(scatter, "mean"):
        return _of_distribution(name, scatter)
    kinds = [key for key in (NORMAL, UNIFORM) if isinstance(scatter, Mapping) and key in scatter]
    for key in scatter.keys() - {*KEYS} if isinstance(scatter, Mapping) else ():
        raise InputError(f"The tolerance of {name} has the key {key!r}. {suggestion(key, KEYS)}")
    if len(kinds) != 1:
        raise InputError(
            f'The tolerance of {name} is {shortened(repr(scatter))}. Give either "sigma" for a '
            'normal scatter or "within" for a uniform one, as in {"within": "1%"}.'
        )
    what, width = f"{kinds[0]} of {name}", scatter[kinds[0]]
    if is_share := isinstance(width, str):
        if not (share := _SHARE.fullmatch(width)):
            raise InputError(f'{what} is {width!r}. Give a number, or a share such as "1%".')
        if (width := float(share[1]) / 100) >= 1:
            raise InputError(
                f"{what} is {share[1]}%, which would change the sign. Give under 100%."
            )
    mean = scatter.get("mean")
    mean = None if mean is None else checks.number(f"The mean of {name}", mean)
    return Tolerance(kinds[0], checks.positive(what, width), is_share), mean


def _of_distribution(name: str, distribution: Any) -> tuple[Tolerance, float]:
    """Return a table of a distribution's quantiles, which a study can store."""
    try:
        mean, sigma = float(distribution.mean()), float(distribution.std())
        quantiles = (
            np.asarray(distribution.ppf(scipy.special.ndtr(TABLE_SCORES)), dtype=float) - mean
        ) / sigma
    except (TypeError, ValueError, AttributeError):
        mean = sigma = quantiles = math.nan
    if not (sigma > 0 and np.isfinite(quantiles).all()):
        raise InputError(
            f"The tolerance of {name} must be a frozen distribution of one number, with a finite "
            "mean and spread, as in scipy.stats.lognorm(0.1, scale=5)."
        )
    # Few digits, so that a resumed study on another machine finds the same.
    rounded = tuple(np.round(quantiles, 8).tolist())
    return Tolerance(TABLE, float(f"{sigma:.12g}"), False, rounded), float(f"{mean:.12g}")


def _mean(name: str, given: float | None, defined: float | None, box: Box, own: Tolerance) -> float:
    mean = defined if given is None else given
    if mean is None or name.casefold() in map(str.casefold, box.names):
        raise InputError(
            f"{name} has a tolerance, but is no variable. {suggestion(name, box.names, False)} "
            'A name that only scatters needs a mean too, as in {"mean": 5, "sigma": 0.1}.'
        )
    if defined is not None and not math.isclose(mean, defined, rel_tol=1e-9):
        raise InputError(
            f"{name} is defined as {defined:g}, but its mean is {mean:g}. Keep one of them."
        )
    if own.is_share and mean == 0:
        raise InputError(f"The mean of {name} is 0, so a share of it is no scatter. Give a number.")
    return mean


def require_digits(name: str, own: Tolerance, spec: str, nominals: Iterable[float]) -> None:
    """Refuse a marker's format that would round the scatter away, at any of these values."""
    for nominal in (float(value) for value in nominals if value or not own.is_share):
        width = own.width * (abs(nominal) if own.is_share else 1.0)
        texts = {written(nominal + share * width, spec) for share in np.linspace(0, 1, 7).tolist()}
        if len(texts) <= LEAST_STEPS:
            raise InputError(
                f"The format {spec!r} is too coarse for the tolerance of {name}: "
                f"around {nominal:g} "
                f"it writes only {listing(sorted(texts))}. Give it more digits."
            )
