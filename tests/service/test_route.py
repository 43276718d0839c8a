"""`tickwise route`: mapping and merging alone, then against a real broker and `serve`."""

import asyncio
import json
import signal

import numpy as np
import pandas as pd
import pytest
from aiokafka import AIOKafkaConsumer, TopicPartition

from support.kafka import any_broker
from support.processes import (
    error_line,
    eventually,
    tickwise,
)
from support.series import START, predictable, write_csv
from support.service import config_file, router, serve
from tickwise.core.config import Config, load_config
from tickwise.core.tick_fields import Tick
from tickwise.core.times import SECOND, parse_time
from tickwise.errors import ConfigError
from tickwise.sources.route.mapping import Mapper, SourceRecord
from tickwise.sources.route.merge import Backlog, Position, take
from tickwise.sources.route.routes import make_route, make_routes


def mapped(value, key=None, **table):
    data = value if isinstance(value, bytes) else json.dumps(value).encode()
    return Mapper(make_route({"topic": "t"} | table)).map(SourceRecord(2, 7, 5000, key, data))


def test_own_names_need_no_settings_and_the_record_supplies_time_and_id():
    assert mapped({"symbol": "A", "price": 3, "id": "x"}) == [Tick("A", 5 * SECOND, 3, id="t/2/7")]


def test_nested_quotes_in_local_time_take_their_symbol_from_the_key():
    (tick,) = mapped(
        {"at": "2020-03-23 13:00:00.000000001", "q": {"b": ["4"], "a": ["6"]}, "price": 9},
        b"usdbrl",
        fields={"time": "at", "bid": "q.b.0", "ask": "q.a.0"},
        symbol_from_key=True,
        rename={"usdbrl": "USD/BRL"},
        zone="America/Sao_Paulo",
    )
    assert tick == Tick(
        "USD/BRL", parse_time("2020-03-23T16:00:00Z") + 1, 5, id="t/2/7", bid=4, ask=6
    )


def test_sizes_sides_and_inputs_go_by_their_own_names_or_by_paths():
    extras = {"bid_size": 1, "ask_size": 2, "side": "sell", "inputs": {"funding": 3}}
    expected = Tick("A", 5 * SECOND, 6, id="t/2/7", bid=5, ask=6, **extras)
    assert mapped({"symbol": "A", "value": 6, "bid": 5, "ask": 6, **extras}) == [expected]
    fields = {"value": "p", "bid": "b.0", "ask": "a.0", "bid_size": "b.1", "ask_size": "a.1"}
    fields |= {"side": "m", "inputs": {"funding": "r.now", "absent": "x"}}
    record = {"p": "6", "b": ["5", "1"], "a": ["6", "2"], "m": True, "r": {"now": "3"}}
    route = {"symbol": "A", "fields": fields, "sides": {"true": "sell", "false": "buy"}}
    assert mapped(record, **route) == [expected]
    assert mapped(record | {"m": "?"}, **route)[0].ignored == ("side",)


def test_a_bad_element_of_an_array_spares_the_others():
    record = {"symbol": "A", "data": [{"p": 1}, {"p": "x"}, {"p": 3}]}
    first, bad, last = mapped(record, array="data", fields={"value": "p"})
    assert (first.symbol, first.id, last.id) == ("A", "t/2/7/0", "t/2/7/2")
    assert bad.detail.startswith("topic t, partition 2, offset 7, element 1: value (p): ")


@pytest.mark.parametrize(
    ("value", "said"),
    [
        (b"\xff", "not UTF-8"),
        (b"", "empty"),
        (b"3", "JSON object"),
        ({"symbol": "A", "value": 1}, "time (at): it is missing"),
        ({"symbol": "A", "value": 1, "at": "2020-03-23 13:00"}, "has no zone"),
        ({"symbol": ["A"], "value": 1, "at": 1}, "symbol: "),
        ({"symbol": "A", "value": 10**400, "at": 1}, "value: "),
    ],
)
def test_what_cannot_be_mapped_is_explained(value, said):
    assert said in mapped(value, fields={"time": "at"})[0].detail


@pytest.mark.parametrize(
    ("tables", "said"),
    [
        ({"topic": "a"}, r"\[\[routes\]\] table"),
        ([{}], "route 1: topic: it is missing"),
        ([{"topic": "a"}] * 2, "route 2: topic: a has a route already"),
        ([{"topic": "a", "zone": "Mars"}], "zone: 'Mars' is not a zone"),
        ([{"topic": "a", "fields": {"px": "p"}}], "fields.px: there is no such setting"),
        ([{"topic": "a", "symbol": "A", "symbol_from_key": True}], "only one of"),
    ],
)
def test_bad_routes_are_refused(tables, said):
    with pytest.raises(ConfigError, match=said):
        make_routes(tables, "file")


def test_routes_stay_out_of_the_configuration(tmp_path):
    assert load_config(config_file(tmp_path, '[[routes]]\ntopic = "a"')) == Config()


def backlog(symbol, times, unread=0):
    made = Backlog(Position(0), len(times) + unread)
    for offset, time in enumerate(times):
        made.add(offset, [Tick(symbol, time * SECOND, 1)])
    return made


def merged(**backlogs):
    ticks, _ = take({(name, 0): one for name, one in backlogs.items()}, 99, {"D"}, 100 * SECOND)
    return " ".join(f"{tick.symbol}{tick.time // SECOND}" for tick in ticks)


def test_the_merge_is_by_time_with_drivers_first_and_ignores_a_quiet_partition():
    assert (
        merged(a=backlog("A", [1, 3, 2]), d=backlog("D", [1, 4]), e=backlog("E", []))
        == "D1 A1 A3 A2 D4"
    )


def test_the_merge_waits_for_a_backlog():
    assert merged(a=backlog("A", [1, 5]), d=backlog("D", [2], unread=1)) == "A1 D2"
    assert merged(a=backlog("A", [1, 5]), d=backlog("D", [], unread=1)) == ""


def test_a_future_time_does_not_block_its_partition():
    assert merged(a=backlog("A", [999, 1]), d=backlog("D", [2])) == "A999 A1 D2"


def produce(broker, topic, records):
    if not broker.partitions(topic):
        broker.create_topic(topic)
    broker.produce(topic, [("key", json.dumps(record).encode()) for record in records])


def test_the_logs_own_topic_is_refused(kafka):
    result = tickwise("route", "--topic", kafka["kafka_topic"], **kafka)
    assert "the log itself" in error_line(result)


def test_routed_history_equals_its_backtest_through_a_redis_outage(
    tmp_path, broker, kafka, redis_server
):
    prices, rates = predictable(3000), predictable(1500, seed=1)
    produce(broker, "px", [{"t": START + i, "q": {"p": p}} for i, p in enumerate(prices)])
    produce(broker, "fx", [{"time": START + 2 * i, "value": v} for i, v in enumerate(rates)])
    config = config_file(
        tmp_path,
        """
        streams.A.drivers = ["FX"]
        routes = [
            {topic = "px", symbol = "A", fields = {time = "t", value = "q.p"}},
            {topic = "fx", symbol = "FX"},
            {topic = "later", symbol = "L"},
        ]
        """,
    )
    files = write_csv(tmp_path / "A.csv", prices), write_csv(tmp_path / "FX.csv", rates, gap=2)
    out = tmp_path / "out.csv"
    tickwise("backtest", files[0], f"--driver=FX={files[1]}", "--forecasts", out)
    settings = kafka | {"redis_url": redis_server.url, "kafka_partitions": 3}
    with serve(tmp_path, "--config", config, **settings) as service:
        eventually(lambda: service.http.get("/v1/config").status_code == 200)
        redis_server.stop()
        with router(tmp_path, "--config", config, **settings) as routing:
            eventually(lambda: "redis is unavailable" in routing.output())
            redis_server.start()
            eventually(lambda: service.http.get("/readyz").status_code == 200)
            eventually(lambda: service.steps("A") == 3000)
            produce(broker, "later", [{"value": 1}])
            eventually(lambda: service.steps("L") == 1)
            assert routing.stop() == 0
        history = pd.DataFrame(service.get("history", "A", limit=5000)["history"])
        table = pd.read_csv(out)
        for column in ("forecast", "lower", "upper"):
            np.testing.assert_allclose(
                history[column].astype(float), table[column], rtol=0, atol=1e-9
            )
        for name in ("fuzzy", "esn"):
            own = service.get("forecasts", "A")["models"][name]["forecast"]
            assert own == pytest.approx(table[name].iloc[-1], rel=0, abs=1e-9)


def test_each_trade_is_learned_once_through_kills_with_kafka_alone(tmp_path, broker, kafka):
    values = predictable(60_000)
    trades = [{"time": START + i // 7, "p": value} for i, value in enumerate(values)]
    # Arrays longer than the engine's memory of ids, so a restart must resume inside a record.
    produce(broker, "trades", [trades[i : i + 5000] for i in range(0, len(trades), 5000)])
    produce(broker, "trades", [{"p": "n/a"}])
    flags = "--topic", "trades", "--symbol", "T", "--field", "value=p"
    with serve(tmp_path, **kafka) as service:
        for _ in range(2):
            before = log_end(kafka)
            with router(tmp_path, *flags, **kafka):
                eventually(lambda before=before: log_end(kafka) > before + 1500)
        assert log_end(kafka) < len(trades), "it must be killed on the way"
        with router(tmp_path, *flags, **kafka):
            (bad,) = eventually(lambda: service.get("rejects", reason="invalid")["rejects"])
        eventually(lambda: service.steps("T") >= len(trades))
        assert service.steps("T") == len(trades)
        history = service.get("history", "T", limit=5000)["history"]
        assert [row["last"] for row in history] == values[-5000:].tolist()
        assert set(service.get("rejects")["counts"]) <= {"invalid", "duplicate"}
        assert bad["detail"].startswith("topic trades, partition 0, offset 12: value (p): ")
        assert bad["message"] == '{"p": "n/a"}'


def with_consumer(kafka, topic, action, **options):
    async def run():
        async with AIOKafkaConsumer(
            bootstrap_servers=kafka["kafka_servers"], enable_auto_commit=False, **options
        ) as consumer:
            consumer.assign([place := TopicPartition(topic, 0)])
            return await action(consumer, place)

    return asyncio.run(run())


def log_end(kafka):
    ends = with_consumer(kafka, kafka["kafka_topic"], lambda c, place: c.end_offsets([place]))
    return sum(ends.values())


def test_expired_offsets_are_reported_and_outages_of_kafka_are_waited_out(tmp_path):
    def logged():
        return b"".join(record.value for record in broker.read("log", 0))

    with any_broker(tmp_path / "broker") as broker:
        kafka = {"kafka_servers": broker.address, "kafka_topic": "log"}
        produce(broker, "old", [{"symbol": "A", "value": 1}] * 10)
        with_consumer(kafka, "old", lambda c, at: c.commit({at: 2}), group_id="tickwise-log-route")
        broker.expire("old", 6)
        with router(tmp_path, "--topic", "old", **kafka) as routing:
            eventually(lambda: "created the topic" in routing.output())
            eventually(lambda: log_end(kafka) == 5)
            assert b'"source_gap","detail":"topic old, partition 0: offsets 2 to 5 exp' in logged()
            broker.stop()
            eventually(lambda: "kafka is unavailable" in routing.output())
            broker.start()
            produce(broker, "old", [{"symbol": "AFTER", "value": 1}])
            eventually(lambda: "kafka is back" in routing.output())
            eventually(lambda: b"AFTER" in logged())
            broker.signal(signal.SIGSTOP)
            assert routing.stop() == 0
