"""What is published is whole, or is known not to be."""

import json
import re
import tomllib

import msgspec
import numpy as np

from support.engines import Bench
from support.processes import eventually
from support.series import as_ticks, predictable
from support.service import Api, config_file, serve, worker
from tickwise.views.rules import describe_rules
from tickwise_models.inputs.registry import MAX_USER_INPUTS

STREAMS = "tickwise:{ticks:0}:streams"
KEYS = "step", "forecast", "lower", "quantiles", "horizons"
TICKS = {symbol: as_ticks(symbol, predictable(60, seed)) for seed, symbol in enumerate("ABC")}


def between(start, stop):
    return [tick for ticks in TICKS.values() for tick in ticks[start:stop]]


def assert_histories_are_whole(api):
    for symbol, ticks in TICKS.items():
        history = [(row.step, row.last) for row in api.client.history(symbol)]
        assert history == [(step, tick["value"]) for step, tick in enumerate(ticks, 1)]


def test_a_write_that_stops_halfway_is_listed_and_the_next_worker_finishes_it(
    tmp_path, redis_server
):
    settings = {"redis_url": redis_server.url, "kafka_session_seconds": 1}
    with Api(tmp_path, **settings) as api, worker(tmp_path, **settings) as first:
        api.learn(between(0, 20))
        # A's rows are pushed, and then B's cannot be.
        key = "tickwise:{ticks:0}:history:B"
        redis_server.call("RENAME", key, "aside")
        redis_server.call("SET", key, "in the way")
        api.client.send(between(20, 40))
        (problem,) = eventually(lambda: api.problems("stalled"))
        assert f"a write stopped at the key {key}: WRONGTYPE" in problem["detail"]
        assert api.client.status().partitions[0].worker is not None
        assert api.http.get("/v1/history/A").status_code == 503
        assert 'tickwise_problems{kind="stalled"} 1.0' in api.http.get("/metrics").text

        first.kill()
        redis_server.call("RENAME", "aside", key)
        with worker(tmp_path, name="next", **settings):
            api.learn(between(40, 60))
            assert_histories_are_whole(api)
            assert api.get("status")["problems"] == []


def test_scripts_name_every_key_that_they_use(tmp_path, redis_server):
    with serve(tmp_path, redis_url=redis_server.url, checkpoint_seconds=0.1) as service:
        with redis_server.client() as client, client.monitor() as monitor:
            service.learn(between(0, 60))
            service.client.history("A")
            service.client.rules("A")
            service.client.wait(service.client.send(as_ticks("D", [1])))
            service.http.delete("/v1/state/D")
            service.stop()
            client.echo("the end")
            declared, used = set(), set()
            while "the end" not in (line := monitor.connection.read_response().decode()):
                words = re.findall(r'"((?:[^"\\]|\\.)*)"', line)  # a row's bytes can hold a quote
                if " lua] " not in line:
                    declared = set(words)
                elif words[1:]:
                    assert words[1] in declared, line[:200]
                    used.add(words[1].split(":")[-2])
        assert "history" in used


def test_every_setting_at_its_limit_is_published_as_the_engine_has_it(tmp_path):
    drivers = [f"D{number}" for number in range(32)]
    text = f"""
    [defaults]
    antecedent = "levels"
    horizons = [2, 3, 5, 8, 13, 21, 34, 1000000]
    quantiles = {json.dumps([round(0.03 * k, 2) for k in range(1, 33)])}
    history = 1000000
    fuzzy = {{max_rules = 64, separation = 0.1, error_lags = 16}}
    [streams.WIDE]
    lags = 64
    drivers = {json.dumps(drivers)}
    inputs = {json.dumps([f"own{number}" for number in range(MAX_USER_INPUTS)])}
    """
    noise = np.random.default_rng(0)
    levels = np.repeat(100 * 1.1 ** noise.permutation(200), 40) * noise.lognormal(0, 0.001, 8000)
    own = {"inputs": {f"own{number}": 1.0 + number for number in range(MAX_USER_INPUTS)}}
    ticks = [tick for name in drivers for tick in as_ticks(name, [1])]
    ticks += [tick | own for tick in as_ticks("WIDE", levels[:100])]
    ticks += as_ticks("MANY", levels) + as_ticks("NEIGHBOUR", predictable(200))
    bench = Bench(**tomllib.loads(text)).send(*ticks)
    assert len(bench.snapshot("MANY").detail.members["fuzzy"].rules.clusters) == 64

    with serve(tmp_path, "--config", config_file(tmp_path, text)) as service:
        service.learn(ticks)
        for symbol in ("WIDE", "MANY", "NEIGHBOUR"):
            served, expected = service.get("forecasts", symbol), bench.forecast(symbol)
            assert [served[key] for key in KEYS] == [expected[key] for key in KEYS]
            rules = msgspec.json.encode(describe_rules(bench.snapshot(symbol)))
            assert service.get("rules", symbol) == json.loads(rules)
            assert service.client.explanation(symbol).text
        assert 'tickwise_stream_rules{symbol="MANY"} 64.0' in service.http.get("/metrics").text


def test_a_damaged_stream_takes_down_no_list_and_no_metrics(tmp_path, redis_server):
    with serve(tmp_path, redis_url=redis_server.url) as service:
        service.learn(between(0, 59))
        row = redis_server.call("HGET", STREAMS, "B")
        for damaged in row[:50], row[:5], bytes(len(row)), row + b"\xc1":
            redis_server.call("HSET", STREAMS, "B", damaged)
            listed, several = service.get("streams"), service.get("forecasts", symbols="A,B,C")
            assert [stream["symbol"] for stream in listed["streams"]] == ["A", "C"]
            assert listed["unreadable"] == several["unreadable"] == several["missing"] == ["B"]
            metrics = service.http.get("/metrics").text
            assert 'tickwise_stream_unreadable{symbol="B"} 1.0' in metrics
            assert 'tickwise_stream_value{symbol="C"}' in metrics
            for route in ("forecasts", "rules"):
                refusal = service.http.get(f"/v1/{route}/B")
                assert (refusal.status_code, "'B' is damaged" in refusal.text) == (409, True)
        service.learn(between(59, 60))
        assert service.get("streams")["unreadable"] == []
