"""The promises, checked against the model itself and a log of its calls, with no product code."""

from collections import Counter, defaultdict
from dataclasses import replace

import numpy as np

from eabc_opt.analysis.forecasts import TooFewSimulationsError
from tests.combinations.mixes import MEASURED, NOISE, PRICES, SCATTER, WANTED_RATE, simulate

ROUNDING = 1e-9
LUCK = 6  # standard deviations that no mean is expected to stray


def outputs_by_case(mix, design, edit=None):
    """The true outputs, or None if the model fails in any case."""
    found = {
        label: simulate(inputs | {"fragile": mix.is_fragile}, edit)
        for label, inputs in mix.inputs(design).items()
    }
    return found if all("sag" in outputs for outputs in found.values()) else None


def true_objectives(mix, by_case):
    if mix.goal == "fit":
        return [
            sum(np.square(np.subtract(out["line"], MEASURED)).sum() for out in by_case.values())
        ]
    costs = [outputs["cost"] for outputs in by_case.values()]
    cost = np.mean(costs) if mix.combine == "mean" else max(costs)
    return [cost, *([next(iter(by_case.values()))["grip"]] if mix.goal == "front" else [])]


def least_room(mix, design, by_case):
    return min(
        limit.room(inputs, by_case[label])
        for limit in mix.limits
        for label, inputs in mix.inputs(design).items()
        if limit.only_in in (None, label)
    )


def design_in(call):
    return {name: value for name, value in call.items() if name != "load"}


def key_of(inputs):
    return tuple(sorted(inputs.items()))


def check_calls(mix, calls, result):
    """The budget is exact, nothing is paid for twice, and every design is legal."""
    assert len(calls) == result.nfev + result.n_retries, "the calls are not the counted ones"
    if mix.method == "adaptive" and not mix.is_noisy:
        repeats = sum(count - 1 for count in Counter(map(key_of, calls)).values())
        assert repeats <= result.n_retries, "a simulation was paid for twice"
    for call in calls:
        assert 0.2 <= call["a"] <= 4 and 0.2 <= call["b"] <= 4, call
        assert call.get("ribs", 0) in range(4) and call.get("stock", "oak") in PRICES, call
        assert mix.step is None or abs((call["a"] - 0.2) / mix.step % 1 - 0.5) > 0.499, call
        for limit in mix.limits:
            assert not limit.is_known or limit.room(call, {}) >= -ROUNDING, (limit.text, call)


def whole_designs(mix, calls):
    """The designs that were simulated in every case."""
    loads = defaultdict(set)
    for call in calls:
        loads[key_of(design_in(call))].add(call.get("load"))
    wanted = set(mix.loads.values()) or {None}
    return [dict(key) for key, seen in loads.items() if seen >= wanted]


def check_result(mix, calls, result, edit=None):
    """The answer was simulated in every case, its values are true, and nothing known beats it."""
    whole = whole_designs(mix, calls)
    known = [(design, out) for design in whole if (out := outputs_by_case(mix, design, edit))]
    if np.isnan(result.x).any():
        assert not known and not result.feasible, "a whole design is known, but there is no answer"
        return
    for limit in mix.limits:
        assert limit.text in {record.written for record in result.limits}, f"{limit.text} is gone"
    if mix.is_noisy:
        _check_noisy(mix, whole, result, edit)
        return
    for design in (result, *result.front):
        assert design.params in whole or not result.verified, "it was not simulated in every case"
        by_case = outputs_by_case(mix, design.params, edit)
        np.testing.assert_allclose(design.fun, true_objectives(mix, by_case), 1e-7, ROUNDING)
        room = least_room(mix, design.params, by_case)
        assert room >= -ROUNDING if result.feasible else room <= ROUNDING, "feasible is untrue"
    for label in mix.loads:
        true = outputs_by_case(mix, result.params, edit)[label]
        for name in ("cost", "sag", "spare"):
            assert np.isclose(result.cases[label][name], true[name]), f"{name} in {label} is untrue"
    signs = np.array([1, -1])[: len(mix.objectives)]
    answers = [signs * design.fun for design in result.front or [result]]
    for design, by_case in known:
        if least_room(mix, design, by_case) > ROUNDING:
            assert result.feasible, "a feasible design is known"
            rival = signs * true_objectives(mix, by_case)
            assert any((own <= rival + 1e-7).all() for own in answers), "a better design is known"


def _check_noisy(mix, whole, result, edit):
    has_simulated_limits = not all(limit.is_known for limit in mix.limits)
    assert result.n_repeats or not (result.feasible and has_simulated_limits), "it is unconfirmed"
    for design in (result, *result.front) if result.n_repeats else ():
        assert design.params in whole, "it was not simulated in every case"
        by_case = outputs_by_case(mix, design.params, edit)
        slack = LUCK * NOISE / design.n_repeats**0.5
        np.testing.assert_allclose(design.fun, true_objectives(mix, by_case), 1e-7, slack)
        # A test at 95% may be wrong, but not by much.
        assert not result.feasible or least_room(mix, design.params, by_case) > -slack


def check_forecasts(mix, result):
    """The answer is forecast as it is, and a changed design nearly as the true model has it."""
    if np.isnan(result.x).any():
        return
    try:
        forecast = result.predict({})
    except TooFewSimulationsError:
        assert mix.method == "eabc" or mix.is_fragile or len(mix.bounds) > 3
        return
    if not mix.is_noisy:
        objectives = [forecast.outputs[name] for name in mix.objectives]
        np.testing.assert_allclose(objectives, result.fun, 1e-9, 1e-12)
        assert forecast.chance == result.feasible
    changed = result.params | {"b": 0.95 * result.params["b"] + 0.1}
    for label, inputs in mix.inputs(changed).items():
        forecast, true = result.predict(changed, label or None), simulate(inputs)
        for name in ("spare", "grip", "cost", "sag"):
            slack = 0.02 * abs(true[name]) + 3 * NOISE * mix.is_noisy
            low, high = forecast.low[name], forecast.high[name]
            assert low - slack <= true[name] <= high + slack, (name, true[name], low, high)
    found = result.explain()
    if found.accuracy["grip"] > 0.99:  # it is a + 2 b
        assert abs(found.importance["grip"]["b"] - 0.8) < 0.05
    assert bool(found.relaxations) <= (not result.feasible)


def check_pass_rates(mix, result, count=1000):
    """A design that is called feasible passes about as often as was asked for."""
    simulated = replace(mix, limits=tuple(limit for limit in mix.limits if not limit.is_known))
    for design in (result.front or [result])[:2] if result.feasible else ():
        passed = 0
        for moves in np.random.default_rng(0).normal(0, SCATTER, (count, 2)):
            part = design.params | {
                n: design.params[n] + m for n, m in zip("ab", moves, strict=True)
            }
            by_case = outputs_by_case(mix, part)
            passed += bool(by_case) and (
                not simulated.limits or least_room(simulated, part, by_case) >= 0
            )
        assert 1 - passed / count <= 2 * (1 - WANTED_RATE), "the pass rate is untrue"
        assert design.scatter.low - 0.03 <= passed / count <= design.scatter.high + 0.03
