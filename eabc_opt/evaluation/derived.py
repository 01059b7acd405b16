"""The values of defined names, as further outputs of the simulations."""

from dataclasses import replace

import numpy as np

from eabc_opt.evaluation.observations import Observations
from eabc_opt.goal.goal import Goal
from eabc_opt.goal.operations import Evaluation, LengthError
from eabc_opt.support.arrays import Floats
from eabc_opt.support.errors import ShapeError
from eabc_opt.syntax.columns import entry_names, places_of
from eabc_opt.syntax.formulas import Node


def with_definitions(
    goal: Goal, x: Floats, observed: Observations
) -> tuple[Observations, dict[int, str]]:
    """A defined name hides an output. By row, it also says why a formula has no value at all."""
    definitions = goal.definitions
    if not (definitions or definitions.columns) or not len(x):
        return observed, {}
    cases = x[:, -1].astype(np.int64).tolist() if goal.cases else [None] * len(x)
    if observed.is_given is None and len({*cases}) == 1:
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
    places, numbers = places_of(observed.schema.outputs), goal.space.numbers(goal.designs(x))

    def given(node: Node) -> Floats | None:
        if node.op != "name":
            return None
        name = node.value
        return numbers[name][:, None] if name in numbers else observed.table[:, places[name]]

    return Evaluation(len(x), given)


def _extended(
    goal: Goal, x: Floats, observed: Observations, case: int | None
) -> tuple[Observations, str]:
    definitions, outputs, fault = goal.definitions, observed.schema.outputs, ""
    patterns = {name for used in definitions.outputs.values() for name in used if "*" in name}
    matched = sorted(goal.matching([*outputs, *(goal.matched or ())], patterns)) if patterns else []
    found, needed = evaluation_of(goal, x, observed), {*map(definitions.owner, goal.scored)}
    names, tables, places = list[str](), [], places_of(outputs)
    # A constant is no result, unless a limit needs it.
    wanted = [name for name in definitions.names if definitions.uses[name] or name in needed]
    for name in [*wanted, *(column for column in definitions.columns if column in goal.scored)]:
        try:
            tables.append(found.of(definitions.node(name, case, matched)))
        except KeyError:
            continue
        except LengthError as error:
            fault = fault or f"{definitions.text(name)}: {error}" * (name in needed)
            continue
        count = tables[-1].shape[1]
        names += entry_names(name, count) if count > 1 else [name]
        if count > 1 and name in goal.scored:
            raise ShapeError(
                f"{definitions.text(name)} is a curve of {count} entries, but one number is "
                f"needed. Use sum, max or the like, or limit each entry as {name}[*]."
            )
    hidden = [
        j for name in (*definitions.names, *definitions.columns) for j in places.get(name, ())
    ]
    own = np.delete(observed.table[:, : len(outputs)], hidden, axis=1)
    kept = tuple(np.delete(np.array(outputs, dtype=object), hidden)) if hidden else outputs
    table = np.concatenate([own, *tables, observed.constraints], axis=1)
    return replace(
        observed, table=table, schema=observed.schema._replace(outputs=(*kept, *names))
    ), fault
