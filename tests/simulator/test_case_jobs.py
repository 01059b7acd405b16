"""Cases, formulas and measurements in job files, and verifying a design."""

import csv
import json
import shutil

import pytest

from eabc_opt.simulator import load_job
from tests.conftest import ROOT

SIMULATE = 'BEGIN { printf "cost = %.12g\\nload = %.12g\\n", x*x + y*y, (x + y) / need }'


def job(folder, top='cases = "loads.csv"', define='real_x = "x * (1 + dx)"\ndx = 0', budget=40):
    (folder / "loads.csv").write_text("name,need,note\nlight,0.5,a\nheavy,2,b\nusual,1,c\n")
    (folder / "in.txt").write_text("x={{real_x}}; y={{y}}; need={{need}}; # {{case}}\n")
    (folder / "sim.sh").write_text(f". ./in.txt; awk -v x=$x -v y=$y -v need=$need '{SIMULATE}'")
    (folder / "job.toml").write_text(
        'minimize = "cost"\nsubject_to = ["load >= 1", "cost <= 9 @ '
        f'usual"]\n{top}\n[define]\n{define}\n'
        "[variables]\nx = { low = 0, high = 2 }\ny = { low = 0, high = 2 }\n"
        '[simulator]\ncommand = ["sh", "sim.sh"]\nfiles = ["sim.sh"]\ntemplates = ["in.txt"]\n'
        f"[search]\nmax_evals = {budget}\nseed = 0\n"
    )
    return folder / "job.toml"


def test_a_job_in_cases_is_run_and_verified(eabc, tmp_path):
    result = load_job(job(tmp_path)).run(n_jobs=2)
    assert result.fun == pytest.approx(2, rel=1e-3) and result.limits[0].case == "heavy"
    before = (tmp_path / "job.eabc").read_bytes()
    assert "3 of 3 cases meet every limit." in eabc("check", "job.toml", "--at", "best").stdout
    text = eabc("check", "job.toml", "--at", "x=1,y=0.5").stdout
    assert "2 of 3 cases" in text and "-0.25   in heavy  2 of 3" in text and "cost: 1.25\n" in text
    assert "of 3 cases" in eabc("check", "job.toml", "--at", "0").stdout
    assert (tmp_path / "job.eabc").read_bytes() == before


def test_the_yield_over_tolerance_samples(eabc, tmp_path):
    job(tmp_path)
    rows = "".join(f"{k / 100}\n" for k in range(-5, 15))
    (tmp_path / "samples.csv").write_text(f"dx\n{rows}")
    done = eabc("check", "job.toml", "--at", "x=2,y=0", "--cases", "samples.csv", "--workers", 2)
    assert "15 of 20 cases meet every limit: a yield of 75.0%" in done.stdout
    assert "50.9% to 91.3%" in done.stdout
    assert "in all 3 cases of the job" in done.stderr


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["--at", "best"], "job.eabc"),
        (["--at", "worst"], "best, a simulation's id"),
        (["--at", "z=1"], "no variable"),
        (["--at", "x=3"], "outside"),
        (["--at", "x=wide"], "not a number"),
        (["--cases", "other.csv"], "No marker or formula uses"),
    ],
)
def test_a_mistake_in_check_is_named(eabc, tmp_path, words, message):
    job(tmp_path)
    (tmp_path / "other.csv").write_text("tolerance\n1\n2\n")
    done = eabc("check", "job.toml", *words)
    assert done.returncode == 1 and message in done.stderr


def test_only_a_formula_that_the_simulator_gets_belongs_to_the_model(eabc, tmp_path):
    load_job(job(tmp_path, budget=9)).run()
    job(tmp_path, define='real_x = "x * (1 + dx)"\ndx = 0\ntwice = "2 * cost"', budget=12)
    (tmp_path / "loads.csv").write_text("name,need,note\nusual,1,new\nheavy,2,b\n")
    assert eabc("run", "job.toml").returncode in (0, 3)
    status = json.loads(eabc("status", "job.toml", "--json").stdout)
    assert status["outputs"]["twice"] == 2 * status["fun"]
    job(tmp_path, define='real_x = "x * (1 + dx)"\ndx = 0.1', budget=20)
    assert "the formula of dx" in eabc("run", "job.toml").stderr


def test_sheets_have_a_row_per_simulation(eabc, tmp_path):
    job(tmp_path, budget=3)
    while "case" in (text := eabc("ask", "job.toml").stdout) and text.count("\n") > 1:
        rows = list(csv.DictReader(text.splitlines()))
        assert all(
            row["need"] == {"light": "0.5", "heavy": "2", "usual": "1"}[row["case"]] for row in rows
        )
        told = "".join(f"{row['id']},1,{4 / float(row['need'])}\n" for row in rows)
        (tmp_path / "told.csv").write_text(f"id,cost,load\n{told}")
        eabc("tell", "job.toml", "told.csv")
    status = json.loads(eabc("status", "job.toml", "--json").stdout)
    assert status["feasible"] and status["limits"][0]["value"] == 2


def test_check_shows_each_step_with_its_time_and_the_formulas(eabc, tmp_path):
    (tmp_path / "job.toml").write_text(
        'minimize = "z"\nvariables.x = { low = 0, high = 2 }\nsearch.max_evals = 5\n'
        'define.z = "log(a - x)"\n[[simulator.steps]]\nname = "mesh"\ncommand = ["true", "{{x}}"]\n'
        '[[simulator.steps]]\nname = "solve"\ncommand = ["echo", "a = 2"]\n'
    )
    text = eabc("check", "job.toml").stdout
    assert "step   seconds" in text and "\nsolve  0." in text and "\nz     0\n" in text
    assert "z = log(a - x) was -inf" in eabc("check", "job.toml", "--at", "x=2").stderr


RIG = "t,y,sd\n0.5,1.5,0.1\n1,,0.1\n1.5,4.5,0.1\n"


@pytest.mark.parametrize(
    "rig",
    [
        RIG,
        RIG.replace("sd\n", "sd\ns,m/s2,-\n"),
        "\ufeffRig 4\n\nT;Y;SD\r\n0,5;1,5;0,1\r\n1;n/a;0,1\r\n\r\n1,5;4,5;0,1\r\n",
    ],
)
def test_measurements_from_a_table_as_people_save_it(tmp_path, rig):
    (tmp_path / "rig.csv").write_text(rig, "utf-8")
    (tmp_path / "job.toml").write_text(
        "variables.x = { low = 0, high = 9 }\nsearch = { max_evals = 8, seed = 0 }\n"
        'measured.y = { file = "rig.csv", along = "t", sigma = "sd" }\n'
        """[simulator]\ncommand = ["printf", 't y\\n0 0\\n1 %s\\n2 6\\n', "{{x}}"]\n"""
        'columns.y = "y"'
    )
    result = load_job(tmp_path / "job.toml").run()
    assert result.x == pytest.approx([3]) and result.uncertainty["x"] == pytest.approx(0.02**0.5)


def test_measurements_in_another_unit_than_the_jobs_are_refused(tmp_path):
    folder = shutil.copytree(ROOT / "examples/diode", tmp_path / "diode")
    (folder / "rig.csv").write_text("current,voltage\nA,mV\n0.001,600\n")
    with pytest.raises(ValueError, match="line 2: voltage = 'mV' is not a number"):
        load_job(folder / "job.toml")


@pytest.mark.skipif(not shutil.which("ngspice"), reason="needs ngspice")
def test_the_diode_example_finds_the_constants_that_made_its_table(tmp_path):
    shutil.copytree(ROOT / "examples" / "diode", tmp_path, dirs_exist_ok=True)
    result = load_job(tmp_path / "job.toml").run()
    for name, true in {"saturation": 2.5e-9, "emission": 1.75, "resistance": 0.6}.items():
        assert abs(result.params[name] - true) < 3 * result.uncertainty[name] < 0.3 * true


@pytest.mark.skipif(not shutil.which("ngspice"), reason="needs ngspice")
def test_the_corners_example_runs_in_each(eabc):
    text = eabc("check", ROOT / "examples" / "opamp" / "corners.toml", "--at", "m7=4").stdout
    assert "0 of 45 cases" in text and "failed" not in text


def test_columns_of_cases_and_samples_count_in_any_letter_case(eabc, tmp_path):
    job(tmp_path)
    (tmp_path / "loads.csv").write_text("Name,NEED,Case_Weight\nheavy,2,3\nusual,1,1\n")
    assert "1 of 2 cases" in eabc("check", "job.toml", "--at", "x=1,y=0.5").stdout
    assert load_job("job.toml").problem.spec.cases.weights.tolist() == [0.75, 0.25]
    (tmp_path / "samples.csv").write_text("Need;DX\n1;0,5\n1;-0,5\n1;-0,1\n")
    done = eabc("check", "job.toml", "--at", "x=1,y=0", "--cases", "samples.csv")
    assert "1 of 3 cases meet every limit" in done.stdout


def test_a_changed_answer_is_forecast_checked_and_its_decks_kept(eabc, tmp_path):
    y = load_job(job(tmp_path)).run().params["y"]
    found = json.loads(eabc("explain", "job.toml", "--at", "best,x=0.5", "--json").stdout)
    assert found["outputs"]["load"] == pytest.approx((0.5 + y) / 2, rel=0.02)
    assert found["chance"] == 0 and found["params"] == {"x": 0.5, "y": y}
    assert "Which variables matter" in eabc("explain", "job.eabc", "--within", 0.1).stdout
    assert "2 of 3 cases" in eabc("check", "job.toml", "--at", "best,x=0.5", "--keep", "out").stdout
    deck = (tmp_path / "out" / "heavy" / "in.txt").read_text()
    assert deck.startswith("x=0.5;") and "need=2" in deck
    assert "would overwrite" in eabc("check", "job.toml", "--keep", "out").stderr
