"""Sizes, sides and the user's inputs in files."""

import json

import pytest

import tickwise
from tickwise.core.ticks import tick_to_object


def ticks_of(path, text, **hints):
    path.write_text(text)
    series = tickwise.read(path, symbol="A", **hints)
    plain = ("symbol", "time", "known_at")
    ticks = [{k: v for k, v in tick_to_object(t).items() if k not in plain} for t in series.ticks()]
    return ticks, " | ".join(series.notes)


@pytest.mark.parametrize(
    "header",
    [
        "time,bid,ask,bid_size,ask_size",
        "Time,Bid Price,Ask Price,Bid Size,Ask Size",
        "timestamp,best_bid_price,best_ask_price,best_bid_qty,best_ask_qty",
        "Gmt time,Bid,Ask,BidVolume,AskVolume",
    ],
)
def test_sizes_are_found_under_their_usual_names(tmp_path, header):
    rows = "\n2024-01-02T10:00:00Z,5,7,10,20\n2024-01-02T10:00:01Z,5,7,-1,\n"
    ticks, notes = ticks_of(tmp_path / "a.csv", header + rows)
    quote = {"value": 6, "bid": 5, "ask": 7}
    assert ticks == [quote | {"bid_size": 10, "ask_size": 20}, quote]
    assert "left out 1 unreadable cells of bid_size" in notes


@pytest.mark.parametrize(
    ("name", "cells"),
    [
        ("side", "buy SELL ?"),
        ("Aggressor", "B S x"),
        ("side", "1 -1 0"),
        ("is_buyer_maker", "False true 2"),
    ],
)
def test_sides_are_read_in_their_usual_words(tmp_path, name, cells):
    rows = [f"2024-01-02T10:00:0{i}Z,5,{cell}\n" for i, cell in enumerate(cells.split())]
    ticks, notes = ticks_of(tmp_path / "a.csv", f"time,price,{name}\n" + "".join(rows))
    assert [tick.get("side") for tick in ticks] == ["buy", "sell", None]
    assert "left out 1 unreadable cells of side" in notes


def test_a_trade_keeps_the_quote_beside_it(tmp_path):
    ticks, _ = ticks_of(tmp_path / "a.csv", "time,price,bid,ask\n2024-01-02,7,5,7\n")
    assert ticks == [{"value": 7, "bid": 5, "ask": 7}]


def test_inputs_are_the_columns_that_are_named(tmp_path):
    text = "date,odd,funding,other\n2024-01-02,5,0.1,1\n2024-01-03,6,,2\n"
    ticks, _ = ticks_of(path := tmp_path / "a.csv", text, inputs="funding,other")
    assert [tick["inputs"] for tick in ticks] == [{"funding": 0.1, "other": 1}, {"other": 2}]
    with pytest.raises(tickwise.FileError, match="--inputs: no column is named 'nope'"):
        tickwise.read(path, column="odd", inputs="nope")
    config = {"streams": {"a": {"inputs": ["other", "funding", "nope"]}}}
    found = tickwise.backtest(path, config=config).summary()["explanation"]["contributions"]
    assert {"other", "funding"} <= {part["feature"] for part in found}


def test_json_ticks_are_read_back_whole(tmp_path):
    tick = {"value": 6, "bid": 5, "ask": 7, "bid_size": 1, "ask_size": 2, "side": "sell"}
    tick["inputs"] = {"funding": 0.5, "close": 9}
    lines = [json.dumps({"time": f"2024-01-02T10:00:0{i}Z", **tick}) for i in range(3)]
    assert ticks_of(tmp_path / "a.jsonl", "\n".join(lines))[0] == [tick] * 3
