"""The parts that are built from a design, and the space in which their simulations are modelled."""

import numpy as np

from eabc_opt.goal.tolerances import Tolerance
from eabc_opt.problem.spec import Spec
from eabc_opt.space.choice import Choice
from eabc_opt.space.space import Space
from eabc_opt.space.variables import Discrete, Real, Variable, ends
from eabc_opt.support.arrays import Floats

REACH = 6.0  # The modelled range holds the parts of this normal score.
WIDE_LIST = 10.0  # A list whose ends differ by this ratio is modelled on a logarithmic axis.


def built(spec: Spec, simulations: Floats, deviations: Floats) -> Floats:
    """Return nominal `simulations` with these `deviations`, in widths. One row serves for all."""
    columns = [spec.space.names.index(name) for name in spec.tolerances.by_name]
    x = np.array(
        np.broadcast_to(simulations, (max(len(simulations), len(deviations)), simulations.shape[1]))
    )
    x[:, columns] += spec.tolerances.widths(x[:, columns]) * deviations
    return x


def drawn_parts(spec: Spec, design: Floats, count: int, rng: np.random.Generator) -> Floats:
    """Return the simulations of `count` random parts, each in every case, as they are written."""
    deviations = spec.tolerances.deviations(rng.normal(size=(count, len(spec.tolerances.by_name))))
    nominal = np.tile(spec.simulations(design[None]), (count, 1))
    return spec.space.as_written(built(spec, nominal, deviations.repeat(spec.n_cases, axis=0)))


def modelled_space(spec: Spec) -> Space:
    """Return the box of all that can be simulated, with an axis for each thing that varies.

    Whatever has a tolerance is real, and reaches as far as its parts do. A case is one more choice,
    which its values describe.
    """
    box, tolerances = spec.designs.box, spec.tolerances
    variables = dict(zip(box.names, box.variables, strict=True))
    for name, mean in tolerances.means.items():
        # A range of at least this ratio lets the models try logarithms.
        low, high = sorted((mean / 1.5, mean * 1.5))
        variables[name] = Real(low, high)
        if not mean and name not in tolerances.by_name:
            variables[name] = Real(-1.0, 1.0)
    for name, own in tolerances.by_name.items():
        variables[name] = _widened(variables[name], own, tolerances.means.get(name))
    if spec.cases is not None:
        variables[spec.space.names[-1]] = Choice(_described_cases(spec))
    if variables.keys() == {*box.names} and not tolerances:
        return box
    pins = {name: value for name, value in box.pins.items() if name not in tolerances.by_name}
    return Space(
        variables, {n: f for n, f in box.formats.items() if n not in tolerances.by_name}, pins
    )


def _widened(variable: Variable, tolerance: Tolerance, mean: float | None) -> Real:
    low, high = ends(variable)
    nominal = np.array([low, high] if mean is None else [mean, mean])
    widths = tolerance.width * (np.abs(nominal) if tolerance.is_share else 1.0)
    least, most = nominal + 1.05 * widths * tolerance.deviations(np.array([-REACH, REACH]))
    if low > 0 and (tolerance.is_share or mean is not None):
        least = max(least, low / 20)  # a sign change is too rare to give up the logarithms for
    is_log = getattr(variable, "log", isinstance(variable, Discrete) and high > WIDE_LIST * low)
    return Real(float(min(least, low)), float(max(most, high)), bool(is_log and least > 0))


def _described_cases(spec: Spec) -> dict[int, dict[str, float]]:
    """Return the numbers that tell the cases apart, by each case's number."""
    cases = spec.cases
    assert cases is not None
    rows: dict[int, dict[str, float]] = {k: {} for k in range(len(cases.rows))}
    for column in cases.columns:
        values = [row.get(column) for row in cases.rows]
        is_numeric = all(isinstance(value, int | float) for value in values)
        kinds = list(dict.fromkeys(values))
        for row, value in zip(rows.values(), values, strict=True):
            if is_numeric and len(kinds) > 1:
                row[f"c{len(row)}"] = float(value or 0.0)
            elif 1 < len(kinds) < len(values):  # text that differs in every case is only a name
                row |= {f"c{len(row) + k}": float(value == kind) for k, kind in enumerate(kinds)}
    return rows
