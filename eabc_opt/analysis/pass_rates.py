"""The pass rates of designs that a user asks about, from a study's records."""

from dataclasses import replace

import numpy as np
import scipy

from eabc_opt.analysis.forecasts import Forecaster
from eabc_opt.evaluation.answers import scored
from eabc_opt.evaluation.observations import Observations, Schema
from eabc_opt.goal.tolerances import PASS_RATE
from eabc_opt.insights import Forecast
from eabc_opt.numerics.confidence import Z_OF_LEVEL
from eabc_opt.reliability.estimate import FINE_SAMPLE, ROUGH_SAMPLE, UNRATED_SHARE, rating_of
from eabc_opt.reliability.part_models import PartModels, new_fitter
from eabc_opt.reliability.table import PartTable
from eabc_opt.support.arrays import Floats
from eabc_opt.support.errors import InputError

MOST_DESIGNS, FINELY_RATED = 500, 10


def with_pass_rates(forecaster: Forecaster, designs: Floats, forecast: Forecast) -> Forecast:
    """Add the designs' pass rates to their forecast, and to its chance any limit on them."""
    spec, records = forecaster.spec, forecaster.records
    if len(designs) > MOST_DESIGNS:
        raise InputError(
            f"Each pass rate takes a sample of its own, so at most {MOST_DESIGNS} designs are "
            f"forecast at once, but there are {len(designs):,}. For the other outputs alone, use "
            "surrogate(output).predict."
        )
    table = PartTable()
    table.attach(spec, forecaster.layout, forecaster.rules)
    answers = scored(
        spec.goal,
        records.x,
        Observations(records.table, Schema(records.outputs, records.constraints)),
    )
    table.add(records.x, answers.values, answers.derived.all_named())
    rates = np.tile([np.nan, 0.0, 1.0], (len(designs), 1))
    if table.can_rate:
        fitter, count = None, FINE_SAMPLE if len(designs) <= FINELY_RATED else ROUGH_SAMPLE
        for row, design in enumerate(designs):
            fitter = new_fitter(table, fitter)
            own = rating_of(
                PartModels(table, fitter, design),
                design,
                spec.goal.allowed_failures or UNRATED_SHARE,
                count,
            )
            rates[row] = own.rate, own.low, own.high
    (rate, low, high), chance = rates.T, forecast.chance
    if (allowed := spec.goal.allowed_failures) is not None:
        lead = np.nan_to_num(rate) - (1 - allowed)
        chance = chance * scipy.special.ndtr(
            Z_OF_LEVEL * lead / (np.where(lead > 0, rate - low, high - np.nan_to_num(rate)) + 1e-12)
        )
    ends = {"outputs": rate, "low": low, "high": high}
    tables = {key: getattr(forecast, key) | {PASS_RATE: own} for key, own in ends.items()}
    return replace(forecast, **tables, chance=chance)
