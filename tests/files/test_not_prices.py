"""Returns, and logs of orders, are never forecast as if they were prices."""

import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter

from support import exports as m
from support.exports import fields_of, save
from support.processes import error_line, tickwise
from support.series import changes
from tickwise import ConfigError, FileError, backtest, read
from tickwise.files import Hints
from tickwise.files import read as read_whole

RETURNS = changes(m.COUNT) + 0.001
PRICES = 100 * np.cumprod(1 + RETURNS)


@pytest.mark.parametrize("label", ["return", "AAPL", "value", "Close", "Change %"])
def test_returns_are_refused_under_any_label(tmp_path, label):
    with pytest.raises(FileError, match=r"look like returns.*--values percent"):
        read(save(tmp_path / "a.csv", {"date": m.DAYS, label: RETURNS}))


@pytest.mark.parametrize("values", [np.convolve(RETURNS, np.ones(20), "same"), 1 + RETURNS])
def test_overlapping_and_gross_returns_are_known_by_their_label(tmp_path, values):
    with pytest.raises(FileError, match="look like returns"):
        read(save(tmp_path / "a.csv", {"date": m.DAYS, "ret_20d": values}))


def test_a_few_returns_are_known_by_their_label(tmp_path):
    with pytest.raises(FileError, match="look like returns"):
        read(save(tmp_path / "a.csv", {"date": m.DAYS[:5], "log_return": RETURNS[:5]}))


@pytest.mark.parametrize(
    "values",
    [lfilter([1], [1, -0.9], RETURNS - 0.001), 1 + RETURNS / 50, np.cumsum(RETURNS - 0.001)],
    ids=["a spread", "a stablecoin", "a rate that crosses zero"],
)
def test_levels_near_zero_or_one_are_no_returns(values):
    assert read(pd.Series(values, m.DAYS)).to_pandas().tolist() == values.tolist()


@pytest.mark.parametrize(
    ("kind", "values"),
    [("returns", RETURNS), ("percent", 100 * RETURNS), ("log-returns", np.log1p(RETURNS))],
)
def test_values_are_compounded_in_time_order(tmp_path, kind, values):
    columns = {"date": m.DAYS, "close": m.CLOSES, "high": m.HIGHS, "ret": values}
    found = fields_of(read(save(tmp_path / "a.csv", pd.DataFrame(columns)[::-1]), values=kind))
    assert found["value"] == pytest.approx(PRICES.tolist())
    assert "high" not in found


def test_each_symbol_is_compounded_apart_in_long_and_wide_tables(tmp_path, monkeypatch):
    monkeypatch.setattr("tickwise.files.spool._CHUNK", 70)
    wide = pd.DataFrame({"A": RETURNS, "B": RETURNS[::-1]}, m.DAYS)
    long = wide.stack().rename_axis(["date", "symbol"]).rename("return")
    found = pd.DataFrame(fields_of(read_whole(long, None, Hints(values="returns"), mixed=True)))
    for symbol, rows in found.groupby("symbol"):
        assert rows["value"].tolist() == pytest.approx(
            (100 * (1 + wide[symbol]).cumprod()).tolist()
        )
    wide.to_csv(path := tmp_path / "a.csv")
    assert "--values" in error_line(tickwise("backtest", path, "--all"))
    done = tickwise("backtest", path, "--all", "--values", "returns")
    assert 'No stream beat "no change"' in done.stdout


@pytest.mark.parametrize(
    ("values", "kind", "advice"),
    [
        (100 * RETURNS, "returns", "would lose everything; if they are in per cent"),
        (m.CLOSES, "returns", "none is below"),
        ([f"{100 * x:.2f}%" for x in RETURNS / 9], "returns", "is in per cent"),
        (np.r_[-1, np.full(m.COUNT - 1, 9.0)], "log-returns", "beyond any price"),
    ],
)
def test_the_wrong_kind_is_refused(tmp_path, values, kind, advice):
    with pytest.raises(FileError, match=advice):
        read(save(tmp_path / "a.csv", {"date": m.DAYS, "x": values}), values=kind)


def test_an_unknown_kind_is_refused():
    with pytest.raises(ConfigError, match="--values takes one of"):
        read(pd.Series(RETURNS, m.DAYS), values="pct")


def test_returns_may_be_taken_as_they_are_and_a_driver_needs_no_flag():
    returns = pd.Series(RETURNS, m.DAYS)
    assert read(returns, values="prices").to_pandas().tolist() == RETURNS.tolist()
    config = {"streams": {"R": {"transform": "difference"}}}
    result = backtest(pd.Series(m.CLOSES, m.DAYS), drivers={"R": returns}, config=config)
    assert result.summary()["steps"] == m.COUNT


ORDER = {"time": m.TIMES, "side": m.sides("buy", "sell"), "price": m.ORDERS, "size": m.SIZES}
SORTED = ORDER | {"price": m.TRADES}  # so that only the columns can tell
LOGS = {
    "words": (SORTED | {"event": m.actions("add", "cancel", "trade")}, "event:trade"),
    "letters": (SORTED | {"action": m.actions(*"ADT")}, "action:T"),
    "any label": (
        SORTED | {"what": m.actions("order_created", "order_deleted", "Match")},
        "what:Match",
    ),
    "codes": (SORTED | {"type": m.actions(1, 3, 4), "order_id": m.IDS}, None),
    "levels": (SORTED | {"size": np.where(m.ACTIONS == 1, 0, m.SIZES)}, None),
    "bare orders": (ORDER, None),
    "coded sides": ({"time": m.TIMES, "is_bid": m.IS_BUY, "price": m.ORDERS}, None),
    "signed sizes": ({"time": m.TIMES, "amount": m.sides(5, -5), "price": m.ORDERS}, None),
    "a level a row": (
        {"time": m.TIMES[::10].repeat(10), "side": np.tile(np.repeat([0, 1], 5), 40)}
        | {"price": m.MIDS[::10].repeat(10) + np.tile(np.r_[-1:-6:-1, 1:6], 40) / 100},
        None,
    ),
    "coded quotes among trades": (
        {"time": m.TIMES, "MarketDataType": m.ACTIONS}
        | {"price": np.choose(m.ACTIONS, [m.ASKS, m.BIDS, m.TRADES])},
        None,
    ),
    "one side a row": (
        ORDER | {"side": m.sides("bid", "ask"), "price": m.sides(m.BIDS, m.ASKS)},
        None,
    ),
    "quotes among trades": (
        {"Dates": m.TIMES, "Type": m.actions("BID", "ASK", "TRADE"), "Price": m.TRADES},
        "Type:TRADE",
    ),
    "Databento": (
        {"ts_recv": m.TIMES, "order_id": m.IDS, "action": m.actions(*"ACT")}
        | {"side": m.sides("B", "A"), "price": m.TRADES},
        "action:T",
    ),
    "Tardis": (SORTED | {"local_timestamp": m.NANOSECONDS // 1000, "is_snapshot": False}, None),
}


@pytest.mark.parametrize("name", LOGS)
def test_a_log_of_orders_is_refused_with_the_way_to_its_trades(tmp_path, name):
    columns, where = LOGS[name]
    path = save(tmp_path / "a.csv", columns)
    advice = f"--where '{where}' reads its trades" if where else "pick its trades"
    for hints in ({}, {"column": "price"}):
        with pytest.raises(FileError, match=f"log of orders or of a book's updates.*{advice}"):
            read(path, **hints)
    assert read(path, values="prices").count == m.COUNT
    if where:
        assert read(path, where=where).to_pandas().tolist() == m.TRADES[m.ACTIONS == 2].tolist()


@pytest.mark.parametrize("name", ["words", "codes", "bare orders"])
def test_a_log_with_quotes_gives_their_mid(tmp_path, name):
    path = save(tmp_path / "a.csv", LOGS[name][0] | {"best_bid": m.BIDS, "best_ask": m.ASKS})
    found = fields_of(read(path))
    assert (found["value"], found.keys() & {"side", "volume"}) == (m.MIDS.tolist(), set())
    with pytest.raises(FileError, match="leave out --column to forecast the mid"):
        read(path, column="price")


def test_lobsters_messages_are_named(tmp_path):
    seconds = 34_200 + np.arange(m.COUNT) / 7
    prices = (m.ORDERS * 10_000).astype(int)
    path = save(
        tmp_path / "a.csv", [seconds, m.actions(1, 3, 4), m.IDS, m.SIZES, prices, m.sides(1, -1)]
    )
    with pytest.raises(FileError, match="LOBSTER messages: a log of orders"):
        read(path)


@pytest.mark.parametrize(
    "more",
    [
        {"side": m.sides("sell", "buy")},
        {"side": m.sides("bid", "ask")},
        {"side": m.sides("ASK", "BID"), "trade_id": m.IDS},
        {"type": m.actions("limit", "market", "market")},
        {"is_buy": m.IS_BUY, "type": m.sides(0, 1)},
        {"status": ["cancelled"] + ["ok"] * (m.COUNT - 1)},
        {"size": np.r_[0, m.SIZES[1:]]},
    ],
)
def test_trades_are_no_log(tmp_path, more):
    assert read(save(tmp_path / "a.csv", SORTED | more)).to_pandas().tolist() == m.TRADES.tolist()
