"""Chains of commands in one folder."""

import json
import math
import shutil

import numpy as np
import pytest

from eabc_opt.simulator import load_job
from tests.conftest import ROOT


def step(name, script, keys=""):
    command = json.dumps(["sh", "-c", script])
    return f'[[simulator.steps]]\nname = "{name}"\ncommand = {command}\n{keys}\n'


def chain(folder, *steps, shared=""):
    path = folder / "job.toml"
    path.write_text(
        'minimize = "cost"\nsubject_to = "load >= 1"\n[variables]\nx = { low = 0, high = 2 }\n'
        f"[search]\nmax_evals = 3\nseed = 0\n[simulator]\n{shared}\n{''.join(steps)}"
    )
    return path


def simulated(*arguments, **keywords):
    simulation = load_job(chain(*arguments, **keywords)).evaluator.simulate(np.array([1.5]))
    shutil.rmtree(simulation.folder)
    return simulation


def test_steps_share_a_folder_and_each_is_read_in_its_own_way(tmp_path):
    simulation = simulated(
        tmp_path,
        step("mesh", "echo {{x}} > mesh; echo cost = 99; echo cells = 8"),
        step(
            "solve", "echo C $(cat mesh); exit 3", "OK_exit_codes = [3]\npatterns.cost = 'C (.*)'"
        ),
        step("post", "printf 'a b\\n1 2\\n' > t", "output = 't'\ncolumns.load = 'b'"),
    )
    assert simulation.failure is None
    assert simulation.printed.values == {"cells": 8, "cost": 1.5, "load": 2}
    assert simulation.printed.readings["load"].source == "t of step post"
    endings = [(done.name, done.ending.exit_code, done.seconds > 0) for done in simulation.steps]
    assert endings == [("mesh", 0, True), ("solve", 3, True), ("post", 0, True)]


@pytest.mark.parametrize(("again", "missing"), [(1, None), (2, ("cost",))])
def test_two_steps_must_agree_on_a_name(tmp_path, again, missing):
    steps = step("a", "echo cost = 1; echo load = 1"), step("b", f"echo cost = {again}")
    failure = simulated(tmp_path, *steps).failure
    assert (failure and failure.missing) == missing


@pytest.mark.parametrize(
    ("script", "own", "shared", "cause"),
    [
        ("exit 4", "", "", "exit code 4"),
        ("sleep 60", "timeout = 0.5", "timeout = 100", "timed out after 0.5 s"),
        ("echo Diverged", "", "fail_on = 'diverged'", "printed 'diverged'"),
        ("true", "output = ['-', 'out']", "", "no file out"),
    ],
)
def test_a_failure_names_its_step_and_ends_the_chain(tmp_path, script, own, shared, cause):
    steps = step("mesh", "echo cost = 1"), step("solve", f"echo here; {script}", own)
    simulation = simulated(tmp_path, *steps, step("post", "echo load = 1"), shared=shared)
    assert simulation.failure.message == f"step solve: {cause}"
    assert len(simulation.steps) == 2 and simulation.printed.values == {"cost": 1}
    shown = "".join(stream.tail for stream in simulation.printed.streams)
    assert "here" in shown and "cost" not in shown


def test_a_step_runs_the_program_that_an_earlier_one_built(tmp_path):
    build = "printf '#!/bin/sh\\necho cost = 1; echo load = 2' > built; chmod +x built"
    run = '[[simulator.steps]]\nname = "run"\ncommand = ["./built"]'
    assert simulated(tmp_path, step("build", build), run).printed.values["load"] == 2


def test_a_run_keeps_each_steps_output_and_notices_an_edited_step(eabc, tmp_path):
    first = step("a/b", "echo cost = {{x}}")
    assert eabc("run", chain(tmp_path, first, step("c", "echo load = 2"))).returncode == 0
    assert "cost" in (tmp_path / "job.eabc.runs/best/eabc-1-a-b-stdout.txt").read_text()
    refused = eabc("run", chain(tmp_path, first, step("c", "echo load = 3")))
    assert refused.returncode == 1 and "the command" in refused.stderr


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("command = ['true']\n" + step("a", ""), "both steps and command"),
        ("output = 'f'\n" + step("a", ""), "Move output into its step"),
        (step("a", "") + step("a", ""), "Two steps are called 'a'"),
        (step("a", "", "files = ['f']"), "files is in step 1, but belongs in .simulator."),
        (step("a", "") + step("b", "", "timout = 1"), "'timout' in step 2. Did you mean 'timeout'"),
        (step("a", "", "columns.c = { lats = 2 }"), "in columns.c of step 1. Did you mean 'last'"),
        (step("a", "", "timeout = -1"), "timeout in step 1 is -1"),
        (step("a", "", "patterns.cost = '('"), "not a regular expression"),
        (step("a", "") + step("b", "{{z}}"), "unknown marker"),
        ("[[simulator.steps]]\ncommand = ['true']", "name in step 1 is required"),
        ("[[simulator.steps]]\nname = 'a'\ncommand = 'ccx a'", "command must be a list"),
        ("[simulator.steps]\nname = 'a'", "a table of its own"),
        ("steps = ['ccx']", "a table of its own"),
    ],
)
def test_a_slip_is_named(tmp_path, text, words):
    with pytest.raises(ValueError, match=words):
        load_job(chain(tmp_path, text))


@pytest.mark.skipif(not shutil.which("ccx"), reason="CalculiX is not installed")
def test_the_bracket_agrees_with_a_plate_in_tension():
    evaluator = load_job(ROOT / "examples/bracket/job.toml").evaluator
    simulation = evaluator.simulate(np.array([80, 80, 100, 20, 10, 5.0]))
    shutil.rmtree(simulation.folder)
    values, nominal = simulation.printed.values, 12000 / (80 * 5)
    assert simulation.failure is None
    assert values["mass"] == pytest.approx(2.7e-3 * 5 * (200 * 80 - math.pi * 50))
    assert values["deflection_pull"] == pytest.approx(nominal * 200 / 70000, rel=0.05)
    assert 1.3 < values["stress_pull"] / nominal < 2.1  # Inglis gives 2 at the window's very edge
