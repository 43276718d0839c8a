"""Each series of a wide or long table is what its own file would give."""

import numpy as np
import pandas as pd
import pytest

from support.series import changes, prices
from tickwise import FileError
from tickwise.files import Hints, PanelReader, delimited, read

DAYS = pd.bdate_range("2020-01-01", periods=120, name="Date")


def panel_of(*sources, inputs_of=lambda _: (), **hints):
    reader = PanelReader(Hints(**hints), inputs_of)
    for source in sources:
        reader.read(source, getattr(source, "name", "frame"))
    return reader.panel()


def bars(seed):
    close = pd.Series(prices(changes(len(DAYS), seed)), DAYS).round(4)
    columns = {"Close": close, "High": close + 1, "Low": close - 1, "Open": close + 0.5}
    return pd.DataFrame(columns).assign(Volume=1000.0 + seed + np.arange(len(DAYS)) ** 2)


# C and LOW are tickers, and also the labels of a close and a low.
BARS = {"C": bars(1), "LOW": bars(2)[30:], "BRK.B": bars(3)[:90].drop(DAYS[40:45])}
CLOSES = pd.DataFrame({symbol: each["Close"] for symbol, each in BARS.items()})


def assert_same(panel, own, **hints):
    assert (list(panel.series), panel.failed) == (list(own), [])
    for symbol, source in own.items():
        expected = read(source, symbol, Hints(**hints))
        assert list(panel.series[symbol].ticks()) == list(expected.ticks())


def written(table, path, **options):
    table.to_csv(path, **options)
    return path


@pytest.mark.parametrize(
    "options", [{}, {"na_rep": "#N/A"}, {"sep": ";", "decimal": ",", "date_format": "%d/%m/%Y"}]
)
@pytest.mark.parametrize("step", [1, -1])
def test_columns_start_and_end_on_their_own_days(tmp_path, options, step):
    panel = panel_of(written(CLOSES[::step], tmp_path / "a.csv", **options))
    assert_same(panel, {symbol: each[["Close"]] for symbol, each in BARS.items()})
    assert "skipped 30 rows with no value" in " ".join(panel.series["LOW"].notes)


def test_a_column_may_start_after_the_first_block_and_the_file_is_not_read_for_each(
    tmp_path, monkeypatch
):
    blocks, read_block = [], delimited._read_block
    monkeypatch.setattr(delimited, "_BLOCK", 500)
    monkeypatch.setattr(delimited, "_read_block", lambda f: blocks.append(1) or read_block(f))
    wide = pd.DataFrame({f"S{n}": CLOSES["C"][10 * n :] for n in range(10)})
    panel = panel_of(path := written(wide, tmp_path / "a.csv"))
    assert len(blocks) < path.stat().st_size / 500 + 3
    assert_same(panel, {name: wide[name].dropna() for name in wide})


@pytest.mark.parametrize("label", ["rows", "swapped", "{}.{}", "{}_{}", "{1} {0}", "parquet"])
def test_a_symbol_may_have_a_column_for_each_field(tmp_path, label):
    table, path = pd.concat(BARS, axis=1, names=["Ticker", "Price"], sort=True), tmp_path / "a"
    if "{" in label:
        table.columns = [label.format(*pair) for pair in table.columns]
    elif label != "swapped":
        table = table.swaplevel(axis=1)  # as yfinance gives it
    (table.to_parquet if label == "parquet" else table.to_csv)(path)
    assert_same(panel_of(path), BARS)
    assert_same(panel_of(table, column="Open"), BARS, column="Open")


@pytest.mark.parametrize("key", ["ticker", "code"])
@pytest.mark.parametrize("by_date", [True, False])
def test_a_long_table_keeps_each_symbols_bars(tmp_path, key, by_date):
    table = pd.concat(BARS, names=[key]).reset_index()
    table = table.sort_values("Date", kind="stable") if by_date else table
    panel = panel_of(written(table, tmp_path / "a.csv", index=False))
    assert_same(panel, {symbol: BARS[symbol] for symbol in table[key].unique()})


def test_a_long_table_keeps_each_symbols_quotes_and_own_inputs():
    times = pd.date_range("2024-01-01", periods=len(DAYS), freq="s", tz="UTC", name="time")
    own = {
        symbol: pd.DataFrame({"bid": mid - 0.1, "ask": mid + 0.1, "funding": mid / 1e4}, times)
        for symbol, mid in {"A": prices(changes(120, 1)), "B": prices(changes(120, 2))}.items()
    }
    inputs_of = {"B": ("funding",)}.get
    panel = panel_of(pd.concat(own, names=["symbol"]), inputs_of=lambda s: inputs_of(s, ()))
    assert list(panel.series["A"].ticks()) == list(read(own["A"], "A").ticks())
    with_input = read(own["B"], "B", Hints(inputs="funding"))
    assert list(panel.series["B"].ticks()) == list(with_input.ticks())


def test_an_input_in_a_wide_table_is_shared_and_is_no_series():
    table = CLOSES.assign(funding=0.01)
    own = {s: table[[s, "funding"]].rename(columns={s: "Close"}) for s in CLOSES}
    assert_same(panel_of(table, inputs="funding"), own, inputs="funding")


@pytest.mark.parametrize(
    "labels", [["Open", "High", "Low", "Close", "Adj Close"], ["bid_price", "ask_price"], [*"OHLC"]]
)
def test_the_fields_of_one_series_are_not_taken_for_symbols(tmp_path, labels):
    table = pd.DataFrame({label: CLOSES["C"] + n / 100 for n, label in enumerate(labels)})
    path = written(table, tmp_path / "one.csv")
    assert_same(panel_of(path), {"one": path})


def test_a_bad_column_is_named_and_the_others_are_read(tmp_path):
    table = CLOSES.assign(WORDS="halted", EMPTY=np.nan, TWICE=1.5, AGAIN=2.5)
    panel = panel_of(written(table.rename(columns={"AGAIN": "TWICE"}), tmp_path / "a.csv"))
    failed = dict(panel.failed)
    assert (list(panel.series), list(failed)) == (list(BARS), ["WORDS", "EMPTY", "TWICE"])
    assert "120 rows with an unreadable value (first at row 2: 'halted')" in failed["WORDS"]
    assert "column 7 of a.csv and column 8 of a.csv" in failed["TWICE"]


def test_a_bad_symbol_of_a_long_table_is_named_and_the_others_are_read(tmp_path):
    bad = {"WORDS": bars(4).assign(Close="halted")[:60], "EMPTY": bars(5).assign(Close=np.nan)}
    panel = panel_of(written(pd.concat(BARS | bad, names=["symbol"]), tmp_path / "a.csv"))
    failed = dict(panel.failed)
    assert (list(panel.series), list(failed)) == (list(BARS), list(bad))
    assert "60 rows with an unreadable value" in failed["WORDS"]
    assert "120 rows with no value" in failed["EMPTY"]


def test_a_long_table_with_no_clear_value_is_not_read_as_wide():
    table = pd.concat({1001: bars(1), 1002: bars(2)}, names=["gvkey"])[["Close", "High"]]
    table.columns = ["prccd", "cshoc"]
    with pytest.raises(FileError, match="pass --column"):
        panel_of(table)
    assert list(panel_of(table, column="prccd").series) == ["1001", "1002"]
