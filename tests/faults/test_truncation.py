"""A broker that comes back without its last records. These run only if FAULTS is set."""

import json
import os
import signal

import pytest

from support.kafka import ApacheKafka, needs_apache_kafka
from support.kafka_clients import Clients
from support.processes import eventually
from support.series import as_ticks
from support.service import router

pytestmark = [
    needs_apache_kafka,
    pytest.mark.skipif("FAULTS" not in os.environ, reason="FAULTS is not set"),
]

TICKS = [("A", json.dumps(tick).encode()) for tick in as_ticks("A", range(1, 21))]


def routed(broker):
    return (
        [record.value for record in broker.read("ticks", 0)] if broker.partitions("ticks") else []
    )


def test_lost_records_are_a_break_or_out_of_range_and_so_is_a_topic_made_anew(tmp_path):
    with ApacheKafka(tmp_path) as broker, Clients() as clients:
        broker.create_topic("lossy")
        log = clients.log(kafka_servers=broker.address, kafka_topic="lossy")
        clients.run(log.append({0: [("A", b"kept")] * 10}))
        clients.run(log.append({0: [("A", b"lost")] * 50}))
        early, late = (clients.reading("lossy", kafka_servers=broker.address) for _ in range(2))
        early.up_to(60)
        late.up_to(60)
        broker.lose_last_records("lossy", 50)
        assert early.until(lambda: early.fetcher.out_of_range) == []
        assert clients.run(log.append({0: [("A", b"new")] * 70})) == {0: 80}

        late.poll()  # it meets the break, and the caller then goes elsewhere
        late.fetcher.positions["lossy", 0] = 59
        (fetched,) = late.up_to(80)
        assert (fetched.read_from, fetched.after_break) == (59, True)

        broker.delete_topic("lossy")  # its epoch goes back to 0
        broker.create_topic("lossy")
        assert late.until(lambda: late.fetcher.out_of_range) == []


def test_a_router_reports_source_records_that_a_broker_lost_and_replaced(tmp_path):
    with ApacheKafka(tmp_path / "broker", {"offsets.topic.num.partitions": 1}) as broker:
        broker.create_topic("source")
        broker.produce("source", TICKS[:5])
        broker.produce("source", TICKS[5:10])
        with router(tmp_path, "--topic", "source", kafka_servers=broker.address) as routing:
            eventually(lambda: len(routed(broker)) == 10)
            routing.signal(signal.SIGSTOP)
            broker.lose_last_records("source", 5)
            broker.produce("source", TICKS[10:20])
            routing.signal(signal.SIGCONT)
            eventually(lambda: b'"value":20' in routed(broker)[-1])
        logged = routed(broker)
    assert sum(b"source_gap" in value and b"truncated" in value for value in logged) == 1
    assert {json.loads(value).get("value") for value in logged} == {None, *range(1, 21)}
