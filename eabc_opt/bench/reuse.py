"""Whether the runs in a folder still stand for today's settings, methods and problems."""

import warnings
from typing import Any

import numpy as np

from eabc_opt.bench.cases import Case
from eabc_opt.bench.folder import Folder, RunRecord, key_of
from eabc_opt.bench.protocol import Trial, perform
from eabc_opt.problem.changes import changes
from eabc_opt.support.errors import InputError

AGREEMENT = 1e-7  # another processor rounds differently


def take_over(folder: Folder, protocol: dict[str, Any], trials: list[Trial]) -> None:
    """Ready the folder for these trials, or refuse it and leave it as it is.

    A colony whose source has changed is run again, since an upgrade is nobody's mistake.
    """
    stored, runs = folder.stored_settings(), folder.runs()
    methods = {trial.method.label: trial.method for trial in trials}
    earlier = {
        label: stored["methods"].get(label, "")
        for label in methods.keys() & {run["method"] for run in runs}
    }
    outdated = {label for label, mark in earlier.items() if methods[label].is_earlier_self(mark)}
    found = changes(stored.get("protocol", {}), protocol) if runs else []
    found += [
        f"{label} was {mark} and is now {methods[label].fingerprint()}"
        for label, mark in earlier.items()
        if label not in outdated and not methods[label].made(mark)
    ]
    if found:
        raise InputError(
            f"{folder.path} holds runs made with other settings: {'; '.join(found)}. "
            "Use the same settings, or another folder."
        )
    replayed = _check_problems(folder, [r for r in runs if r["method"] not in outdated], trials)
    if outdated:
        folder.set_aside(outdated)
        warnings.warn(
            f"The search of {', '.join(sorted(outdated))} has changed since its runs in "
            f"{folder.path} were made. They are now in outdated.jsonl, and are made again.",
            stacklevel=3,
        )
    marks = {label: method.fingerprint() for label, method in methods.items()}
    folder.begin(stored | {"protocol": protocol, "methods": stored["methods"] | marks})
    for run in replayed:
        folder.add(run)


def _check_problems(folder: Folder, runs: list[RunRecord], trials: list[Trial]) -> list[RunRecord]:
    """Evaluate each run's best point again. Returns the runs that had to be made again for this."""
    replayed, planned = [], {trial.key: trial for trial in trials}
    for case in {(trial.case.name, trial.case.dim): trial.case for trial in trials}.values():
        own = [run for run in runs if (run["problem"], run["dim"]) == (case.name, case.dim)]
        witnessed = [run for run in own if "witness" in run]
        is_same = all(_still_holds(run, case) for run in witnessed)
        # The first release kept no points, so one of its runs is repeated as a whole.
        if case.is_users and not witnessed:
            for run in [run for run in own if key_of(run) in planned][:1]:
                replayed.append(perform(planned[key_of(run)]))
                is_same = _agree(run["trace"], replayed[-1]["trace"])
        if not is_same:
            raise InputError(
                f"{folder.path} holds runs on another problem called {case.name}: its values, "
                "bounds, start or sense have changed. Rename the problem, or use another folder."
            )
    return replayed


def _still_holds(run: RunRecord, case: Case) -> bool:
    if run["definition"] != case.definition:
        return False
    then = run["witness"]["values"]
    with np.errstate(all="ignore"):
        now = case.problem._answers(np.array([run["witness"]["x"]])).values[0]
    return _agree(then, now) or bool(np.isnan(then[0]) and np.isnan(now[0]))


def _agree(one: Any, other: Any) -> bool:
    return np.shape(one) == np.shape(other) and np.allclose(
        one, other, rtol=AGREEMENT, atol=AGREEMENT**2, equal_nan=True
    )
