"""Short phrases for what differs between the problem of a study and today's."""

from collections.abc import Collection, Mapping, Sequence
from typing import Any

import numpy as np

from eabc_opt.evaluation.binding import near_name
from eabc_opt.goal.goal import Goal
from eabc_opt.space.choice import Choice
from eabc_opt.space.known_functions import KnownFunctions
from eabc_opt.space.space import Space
from eabc_opt.space.variables import Discrete, Integer, Variable
from eabc_opt.support.checks import listing, shortened
from eabc_opt.syntax.limits import Limit

NAMED = 3  # changes of one kind that are spelt out before the rest are counted


def changes(old: dict[str, Any], new: dict[str, Any]) -> list[str]:
    """A phrase for each key whose value differs."""
    return [
        f"{key} was {shortened(str(old.get(key, 'absent')))} and is now "
        f"{shortened(str(new.get(key, 'absent')))}"
        for key in {**old, **new}
        if old.get(key) != new.get(key)
    ]


def of_names(kind: str, old: Sequence[str], new: Sequence[str]) -> list[str]:
    gone, added = (
        [n for n in one if n not in other] for one, other in ((old, {*new}), (new, {*old}))
    )
    return [
        f"the {kind} {names[0]} is {state}" if len(names) == 1
        else f"the {kind}s {listing(names, NAMED)} are {state}"
        for names, state in ((gone, "gone"), (added, "new"))
        if names
    ]  # fmt: skip


def of_digests(old: dict[str, str], new: dict[str, str]) -> list[str]:
    found = [f"{label} has changed" for label in old if new.get(label, old[label]) != old[label]]
    found += [f"{label} is gone" for label in old if label not in new]
    return _first_few(found + [f"{label} is new" for label in new if label not in old])


def of_entries(kind: str, old: Mapping[str, Any], new: Mapping[str, Any]) -> list[str]:
    changed = [
        f"the {kind} {name} has changed" for name in old if new.get(name, old[name]) != old[name]
    ]
    return _first_few(changed) + of_names(kind, list(old), list(new))


def unusable_space(old: Space, new: Space) -> list[str]:
    """What gives the stored points another meaning."""
    if old.names != new.names:
        return of_names("variable", old.names, new.names) or ["the variables are in another order"]
    found = []
    for name, was, now in zip(old.names, old.variables, new.variables, strict=True):
        if isinstance(was, Choice) != isinstance(now, Choice):
            found.append(_variable_change(name, was, now))
        elif isinstance(was, Choice) and isinstance(now, Choice):
            found += _unusable_choice(name, was, now)
        formats = [space.formats.get(name) or "the default" for space in (old, new)]
        if old.is_real[old.names.index(name)] and formats[0] != formats[1]:
            found.append(f"the format of {name} was {formats[0]} and is now {formats[1]}")
    return _first_few(found)


def unscorable_goal(old: Goal, new: Goal, recorded: Collection[str] | None) -> list[str]:
    if old.has_names != new.has_names:
        kinds = ["named outputs" if goal.has_names else "f, g and h" for goal in (old, new)]
        return [f"the function gave {kinds[0]} and now gives {kinds[1]}"]
    if recorded is None:
        return []
    lacking = [n for n in new.needs.lacking(recorded) if n not in (*old.outputs, *old.patterns)]
    if not lacking:
        return []
    hint = near_name(new, lacking[0], recorded).replace("Did", " (did").replace("?", "?)")
    if len(lacking) > 1:
        return [f"the outputs {listing(lacking, NAMED)} were not recorded{hint}"]
    return [f"the output {lacking[0]} was not recorded{hint}"]


def of_variables(old: Space, new: Space) -> list[str]:
    pairs = zip(old.names, old.variables, new.variables, strict=False)
    return _first_few([_variable_change(name, was, now) for name, was, now in pairs if was != now])


def of_limits(old: list[Limit], new: list[Limit]) -> list[str]:
    if old == new:
        return []
    gone, added = (
        [lim for lim in one if lim not in other] for one, other in ((old, {*new}), (new, {*old}))
    )
    found = []
    for was in list(gone):
        now = next((limit for limit in added if _is_same_side(was, limit)), None)
        if now is not None:
            gone.remove(was)
            added.remove(now)
            found.append(
                f"the limit {was.text} "
                + ("has changed" if now.text == was.text else f"is now {now.text}")
            )
    found = _first_few(found)
    found += of_names("limit", [limit.text for limit in gone], [limit.text for limit in added])
    # A study of the first format lists its equalities last, wherever they were written.
    in_columns = [sorted(limits, key=lambda limit: limit.is_equality) for limits in (old, new)]
    return found or ["the limits are in another order"] * (in_columns[0] != in_columns[1])


def of_functions(old: KnownFunctions, new: KnownFunctions) -> list[str]:
    if not old.names or old.names != new.names:
        return []
    was, now = (np.reshape(one.signature, (-1, len(old.names))) for one in (old, new))
    with np.errstate(all="ignore"):
        differs = ~np.isclose(was, now, rtol=1e-9, atol=0.0).all(axis=0)
    return _first_few(
        [f"the known limit {old.names[k]} has changed" for k in np.flatnonzero(differs)]
    )


def _first_few(phrases: list[str]) -> list[str]:
    if len(phrases) <= NAMED + 1:
        return phrases
    return [*phrases[:NAMED], f"{len(phrases) - NAMED} more have changed likewise"]


def _is_same_side(one: Limit, other: Limit) -> bool:
    def side(limit: Limit) -> tuple[Any, ...]:
        return limit.is_equality, {(factor > 0, name) for factor, name in limit.excess.terms}

    return one.text == other.text or side(one) == side(other)


def _unusable_choice(name: str, was: Choice, now: Choice) -> list[str]:
    """A study holds indices, so options can only be added at the end."""
    if now.labels[: len(was.labels)] != was.labels:
        gone = [repr(label) for label in was.labels if label not in now.labels]
        if gone:
            return [f"the choice {name} has lost {listing(gone, NAMED)}"]
        return [f"the options of {name} are in another order (add new ones at the end)"]
    for label in was.labels:
        old_row, new_row = was.row(label), now.row(label)
        for column in old_row.keys() & new_row.keys():
            if old_row[column] != new_row[column]:
                key = f"{name}.{column} of {label!r}"
                return changes({key: old_row[column]}, {key: new_row[column]})
    return []


def _variable_change(name: str, was: Variable, now: Variable) -> str:
    if isinstance(was, Discrete) and isinstance(now, Discrete):
        old, new = (list(map(str, variable.values)) for variable in (was, now))
    elif isinstance(was, Choice) and isinstance(now, Choice):
        old, new = (list(map(repr, variable.labels)) for variable in (was, now))
    else:
        return f"the variable {name} was {_described(was)} and is now {_described(now)}"
    return f"of the variable {name}, " + (
        " and ".join(of_names("value", old, new)) or "the columns differ"
    )


def _described(variable: Variable) -> str:
    if isinstance(variable, Choice):
        return "a choice"
    if isinstance(variable, Discrete):
        return f"one of {listing(variable.values, NAMED)}"
    kind = " (whole)" if isinstance(variable, Integer) else " (log)" * variable.log
    if step := getattr(variable, "step", None):
        kind = f" in steps of {step:.15g}"
    return f"from {variable.low:.15g} to {variable.high:.15g}{kind}"
