"""A small file that would take gigabytes is refused, with the limit that it is over."""

import bz2
import gzip
import json
import lzma
import zipfile

import openpyxl
import pyarrow as pa
import pyarrow.feather
import pyarrow.parquet
import pytest

from tickwise import read
from tickwise.errors import FileError

ROWS = [(f"{1990 + n // 12}-{n % 12 + 1:02}-01", 100 + n) for n in range(400)]
CSV = ("date,close\n" + "".join(f"{date},{close}\n" for date, close in ROWS)).encode()
JSON_LINES = "".join(json.dumps({"date": d, "close": c}) + "\n" for d, c in ROWS).encode()
WIDE = 20_001
LINE = "line is longer than the limit of 16,000,000 characters"
COLUMNS = "columns, and the limit is 20,000"
CELLS = "limit of 25,000,000"
RATIO = "limit of 200 times its size"
MEMORY = "limit of 300 MiB plus 100 times its size"


@pytest.fixture
def path(tmp_path):
    return tmp_path / "A"


def assert_refused(path, limit):
    with pytest.raises(FileError, match=limit):
        read(path)


def packed(start, repeated, megabytes, module=gzip):
    """Compressed streams can be joined, so a vast file is quick to make."""
    return module.compress(start) + module.compress(repeated * (10**6 // len(repeated))) * megabytes


@pytest.mark.parametrize("module", [gzip, bz2, lzma])
def test_one_line_of_three_gigabytes(path, module):
    path.write_bytes(packed(b"1", b"1", 3000, module))
    assert_refused(path, LINE)


def test_a_long_line_in_a_zip(path):
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("A.csv", b"1" * 17_000_000)
    assert_refused(path, LINE)


@pytest.mark.parametrize(
    ("start", "repeated", "megabytes", "limit"),
    [
        (CSV, b"1", 20, LINE),
        (JSON_LINES, b"1", 20, LINE),
        (b"00COTAHIST\n", b"1", 20, LINE),
        (b"[[", b"1,", 3000, CELLS),
        (b'{"a": "', b"1", 3000, "limit of 256 MiB"),
        (CSV, b"\n", 300, RATIO),
    ],
    ids=["csv", "json lines", "cotahist", "json values", "json text", "blank lines"],
)
def test_a_sound_start_and_a_vast_end(path, start, repeated, megabytes, limit):
    path.write_bytes(packed(start, repeated, megabytes))
    assert_refused(path, limit)


def test_a_json_document_on_one_long_line_is_read(path):
    path.write_text(json.dumps(ROWS).replace(" ", " " * 17_000_000, 1))
    assert read(path).count == 400


def test_a_code_page_is_noticed_far_into_a_file(path):
    rows = (f"{date},{close},{'x' * 12_000}\n" for date, close in ROWS)
    path.write_bytes(f"date,close,note\n{''.join(rows)}2030-01-01,1,é\n".encode("cp1252"))
    assert any("read as Windows-1252" in note for note in read(path).notes)


@pytest.mark.parametrize("delimiter", [",", "\t", " "])
def test_200_000_columns(path, delimiter):
    rows = [["date", *(f"c{n}" for n in range(200_000))], ["2020-01-01", *["1.5"] * 200_000]]
    path.write_text("".join(delimiter.join(row) + "\n" for row in rows))
    assert_refused(path, COLUMNS)


@pytest.mark.parametrize("write", [pyarrow.parquet.write_table, pyarrow.feather.write_feather])
def test_too_many_stored_columns(path, write):
    write(pa.table([pa.array([1.0])] * WIDE, names=[f"c{n}" for n in range(WIDE)]), path)
    assert_refused(path, COLUMNS)


@pytest.mark.parametrize(
    ("text", "limit"),
    [
        (json.dumps([dict.fromkeys(map(str, range(WIDE)), 1)] * 2), COLUMNS),
        ("\n".join(json.dumps({f"a{n}": 1, f"b{n}": 1}) for n in range(WIDE)), COLUMNS),
        (json.dumps([{"date": "2020-01-01", f"c{n}": 1} for n in range(6000)]), CELLS),
        ("date" + ",c" * 10_000 + "\n" + "2020-01-01,1\n" * 3000, CELLS),
        ("[" * 100_000 + "]" * 100_000, "limit of 100 levels"),
        ('{"a":' * 100_000 + "1" + "}" * 100_000, "limit of 100 levels"),
    ],
    ids=["wide json", "new keys", "sparse json", "short rows", "deep lists", "deep objects"],
)
def test_a_table_that_is_wide_sparse_or_deep(path, text, limit):
    path.write_text(text)
    assert_refused(path, limit)


def with_text(text, count):
    repeated = pa.DictionaryArray.from_arrays(pa.array([0] * count), pa.array([text]))
    times = range(1_600_000_000, 1_600_000_000 + count)
    return pa.table({"time": times, "close": [1.0] * count, "symbol": repeated})


def test_one_long_text_in_every_row(path):
    table = with_text("x" * 500_000, 2000)
    pyarrow.parquet.write_table(table, path, store_schema=False)
    assert_refused(path, RATIO)
    pyarrow.feather.write_feather(table, path)
    assert_refused(path, RATIO)


def test_a_short_text_in_every_row_is_read(path):
    table = with_text("ABC", 200_000)
    table = table.set_column(2, "symbol", pa.array(["ABC", "DE", "DE", "F"] * 50_000))
    pyarrow.parquet.write_table(table, path)
    assert read(path, symbol="DE").count == 100_000


def workbook(path, rows, **cells):
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append(row)
    for place, cell in cells.items():
        book.active[place] = cell
    book.save(path)


@pytest.mark.parametrize(("rows", "limit"), [(ROWS, MEMORY), ([], CELLS)], ids=["table", "alone"])
def test_a_stray_cell_in_the_last_row_of_a_sheet(path, rows, limit):
    workbook(path, rows, Z1048576=1)
    assert_refused(path, f"{limit}.*a stray cell")


def test_a_table_away_from_the_corner_keeps_its_column_numbers(path):
    workbook(path, [[], [], *([None, None, date, 1, close] for date, close in ROWS)])
    (rows,) = read(path, column="5").rows()
    assert list(rows.values) == [close for _, close in ROWS]


def test_one_long_shared_string_in_every_cell(path, tmp_path):
    workbook(tmp_path / "sound", ROWS)
    cells = '<row><c t="s"><v>0</v></c></row>' * 20_000
    parts = {
        "xl/worksheets/sheet1.xml": f"<worksheet><sheetData>{cells}</sheetData></worksheet>",
        "xl/sharedStrings.xml": f"<sst><si><t>{'x' * 32_000}</t></si></sst>",
    }
    with zipfile.ZipFile(tmp_path / "sound") as sound:
        parts = {name: sound.read(name) for name in sound.namelist()} | parts
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in parts.items():
            archive.writestr(name, content)
    assert_refused(path, MEMORY)
