"""What markers write: numbers that fit, labels, catalogues' cells, seeds and braces."""

import hashlib
import json

import pytest

from eabc_opt import load
from eabc_opt.simulator import load_job
from eabc_opt.simulator.templates import Template
from eabc_opt.support.errors import InputError

SECTIONS = "name,area,holes,maker\n007,7.64,2,A\nIPE 100,10.3,4,A\n=1+1,13.2,6,B\n"


@pytest.fixture
def job(tmp_path):
    """A job whose simulator logs its filled template, and reports the cost 1."""

    def write(template, variables, simulator="", catalogue=SECTIONS, budget=12):
        for name, content in (("deck", template + "\n"), ("sections.csv", catalogue)):
            (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        (tmp_path / "job.toml").write_text(
            f'minimize = "cost"\n[variables]\n{variables}\n[simulator]\ntemplates = "deck"\n'
            f'command = ["sh", "-c", "cat deck >> {tmp_path}/log; echo cost = 1"]\n{simulator}\n'
            f"[search]\nmax_evals = {budget}\nseed = 0\nsurrogate = false\n"
        )
        return load_job(tmp_path / "job.toml")

    return write


def decks(job):
    job.run()
    return (job.study.parent / "log").read_text().splitlines()


@pytest.mark.parametrize(
    ("spec", "bounds", "width"),
    [("", "1e-6, high = 3e-6", 20), (":8.2e", "-2e4, high = -1e4", 8),
     (":8.4f", "0, high = 9999", 8), (":8", "-1, high = 1", 8)],
)  # fmt: skip
def test_a_number_fits_its_field_and_the_study_holds_it_as_written(job, spec, bounds, width):
    made = job(f"{{{{v{spec}}}}}", f"v = {{ low = {bounds} }}")
    texts = decks(made)
    assert max(map(len, texts)) == width
    assert list(map(float, texts)) == load(made.study).evaluations().x[:, 0].tolist()


@pytest.mark.parametrize(
    ("template", "variable", "words"),
    [
        ("{{v:4.1f}}", "low = 0, high = 1e6", "cannot fit v = 1000000.0"),
        ("{{v:2d}}", "low = 0, high = 100, integer = true", "at least 3 wide"),
        ("{{v:4}}", "values = [0.12345, 1]", "cannot write every value"),
        ("{{v:4}}", "choices = ['steel']", "cannot fit v = 'steel'"),
        ("{{v:4.1f}}", "choices = ['oak']", "does not suit v"),
        ("{{v}} {{1, 0}}", "low = 0, high = 1", 'put {{"{{"}}'),
        ("{{v.aera}}", "catalogue = 'sections.csv'", "Did you mean 'v.area'"),
        ("{{v.maker}}", "catalogue = 'sections.csv'", "line 2: maker = 'A' is not a number"),
        ("{{v}}", "choices = [1, 2]", "use values"),
        ("{{v}}", "choices = ['oak', 'ash'], start = 'oka'", "Did you mean 'oak'"),
        ("{{v}}", "low = 0, high = 1, start = 'oak'", "Give a number"),
    ],
)
def test_what_cannot_be_written_is_refused_before_the_run(job, template, variable, words):
    with pytest.raises(InputError, match=words):
        job(template, f"v = {{ {variable} }}")


def test_braces_can_be_written():
    template = Template.of_text("""{{"{{"}}1, 0}} {{ '{{a}}' }} {{"{{"}}{{a}}}}""")
    assert template.text({"a": 3}) == "{{1, 0}} {{a}} {{3}}"


@pytest.mark.parametrize("content", [b"\x96 {{a}}", b"\x81 {{a}}", b"\xef\xbb\xbf\xc2\xb5 {{a}}"])
def test_a_template_keeps_any_byte_and_the_digest_of_the_first_release(content):
    template = Template.of_bytes(content)
    text = content.decode("utf-8" if len(content) > 8 else "latin-1").replace("{{a}}", "\0a\0")
    assert template.digest == hashlib.sha256(text.encode()).hexdigest()[:12]
    assert template.content({"a": 1}) == content.replace(b"{{a}}", b"1")


CATALOGUES = {
    "clean": SECTIONS,
    "German": SECTIONS.replace(",", ";").replace(".", ",").encode("utf-16"),
    "titled": "Sections, 2024\n\n"
    + SECTIONS.replace("\n", "\n,,,\n").replace("area", "AREA [cm2]"),
    "reordered": "holes|area|S\n[-]|[cm2]|[-]\n2|7.64|007\nHeavy||\n4|10.3|IPE 100\n6|13.2|'=1+1",
    "from pandas": SECTIONS.removeprefix("name"),
}


@pytest.mark.parametrize("form", CATALOGUES)
def test_a_catalogue_gives_labels_and_their_numbers(job, form):
    made = job(
        "{{s}};{{s.area}};{{s.holes}}", "s = { catalogue = 'sections.csv' }", "", CATALOGUES[form]
    )
    assert sorted(decks(made)) == ["007;7.64;2", "=1+1;13.2;6", "IPE 100;10.3;4"]


@pytest.mark.parametrize(
    ("catalogue", "words"),
    [
        (SECTIONS + "007,1,1,A\n", "line 5: name = '007' is empty or repeated"),
        (SECTIONS + "Total,31,12,\n", "looks like a summary"),
        (SECTIONS.replace("10.3", ""), "line 3: area = '' is not a number"),
        ("name;area\na;1,234\nb;7\n", "ambiguous"),
        ("name\na\nb\n", "no column with a number"),
    ],
)
def test_a_doubtful_catalogue_is_refused(job, catalogue, words):
    with pytest.raises(InputError, match=words):
        job("{{s.area}}", "s = { catalogue = 'sections.csv' }", "", catalogue)


def test_a_declared_variable_wins_over_a_cell_and_over_the_seed(job):
    variables = (
        "s = { catalogue = 'sections.csv' }\n's.area' = { values = [5] }\nseed = { values = [6] }"
    )
    assert set(decks(job("{{s.area}} {{seed}} {{s.holes}}", variables))) == {
        "5 6 2",
        "5 6 4",
        "5 6 6",
    }


def test_labels_stay_text_through_sheets_export_and_status(job, eabc, tmp_path):
    job("{{s}}", "s = { catalogue = 'sections.csv', start = '=1+1' }")
    header, first, *_ = eabc("ask", "job.toml", "-n", 2).stdout.splitlines()
    assert (header, first) == ("id,s", "0,'=1+1")
    (tmp_path / "a.csv").write_text("id,s,cost\n0,007,3\n")
    assert "is not the '=1+1'" in eabc("tell", "job.toml", "a.csv").stderr
    (tmp_path / "a.csv").write_text(f"id,s,cost\n{first},3\n")
    assert "Recorded 1 new" in eabc("tell", "job.toml", "a.csv").stdout
    assert json.loads(eabc("status", "job.toml", "--json").stdout)["params"] == {"s": "=1+1"}
    assert "0,'=1+1,3" in eabc("export", "job.toml").stdout
