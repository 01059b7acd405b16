"""While nothing is feasible: how far each limit alone would have to give."""

from functools import lru_cache

import numpy as np

from eabc_opt.analysis.forecasts import Forecaster
from eabc_opt.insights import Relaxation
from eabc_opt.problem.margins import limit_records
from eabc_opt.space.cube import Cube
from eabc_opt.support.arrays import Floats, Ints

# The models are asked about so many limits, the tightest first, or fewer within this effort.
MOST_LIMITS, MOST_EFFORT = 12, 6_000_000
MOST_STEPS, DIFFERENCE = 40, 1e-6
ROOM = 1e-6  # that a forecast design leaves under the other limits, on the search's scale
REACHES = (1.0, 0.1)  # The second serves where the first leads beyond what the models know.
WIDEST = 0.2  # of a limited output's size: the interval up to which its forecast is trusted
LEAST_CHANCE = 0.1  # that a forecast design works at all
WORTH_SAYING = 0.02  # the share of a simulated design's miss by which a forecast must beat it


def relaxations(forecaster: Forecaster) -> list[Relaxation]:
    """Return what each limit on outputs would have to be relaxed to, the tightest limit first."""
    spec, goal = forecaster.spec, forecaster.spec.goal
    designs = np.unique(goal.designs(forecaster.records.x[~forecaster.records.has_failed]), axis=0)
    is_legal = spec.designs.box.admits if spec.known_functions.are_absent else spec.designs.admits
    designs = np.r_[forecaster.answer[None], designs[is_legal(designs)]]
    margins = np.nan_to_num(_margins(forecaster, designs), nan=-np.inf)
    is_simulated = forecaster.is_simulated(designs)
    known, columns = {k.text for k in [*goal.known, *goal.known_by_formula]}, dict[str, list[int]]()
    for j, text in enumerate(forecaster.layout.names[goal.n_further :]):
        if text not in known and 1 + goal.n_further + j not in goal.rate_columns:
            columns.setdefault(goal.written_texts.get(text, text), []).append(j)
    found, n_asked = [], min(MOST_LIMITS, MOST_EFFORT // forecaster.effort)
    for rank, text in enumerate(sorted(columns, key=lambda text: margins[0, columns[text]].min())):
        own = np.array(columns[text])
        misses = -margins[:, own].min(axis=1)
        others = np.maximum(-np.delete(margins, own, axis=1), 0).sum(axis=1)
        backing = np.flatnonzero(is_simulated & (others == 0))
        simulated = designs[backing[misses[backing].argmin()]] if len(backing) else None
        least, design = misses[backing].min(initial=np.inf), simulated
        starts = dict.fromkeys([0, int(np.lexsort((misses, others))[0])])
        for start in starts if rank < n_asked and not spec.known_functions.are_absent else ():
            tries = (_least_miss(forecaster, designs[start], own, reach) for reach in REACHES)
            x = next((x for x in tries if x is not None and _is_trusted(forecaster, x)), None)
            miss = np.inf if x is None else -_margins(forecaster, x[None])[0, own].min()
            if max(miss, 0.0) < (1 - WORTH_SAYING) * least:
                least, design = miss, x
        found.append(
            Relaxation(
                text,
                None if design is None else _bound(forecaster, design, own),
                None if simulated is None else _bound(forecaster, simulated, own),
            )
        )
    return found


def _margins(forecaster: Forecaster, designs: Floats) -> Floats:
    rules = forecaster.rules
    return rules.margins(forecaster.outcome(designs).values)[:, rules.n_further :]


def _bound(forecaster: Forecaster, design: Floats, own: Ints) -> float:
    """Return the value that a design gives to the limited side, at its worst among `own`."""
    outputs, values = (table[0] for table in forecaster.outcome(design[None]))
    named = dict(zip(forecaster.names, outputs.tolist(), strict=True))
    judged = forecaster.spec, forecaster.layout, forecaster.rules, design, values, named
    limits = limit_records(*judged)
    return min((limits[j] for j in own), key=lambda limit: limit.margin).value


@np.errstate(all="ignore")
def _least_miss(forecaster: Forecaster, start: Floats, own: Ints, reach: float) -> Floats | None:
    """Return the design that, by the models, meets the other limits and misses `own` the least.

    Only the real variables move, each by at most `reach` of its range.
    None says that no such design was found from `start`.
    """
    from scipy.optimize import minimize  # seldom needed, and slow to import

    space = forecaster.spec.designs
    cube, origin, axes = (
        Cube(space),
        space.encode(start[None])[0],
        np.flatnonzero(space.levels == 0),
    )
    first = _margins(forecaster, start[None])[0]
    if not len(axes) or not np.isfinite(first[own]).all():
        return None
    size, is_judged = abs(first[own].min()) or 1.0, np.isfinite(first)
    is_own = np.isin(np.arange(len(first)), own)

    @lru_cache(maxsize=1)
    def tangents(unknowns: tuple[float, ...]) -> tuple[Floats, Floats]:
        """Return the room under each limit and its slopes. The last unknown is the miss."""
        *place, miss = unknowns
        points = np.tile(origin, (len(axes) + 1, 1))
        points[:, axes] = place + DIFFERENCE * np.eye(len(axes) + 1, len(axes), -1)
        margins = _margins(forecaster, space.box.between_levels(points))
        known = -cube.known_values(points)
        room = np.where(is_own, margins / size + miss, margins - ROOM)[:, is_judged]
        room = np.nan_to_num(np.c_[room, known, -known[:, cube.known_is_equality]])
        by_miss = np.pad(is_own[is_judged], (0, room.shape[1] - is_judged.sum()))
        return room[0], np.c_[(room[1:] - room[0]).T / DIFFERENCE, by_miss]

    only_miss = np.eye(len(axes) + 1)[-1]
    solution = minimize(
        lambda unknowns: (unknowns[-1], only_miss),
        np.r_[origin[axes], max(-first[own].min() / size, 0.0)],
        jac=True,
        method="SLSQP",
        bounds=[*np.clip(origin[axes, None] + [-reach, reach], 0, 1), (0, None)],
        constraints={
            "type": "ineq",
            "fun": lambda unknowns: tangents(tuple(unknowns))[0],
            "jac": lambda unknowns: tangents(tuple(unknowns))[1],
        },
        options={"maxiter": MOST_STEPS},
    )
    origin[axes] = np.clip(np.nan_to_num(solution.x[:-1]), 0, 1)
    design = space.decode(origin[None])
    return design[0] if (_margins(forecaster, design)[0, ~is_own] >= -ROOM).all() else None


def _is_trusted(forecaster: Forecaster, design: Floats) -> bool:
    """Say whether the models know enough of a design for a bound to be quoted from it."""
    goal, forecast = forecaster.spec.goal, forecaster.forecast(design[None])
    limited = {name for limit in goal.limits for name in limit.names}
    limited.update(forecaster.records.constraints.names)
    for name, simulated in zip(forecaster.names, forecaster.validation[0].T, strict=True):
        if name in limited and np.isfinite(simulated).any():
            size = max(abs(forecast.outputs[name][0]), np.nanmedian(np.abs(simulated)))
            if forecast.high[name][0] - forecast.low[name][0] > WIDEST * size:
                return False
    return bool(forecaster.chance_to_work(design[None])[0] > LEAST_CHANCE)
