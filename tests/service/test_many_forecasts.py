"""Many forecasts are read as columns, and must be what each one is alone."""

import time

import msgspec
import pytest

from support.books import quotes
from support.series import as_ticks, predictable
from support.servers import Redis
from support.service import config_file, serve
from tickwise.client import symbol_path
from tickwise.core.times import DAY, HOUR
from tickwise.formats import rows
from tickwise.formats.forecast_rows import ForecastRows
from tickwise.formats.hours import HOURS_FIELD, PublishedHours
from tickwise.views.forecast import describe_forecast
from tickwise.views.forecasts import describe_forecasts

STREAMS, LAYOUTS = "tickwise:{ticks:0}:streams", "tickwise:{ticks:0}:layouts"
CONFIG = """
[streams."BOOK*"]
horizons = [10, "1s"]
fee = 0.001
[streams."DRIVEN*"]
drivers = ['LEAD "A"', "ABSENT"]
[streams."SPREAD*"]
transform = "difference"
quantiles = [0.1, 0.5]
[streams."OPEN*"]
session = "00:00-24:00"
[streams."NYSE*"]
calendar = "XNYS"
[streams."*FRESH"]
stale_after = "1d"
max_delay = "any"
[streams."*SILENT"]
stale_after = "1ms"
max_delay = "any"
"""
KINDS = ("PLAIN", "BOOK", "DRIVEN", "SPREAD", "OPEN", "NYSE")
STEPS = {"NEW": 3, "OLD": 300, "FRESH": 200, "SILENT": 250}
SYMBOLS = [f"{kind} {state}" for state in STEPS for kind in KINDS] + ["FILLED", 'LEAD "A"']


@pytest.fixture(scope="module")
def store(tmp_path_factory):
    with Redis(tmp_path_factory.mktemp("redis")) as server:
        yield server


@pytest.fixture(scope="module")
def desk(store):
    config = config_file(store.folder, CONFIG)
    with serve(store.folder, "--config", config, redis_url=store.url) as service:
        service.wait_for_settings()
        ticks = as_ticks('LEAD "A"', predictable(300))
        ticks += as_ticks("FILLED", [*predictable(200), *[100] * 200])
        for seed, symbol in enumerate(SYMBOLS[:-2]):
            count = STEPS[symbol.split()[1]]
            is_book = symbol.startswith("BOOK")
            ticks += (
                quotes(count, seed, symbol) if is_book else as_ticks(symbol, predictable(count))
            )
        service.learn(ticks)
        time.sleep(0.01)  # so that the silent ones are
        yield service


def test_the_answer_is_each_forecast_byte_for_byte_in_the_order_asked(desk):
    alone = [desk.http.get(symbol_path("forecasts", symbol)).content for symbol in SYMBOLS]
    together = desk.http.get("/v1/forecasts", params={"symbol": ["NONE", *SYMBOLS]}).content
    assert together == b'{"forecasts":[%s],"missing":["NONE"],"unreadable":[]}' % b",".join(alone)
    found = msgspec.json.decode(together)["forecasts"]
    assert {each["stale_reason"] for each in found} == {None, "old", "silent"}
    assert {each["ready"] for each in found} == {True, False}
    assert any(each["horizons"] and each["horizons"]["1s"]["edge"] for each in found)


def test_columns_describe_every_layout_at_any_hour_of_the_week(desk, store):
    """The route would hide a failure, since it falls back to reading them one by one."""
    hours = PublishedHours(store.call("HGET", STREAMS, HOURS_FIELD))
    by_layout, began = {}, time.time_ns()
    for symbol in SYMBOLS:
        row = store.call("HGET", STREAMS, symbol)
        reader = rows.open_layout(store.call("HGET", LAYOUTS, rows.layout_id(row)))
        alike = by_layout.setdefault(rows.layout_id(row), ForecastRows(reader, [], [], [], []))
        alike.extend({symbol: row}, [hours.of(symbol)], None)
    assert len(by_layout) >= 4
    for alike in by_layout.values():
        for now in range(began, began + 7 * DAY, 3 * HOUR):
            alone = [describe_forecast(alike.one(at), now) for at in range(len(alike.rows))]
            assert msgspec.json.encode(describe_forecasts(alike, now)) == msgspec.json.encode(alone)


@pytest.mark.parametrize(
    "damage",
    [
        lambda row: row[:5],
        lambda row: row[:100],
        lambda row: bytes(8) + row[8:],
        lambda row: row[:32] + b"\xff" + row[33:],
        lambda row: row + b"\xc1",
    ],
    ids=["header", "numbers", "layout", "reason", "tail"],
)
def test_a_damaged_row_leaves_out_only_its_own_stream(desk, store, damage):
    sound, row = desk.get("forecasts", symbol=SYMBOLS), store.call("HGET", STREAMS, "PLAIN OLD")
    store.call("HSET", STREAMS, "PLAIN OLD", damage(row))
    found = desk.get("forecasts", symbol=SYMBOLS)
    store.call("HSET", STREAMS, "PLAIN OLD", row)
    assert found["unreadable"] == found["missing"] == ["PLAIN OLD"]
    assert found["forecasts"] == [f for f in sound["forecasts"] if f["symbol"] != "PLAIN OLD"]
