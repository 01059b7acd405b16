"""Running one mix and the user's next step, with the oracle watching."""

from dataclasses import replace

import numpy as np
import pytest

from eabc_opt import AdaptiveEABCOptimizer, EABCOptimizer, StudyError, load
from tests.combinations import oracle
from tests.combinations.doors import (
    IMPORTED_DESIGNS,
    PRIOR_DESIGNS,
    FunctionDoor,
    JobDoor,
    table_of,
)
from tests.combinations.mixes import HEAVIEST, TIGHTER

MOST_TO_NOTICE = 5  # simulations that need a misspelt name, before the run must stop


def try_mix(mix, folder):
    """Raise if the mix breaks a promise."""
    door = (JobDoor if mix.is_job else FunctionDoor)(folder / "first")
    if mix.method == "eabc" and (mix.is_noisy or mix.goal == "front"):
        with pytest.raises(ValueError, match="Use the adaptive colony"):
            door.run(mix, mix.budget)
        assert not door.calls
        return
    if mix.next_step == "misspell":
        misspell(mix, door)
        return
    result = first_run(mix, door)
    check(mix, door, result, mix.budget)
    assert_same(load(door.study).result(), result)
    if mix.has_patience and not (mix.is_noisy or mix.is_job):
        end_by_patience(mix, FunctionDoor(folder / "open"))
    NEXT_STEPS[mix.next_step](mix, door, folder / "second")
    if mix.next_step not in ("tighten", "add_case"):  # which leave the study with another goal
        oracle.check_forecasts(mix, load(door.study).result())
    if (
        mix.next_step in ("extend", "break", "export")
        and mix.method == "adaptive"
        and not (mix.is_noisy or mix.is_job)
    ):
        (fit_robustly if mix.goal == "fit" else add_tolerances)(mix, door)


def optimizer_for(mix):
    kind = EABCOptimizer if mix.method == "eabc" else AdaptiveEABCOptimizer
    return kind(max_evals=mix.budget, random_state=mix.seed, batch_size=mix.batch_size)


def first_run(mix, door):
    if mix.has_imports:
        optimizer = optimizer_for(mix).start(door.problem(mix), checkpoint=door.study)
        assert optimizer.observe(table_of(mix, IMPORTED_DESIGNS)).added == 3 * mix.n_cases
    return door.run(mix, mix.budget)


def check(mix, door, result, budget):
    assert result.nfev == budget, result.message
    oracle.check_calls(mix, door.calls, result)
    imports = [mix.inputs(mix.design(*own)) for own in IMPORTED_DESIGNS if mix.has_imports]
    imported = [inputs for by_case in imports for inputs in by_case.values()]
    # A verified front holds only those of its imports that the run has simulated too.
    is_own_front = bool(result.front) and result.verified
    oracle.check_result(mix, door.calls + ([] if is_own_front else imported), result, door.edit)
    was_simulated = result.params in oracle.whole_designs(mix, door.calls)
    is_first_goal = budget == mix.budget  # a later goal may return to a design that was let go
    if mix.is_job and is_first_goal and was_simulated and (result.n_repeats or not mix.is_noisy):
        kept, wanted = door.kept_inputs(), mix.inputs(result.params).values()
        assert {*map(oracle.key_of, kept)} == {*map(oracle.key_of, wanted)}, "the decks are lost"


def assert_same(one, other):
    for name in ("x", "fun", "feasible", "nfev", "cases"):
        np.testing.assert_equal(getattr(one, name), getattr(other, name), err_msg=name)
    np.testing.assert_equal(*([design.fun for design in own.front] for own in (one, other)))


def assert_same_points(one, other):
    np.testing.assert_array_equal(*(load(door.study).evaluations().x for door in (one, other)))


def end_by_patience(mix, door):
    """A run that may end at any moment has a whole and true answer when it does."""
    cap = 3 * mix.budget
    result = optimizer_for(mix).set_params(max_evals=cap).minimize(door.problem(mix), patience=5)
    assert result.status == ("converged" if result.nfev < cap else "max_evals"), result.message
    oracle.check_calls(mix, door.calls, result)
    oracle.check_result(mix, door.calls, result)


def break_off(mix, door, folder):
    """An interrupted run goes on to the points of an unbroken one."""
    # A check of a noisy function would use up a repeat, and so change the noise that follows.
    if mix.is_job or mix.is_noisy:
        extend(mix, door, folder)
        return
    second = FunctionDoor(folder)
    second.breaks_at = 1 + mix.seed % (mix.budget - 1)
    assert first_run(mix, second).status == "interrupted"
    check(mix, second, second.run(mix, mix.budget), mix.budget)
    assert_same_points(door, second)


def ask_and_tell(mix, door, folder):
    """The user's own loop gets the same points."""
    if mix.is_job or mix.has_imports:  # only a run with a simulator checks imports
        extend(mix, door, folder)
        return
    second = FunctionDoor(folder)
    problem, prior = second.problem(mix), table_of(mix, PRIOR_DESIGNS) if mix.has_prior else None
    options = {"checkpoint": second.study, "prior": prior, "explore": mix.explore}
    optimizer = optimizer_for(mix).start(problem, **options)
    while not optimizer.done:
        batch = optimizer.ask()
        optimizer.tell(batch, [second.outputs(mix, params) for params in batch.params])
    check(mix, second, optimizer.result(), mix.budget)
    assert_same_points(door, second)


def extend(mix, door, folder):
    check(mix, door, door.run(mix, 2 * mix.budget), 2 * mix.budget)


def tighten(mix, door, folder):
    extend(replace(mix, limits=(*mix.limits, TIGHTER)), door, folder)


def add_case(mix, door, folder):
    if mix.loads and not mix.has_imports:
        mix = replace(mix, loads={"arctic": 1.75} | mix.loads)
    check(mix, door, door.run(mix, 3 * mix.budget), 3 * mix.budget)


def edit(mix, door, folder):
    """One output changes, in one case. The study must notice, also if no limit uses that output."""
    if np.isnan(load(door.study).result().x).any():
        return
    label = ["case0", HEAVIEST][mix.seed % 2]
    door.edit = [["sag", "spare", "cost"][mix.seed % 3], mix.loads.get(label)]
    if mix.is_noisy:  # an edit must stand out from the noise
        door.edit[0] = "spare"
    stored = load(door.study).result().nfev
    with pytest.raises(StudyError, match="changed"):
        door.run(mix, 2 * mix.budget)
    assert load(door.study).result().nfev == stored


def export(mix, door, folder):
    """A new study takes the old one, and its export, and has the same answer."""
    old = load(door.study)
    for number, source in enumerate([door.study, old.evaluations(as_frame=True)]):
        new = optimizer_for(mix).start(door.problem(mix), checkpoint=f"{folder}{number}.eabc")
        assert not new.observe(source).left
        if not mix.is_noisy:
            np.testing.assert_allclose(new.result().fun, old.result().fun, 1e-4)


def add_tolerances(mix, door):
    """The study goes on to a pass rate, which a count on the true model bears out."""
    spent = load(door.study).result().nfev
    result = door.run(replace(mix, is_built=True), spent + 2 * mix.budget)
    assert len(door.calls) == result.nfev + result.n_retries
    oracle.check_pass_rates(mix, result)
    assert_same(load(door.study).result(), result)


def fit_robustly(mix, door):
    """The study goes on under another loss, and its intervals hold the fit."""
    spent = load(door.study).result().nfev
    result = door.run(replace(mix, loss="robust"), spent + mix.budget)
    assert result.nfev == spent + mix.budget
    for name, interval in result.intervals.items():
        assert interval is None or interval[0] <= result.params[name] <= interval[1]


def misspell(mix, door):
    """A misspelt name stops the run with a suggestion, and takes nothing from the budget."""
    mix = replace(mix, has_prior=False, has_imports=False, is_fragile=False)
    word = next((limit.word for limit in mix.limits if limit.word), None)
    if word is not None:
        with pytest.raises(ValueError, match=f"Did you mean '{word}") as refusal:
            door.run(mix, mix.budget, misspelt=word)
        assert word + word[-1] in str(refusal.value)
        is_in_one_case = all(limit.only_in for limit in mix.limits if word in str(limit))
        assert is_in_one_case or len(door.calls) <= MOST_TO_NOTICE * mix.batch_size
    result = door.run(mix, mix.budget)
    assert (result.nfev, result.n_failed) == (mix.budget, 0), result.message
    # The simulations that showed the slip were not recorded, so the oracle must not count on them.
    recorded = load(door.study).evaluations(as_frame=True).to_dict("records")
    calls = [
        mix.inputs({name: row[name] for name in mix.bounds})[row.get("case")] for row in recorded
    ]
    oracle.check_result(mix, calls, result)


NEXT_STEPS = {
    "break": break_off,
    "extend": extend,
    "tighten": tighten,
    "add_case": add_case,
    "edit": edit,
    "export": export,
    "ask_tell": ask_and_tell,
}
