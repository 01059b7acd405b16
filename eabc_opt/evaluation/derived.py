"""The values of defined names, as further outputs of the simulations."""

from contextlib import suppress
from dataclasses import replace
from functools import lru_cache

import numpy as np

from eabc_opt.evaluation.observations import Observations, Schema
from eabc_opt.goal.goal import Goal
from eabc_opt.goal.operations import Evaluation, LengthError, UnevenError
from eabc_opt.support.arrays import Floats, Ints
from eabc_opt.support.errors import ShapeError
from eabc_opt.syntax.columns import entry_names, places_of


def with_definitions(
    goal: Goal, x: Floats, observed: Observations
) -> tuple[Observations, dict[int, str]]:
    """A defined name hides an output. By row, it also says why a formula has no value at all."""
    if not (goal.definitions or goal.names.columns or goal.tolerances) or not len(x):
        return observed, {}
    cases = x[:, -1].astype(np.int64).tolist() if goal.cases else [None] * len(x)
    if observed.is_given is None and len({*cases}) == 1:
        with suppress(UnevenError):
            found, fault = _extended(goal, x, observed, cases[0])
            return found, dict.fromkeys(range(len(x)), fault) if fault else {}
    replies, faults = [], {}
    for row, case in enumerate(cases):
        values, schema = observed.row(row)
        found, faults[row] = _extended(
            goal, x[row : row + 1], Observations(values[None], schema), case
        )
        replies.append(found.reply(0))
    whole = replace(Observations.stacked(replies), seconds=observed.seconds, notes=observed.notes)
    return whole, {row: fault for row, fault in faults.items() if fault}


def evaluation_of(goal: Goal, x: Floats, observed: Observations) -> Evaluation:
    """Of formulas on rows that gave the same outputs. One that they lack raises `KeyError`."""
    return Evaluation.on_table(goal.names.numbers(x), observed.schema.outputs, observed.table)


def _extended(
    goal: Goal, x: Floats, observed: Observations, case: int | None
) -> tuple[Observations, str]:
    """Add the formulas' values to rows of one case and one set of outputs. Return any fault."""
    outputs, names, scored = observed.schema.outputs, goal.names, {*goal.scored}
    definitions, fault = goal.definitions.covering(outputs), ""
    evaluation, added, tables = evaluation_of(goal, x, observed), list[str](), []
    # A constant is no result, unless a limit needs it.
    wanted = [name for name in names.defined if definitions.uses[name] or name in goal.formulas]
    wanted += [name for name in names.conditions if name in goal.inputs]  # the models need them
    for name in [*wanted, *(column for column in names.columns if column in scored)]:
        try:
            tables.append(evaluation.of(definitions.node(name, case)))
        except KeyError:  # an output is missing, which the caller reports
            continue
        except UnevenError:
            raise
        except LengthError as error:
            if name in goal.formulas and not fault:
                fault = f"{definitions.text(name)}: {error}"
            continue
        count = tables[-1].shape[1]
        is_curve = count > 1 or (f"{name}[0]" in scored and name not in scored)
        added += entry_names(name, count) if is_curve else [name]
        if count > 1 and name in scored:
            raise ShapeError(
                f"{definitions.text(name)} is a curve of {count} entries, but one number is "
                f"needed. Use sum, max or the like, or limit each entry as {name}[*]."
            )
    columns, kept = _unhidden(outputs, goal.hiding_names)
    table = np.concatenate([observed.table[:, columns], *tables, observed.constraints], axis=1)
    schema = Schema((*kept, *added), *observed.schema[1:])
    computed = {*map(names.owner, added)}
    for name in scored.difference(added):
        if (owner := names.owner(name)) and owner in computed and not fault:
            fault = f"{definitions.text(owner)} has no entry {name}"
    return Observations(table, schema, observed.seconds, observed.notes), fault


@lru_cache(maxsize=8)
def _unhidden(outputs: tuple[str, ...], hiding: tuple[str, ...]) -> tuple[Ints, tuple[str, ...]]:
    """Return the columns and the names of the outputs that none of the `hiding` names hides."""
    places = places_of(outputs)
    hidden = [j for name in hiding for j in places.get(name, ())]
    columns = np.delete(np.arange(len(outputs)), hidden)
    return columns, tuple(outputs[j] for j in columns.tolist())
