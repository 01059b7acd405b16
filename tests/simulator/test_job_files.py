"""Reading a job: its keys, templates and catalogues."""

import codecs
import shutil

import numpy as np
import pytest

from eabc_opt.simulator import load_job
from eabc_opt.simulator.templates import Template
from tests.conftest import ROOT


@pytest.mark.parametrize(
    ("mark", "encoding"),
    [
        (b"", "utf-8"),
        (codecs.BOM_UTF8, "utf-8"),
        (b"", "cp1252"),
        (codecs.BOM_UTF16_BE, "utf-16-be"),
    ],
)
def test_a_template_keeps_its_other_bytes(mark, encoding):
    template = Template.of_bytes(
        mark + "5 µm {a}\r\n{{ a }} {{{n}}} {{a:10.2e}}\r".encode(encoding)
    )
    assert template.content(
        {"a": 2e-12, "n": 3}
    ) == mark + "5 µm {a}\r\n2.0e-12 {3}   2.00e-12\r".encode(encoding)


@pytest.fixture
def edit(tmp_path):
    """Loads the op-amp job with some text replaced."""
    folder = shutil.copytree(ROOT / "examples/opamp", tmp_path / "amp")

    def load(old="", new="", name="job.toml"):
        text = (folder / name).read_text()
        assert old in text
        (folder / name).write_text(text.replace(old, new, 1))
        return load_job(folder / "job.toml")

    return load


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("timeout", "timout", r"unknown key 'timout' in \[simulator\]. Did you mean 'timeout'"),
        ("minimize", "minimise", "Did you mean 'minimize'"),
        ("integer", "interger", "Did you mean 'integer'"),
        ("seed", "sed", "Did you mean 'seed'"),
        ("max_evals", "max_eval", "max_evals in .search. is required"),
        ("seed = 0", 'subject_to = ["pm >= 1"]', "belongs at the top"),
        ("seed = 0", 'method = "eabc"\nn_sources = 1', "n_sources must be"),
        ("seed = 0", "seed = 0\nrandom_state = 1", "seed"),
        ("low = 1,", "low = 1,5,", "decimals with a point"),
        ("seed = 0", "seed =\u00a00", "non-breaking space"),
        ("low = 1,", 'low = "1",', "should be a valid number"),
        ("low = 1,", "low = 1, start = 30,", "start has m7 = 30"),
        ("low = 1, high = 20, integer = true", "values = [0,5, 1,5]", "one number or two"),
        ("low = 1, high = 20, integer = true", 'values = ["a"]', "'m7' lists text.*choices"),
        ("low = 1, ", "", "needs either low and high"),
        ('["ngspice", "-b", "opamp.cir"]', '"ngspice -b opamp.cir"', "must be a list"),
        ('["opamp.cir"]', '["opamp.cri"]', "Cannot read the template"),
        ("[variables]", "[variables]\nspare = { low = 0, high = 1 }", "'spare' is unused"),
        ("rz =", "r_z =", r"unknown marker {{rz}}. Did you mean 'r_z'"),
        ('"pm >= 60"', '"W1 <= w3"', "differ only in case"),
        ('"pm >= 60"', '"w1 >= 1"', "Found no point"),
        ("timeout = 10", "patterns = { pm = '(' }", "not a regular expression"),
        ("timeout = 10", "patterns = { gian = '(.)' }", "Did you mean 'gain'"),
        ("timeout = 10", "output = '../x'", "must lie in"),
        ("# Size", "#" + "x" * 2**20, "limit for a job file is 1 MB"),
    ],
    ids=lambda text: text[:20],
)
def test_mistakes_are_named(edit, old, new, words):
    with pytest.raises(ValueError, match=words):
        edit(old, new)


def test_a_job_as_other_editors_save_it(edit):
    job = edit()
    path = job.study.with_suffix(".toml")
    text = (
        path.read_text()
        .replace("[variables]", "[Variables]")
        .replace("low", "LOW")
        .replace("\n", "\r\n\r\n")
    )
    for encoding in ("utf-8-sig", "utf-16"):
        path.write_bytes(text.encode(encoding))
        assert load_job(path).problem.spec.to_json() == job.problem.spec.to_json()


def asked(job, count=300):
    return job.optimizer().start(job.problem).ask(count, fill=True).x


def test_the_optimizer_sees_formatted_values_rounded_inward(edit):
    edit("low = 5e-7, high = 5e-6", "low = 5.04e-7, high = 4.96e-6")
    job = edit("{{l1}}", "{{l1:9.1e}}", "opamp.cir")
    assert job.problem.bounds[1].tolist() == [5.1e-7, 4.9e-6]
    assert all(float(f"{value:.1e}") == value for value in asked(job)[:, 1])


def test_no_point_breaks_a_limit_on_the_variables(edit):
    x = asked(edit('"pm >= 60"', '"w1 <= w3", "w3 <= w5", "m7 >= 12"'))
    assert ((x[:, 0] <= x[:, 2]) & (x[:, 2] <= x[:, 3]) & (x[:, 6] >= 12)).all()
    assert len(np.unique(x, axis=0)) == len(x)


def test_start_gives_the_first_point(edit):
    assert asked(edit("low = 1,", "start = 4, low = 1,"))[0, 5:7].tolist() == pytest.approx(
        [2.75e-6, 4]
    )


def test_a_job_file_of_the_first_release_still_runs():
    result = load_job(ROOT / "tests/samples/job-v1.toml").run(checkpoint=None)
    assert (result.nfev, result.n_failed, result.fun, result.seed) == (30, 0, 3, 3)
