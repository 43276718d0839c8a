"""A file is read rightly, or refused with the flag that settles it."""

import gzip
import json

import pandas as pd
import pytest

from support.processes import error_line, tickwise
from support.series import data_file
from tickwise import FileError, read
from tickwise.core.times import DAY, format_time


@pytest.fixture
def save(tmp_path):
    def write(content, name="file.csv"):
        (tmp_path / name).write_bytes(content if isinstance(content, bytes) else content.encode())
        return tmp_path / name

    return write


def pairs(series):
    return [(format_time(tick.time), tick.value) for tick in series.ticks()]


def test_a_dot_beside_a_decimal_comma_marks_thousands(save):
    text = '"Data","Último","Var%"\n"14.03.2024","119.380","-0,11%"\n"Total","1.5",""\n'
    assert pairs(read(save(text))) == [("2024-03-14T00:00:00Z", 119380)]


def test_three_decimals_in_a_plain_file_are_decimals(save):
    assert read(save("Date,Close\n2024-03-14,148.305\n")).to_pandas().tolist() == [148.305]


def test_the_last_row_of_a_long_file_can_decide_both_formats(save):
    rows = "".join(f"01/02/2024 10:00:{i / 1e4:07.4f};1.250\n" for i in range(150_000))
    series = read(save(f"time;price\n{rows}13/02/2024 10:00:00;1.250,5\n"))
    assert pairs(series)[0] == ("2024-02-01T10:00:00Z", 1250)
    assert series.count == 150_001


def test_first_days_of_months_are_not_days_of_january(save):
    rows = "".join(
        f"{day:%d/%m/%Y},5\n" for day in pd.date_range("2022-01-01", periods=30, freq="MS")
    )
    series = read(save(rows))
    assert (series.period, pairs(series)[1][0]) == ("monthly", "2022-02-01T00:00:00Z")


@pytest.mark.parametrize(
    ("text", "flag", "hint", "first"),
    [
        ("d,v\n01/02/2024,5\n02/02/2024,6", "--date-order", {"date_order": "mdy"}, ("01-02T00", 5)),
        ("Date,A,B\n2024-01-02,5,6", "--column", {"column": "b"}, ("01-02T00", 6)),
        ("2024-01-02,5,600", "--column", {"column": "2"}, ("01-02T00", 5)),
        ("Date,Open,Volume\n2024-01-02,5,6", "--column", {"column": "Open"}, ("01-02T00", 5)),
        ('Date,Close\n2024-01-02,"5,079"', "--decimal", {"decimal": ","}, ("01-02T00", 5.079)),
        ("Date;Close\n2024-01-02;5.079", "--decimal", {"decimal": ","}, ("01-02T00", 5079)),
        (
            "d,v\n2024-01-02,1.002\n2024-01-03,998",
            "--decimal",
            {"decimal": ","},
            ("01-02T00", 1002),
        ),
        ("t,v\n2024-01-02 09:00 CST,5", "--zone", {"zone": "Asia/Shanghai"}, ("01-02T01", 5)),
        ("2024,1,2,5.5", "--time-column", {"time_column": "1,2,3"}, ("01-02T00", 5.5)),
        (
            "Date,Ticker,Close\n2024-01-02,A,5\n2024-01-02,B,6",
            "--symbol",
            {"symbol": "B"},
            ("01-02T00", 6),
        ),
        (
            "Date,Land,EPU\n2024-01-02,BR,5\n2024-01-02,US,6\n2024-01-03,BR,7\n2024-01-03,US,8",
            "--symbol",
            {"symbol": "US"},
            ("01-02T00", 6),
        ),
    ],
)
def test_an_ambiguous_file_names_the_flag_that_settles_it(save, text, flag, hint, first):
    with pytest.raises(FileError, match=flag):
        read(save(text))
    assert pairs(read(save(text), **hint))[0] == (f"2024-{first[0]}:00:00Z", first[1])


@pytest.mark.parametrize(
    ("content", "words"),
    [
        ("", "empty"),
        ("Date,Close\n", "no row has a time and a number"),
        ("<!DOCTYPE html><p>Too many requests", "web page"),
        (b"\x89PNG\r\n\x1a\n\0\0\0", "not text"),
        (gzip.compress(b"2024-01-02,5\n" * 999, mtime=0)[:-20], "cut short"),
        ('[{"date": "2024-01-02", "close": 5}, ', "not valid JSON"),
        ("Date,Close\n2024-01-02,5,25\n2024-01-03,5,5\n", "more cells than the header"),
        (
            'Date,Close\n2024-01-02,5\n2024-01-03,"6\n2024-01-04,7\n2024-01-05,8\n',
            "line 3 opens a quote",
        ),
        ("Date;Close\n2024-01-02;5,25\n2024-01-03;5.5\n", "mix decimal marks"),
        ("Date,Close\n13/01/2024,5\n01/14/2024,6\n", "no one date order"),
        ("Date,Close\nMar 20,5\nMar 21,6\nMar 22,7\n", "no year"),
        ("time,price\n1.70425E+12,5\n1.70425E+12,6\n", "rounded"),
    ],
)
def test_a_broken_file_names_its_cause(save, content, words):
    with pytest.raises(FileError, match=words):
        read(save(content))


def test_every_skipped_row_is_counted_with_its_reason(save):
    text = "Date,Close\n2024-01-01,about 4\n2024-01-02,5\n2024-01-03,\n2024-02-31,6\nThe end\n"
    assert read(save(text)).notes == [
        "time from 'Date', value from 'Close'",
        "skipped 1 row with an unreadable value (first at row 2: 'about 4')",
        "skipped 1 row with no value (first at row 4: '')",
        "skipped 1 row with an unreadable time (first at row 5: '2024-02-31')",
        "skipped 1 row with no time (first at row 6: 'The end')",
    ]


def test_trades_at_one_time_keep_their_order_when_a_file_is_reversed_or_sorted(save):
    def values(*rows):
        text = "time,price\n" + "".join(f"2024-01-02 10:00:0{s},{v}\n" for s, v in rows)
        return read(save(text)).to_pandas().tolist()

    assert values((2, 4), (1, 3), (1, 2), (0, 1)) == [1, 2, 3, 4]
    assert values((0, 1), (3, 5), (1, 2), (1, 3), (2, 4)) == [1, 2, 3, 4, 5]


def test_a_quote_with_one_side_keeps_the_other(save):
    text = "<DATE>\t<TIME>\t<BID>\t<ASK>\t<LAST>\n"
    text += "2024.01.02\t10:00:00.5\t1\t3\t\n2024.01.02\t10:00:01\t2\t\t\n"
    assert pairs(read(save(text))) == [
        ("2024-01-02T10:00:00.500Z", 2),
        ("2024-01-02T10:00:01Z", 2.5),
    ]


def test_the_hour_that_a_zone_has_twice_stays_in_order(save):
    text = "".join(
        f"2023-11-05 {t},{i}\n" for i, t in enumerate(["00:30", "01:30", "01:30", "02:30"])
    )
    hours = read(save(text), zone="America/New_York").to_pandas().index.hour
    assert hours.tolist() == [4, 5, 6, 7]


@pytest.mark.parametrize(
    ("first", "second", "days"),
    [
        ("2024-01-02", "2024-01-03", 1),
        ("2024-01-02 00:00:00-05:00", "2024-01-03 00:00:00-05:00", 1),
        ("2024-01-01", "2024-01-08", 7),
        ("2024M01", "2024M02", 45),
        ("Jan-24", "Feb-24", 45),
        ("2024Q1", "2024Q2", 135),
        ("2024-01-02 16:00", "2024-01-03 16:00", None),
    ],
)
def test_dated_rows_are_known_only_later(save, first, second, days):
    tick = next(read(save(f"Date,Value\n{first},5\n{second},6\n")).ticks())
    assert tick.known_at == (days and tick.time + days * DAY)


def test_read_prints_ticks_that_it_can_read_again(save):
    path = save("Date,Ticker,Close\n2024-01-03,=1+1,6\n2024-01-02,<b>x</b>,5\n")
    printed = tickwise("read", path, "--json")
    assert json.loads(printed.stdout.splitlines()[0]) == {
        "symbol": "<b>x</b>",
        "time": "2024-01-02T00:00:00Z",
        "value": 5,
        "known_at": "2024-01-03T00:00:00Z",
    }
    assert "value from 'Close', symbol from 'Ticker'" in printed.stderr
    assert tickwise("read", save(printed.stdout, "again.jsonl"), "--json").stdout == printed.stdout
    assert "<b>x</b>" in tickwise("read", path).stdout


def test_a_drivers_file_takes_flags_of_its_own_and_cannot_leak(save):
    days = pd.date_range("2020-01-01", periods=600)
    noise = pd.Series(range(600), days).sample(frac=1, random_state=0).to_numpy() / 1e3 - 0.3
    frame = pd.DataFrame({"A": 100 + noise.cumsum(), "B": 1}, days.rename("Date"))
    ahead = frame.shift(-1).dropna()  # seen on its own date, it would give the next value away
    stream, driver = save(frame["A"].to_csv()), f"SAME={save(ahead.to_csv(), 'wide.csv')}"
    assert "start the flag's value with SAME=" in error_line(
        tickwise("backtest", stream, "--driver", driver)
    )
    result = tickwise("backtest", stream, "--driver", driver, "--column", "SAME=A", "--json")
    assert "SAME has daily rows, so each counts as known 1 day after" in result.stderr
    assert json.loads(result.stdout)["scores"]["esn"]["lifetime_skill"] < 0.01


def test_real_exports_read_as_expected():
    for row in pd.read_csv(data_file("exports/expected.csv")).itertuples():
        found = pairs(read(data_file("exports") / row.file))
        ends = (row.first_time, row.first_value), (row.last_time, row.last_value)
        assert (len(found), found[0], found[-1]) == (row.ticks, *ends), row.file


def test_every_real_file_reads():
    paths = [path for path in data_file(".").glob("*.*") if path.suffix != ".md"]
    assert len(paths) >= 20
    several = {"all_country": "Brazil", "stocks_daily_wide": "GOOG"}  # tables of several series
    for path in paths:
        column = next((name for part, name in several.items() if part in path.name), None)
        assert read(path, column=column).count > 300
