"""Streams that expire or are reset, and a partition that fills."""

import time

import pytest

from support.processes import error_line, eventually, tickwise
from support.series import as_ticks, predictable
from support.service import config_file, serve
from tickwise import ServiceError

CONFIG = """
max_streams = 10
[streams]
"TMP*".expire_after = "1s"
LIVE.drivers = ["EPU"]
"""


def first_ticks(*symbols):
    return [{"symbol": symbol, "value": 1} for symbol in symbols]


def symbols(api):
    return [stream.symbol for stream in api.client.streams()]


@pytest.fixture
def api(tmp_path, redis_server):
    settings = {"redis_url": redis_server.url, "checkpoint_seconds": 0.2}
    with serve(tmp_path, "--config", config_file(tmp_path, CONFIG), **settings) as running:
        yield running


def test_expired_streams_leave_nothing_and_make_room(api, redis_server):
    def stored():
        found = redis_server.call("KEYS", "*")
        for key in ("{ticks}:homes", "{ticks:0}:streams", "{ticks:0}:checkpoint"):
            found += redis_server.call("HKEYS", f"tickwise:{key}")
        return found + redis_server.call("HKEYS", "tickwise:{ticks:0}:history-starts")

    api.learn(as_ticks("TMP1", predictable(100)) + first_ticks("TMP2", "LIVE"))
    assert any(b"TMP1" in name for name in stored())
    eventually(lambda: not any(b"TMP" in name for name in stored()))
    assert symbols(api) == ["LIVE"]
    assert 'tickwise_expired_streams_total{partition="0"} 2.0' in api.http.get("/metrics").text
    assert "after their expire_after: TMP1" in api.output()
    api.learn(first_ticks("TMP1"))
    assert api.client.forecast("TMP1").generation == 2

    api.learn(first_ticks(*"ABCDEFG"))
    eventually(lambda: "TMP1" not in symbols(api))
    eventually(lambda: not api.problems("capacity"))
    api.learn(first_ticks("H"))
    assert (
        "9 streams, and max_streams is 10"
        in eventually(lambda: api.problems("capacity"))[0]["detail"]
    )
    answer = api.client.send(first_ticks("I", "J", "LIVE", "K", "J", "EPU"))
    assert (answer.accepted, answer.refused) == (3, ["J", "K"])
    api.client.wait(answer)
    live = api.client.forecast("LIVE")
    assert (live.step, symbols(api)) == (2, [*"ABCDEFGHI", "LIVE"])
    refused = [each["symbol"] for each in api.get("rejects", reason="too_many_streams")["rejects"]]
    assert sorted(refused) == ["EPU", "J", "J", "K"]
    api.learn(first_ticks("LIVE"))
    assert api.client.forecast("LIVE").drivers["EPU"].status == "ok"
    with pytest.raises(ServiceError, match="max_streams") as caught:
        api.client.send(first_ticks("J", "K"))
    assert (caught.value.status, caught.value.refused) == (422, ["J", "K"])


def test_a_reset_takes_patterns_and_an_age_and_warns_of_a_driver(api):
    def reset(*arguments):
        return tickwise("state", "reset", *arguments, "--url", api.url)

    api.learn(first_ticks("ESH4", "ESM4", "EPU", "W*", "WX", "LIVE"))
    shown = reset("E*", "Z*", "--dry-run")
    assert [line.partition(",")[0] for line in shown.stdout.splitlines()] == [
        *(f"{symbol}: 1 step" for symbol in ("EPU", "ESH4", "ESM4")),
        "3 streams would be forgotten",
    ]
    assert "warning: EPU is a driver of LIVE. They lack it" in shown.stderr
    assert "no stream matches 'Z*'" in shown.stderr
    assert "unknown symbol 'ESU4'" in error_line(reset("ESH4", "ESU4"))
    assert "silent_for" in error_line(reset("*", "--silent-for", "7"))
    assert reset("*", "--silent-for", "1h").stdout == "0 streams forgotten\n"
    assert reset("W*").stdout == "W* is forgotten\n"  # it is a stream's own name
    assert symbols(api) == ["EPU", "ESH4", "ESM4", "LIVE", "WX"]

    api.learn(first_ticks("ESM4"))
    age = f"{int(1000 * (time.time() - api.client.forecast('ESH4').published_at.timestamp()))}ms"
    answer = api.http.post("/v1/resets", json={"match": ["E*"], "silent_for": age}).json()
    api.wait_for(answer["positions"])
    assert symbols(api) == ["ESM4", "LIVE", "WX"]
    api.learn(first_ticks("LIVE"))
    assert api.client.forecast("LIVE").drivers["EPU"].status == "ok"
    assert api.http.post("/v1/resets", json={"match": ["*"], "silent": "7d"}).status_code == 422
    assert reset("*").stdout.endswith("3 streams are forgotten\n")
    assert symbols(api) == []
