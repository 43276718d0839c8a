"""A label has a role only if its values bear it out, and one odd row decides nothing."""

import numpy as np
import pandas as pd
import pytest

from support import exports as m
from support.exports import fields_of, save, walk
from tickwise import FileError, backtest, read
from tickwise.core.times import DAY
from tickwise.files import Hints, PanelReader
from tickwise.files import read as read_whole

WIDE = [
    "BAC,C,JPM,V,WFC",
    "C,V",
    "C,O,H,L,V",
    "JPM,LOW",
    "AAPL,T,DD,S,N",
    "VOD.L,7203.T,AAPL",
    "AAPL,BID,MSFT",
    "c,jpm,low",
]


def wide(labels):
    return {label: walk(30 * 1.5**n, n) for n, label in enumerate(labels.split(","))}


@pytest.mark.parametrize("labels", WIDE)
def test_a_ticker_that_looks_like_a_field_is_a_series_of_its_own(tmp_path, labels):
    columns = wide(labels)
    path = save(tmp_path / "a.csv", {"Date": m.DAYS} | columns)
    for symbol, values in columns.items():
        found = fields_of(read(path, symbol=symbol))
        assert (found["value"], found.keys() & {"high", "low", "volume"}) == (
            values.tolist(),
            set(),
        )
    for symbol in (None, "IBM"):
        with pytest.raises(FileError, match="not clear which column"):
            read(path, symbol=symbol)


@pytest.mark.parametrize("symbol", [None, "C", "V", "O", "LOW"])
@pytest.mark.parametrize("labels", ["o,h,l,c,v", "O,H,L,C,V", "OPEN,HIGH,LOW,LAST,VOL"])
def test_a_bar_in_short_labels_is_a_bar_whatever_its_symbol(tmp_path, labels, symbol):
    bar = dict(zip(labels.split(","), [m.OPENS, m.HIGHS, m.LOWS, m.CLOSES, m.SIZES], strict=True))
    found = fields_of(
        read(save(tmp_path / "a.csv", {"t": m.DAYS, "vw": m.OPENS} | bar), symbol=symbol)
    )
    expected = [each.tolist() for each in (m.CLOSES, m.LOWS, m.SIZES)]
    assert [found["value"], found["low"], found["volume"]] == expected


@pytest.mark.parametrize("label", ["{1} {0}", "{0}.{1}", "{1}_{0}", None])
def test_a_symbol_takes_only_its_own_fields(tmp_path, label):
    fields = {"Close": m.CLOSES, "Low": m.LOWS, "Volume": m.SIZES}
    columns = {("C", field): column for field, column in fields.items()}
    columns |= {("V", "Close"): walk(200, 2), ("GONE", "Close"): np.nan}
    table = pd.DataFrame(columns, m.DAYS)
    if label:
        table.columns = [label.format(*pair) for pair in columns]
    table.to_csv(path := tmp_path / "a.csv")
    assert fields_of(read(path, symbol="C"))["low"] == m.LOWS.tolist()
    found = fields_of(read(path, symbol="V"))
    assert (found["value"], "low" in found) == (walk(200, 2).tolist(), False)
    for symbol, cause in (("GONE", "with no value"), ("IBM", "it has no 'IBM', only C, V, GONE")):
        with pytest.raises(FileError, match=cause):
            read(path, symbol=symbol)


def test_a_symbols_column_is_taken_before_a_close_and_even_if_it_is_empty(tmp_path):
    path = save(tmp_path / "a.csv", {"Date": m.DAYS, "Close": m.CLOSES, "VIX": m.LOWS, "X": np.nan})
    assert read(path, symbol="VIX").to_pandas().tolist() == m.LOWS.tolist()
    with pytest.raises(FileError, match="no row has a time and a value"):
        read(path, symbol="X")


def test_traded_volumes_are_no_book_and_half_of_the_sides_are_none(tmp_path):
    columns = {"time": m.TIMES, "last": m.TRADES, "side": m.sides("B", "A")}
    series = read(
        save(tmp_path / "a.csv", columns | {"BidVol": m.BID_SIZES, "AskVol": m.ASK_SIZES})
    )
    assert fields_of(series).keys() == {"symbol", "time", "value"}
    assert "left out 'side': its word for one side is unknown" in series.notes


def test_a_label_in_two_languages(tmp_path):
    columns = {"id/编号": m.IDS, "size/数量": m.SIZES, "Цена price": m.TRADES, "time/时间": m.TIMES}
    found = fields_of(read(save(tmp_path / "a.csv", columns)))
    assert (found["value"], found["volume"]) == (m.TRADES.tolist(), m.SIZES.tolist())


def test_series_that_follow_one_another_are_parted_but_contracts_are_not(tmp_path):
    names = np.repeat(["AAA", "BBB"], m.COUNT // 2)
    columns = {"LOCATION": names, "TIME": m.DAYS, "Value": m.CLOSES}
    path = save(tmp_path / "a.csv", columns)
    assert (read(path).count, read(path, symbol="BBB").count) == (m.COUNT, m.COUNT // 2)
    assert read(save(path, columns | {"F": "D"}), symbol="AAA", where="F:D").count == m.COUNT // 2
    with pytest.raises(FileError, match="holds 2 symbols"):
        read(save(path, columns | {"Value": m.CLOSES * np.where(names == "AAA", 1, 30)}))


WEEKS = pd.date_range("2015-01-05", periods=m.COUNT, freq="7D")


@pytest.mark.parametrize(("days", "wait"), [(WEEKS, 7), (m.DAYS, 1)])
@pytest.mark.parametrize("live", [1, 3, 1000])
def test_live_rows_below_a_history_do_not_make_it_known_early(tmp_path, days, wait, live):
    times = pd.date_range(days[-1] + pd.Timedelta("4D 2h"), periods=live, freq="min", tz="UTC")
    dates = [*days.strftime("%Y-%m-%d"), *map(str, times)]
    columns = {"Date": dates, "Close": np.r_[m.CLOSES, np.full(live, 40.0)], "symbol": "A"}
    tick = next(read(save(tmp_path / "a.csv", columns)).ticks())
    assert tick.known_at - tick.time == wait * DAY
    both = pd.concat([pd.DataFrame(columns), pd.DataFrame(columns | {"symbol": "B"})])
    tick = next(read_whole(save(tmp_path / "b.csv", both), mixed=True).ticks())
    assert tick.known_at - tick.time == wait * DAY


def test_bars_around_the_clock_are_known_at_their_times():
    hours = pd.date_range("2024-01-01", periods=m.COUNT, freq="6h")
    assert read(pd.Series(m.CLOSES, hours)[hours.day_of_week < 5]).period is None


@pytest.mark.parametrize(
    ("stamp", "period"), [("5h", "weekly"), ("-9h", "weekly"), ("4D 21h", None)]
)
def test_a_weeks_bar_that_is_stamped_at_its_open_is_known_a_week_later(stamp, period):
    bars = pd.DataFrame(
        {"high": m.HIGHS, "low": m.LOWS, "close": m.CLOSES}, WEEKS + pd.Timedelta(stamp)
    )
    assert read(bars).period == period


MINUTES = pd.date_range("2024-03-04 10:00", periods=m.COUNT, freq="min", tz="America/New_York")
CLOCKED = {"date": MINUTES.strftime("%Y-%m-%d"), "time": MINUTES.strftime("%H%M")}
CLOCKED |= {"tz": "America/New_York", "last": "0", "bid": (m.BIDS + 0.001).round(3).astype(str)}


@pytest.mark.parametrize("row", [0, m.COUNT - 1])
@pytest.mark.parametrize(
    "odd",
    [{"date": "2024-03-04 10:00"}, {"time": "halt"}, {"time": "100000"}, {"tz": ""}, {"last": "5"}],
)
def test_one_odd_row_leaves_the_others_as_they_were(tmp_path, odd, row):
    table = pd.DataFrame(CLOCKED)
    table.loc[row, list(odd)] = list(odd.values())
    found = read(save(tmp_path / "a.csv", table)).to_pandas()
    expected = pd.Series(CLOCKED["bid"].astype(float), MINUTES).drop(MINUTES[row])
    assert set(expected.items()) <= set(found.items())


def test_one_decimal_comma_does_not_turn_the_other_rows_into_thousands(tmp_path):
    closes = [f"{close:.3f}" for close in m.CLOSES[1:]]
    with pytest.raises(FileError, match="mix decimal marks"):
        read(save(tmp_path / "a.csv", {"date": m.DAYS, "close": [*closes, "40,31"]}))


def test_a_header_that_comes_again_in_another_order_is_refused(tmp_path):
    (path := tmp_path / "a.csv").write_text(
        "Date,Open,Close\n2024-01-02,5,6\nDate,Close,Open\n2024-01-03,7,6\n"
    )
    with pytest.raises(FileError, match="row 3 is a header with 'Open' in place of 'Close'"):
        read(path)


@pytest.mark.parametrize("label", ["Date", "Date.1", "DAX Date"])
def test_series_side_by_side_have_their_own_dates(tmp_path, label):
    own = pd.Series(m.LOWS, m.DAYS).drop(m.DAYS[5::20])
    table = pd.DataFrame({"day": m.DAYS, "SPX": m.CLOSES}).join(own.reset_index())
    table.to_csv(path := tmp_path / "a.csv", index=False, header=["Date", "SPX", label, "DAX"])
    reader = PanelReader(Hints(), lambda _: ())
    for spx, dax in [reader.read(path, ""), [read(path, symbol=s) for s in ("SPX", "DAX")]]:
        assert spx.to_pandas().index.tolist() == m.DAYS.tz_localize("UTC").tolist()
        assert dax.to_pandas().to_dict() == own.tz_localize("UTC").to_dict()


def test_daily_bars_that_are_stamped_at_their_start_do_not_leak_in_silence():
    starts = m.DAYS.tz_localize("America/New_York").tz_convert("UTC").rename("timestamp")
    bars = pd.DataFrame({"high": m.HIGHS, "low": m.LOWS, "close": m.CLOSES}, starts)
    assert read(bars.assign(trade_count=9, vwap=m.OPENS)).period == "daily"
    notices = backtest(pd.Series(walk(50, 3), m.DAYS), drivers={"X": bars}).notices
    assert any("X has bars with a time of day" in notice for notice in notices)


def test_a_clock_with_its_half_of_the_day_apart_and_a_close_time_alone(tmp_path):
    hours = pd.date_range("2024-01-01", periods=m.COUNT, freq="h", tz="UTC")
    parts = {"date": hours.date, "time": hours.strftime("%I:%M"), "half": hours.strftime("%p")}
    for times in (parts, {"close_time": hours}):
        found = read(save(tmp_path / "a.csv", times | {"close": m.CLOSES})).to_pandas()
        assert found.index.tolist() == hours.tolist()


def test_a_file_of_another_symbol_says_so(tmp_path):
    path = save(tmp_path / "a.csv", {"date": m.DAYS, "symbol": "MSFT", "close": m.CLOSES})
    assert "it holds MSFT, which was named AAPL as asked" in read(path, symbol="AAPL").notes
