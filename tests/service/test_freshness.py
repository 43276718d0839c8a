"""`stale`, and why: through a real service, whose wall clock decides it."""

import time

import pytest

from support.processes import eventually
from support.series import as_ticks, predictable
from support.service import config_file, serve

DAY = 86_400
CONFIG = """
[streams]
DELAYED.max_delay = "20m"
REPLAY.max_delay = "any"
BARS.interval = "1h"
HELD.lateness = "3s"
LONG-HELD.lateness = "1h"
"""


@pytest.fixture(scope="module")
def service(tmp_path_factory):
    folder = tmp_path_factory.mktemp("freshness")
    with serve(folder, "--config", config_file(folder, CONFIG)) as running:
        yield running


def ending(symbol, ago, gap, count=60):
    return as_ticks(symbol, predictable(count), time.time() - ago - gap * (count - 1), gap)


def reason(service, symbol):
    forecast = service.client.forecast(symbol)
    assert forecast.stale == (forecast.stale_reason is not None)
    return forecast.stale_reason


@pytest.mark.parametrize(
    ("symbol", "ago", "gap", "expected"),
    [
        ("LAST-YEAR", 365 * DAY, DAY, "old"),
        ("DIED", DAY / 2, 1, "old"),
        ("UNDECLARED", 900, 1, "old"),
        ("DELAYED", 900, 1, None),
        ("REPLAY", 3650 * DAY, 1, None),
        ("LONG-WEEKEND", 3.9 * DAY, DAY, None),
        ("MONTHLY", 75 * DAY, 30 * DAY, None),
        ("LIVE", 0, 0.1, None),
    ],
)
def test_a_step_is_old_by_its_own_time_and_its_streams_pace(service, symbol, ago, gap, expected):
    service.learn(ending(symbol, ago, gap))
    assert reason(service, symbol) == expected
    assert {s.symbol: s.stale_reason for s in service.client.streams()}[symbol] == expected


def test_silence_is_judged_by_the_present_pace(service):
    service.learn(ending("WARMED", DAY, DAY, 300) + ending("WARMED", 0, 0.1, 100))
    published = service.client.forecast("WARMED").published_at
    assert reason(service, "WARMED") is None
    assert eventually(lambda: reason(service, "WARMED"), 30) == "silent"
    assert service.client.forecast("WARMED").published_at == published


@pytest.mark.parametrize("symbol", ["OIL", "BARS"])
def test_a_stream_that_refuses_its_ticks_is_stale_until_it_takes_one(service, symbol):
    def send(*values):
        service.learn([{"symbol": symbol, "value": value} for value in values])

    service.learn(ending(symbol, 0, 10, 800))
    step = service.client.forecast(symbol).step
    send(-2, -9, -25)
    assert (reason(service, symbol), service.client.forecast(symbol).step) == ("refusing", step)
    (problem,) = eventually(
        lambda: [p for p in service.problems("refused") if p["symbol"] == symbol]
    )
    assert 'transform = "difference"' in problem["detail"]
    metrics = service.http.get("/metrics").text
    assert f'tickwise_losing_ticks{{symbol="{symbol}"}} 1' in metrics
    assert f'tickwise_stream_stale_reason{{reason="refusing",symbol="{symbol}"}} 1' in metrics
    send(100)
    assert reason(service, symbol) is None


def test_one_lost_close_makes_a_daily_stream_stale(service):
    service.learn([*ending("DAILY-OIL", DAY, DAY), {"symbol": "DAILY-OIL", "value": -36.98}])
    assert reason(service, "DAILY-OIL") == "refusing"


def test_held_ticks_are_released_with_no_other_traffic(service):
    first, second = ending("HELD", 0, 0.01, 2)
    service.client.send([second, {"symbol": "LONG-HELD", "value": 1}])
    service.learn([first])
    eventually(lambda: [f for f in service.client.forecasts(["HELD"]) if f.step == 2])
    assert service.client.forecast("HELD").last == second["value"]
    assert service.client.status().partitions[0].held == 1


def test_a_post_is_learned_in_time_order_and_its_unreadable_fields_are_counted(service):
    ticks = ending("NEWEST-FIRST", 0, 1, 5)
    service.learn([tick | {"closed": "maybe"} for tick in reversed(ticks)])
    assert [row.last for row in service.client.history("NEWEST-FIRST")] == [
        t["value"] for t in ticks
    ]
    assert service.get("streams", "NEWEST-FIRST")["ignored"] == {"closed": 5}
    assert service.get("rejects")["ignored"] == {"closed": 5}
