"""`eabc check` and `eabc run`, on simulators that behave and on some that do not."""

import csv
import json
import random
import re
import shutil
import signal
import subprocess
import sys
import time
from collections import Counter

import psutil
import pytest

from eabc_opt import load
from eabc_opt.simulator import load_job
from tests.conftest import BOWL, ROOT, assert_same_result, write_job


def start(*words):
    command = [sys.executable, "-m", "eabc_opt", *map(str, words)]
    return subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True)


def lines(path):
    return path.read_text().splitlines() if path.exists() else []


def wait_for(condition):
    deadline = time.monotonic() + 60
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.01)


def all_ended(pids):
    try:
        return all(
            not psutil.pid_exists(int(p)) or psutil.Process(int(p)).status() == "zombie"
            for p in pids
        )
    except psutil.NoSuchProcess:
        return False


def test_a_missing_argument_is_a_wrong_option(eabc):
    done = eabc("run")
    assert done.returncode == 2 and "Missing argument" in done.stderr


def test_check_shows_what_was_found_and_what_is_missing(eabc, tmp_path):
    good = eabc("check", write_job(tmp_path, BOWL))
    assert good.returncode == 0 and "sim.sh 1.0 1.0" in good.stdout and "cost    2" in good.stdout
    bad = eabc("check", write_job(tmp_path, "echo cost = 3; echo no licence >&2"))
    assert bad.returncode == 1 and "load    missing" in bad.stdout and "no licence" in bad.stdout


def test_run_ends_with_the_design_and_margins_and_resumes(eabc, tmp_path):
    job = write_job(
        tmp_path,
        BOWL,
        top='minimize = "cost"\nsubject_to = ["load == 1 +- 0.01", "cost <= 40", "y <= x"]',
    )
    assert "20 of 20 evaluations" in eabc("run", job).stdout
    done = eabc("run", job, "--max-evals", 150)
    assert re.search(r"cost <= 40 .* 39\.51", done.stdout) and "MISSED" not in done.stdout
    status = json.loads(eabc("status", "job.eabc", "--json").stdout)
    assert status["nfev"] == 150 and status["fun"] == pytest.approx(0.99**2 / 2, abs=1e-4)
    assert f"{status['fun']:.12g}" in (tmp_path / "job.eabc.runs/best/eabc-stdout.txt").read_text()


def test_a_changed_template_is_refused_on_resume(eabc, tmp_path):
    (tmp_path / "deck").write_text("{{x}}")
    job = write_job(tmp_path, BOWL, 'templates = ["deck"]')
    eabc("run", job)
    (tmp_path / "deck").write_text("{{x}} ")
    assert "the template deck" in eabc("run", job).stderr


def test_an_output_file_patterns_exit_codes_and_retries(tmp_path):
    script = (
        f"[ -e {tmp_path}/once ] || {{ touch {tmp_path}/once; exit 9; }}\n"
        "echo 'C 4; load: 2' | tr ';' '\\n' > out; exit 1"
    )
    settings = "output = 'out'\npatterns = { cost = 'C (.*)' }\nok_exit_codes = [0, 1]\nretries = 1"
    result = load_job(write_job(tmp_path, script, settings)).run()
    assert (result.fun, result.g.tolist(), result.n_failed, result.n_retries) == (4, [-1], 0, 1)


def test_a_failure_keeps_its_values_and_its_cause(eabc, tmp_path):
    job = write_job(
        tmp_path,
        BOWL + 'case "$1" in 1*) exit 3;; esac',
        search='max_evals = 40\nmethod = "eabc"\nseed = 0',
    )
    assert "exit code 3" in eabc("run", job).stdout
    stored = load(tmp_path / "job.eabc").evaluations()
    assert ((stored.status == "failed") == (stored.x[:, 0] >= 1)).all()
    assert all(set(outputs) == {"cost", "load"} for outputs in stored.outputs)
    assert len(list((tmp_path / "job.eabc.runs").iterdir())) == 6


def test_a_hung_simulator_is_ended_with_its_children_and_the_run_goes_on(tmp_path):
    pids = tmp_path / "pids"
    hang = (
        f"[ -e {pids} ] || {{ sleep 600 & echo $! >> {pids}; "
        f"setsid sleep 600 & echo $! >> {pids}; wait; }}\n"
    )
    result = load_job(write_job(tmp_path, hang + BOWL, "timeout = 1.5")).run()
    assert (result.nfev, result.n_failed) == (20, 1) and len(lines(pids)) == 2
    assert load(tmp_path / "job.eabc").evaluations().cause[0] == "timed out after 1.5 s"
    wait_for(lambda: all_ended(lines(pids)))


def test_a_simulator_that_reads_its_input_does_not_wait(tmp_path):
    assert (
        load_job(write_job(tmp_path, "cat\n" + BOWL, "timeout = 20")).problem.evaluate([1, 2])[0]
        == 5
    )


def test_a_gigabyte_of_output_is_read_in_bounded_memory(tmp_path):
    script = (
        "echo cost = 7; yes 'a line of the solver log' | head -c 1000000000; echo; echo load = 2"
    )
    # A child's peak starts from its parent's size, so the command gets a small parent.
    parent = "import os, sys; print(os.wait4(os.spawnv(1, sys.argv[1], sys.argv[1:]), 0)[2][2])"
    job = write_job(tmp_path, script, search="max_evals = 1")
    words = [sys.executable, "-c", parent, sys.executable, "-m", "eabc_opt", "run", job]
    printed = subprocess.check_output(words, text=True)
    assert "cost = 7" in printed and int(printed.split()[-1]) < 500_000


def test_a_missing_program_is_refused_before_anything_is_written(eabc, tmp_path):
    job = write_job(tmp_path, BOWL)
    job.write_text(job.read_text().replace('"sh"', '"no-such-solver"'))
    done = eabc("run", job)
    assert done.returncode == 1 and "'no-such-solver' was not found" in done.stderr
    assert not (tmp_path / "job.eabc").exists()


def test_a_silent_simulator_stops_the_run_early_and_a_mended_one_goes_on(eabc, tmp_path):
    done = eabc("run", write_job(tmp_path, "true", search="max_evals = 200"))
    assert (
        done.returncode == 1 and "missing cost, load" in done.stdout and "100 of 200" in done.stdout
    )
    assert eabc("run", write_job(tmp_path, BOWL, search="max_evals = 200")).returncode == 0


@pytest.mark.parametrize(("number", "workers"), [(signal.SIGINT, 1), (signal.SIGTERM, 3)])
def test_a_signal_stops_cleanly_and_a_second_run_is_refused(eabc, tmp_path, number, workers):
    log, pids = tmp_path / "log", tmp_path / "pids"
    script = (
        f"echo >> {log}\n"
        f'[ "$(wc -l < {log})" -le 5 ] || {{ sleep 600 & echo $! >> {pids}; wait; }}\n'
    )
    job = write_job(tmp_path, script + BOWL, search='max_evals = 50\nmethod = "eabc"')
    process = start("run", job, "--workers", workers)
    try:
        wait_for(lambda: len(lines(pids)) == workers)
        assert "in use by another run" in eabc("run", job).stderr
        wait_for(lambda: json.loads(eabc("status", job, "--json").stdout)["nfev"] >= 6 - workers)
    finally:
        process.send_signal(number)
        out, err = process.communicate(timeout=60)
    assert (
        process.returncode == 130
        and "interrupted" in out
        and "Best design" in out
        and "Traceback" not in err
    )
    wait_for(lambda: all_ended(lines(pids)))


@pytest.mark.parametrize("workers", [1, 4])
def test_sigkill_at_random_moments_loses_only_what_was_in_flight(tmp_path, workers):
    log, rng, kills = tmp_path / "log", random.Random(workers), 3
    search = f"max_evals = {20 * workers}\nseed = 0\nworkers = {workers}"
    job = write_job(tmp_path, f'echo "$1 $2" >> {log}; sleep 0.1\n{BOWL}', search=search)
    for _ in range(kills):
        begun, process = len(lines(log)), start("run", job)
        wait_for(lambda begun=begun: len(lines(log)) > begun)
        time.sleep(rng.uniform(0, 0.35))
        process.kill()
        process.communicate()
        time.sleep(0.05)  # a simulator that had just been started still writes its line
        study = load(tmp_path / "job.eabc")
        saved = {f"{x!r} {y!r}" for x, y in study.evaluations().x.tolist()}
        assert len({line.replace(".0e", "e") for line in lines(log)} - saved) <= workers
        assert len(study.evaluations().id) == study.result().nfev
    result = load_job(job).run()
    assert sum(Counter(lines(log)).values()) <= result.nfev + kills * workers
    (tmp_path / "unbroken").mkdir()
    assert_same_result(
        result, load_job(write_job(tmp_path / "unbroken", BOWL, search=search)).run()
    )


def test_words_of_the_command_stay_words(tmp_path):
    job = write_job(tmp_path, f'printf %s "$3" > {tmp_path}/got\n{BOWL}')
    word = f"$(touch {tmp_path}/ran); `a` 'b' * {{{{x}}}}"
    job.write_text(job.read_text().replace('"{{y}}"', f'"{{{{y}}}}", "{word}"'))
    load_job(job).problem.evaluate([0.5, 1])
    assert (tmp_path / "got").read_text() == word.replace("{{x}}", "0.5") and not (
        tmp_path / "ran"
    ).exists()


def test_the_script_example(eabc, tmp_path):
    folder = shutil.copytree(ROOT / "examples/script_job", tmp_path / "job")
    assert "mass = 13.08" in eabc("run", folder / "job.toml").stdout


@pytest.mark.skipif(not shutil.which("ngspice"), reason="ngspice is not installed")
def test_the_op_amp_on_ngspice(tmp_path):
    job = load_job(shutil.copytree(ROOT / "examples/opamp", tmp_path / "amp") / "job.toml")
    result = job.run(target=14.5e-6)
    assert result.status == "target" and type(result.params["m7"]) is int


def test_check_shows_an_output_file_that_it_could_not_read(eabc, tmp_path):
    job = write_job(tmp_path, "printf 'cost = 1\\nLoad (N) .... 2\\n' > o.txt", 'output = "o.txt"')
    done = eabc("check", job)
    assert "Load (N) .... 2" in done.stdout and "give patterns" in done.stderr


def test_check_shows_lines_other_names_and_both_readings(eabc, tmp_path):
    script = "printf 'cost = 1 234.5 kg\\nweight: 7 kg\\n\\ni load\\n1 2\\n'"
    done = eabc("check", write_job(tmp_path, script))
    assert re.search(r"cost +missing +standard output +cost = 1 234.5 kg", done.stdout)
    assert re.search(r"weight +7 +standard output +weight: 7 kg", done.stdout)
    assert "Columns in standard output: i, load" in done.stdout
    assert "1 or 1 234.5" in done.stderr and 'load = "load" in [simulator.columns]' in done.stderr


def test_a_log_in_utf_16_points_to_the_encoding_key(eabc, tmp_path):
    (tmp_path / "log").write_bytes("cost=4\r\nload=2\r\n".encode("utf-16-le"))
    script = f"cp {tmp_path}/log amp.log"
    done = eabc("check", write_job(tmp_path, script, 'output = "amp.log"'))
    assert 'set encoding = "utf-16"' in done.stderr
    job = load_job(write_job(tmp_path, script, 'output = "amp.log"\nencoding = "utf-16"'))
    assert job.problem.evaluate([1, 1])[0] == 4


@pytest.mark.parametrize("where", ["", ">&2", ">> out"])
def test_a_text_of_fail_on_fails_the_point(eabc, tmp_path, where):
    script = f"echo Solution NOT converged {where}; printf 'cost = 1\\nload = 2' >> out"
    done = eabc("check", write_job(tmp_path, script, 'output = "out"\nfail_on = "not converged"'))
    assert done.returncode == 1 and "printed 'not converged'" in done.stderr


def test_outputs_come_from_several_files_and_never_from_an_old_one(eabc, tmp_path):
    settings = 'output = ["a", "-"]\ncolumns = { load = { file = "post/b.csv" } }'
    script = "echo cost = 4 > a; mkdir -p post; printf 'i,load\\n1,3\\n' > post/b.csv"
    f, g, _ = load_job(write_job(tmp_path, script, settings)).problem.evaluate([1, 1])
    assert (f, g) == (4, -2)
    (tmp_path / "a").write_text("cost = 1")
    job = write_job(tmp_path, script.partition(";")[2], settings)
    job.write_text(job.read_text().replace('["sim.sh"]', '["sim.sh", "a"]'))
    assert "no file a. The folder holds params.json, post, sim.sh" in eabc("check", job).stderr


@pytest.mark.parametrize(
    ("word", "files"), [("./run", "['run']"), ("run", "[]"), ("bin/../run", "[]")]
)
def test_a_program_is_found_beside_the_job_from_any_folder(tmp_path, word, files):
    (tmp_path / "bin").mkdir()
    (tmp_path / "run").write_text("#!/bin/sh\necho cost = 5; echo load = 1")
    (tmp_path / "run").chmod(0o755)
    job = write_job(tmp_path, "")
    job.write_text(job.read_text().replace('"sh"', f'"{word}"').replace('["sim.sh"]', files))
    assert load_job(job).problem.evaluate([1, 1])[0] == 5


@pytest.mark.skipif(not shutil.which("ccx"), reason="CalculiX is not installed")
def test_the_cantilever_on_calculix_agrees_with_beam_theory(tmp_path):
    job = load_job(shutil.copytree(ROOT / "examples/cantilever", tmp_path / "beam") / "job.toml")
    result = job.run()
    # A tip load F bends it by F L^3 / (3 E I), with I = w h^3 / 12. Both limits bind.
    down, sideways = 4 * 1000 / (210e9 * 0.002), 4 * 250 / (210e9 * 0.004)
    width, height = (sideways**3 / down) ** (1 / 8), (down**3 / sideways) ** (1 / 8)
    assert result.feasible and result.n_failed == 0
    assert [*result.x, result.fun] == pytest.approx([width, height, width * height], rel=0.02)


@pytest.mark.parametrize(
    ("name", "old", "new", "words"),
    [
        ("sim.sh", "$((1", "$((7", "the file sim.sh changed"),
        ("job.toml", '"0"]', '"6"]', "the command changed"),
        ("job.toml", "{{x:.2f}}", "{{x:.1f}}", ".1f"),
        ("sim.sh", "echo load", "# a comment\necho clock = $$; echo load", ""),
    ],
)
def test_an_edited_simulator_goes_on_only_if_it_agrees(eabc, tmp_path, name, old, new, words):
    job = write_job(tmp_path, "echo cost = $((1 + $3)); echo load = 2", search="max_evals = 3")
    job.write_text(job.read_text().replace('"{{x}}", "{{y}}"]', '"{{x:.2f}}", "{{y}}", "0"]'))
    eabc("run", job)
    (tmp_path / name).write_text((tmp_path / name).read_text().replace(old, new))
    done, result = eabc("run", job, "--max-evals", 5), load("job.eabc").result()
    assert words in done.stderr and done.returncode == bool(words)
    assert (result.nfev, result.n_retries) == ((3, 0) if words else (5, 1))


def test_every_output_is_kept_for_a_later_limit(eabc, tmp_path):
    script = BOWL + 'echo "s_1 = $1"; echo "s_2 = $2"'
    eabc("run", write_job(tmp_path, script))
    top = 'minimize = "cost"\nsubject_to = ["load >= 1", "s_* >= 0.75"]'
    done = eabc("run", write_job(tmp_path, script, top=top), "--max-evals", 40)
    assert done.stdout.count("The 20 stored evaluations were scored again") == 1
    assert load("job.eabc").result().x == pytest.approx([0.75, 0.75], abs=0.01)


def test_a_noisy_job_gets_the_same_seeds_when_it_is_resumed(tmp_path):
    logs = []
    for name, stops in (("whole", []), ("resumed", [lambda result: result.nfev >= 7])):
        (folder := tmp_path / name).mkdir()
        path = write_job(folder, f"echo $@ >> {folder}/log\n{BOWL}", "noisy = true")
        path.write_text(path.read_text().replace('"{{y}}"', '"{{y}}", "{{seed}}"'))
        for callback in (*stops, None):
            load_job(path).run(callback=callback)
        logs.append(lines(folder / "log"))
    seeds = {int(line.split()[2]) for line in logs[0]}
    assert logs[0] == logs[1] and len(seeds) == 20 and 0 <= min(seeds) < max(seeds) < 2**31


def test_a_new_job_searches_on_models_and_a_resumed_one_keeps_its_way(eabc, tmp_path):
    eabc("run", write_job(tmp_path, BOWL, search="max_evals = 2"), "--study", "new.eabc")
    eabc("run", write_job(tmp_path, BOWL, search="max_evals = 2\nsurrogate = false"))
    eabc("run", write_job(tmp_path, BOWL, search="max_evals = 3"))
    assert (load("new.eabc").surrogate, load("job.eabc").surrogate) == (True, False)


@pytest.mark.parametrize(("key", "option"), [("asynchronous = true", []), ("", ["--asynchronous"])])
def test_a_job_runs_asynchronously(eabc, tmp_path, key, option):
    job = write_job(tmp_path, BOWL, search=f"max_evals = 8\nworkers = 2\n{key}")
    assert "8 of 8" in eabc("run", job, *option).stdout
    job.write_text(job.read_text() + 'method = "eabc"')
    assert "adaptive" in eabc("run", job, *option, "--study", "other.eabc").stderr


def test_the_catalogue_example(eabc, tmp_path):
    folder = shutil.copytree(ROOT / "examples/catalogue", tmp_path / "job")
    assert eabc("run", folder / "job.toml", "--max-evals", 25).returncode == 0
    result = load(folder / "job.eabc").result()
    assert result.feasible and result.params["section"] in (folder / "sections.csv").read_text()


def test_a_sweep_gives_a_table_a_csv_and_a_plot_and_keeps_the_jobs_goal(eabc, tmp_path):
    job = write_job(tmp_path, BOWL, search="max_evals = 45\nseed = 0")
    done = eabc("sweep", job, "--limit", "load", "--values", "1,2,0.5", "--out", "sweep.csv")
    assert done.returncode == 0 and "Trade-off" in done.stdout
    rows = list(csv.DictReader((tmp_path / "sweep.csv").read_text().splitlines()))
    assert [float(row["cost"]) for row in rows] == pytest.approx([0.5, 2, 0.125], rel=0.05)
    assert {"x", "y", "load"} < set(rows[0]) and "image/svg" in (
        tmp_path / "job-sweep.html"
    ).read_text()
    result = load("job.eabc").result()
    assert result.nfev <= 45 and result.fun == float(rows[0]["cost"])
    eabc("sweep", job, "--limit", "load >= 1", "--values", "1", "--plot", "a.png")
    assert (tmp_path / "a.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    ("option", "words"),
    [
        (["--limit", "laod"], "Did you mean 'load'"),
        (["--values", "20MHz"], "not a plain number"),
        (["--values", "1,000"], "not a plain number"),
        (["--out", "job.eabc"], "would destroy"),
        (["--out", "nowhere/a.csv"], "no such folder"),
        (["--plot", "a.doc"], "must end in"),
    ],
)
def test_a_wrong_sweep_is_refused_before_any_simulation(eabc, tmp_path, option, words):
    done = eabc("sweep", write_job(tmp_path, BOWL), "--limit", "load", "--values", "1", *option)
    assert done.returncode == 1 and words in done.stderr and not (tmp_path / "job.eabc").exists()


@pytest.mark.parametrize(
    ("printed", "declared", "is_read"),
    [
        *[("W", "W", True), ("uW", "µW", True), ("watts", "W", True), ("", "mW", True)],
        *[("mW", "W", False), ("[kW]", "mW", False), ("m", "mm", False), ("Pa", "MPa", False)],
    ],
)
def test_a_value_under_another_prefix_is_missing(eabc, tmp_path, printed, declared, is_read):
    top = f'minimize = "cost"\nunits = {{ cost = "{declared}" }}'
    ending = eabc("check", write_job(tmp_path, f'echo "cost = 1.5 {printed}"', top=top))
    assert (ending.returncode == 0) == is_read
    assert is_read or f"but its unit is {declared}" in ending.stderr


def test_status_says_when_the_job_files_goal_is_no_longer_the_studys(eabc, tmp_path):
    job = write_job(tmp_path, BOWL, search="max_evals = 2")
    eabc("run", job)
    assert not eabc("status", job).stderr
    job.write_text(job.read_text().replace("load >= 1", "load >= 2"))
    assert "has changed" in eabc("status", job).stderr
    eabc("run", job)
    assert not eabc("status", job).stderr


def test_a_best_design_that_a_sweep_finds_keeps_its_files(eabc, tmp_path):
    job = write_job(tmp_path, BOWL)
    eabc("sweep", job, "--limit", "load", "--values", "1,2")
    printed = (tmp_path / "job.eabc.runs/best/eabc-stdout.txt").read_text()
    assert float(printed.split()[2]) == load(tmp_path / "job.eabc").result().fun < 1


def test_the_files_of_the_best_design_outlast_a_sweep(eabc, tmp_path):
    job = write_job(tmp_path, BOWL, search="max_evals = 1")
    job.write_text(job.read_text().replace("high = 2", "high = 2, start = 0.5"))
    eabc("run", job)
    eabc("sweep", job, "--limit", "load", "--values", "2", "--max-evals", 8)
    assert "cost = 0.5\n" in (tmp_path / "job.eabc.runs/best/eabc-stdout.txt").read_text()
