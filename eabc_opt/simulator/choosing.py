"""The design that ``--at`` names."""

from collections.abc import Callable

import numpy as np

from eabc_opt.run.run import Run
from eabc_opt.space.space import Space
from eabc_opt.support.arrays import Floats
from eabc_opt.support.checks import suggestion
from eabc_opt.support.errors import InputError


def design_at(at: str, space: Space, usual: Floats, study: Callable[[], Run]) -> Floats:
    """Return the design for ``best`` or an id, followed by any changes as ``name=value``.

    With changes alone, they are made to the `usual` design.
    """
    changes = [part.strip() for part in at.split(",") if part.strip()]
    params = space.params(usual)
    if not changes or "=" not in changes[0]:
        params |= _of_study(study, changes.pop(0) if changes else "")
    for change in changes:
        name, _, value = (part.strip() for part in change.partition("="))
        if name not in params:
            raise InputError(
                f"--at names {name!r}, which is no variable. {suggestion(name, params)} Write "
                "name=value,name=value, with decimal points."
            )
        try:
            params[name] = value if name in space.choices else float(value)
        except ValueError:
            raise InputError(f"--at has {name}={value}, which is not a number.") from None
    return space.checked_points(params, "--at")[0]


def _of_study(study: Callable[[], Run], at: str) -> dict[str, object]:
    if at.casefold() != "best" and not (at.isdecimal() and len(at) < 18):
        raise InputError(f"--at takes best, a simulation's id or name=value,..., but is {at!r}.")
    run = study()
    x = run.points(np.array([int(at)])).get(int(at)) if at.isdecimal() else run.best and run.best.x
    if not isinstance(x, np.ndarray):
        what = f"simulation {at}" if at.isdecimal() else "best design yet"
        raise InputError(f"{run.path or 'The study'} has no {what}. eabc export lists what it has.")
    return run.spec.designs.params(run.spec.goal.designs(x))
