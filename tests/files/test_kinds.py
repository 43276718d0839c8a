"""The same four ticks, saved as people save them."""

import codecs
import gzip
import json
import zipfile

import openpyxl
import pandas as pd
import pytest

import tickwise

DAYS = ["2024-01-30", "2024-01-31", "2024-02-01", "2024-02-02"]
VALUES = [998.5, 1002.25, 1234.0, 1190.75]
EXPECTED = pd.Series(VALUES, pd.to_datetime(DAYS, utc=True).as_unit("ns"))


def table(header, row, *, before="", after="", order=1):
    """`row` is a format that gets the date as d, the value as v and the row's number as n."""
    pairs = list(enumerate(zip(EXPECTED.index, VALUES, strict=True)))[::order]
    lines = [row.format(n=n, d=d, v=v, s=int(d.timestamp())) for n, (d, v) in pairs]
    return before + "\n".join([header] * bool(header) + lines) + "\n" + after


def swapped(text):
    return text.translate(str.maketrans(".,", ",."))


CLEAN = table("Date,Close", "{d:%F},{v}")
RECORDS = [{"date": day, "close": value} for day, value in zip(DAYS, VALUES, strict=True)]
FRAME = pd.DataFrame(RECORDS).set_index("date")
TEXTS = {
    "clean": CLEAN,
    "no last newline": CLEAN.strip(),
    "carriage returns": CLEAN.replace("\n", "\r"),
    "blank lines": CLEAN.replace("\n", "\r\n\r\n"),
    "tabs": CLEAN.replace(",", "\t"),
    "bars": CLEAN.replace(",", " | "),
    "spaces": CLEAN.replace(",", "   "),
    "trailing separators": CLEAN.replace("\n", ",,\n"),
    "no header": table("", "{d:%F},{v}"),
    "bars with no header": table("", "{d:%Y.%m.%d},00:00,{v},9999,1,{v},7"),
    "an index column": table(",Date,Foo", "{n},{d:%F},{v}"),
    "an index that the header lacks": table('"Date","Foo"', '"{n}","{d:%F}",{v}'),
    "a series from pandas": table(",0", "{d:%F},{v}"),
    "titles and footnotes": table(
        "Date,Close",
        "{d:%F},{v}",
        before="sep=,\nPrices\nSaved,2024-03-05\n\n",
        after="\nTotal,4425.5\nSource: us\n",
    ),
    "comments": table("Date,Close", "{d:%F},{v}", before="# from 2024-01-30, 4 rows\n"),
    "three header rows": table("Price,High,Close\nTicker,X,X\nDate,,", "{d:%F},9999,{v}"),
    "close before adjusted": table("Date,Open,Adj Close,Close", "{d:%F},1,2,{v}"),
    "units in the header": table("Date,Volume,Closing price (USD)", "{d:%F},7,{v}"),
    "newest first": table("Date,Close", "{d:%F},{v}", order=-1),
    "gaps": CLEAN + "2024-02-03,.\n2024-02-04,null\n2024-02-05,\n2024-02-06,#N/A\n",
    "a cut last line": table("Date,Close,Volume", "{d:%F},{v},7", after="2024-02-05,11"),
    "currency and thousands": table("Date,Close/Last", '{d:%m/%d/%Y},"${v:,.2f}"'),
    "decimal commas": swapped(table("Data;Último", "{d:%d/%m/%Y};R$ {v:,.2f}")),
    "spaces for thousands": table("Date;Close", "{d:%F};{v:,.2f}")
    .replace(",", "\u202f")
    .replace(".", ","),
    "two-digit years": table("Date,Close", "{d:%d/%m/%y},{v}"),
    "two-digit years first": table("Date,Close", "{d:%y-%m-%d},{v}"),
    "month names": table("Date,Close", '"{d:%A, %B %d, %Y}",{v}'),
    "Portuguese months": table("Data,Valor", "{d:%d de %b de %Y},{v}").replace("Feb", "fev"),
    "compact dates": table("<DATE>,<TIME>,<CLOSE>", "{d:%Y%m%d},000000,{v}"),
    "date parts": table("day,month,year,index", "{d:%d},{d:%b},{d:%Y},{v}"),
    "epoch seconds": table("timestamp,price", "{s},{v}"),
    "epoch milliseconds with no header": table("", "{s}000,{v}"),
    "spreadsheet days": table("Date,Close", "4532{n},{v}")
    .replace("45323", "45324")
    .replace("45322", "45323")
    .replace("45321", "45322")
    .replace("45320", "45321"),
    "a zone": table("Date,Close", "{d:%F} 05:30:00+05:30,{v}"),
    "twelve-hour clock": table("Date,Close", "{d:%m/%d/%Y} 12:00:00 AM,{v}"),
    "quotes": table("time,bid,ask", "{d:%F},{v},{v}"),
    "records": json.dumps(RECORDS),
    "records in an object": json.dumps({"meta": [{"a": 1}], "data": {"rows": RECORDS}}, indent=1),
    "lines": "\n".join(map(json.dumps, RECORDS)),
    "lists": json.dumps([[int(d.timestamp()) * 1000, str(v)] for d, v in EXPECTED.items()]),
    "parallel lists": json.dumps({"r": [{"timestamp": DAYS, "x": {"quote": [{"close": VALUES}]}}]}),
    **{
        f"pandas {way}": FRAME.to_json(orient=way) for way in ("columns", "index", "split", "table")
    },
}


def assert_reads(source, **hints):
    found = tickwise.read(source, **hints).to_pandas()
    pd.testing.assert_series_equal(found, EXPECTED, check_names=False, check_exact=True)


@pytest.mark.parametrize("kind", TEXTS)
def test_text_of_this_kind_gives_the_same_ticks(tmp_path, kind):
    (tmp_path / "file").write_bytes(TEXTS[kind].encode())
    assert_reads(tmp_path / "file")


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252"])
def test_any_usual_encoding(tmp_path, encoding):
    text = table("Data;Máxima;Último", "{d:%F};9999;{v}")
    (tmp_path / "file").write_bytes(codecs.encode(text, encoding))
    assert_reads(tmp_path / "file")


def test_compressed_files(tmp_path):
    (tmp_path / "a.gz").write_bytes(gzip.compress(CLEAN.encode()))
    assert_reads(tmp_path / "a.gz")
    with zipfile.ZipFile(tmp_path / "a.zip", "w") as archive:
        for name in ("prices.csv", "README.txt", "__MACOSX/._prices.csv"):
            archive.writestr(name, CLEAN if name == "prices.csv" else "x")
    assert_reads(tmp_path / "a.zip")


def test_a_workbook_with_a_title_and_a_sheet_of_notes(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Read me first"])
    sheet = book.create_sheet("Prices")
    rows = [[None, day.tz_localize(None), value] for day, value in EXPECTED.items()]
    for row in [["Our prices"], [], [None, "Date", "Close"], *rows, ["Source: us"]]:
        sheet.append(row)
    book.save(tmp_path / "a.xlsx")
    assert_reads(tmp_path / "a.xlsx")


def test_parquet_and_pandas(tmp_path):
    frame = pd.DataFrame({"Volume": 7, "Close": EXPECTED.astype("float32")})
    frame.to_parquet(tmp_path / "a.parquet")
    tickers = pd.concat({"A": frame, "B": 2 * frame}, axis=1).swaplevel(axis=1)
    for source in (tmp_path / "a.parquet", EXPECTED, frame, frame.reset_index(), FRAME):
        assert_reads(source)
    assert_reads(tickers, symbol="A")
    assert_reads(EXPECTED.tz_convert("Asia/Tokyo"))
