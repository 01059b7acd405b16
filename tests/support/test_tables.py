"""Tables as people save them, and as we write them."""

import codecs
import csv
import io
import sys
import zipfile

import pytest

from eabc_opt.support import grids
from eabc_opt.support.errors import InputError
from eabc_opt.support.files import decode
from eabc_opt.support.spreadsheets import csv_output, read_table, write_csv


@pytest.fixture
def table(tmp_path):
    def read(content, required=("id", "v"), **how):
        (tmp_path / "a.csv").write_bytes(content.encode() if isinstance(content, str) else content)
        return read_table(tmp_path / "a.csv", required, [], "table", **how)

    return read


def workbook(**sheets):
    book, file = pytest.importorskip("openpyxl").Workbook(), io.BytesIO()
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(file)
    return file.getvalue()


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-32", "cp1252"])
@pytest.mark.parametrize("text", ["µ", "é", "€", "a", "°C", "5 µm", "Maß;1", "Œuvre à 3 €"])
def test_the_usual_encodings_are_read_in_the_shortest_files(encoding, text):
    assert decode(text.encode(encoding))[0] == text


def test_another_encoding_is_read_when_it_is_named(table):
    assert table("id,масса\n1,2\n".encode("cp1251"), ["масса"], encoding="cp1251").lines == [2]
    with pytest.raises(InputError, match="UTF-16 without"):
        table("id,v\n1,2\n".encode("utf-16-le"))
    with pytest.raises(InputError, match="no encoding"):
        table("id,v\n1,2\n", encoding="utf-9")


@pytest.mark.parametrize(
    ("cells", "first"),
    [
        *[("1,234|0,5", 1.234), ("1.234|0.5", 1.234), ("1.234|7", 1.234), ("1 234,5|1", 1234.5)],
        *[("1.234|2.345,5", 1234), ("1.234|1.234.567", 1234), ("1,234|2,345.5", 1234)],
        *[("1,234|7", None), ("1.234|0,5", None), ("1.234|2.345,5|0.5", None)],
    ],
)
def test_three_digits_after_a_mark_are_read_by_the_rest_of_the_file(table, cells, first):
    sheet = table("id;v\n" + "".join(f"1;{cell}\n" for cell in cells.split("|")))
    if first is None:
        with pytest.raises(InputError, match=r"ambiguous: it may be 1\.234 or 1234"):
            sheet.number("v", 0)
    else:
        assert sheet.number("v", 0) == first


def test_a_row_that_begins_with_a_hash_is_data_if_it_has_values(table):
    sheet = table("note,id,v\n#1 sample,0,5\n# a remark, no more\n#N/A,1,#N/A\n")
    assert sheet.columns == {"id": ["0", "1"], "v": ["5", "#N/A"]} and sheet.lines == [2, 4]
    assert sheet.is_failure("v", 1)


@pytest.mark.parametrize(
    "rows",
    [
        '0,5,"a\n1,6,b\n',
        '0,5,"a\n1,6,"b\n2,7,c\n',
        '0,5,"a\n1,6,b"\n',
        '"0,5,a',
        '0,5,"' + "a\n" * 10**5,
    ],
    ids=lambda rows: rows[:20],
)
def test_an_unclosed_quote_is_named(table, rows):
    with pytest.raises(InputError, match=r"line 2 .*quote"):
        table("id,v,note\n" + rows)


def test_a_note_may_span_lines(table):
    assert table('id,v,note\n0,5,"one, two\nthree, four"\n1,6,3" pipe\n').lines == [2, 4]


def test_units_count_only_if_they_are_the_expected_ones(table):
    content = "# id,V [mm],w\n[-],[mm],\n0,5,6\n"
    sheet = table(content, units={"v": "mm"}, others=True)
    assert sheet.columns == {"id": ["0"], "v": ["5"], "w": ["6"]}
    with pytest.raises(InputError, match=r"no column 'v'.*V \[mm\]"):
        table(content, units={"v": "m"})


def test_a_workbook_keeps_its_numbers_exact(table):
    rows = [["Trials"], [], ["V", "ID"], [1.234, 0], ["0,5", 1], [0.125, 2]]
    sheet = table(workbook(notes=[["nothing"]], runs=rows))
    assert [sheet.number("v", k) for k in range(3)] == [1.234, 0.5, 0.125] and sheet.lines[0] == 4


def test_one_of_several_sheets_must_be_named(table):
    content = workbook(old=[["id", "v"], [0, 1]], new=[["id", "v"], [0, 2]])
    with pytest.raises(InputError, match="old, new"):
        table(content)
    assert table(content, sheet="NEW").number("v", 0) == 2


def test_a_workbook_that_cannot_be_read_says_why(table, monkeypatch):
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("a", " " * 2**21)
    pytest.importorskip("openpyxl")
    monkeypatch.setattr(grids, "MAX_TABLE_BYTES", 2**20)
    with pytest.raises(InputError, match="1 MB unpacked"):
        table(packed.getvalue())
    monkeypatch.setitem(sys.modules, "openpyxl", None)
    with pytest.raises(InputError, match=r"extra \[tables\]"):
        table(packed.getvalue())


@pytest.mark.parametrize(
    ("cell", "mark"), [("5 µm", codecs.BOM_UTF8), ("a\rb", b""), ('"\n,', b"")]
)
def test_our_csv_opens_right_in_a_spreadsheet(tmp_path, capsysbinary, cell, mark):
    for path in (tmp_path / "a.csv", None):
        with csv_output(path) as file:
            write_csv(file, [["id", cell], [1, "=2"]])
    content = (tmp_path / "a.csv").read_bytes()
    assert content.startswith(mark + b"id,") and capsysbinary.readouterr().out == content
    rows = csv.reader(io.StringIO(content.decode("utf-8-sig"), newline=""))
    assert list(rows) == [["id", cell], ["1", "'=2"]]
