"""Checking before a run that every marker has a value, and can write all that it may get."""

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from eabc_opt.goal.definitions import Definitions
from eabc_opt.goal.goal import Goal
from eabc_opt.problem.tolerances import require_digits
from eabc_opt.simulator.program import CASE, SEED, Program
from eabc_opt.simulator.templates import Template, Value, filled
from eabc_opt.space.choice import Choice
from eabc_opt.space.variables import Discrete, Integer, Real, Variable, ends
from eabc_opt.support.checks import listing, suggestion
from eabc_opt.support.errors import InputError
from eabc_opt.support.numerals import field_width

LARGEST_SEED = 2**31 - 1


def checked_formats(
    program: Program, variables: Mapping[str, Variable], definitions: Definitions
) -> dict[str, str]:
    """The format of each real variable that has a marker."""
    cells: dict[str, list[Any]] = {
        f"{name}.{column}": [row[column] for row in catalogue.values()]
        for name, catalogue in program.catalogues.items()
        for column in next(iter(catalogue.values()))
    }
    if cases := definitions.names.cases:
        cells |= {name: [row[name] for row in cases.rows] for name in cases.columns}
        cells.setdefault(CASE, list(cases.labels))
    cells |= {name: [mean] for name, mean in definitions.names.conditions.items()}
    formats: dict[str, str] = {}
    used: set[str] = set()
    for where, template, name, spec in _markers(program):
        variable = variables.get(name)
        if name in definitions.names.defined:
            if not definitions.is_static(name):
                raise InputError(
                    f"{where} has the marker {{{{{name}}}}}, but its formula needs "
                    f"{listing([*definitions.outputs[name], *definitions.patterns[name]])}, "
                    "which only the simulation gives."
                )
            _require_fit(name, spec, [1.0], template, may_round=True)
            used.update(definitions.uses[name])
            continue
        if variable is None and name not in cells and name != SEED:
            hint = suggestion(
                name,
                [*variables, *cells, *definitions.names.defined],
                offer_all=len(variables) < 20,
            )
            raise InputError(
                f"{where} has the unknown marker {{{{{name}}}}}. {hint}"
                + (" A format reads like 10.4e." if ":" in name else "")
                + ' To write {{ itself, put {{"{{"}}.'
            )
        used.add(name)
        samples = cells.get(name, [LARGEST_SEED]) if variable is None else _samples(variable)
        _require_fit(name, spec, samples, template, may_round=isinstance(variable, Real))
        if isinstance(variable, Real):
            if spec and formats.get(name) and formats[name] != spec:
                raise InputError(f"{name} has two formats, {formats[name]} and {spec}. Use one.")
            formats[name] = formats.get(name) or spec
    for name, variable in variables.items() if program.templates else ():
        has_cell = isinstance(variable, Choice) and any(u.startswith(f"{name}.") for u in used)
        if name not in used and not has_cell:
            is_wide = any("\0" in t.pieces[0] for t in program.templates.values())
            raise InputError(
                f"The variable {name!r} is unused. Put {{{{{name}}}}} in a template or the "
                "command, or remove it."
                + (" If a template is UTF-16, say so under encoding." if is_wide else "")
            )
    return formats


def require_scatter(program: Program, goal: Goal) -> None:
    """Refuse a tolerance whose scatter would not reach the simulator: no part could fail."""
    definitions, space, used = goal.definitions, goal.space, {*goal.inputs}
    for _, _, name, spec in _markers(program):
        used.update(definitions.uses.get(name, [name]))
        if name in goal.tolerances.by_name and spec:
            nominal = (
                [goal.tolerances.means[name]]
                if name not in space.names
                else ends(space.variables[space.names.index(name)])
            )
            require_digits(name, goal.tolerances.by_name[name], spec, nominal)
    for name in goal.names.conditions.keys() - used if program.templates else ():
        raise InputError(
            f"{name} has a tolerance, but no marker or formula uses it. Put {{{{{name}}}}} in a "
            f"template, or remove it. {suggestion(name, used, offer_all=False)}".strip()
        )


def _markers(program: Program) -> Iterator[tuple[str, Template, str, str]]:
    sources = [(f"The template {name}", template) for name, template in program.templates.items()]
    for where, template in (*sources, *(("The command", word) for word in program.words)):
        for name, spec in dict.fromkeys(template.markers.values()):
            yield where, template, name, spec


def _samples(variable: Variable) -> Sequence[Value]:
    """The values that are hardest to write."""
    if isinstance(variable, Choice):
        return list(map(str, variable.labels))
    if isinstance(variable, Discrete):
        return list(variable.values)
    low, high = variable.low, variable.high
    if isinstance(variable, Integer):
        return [int(value) for value in (low, high, min(low + 1, high), max(high - 1, low))]
    near_zero = [sign * 1e-9 * abs(end) for sign, end in ((-1, low), (1, high))]
    return [low, high, *(value for value in near_zero if low < value < high)]


def _require_fit(
    name: str, spec: str, samples: Sequence[Value], template: Template, may_round: bool
) -> None:
    """Only a real variable can follow its format; other values must be written exactly."""
    for value in samples:
        try:
            text = filled(value, spec)
            text.encode(template.encoding)
        except UnicodeEncodeError:
            raise InputError(
                f"A template in {template.encoding} cannot hold {name} = {value!r}. Save it as "
                "UTF-8."
            ) from None
        except ValueError:
            example = "a bare width, such as 10" if isinstance(value, str) else "10.4e"
            raise InputError(f"The format {spec!r} does not suit {name}. Try {example}.") from None
        if spec and len(text) > field_width(spec):
            raise InputError(
                f"The format {spec!r} cannot fit {name} = {value!r} in its field. Make it at "
                f"least {len(text)} wide."
            )
        is_exact = isinstance(value, str) or math.isclose(float(text), value, rel_tol=1e-13)
        if not is_exact and not may_round:
            raise InputError(
                f"The format {spec!r} cannot write every value of {name}. Give it more digits."
            )
