"""A run's evaluations as named columns: for the export, and as a pandas DataFrame."""

from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import numpy as np

from eabc_opt.result import Columns
from eabc_opt.run.run import Run
from eabc_opt.study.rows import values_of
from eabc_opt.support.arrays import Floats, point_keys
from eabc_opt.syntax.columns import curves_among, places_of, source_of

OWN_COLUMNS = ("id", "design_id", "feasible", "on_front", "status", "cause", "role", "seconds")
SHORTEST_CURVE = 9  # fewer entries are shown one by one


def as_data_frame(run: Run) -> Any:
    """Indexed by id. A curve that is too long for a column per entry has an array in each cell."""
    try:
        import pandas
    except ImportError:
        raise ImportError(
            "as_frame=True needs pandas. Install it with: pip install 'eabc-opt[tables]'"
        ) from None
    found = run.evaluations()
    (table,) = tables_of(run, [found])
    frame = pandas.DataFrame(table)
    for name in _output_columns(run):
        if name not in run.spec.space.names:
            frame[name] = frame[name].astype(float)  # None becomes NaN
    curves = [curves_of(outputs) for outputs in found.outputs] if run.long_curves else []
    for name in run.long_curves:
        frame[free_name(name, frame)] = pandas.Series([c.get(name) for c in curves], dtype=object)
    return frame.set_index(next(iter(table)))


def tables_of(run: Run, chunks: Iterable[Columns]) -> Iterator[dict[str, Any]]:
    """The id, the variables and case, the outputs or else f, g and h, and how each went.

    An output that a simulation did not give is None.
    """
    spec, goal, names = run.spec, run.spec.goal, _output_columns(run)
    front = {point_keys(d.x[None])[0] for d in run.result(True).front} if goal.n_further else None
    first_ids: dict[bytes, int] = {}
    for chunk in chunks:
        values = values_of(chunk)
        answers: dict[str, Any] = {n: [row.get(n) for row in chunk.outputs] for n in names}
        of_goal = (goal.objective, *goal.layout.names) if goal.has_names else ()
        for name, column in zip((goal.objective, *run.layout.names), values.T, strict=True):
            if name not in of_goal or (not names and name not in spec.space.names):
                answers.setdefault(name, column)
        own = {"feasible": spec.space.admits(chunk.x) & (run.rules is not None)}
        if run.rules is not None:
            with np.errstate(all="ignore"):
                own["feasible"] &= run.rules.score(values)[1] == 0
        if spec.cases or front is not None:
            keys = point_keys(goal.designs(chunk.x))
        if spec.cases:
            own["design_id"] = np.array([*map(first_ids.setdefault, keys, chunk.id)], np.int64)
        if front is not None:
            own["on_front"] = own["feasible"] & np.array([key in front for key in keys], bool)
        table = spec.space.columns(chunk.x)
        for name, column in answers.items():
            table[free_name(name, table)] = column
        table = {free_name("id", table): chunk.id} | table
        for name in OWN_COLUMNS[1:]:
            if name in own or name in chunk:
                table[free_name(name, table)] = own.get(name, chunk.get(name))
        yield table


def curves_of(outputs: Mapping[str, float], shortest: int = SHORTEST_CURVE) -> dict[str, Floats]:
    """The curves among one simulation's outputs."""
    stems = [stem for stem in curves_among(outputs) if f"{stem}[{shortest - 1}]" in outputs]
    if not stems:
        return {}
    places, values = places_of(tuple(outputs)), np.fromiter(outputs.values(), float)
    return {stem: values[places[stem]] for stem in stems}


def free_name(name: str, taken: Any) -> str:
    """A variable or an output may have taken it."""
    while name in taken:
        name += "_"
    return name


def _output_columns(run: Run) -> list[str]:
    """The goal's come first. A curve's name stands for its entries, and is no column."""
    goal, long = run.spec.goal, set(run.long_curves)
    stems = {*curves_among(run.output_names)} - {*run.output_names}
    names = dict.fromkeys([*(goal.scored + goal.outputs) * goal.has_names, *run.output_names])
    return [name for name in names if name not in stems and source_of(name) not in long]
