"""Measurements and their standard deviations, from the forms in which users give them."""

import math
import re
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from eabc_opt.goal.cases import Cases
from eabc_opt.goal.misfit import EVERY_CASE, ROBUST, Measured, scatter_of
from eabc_opt.problem.stated import checked_curve
from eabc_opt.support.arrays import Floats, as_floats
from eabc_opt.support.checks import listing, one_of, shortened, suggestion
from eabc_opt.support.errors import InputError
from eabc_opt.support.labelled import is_frame, is_missing, is_record

KEYS = ("values", "along", "at", "scale", "between")
OVERLOADS = (9.9e37, 9.91e37)  # what SCPI instruments write for an overload, and for no reading
OUTLYING = 20.0  # A number like -9999 is taken for a mark if it is so many times all others.

ByCase = dict[str, Any]


def checked_measured(measured: Any, sigma: Any, cases: Cases | None) -> Measured:
    """Return the measurements in the form in which they are stored.

    With cases, an output may have a dict by label, or the name of a case's column.
    """
    if not (is_record(measured) or is_frame(measured)):
        raise InputError(f"measured must be a dict by output, but is {shortened(repr(measured))}.")
    values = _by_output(measured, cases)
    if sigma is not None and not (is_record(sigma) or is_frame(sigma)):
        if isinstance(sigma, str) or np.ndim(sigma):
            raise InputError(
                f"sigma must be one number or a dict by output, but is {shortened(repr(sigma))}."
            )
        sigma = dict.fromkeys(values, sigma)
    sigmas = {} if sigma is None else _by_output(sigma, cases)
    for name in sigmas.keys() - values.keys():
        raise InputError(f"sigma has {name!r}, which is not measured. {suggestion(name, values)}")

    found: Measured = {}
    for name, by_case in values.items():
        own_sigmas = sigmas.get(name, {})
        if EVERY_CASE in by_case and own_sigmas.keys() - {EVERY_CASE}:
            by_case = dict.fromkeys(cases.by_label() if cases else (), by_case[EVERY_CASE])
        for label, given in by_case.items():
            keys = dict(given) if isinstance(given, Mapping) else {"values": given}
            own_sigma = own_sigmas.get(label, own_sigmas.get(EVERY_CASE))
            for part, *its_own in _real_parts(name, keys, own_sigma):
                found.setdefault(part, {})[label] = _measurement(part, *its_own)
    every = [own for by_case in found.values() for own in by_case.values()]
    if len({"sigma" in own for own in every}) > 1:
        raise InputError("Some measurements have a sigma, and others have none. Give it for all.")
    if found and not any(value is not None for own in every for value in own["values"]):
        raise InputError(f"The measurements of {listing(found)} hold no number.")
    return found


def with_scatter(measured: Measured, loss: str) -> Measured:
    """Give each output that lacks a sigma a scatter of its own, so that units do not matter.

    A single output needs none, unless the loss must tell which readings are wild.
    """
    found: Measured = {}
    for name, by_case in measured.items():
        found[name] = {
            k: {n: v for n, v in own.items() if n != "scatter"} for k, own in by_case.items()
        }
        if (len(measured) > 1 or loss == ROBUST) and "sigma" not in next(iter(by_case.values())):
            scatter = _pooled_scatter(list(by_case.values()))
            found[name] = {label: own | {"scatter": scatter} for label, own in found[name].items()}
    return found


def _pooled_scatter(by_case: list[dict[str, Any]]) -> float:
    squares, counts = [], []
    for own in by_case:
        values = np.array(own["values"], dtype=float)
        places, rows = np.array(own.get("at", range(len(values))), float), np.isfinite(values)
        if rows.any():
            compared = np.log(values[rows]) if own.get("scale") == "log" else values[rows]
            squares.append(scatter_of(places[rows], compared) ** 2)
            counts.append(rows.sum())
    # Few digits, so that a resumed study on another machine finds the same.
    return float(f"{np.average(squares, weights=counts) ** 0.5:.3g}") if squares else 1.0


def _by_output(given: Any, cases: Cases | None) -> dict[str, ByCase]:
    rows, found = cases.by_label() if cases else {}, dict[str, ByCase]()
    for key, own in given.items():
        is_nested = is_record(own) and "values" not in own
        if is_nested and key in rows and not rows.keys() >= {*map(str, own.keys())}:
            for name, numbers in own.items():
                found.setdefault(name, {})[key] = numbers
        elif is_nested:
            for label in (label for label in map(str, own.keys()) if label not in rows):
                raise InputError(
                    f"{key} is measured in the case {label!r}, but there is none. "
                    f"{suggestion(label, rows)}"
                )
            found[key] = {str(label): numbers for label, numbers in own.items()}
        elif isinstance(own, str) and cases and own in cases.numeric:
            found[key] = {label: row[own] for label, row in rows.items()}
        else:
            found[key] = {EVERY_CASE: own}
    return found


def _real_parts(
    name: str, keys: dict[str, Any], sigma: Any
) -> Iterator[tuple[str, dict[str, Any], Any]]:
    """Yield a measurement as it is, or the two parts of a complex one, each with its sigma."""
    entries = np.array(keys.get("values"), dtype=object).ravel()
    if not any(isinstance(entry, complex | np.complexfloating) for entry in entries):
        yield name, keys, sigma
        return
    if keys.get("scale") == "log":
        raise InputError(
            f"{name} is complex, so it has no logarithmic scale. For relative errors, give a sigma "
            "in proportion to abs(values)."
        )
    gap = complex(math.nan, math.nan)
    values = np.array([gap if is_missing(entry) else entry for entry in entries], dtype=complex)
    values[np.isnan(values)] = gap
    for part in ("real", "imag"):
        own_sigma = getattr(np.asarray(sigma), part) if np.iscomplexobj(sigma) else sigma
        yield f"{name}.{part}", keys | {"values": getattr(values, part)}, own_sigma


def _measurement(name: str, keys: dict[str, Any], sigma: Any) -> dict[str, Any]:
    keys = {key: value for key, value in keys.items() if value is not None or key == "values"}
    for key in keys.keys() - {*KEYS}:
        raise InputError(f"The measurement of {name} has the key {key!r}. {suggestion(key, KEYS)}")
    if "values" not in keys or ("along" in keys) != ("at" in keys):
        raise InputError(
            f"The measurement of {name} needs values, or values, along and at, but has "
            f"{listing(keys)}."
        )
    values = _without_marks(name, checked_curve(keys["values"], f"The measurement of {name}"))
    given = {"at": keys.get("at"), "sigma": sigma}
    columns = {k: checked_curve(v, f"{k} of {name}") for k, v in given.items() if v is not None}
    for key, numbers in columns.items():
        if len(numbers) not in (len(values), 1 if key == "sigma" else -1):
            raise InputError(
                f"{name} has {len(values)} measured values, but {len(numbers)} for {key}."
            )
    if "between" in keys:
        values[~_is_taken(name, keys.pop("between"), columns.get("at"))] = np.nan
    for key, numbers in columns.items():
        if not ((np.isfinite(numbers) & ((numbers > 0) | (key == "at"))) | np.isnan(values)).all():
            wanted = "place" if key == "at" else "sigma above 0"
            raise InputError(f"Each measured value of {name} needs a finite {wanted}.")
        keys[key] = _plain(numbers)
    if np.isinf(values).any():
        raise InputError(f"A measured value of {name} is infinite. Mark a gap as NaN.")
    if one_of(f"The scale of {name}", keys.pop("scale", "linear"), ("linear", "log")) == "log":
        if (values <= 0).any():
            raise InputError(
                f"{name} is compared on a log scale, but has the reading {np.nanmin(values):g}. "
                "Mark such readings as gaps, or leave them out by between."
            )
        keys["scale"] = "log"
    return keys | {"values": _plain(values)}


def _is_taken(name: str, between: Any, places: Floats | None) -> Any:
    ends = as_floats(between, f"between of {name}")
    if places is None or ends.shape != (2,) or not ends[0] <= ends[1]:
        raise InputError(
            f"between of {name} takes [low, high] among the places that it is measured along, but "
            f"is {between!r}{' with no along' * (places is None)}."
        )
    if not (is_taken := (places >= ends[0]) & (places <= ends[1])).any():
        raise InputError(
            f"No reading of {name} lies between {ends[0]:g} and {ends[1]:g}. Its places run from "
            f"{np.nanmin(places):g} to {np.nanmax(places):g}."
        )
    return is_taken


def _without_marks(name: str, values: Floats) -> Floats:
    """Make a meter's overload mark a gap, and refuse a number that may be another such mark."""
    values[np.isclose(np.abs(values)[:, None], OVERLOADS, rtol=1e-6).any(axis=1)] = np.nan
    sizes = np.unique(np.abs(values[np.isfinite(values)]))
    if len(values) > 3 and len(sizes) > 1 and sizes[-1] > OUTLYING * sizes[-2] > 0:
        is_all_nines = re.fullmatch(r"[679]99+(\.9*)?", f"{sizes[-1]:.12g}")
        if is_all_nines or sizes[-1] > max(1e19, 1e12 * sizes[-2]):
            mark = values[np.abs(values) == sizes[-1]][0]
            raise InputError(
                f"The measurement of {name} has {mark:g}, which looks like an instrument's mark "
                "for no reading. Make it a gap: an empty cell, or NaN."
            )
    return values


def _plain(numbers: Floats) -> list[float | None]:
    """Return a list with None for NaN, which would differ from itself."""
    return [None if math.isnan(value) else value for value in numbers.tolist()]
