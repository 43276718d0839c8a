"""Ticks from Kafka's Java client and from librdkafka, with each codec and with transactions."""

import json
from pathlib import Path

import confluent_kafka
import pandas as pd
import pytest
from aiokafka.protocol.fetch import FetchRequest
from aiokafka.record.memory_records import MemoryRecords

from support.comparisons import assert_served_as_backtested
from support.kafka import needs_apache_kafka, run_java
from support.processes import eventually, tickwise
from support.series import as_ticks, predictable, write_csv
from support.service import router, serve

pytestmark = needs_apache_kafka

CODECS = ["none", "gzip", "snappy", "lz4", "zstd"]  # in the order of their numbers in a batch
VALUES = predictable(600)


@pytest.fixture(scope="module")
def backtest(tmp_path_factory):
    folder = tmp_path_factory.mktemp("backtest")
    tickwise("backtest", write_csv(folder / "A.csv", VALUES), "--forecasts", folder / "out.csv")
    return pd.read_csv(folder / "out.csv")


def records(symbol, values=VALUES):
    return [(symbol, json.dumps(tick)) for tick in as_ticks(symbol, values)]


def plain(codec):
    return [("open", codec), *records(f"plain-{codec}")]


def in_transactions(codec, name):
    """Each third is first sent with wrong values, and aborted. So is the last transaction."""
    right, wrong = records(f"committed-{codec}"), records(f"committed-{codec}", 2 * VALUES)
    script = [("open", codec, f"{name}-{codec}")]
    for at in range(0, 600, 200):
        script += [*wrong[at : at + 200], ("abort",), *right[at : at + 200], ("commit",)]
    return [*script, *wrong[:5], ("abort",)]


def send_with_java(broker, topic, script):
    lines = "".join("\t".join(fields) + "\n" for fields in script)
    run_java(Path(__file__).with_name("Produce.java"), broker.address, topic, given=lines)


def send_with_librdkafka(broker, topic, script):
    """The script is that of Produce.java."""
    producer = None
    for word, *fields in script:
        if word == "open":
            assert producer is None or producer.flush(30) == 0
            producer = open_librdkafka(broker, *fields)
        elif word in ("commit", "abort"):
            assert producer.flush(30) == 0
            getattr(producer, f"{word}_transaction")(30)
            producer.begin_transaction()
        else:
            producer.produce(topic, fields[0], word)
    assert producer.flush(30) == 0


def open_librdkafka(broker, codec, transactional_id=None):
    settings = {"bootstrap.servers": broker.address, "compression.type": codec, "log_level": 0}
    if transactional_id is None:
        return confluent_kafka.Producer(settings)
    producer = confluent_kafka.Producer(settings | {"transactional.id": transactional_id})
    producer.init_transactions(60)
    producer.begin_transaction()
    return producer


def stored(broker, topic):
    """The first partition's end, and the codecs of its batches."""
    answer = broker.ask(FetchRequest(0, 1, 2**24, 0, [(topic, [(0, 0, 2**24)])]))
    _, _, end, *_, data = answer.topics[0][1][0]
    batches, codecs = MemoryRecords(data), set()
    while batches.has_next():
        codecs.add(CODECS[batches.next_batch().compression_type])
    return end, codecs


def is_caught_up(service, end):
    return [(p.published, p.lag) for p in service.client.status().partitions] == [(end, 0)]


@pytest.mark.parametrize("send", [send_with_java, send_with_librdkafka], ids=["java", "librdkafka"])
def test_the_service_equals_the_backtest_with_each_codec(tmp_path, broker, kafka, backtest, send):
    topic = kafka["kafka_topic"]
    script = [line for codec in CODECS for line in plain(codec) + in_transactions(codec, topic)]
    with serve(tmp_path, **kafka) as service:
        send(broker, topic, script)
        assert stored(broker, topic)[1] == set(CODECS)
        eventually(lambda: is_caught_up(service, stored(broker, topic)[0]))
        for codec in CODECS:
            assert_served_as_backtested(service, f"plain-{codec}", backtest)
            assert_served_as_backtested(service, f"committed-{codec}", backtest)
        assert service.get("rejects")["counts"] == {}


def test_markers_and_aborted_records_are_no_backlog_and_no_gap(
    tmp_path, broker, kafka, redis_server, backtest
):
    def send(*script):
        end = stored(broker, topic)[0] + len(script)
        send_with_librdkafka(broker, topic, [("open", "none", topic), *script])
        return end

    topic, ticks = kafka["kafka_topic"], records("A")
    settings = kafka | {"redis_url": redis_server.url, "kafka_session_seconds": 6}
    with serve(tmp_path, max_backlog=50, checkpoint_seconds=1000, **settings) as service:
        eventually(lambda: is_caught_up(service, 1))  # with its settings
        end = send(*ticks[:300], ("commit",), *records("A", 2 * VALUES[:100]), ("abort",))
        eventually(lambda: is_caught_up(service, end))
        assert service.http.post("/v1/ticks", json=as_ticks("B", [1])).status_code == 202

        service.kill()  # its successor replays up to offsets that hold no record
        end = send(*ticks[300:400], ("commit",))
        service.start()
        eventually(lambda: is_caught_up(service, end))
        assert service.stop() == 0

        broker.expire(topic, end)
        send_with_librdkafka(broker, topic, [("open", "none"), *ticks[400:]])
        service.start()
        eventually(lambda: service.steps("A") == 600)
        assert service.get("status")["problems"] == []
        assert_served_as_backtested(service, "A", backtest)


def test_the_router_copies_only_what_was_committed(tmp_path, broker, kafka, backtest):
    source = f"{kafka['kafka_topic']}-source"
    broker.create_topic(source)
    send_with_librdkafka(broker, source, in_transactions("zstd", source))
    with serve(tmp_path, **kafka) as service, router(tmp_path, "--topic", source, **kafka):
        eventually(lambda: service.steps("committed-zstd") == 600)
        assert_served_as_backtested(service, "committed-zstd", backtest)
        assert service.get("rejects")["counts"] == {}
