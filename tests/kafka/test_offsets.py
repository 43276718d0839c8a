"""What the offsets of a partition are taken for: its end, its markers, and a router's place."""

import json

from aiokafka.protocol.commit import OffsetCommitRequest
from aiokafka.protocol.coordination import FindCoordinatorRequest

from support.kafka import needs_apache_kafka
from support.kafka_clients import transactional_producer, values
from support.processes import eventually
from support.series import as_ticks
from support.service import router

TICKS = [("A", json.dumps(tick).encode()) for tick in as_ticks("A", range(1, 31))]


def routed(broker, topic):
    return [record.value for record in broker.read(topic, 0)] if broker.partitions(topic) else []


def test_the_end_of_a_partition_counts_what_others_wrote(broker, kafka, clients):
    broker.create_topic(kafka["kafka_topic"])
    log = clients.log(**kafka)
    for count in (10, 20):
        broker.produce(kafka["kafka_topic"], TICKS[:10])
        eventually(lambda count=count: clients.run(log.end(0)) == count, 10)


@needs_apache_kafka
def test_markers_and_aborted_records_are_counted_as_skipped(broker, kafka, clients):
    broker.create_topic(topic := kafka["kafka_topic"])
    producer = transactional_producer(broker, topic)
    for value, finish in (b"no", producer.abort_transaction), (b"yes", producer.commit_transaction):
        producer.begin_transaction()
        for _ in range(3):
            producer.produce(topic, value)
        assert producer.flush(30) == 0
        finish(30)
    reading = clients.reading(topic, **kafka)
    for start, skipped in (0, 5), (2, 3):
        reading.fetcher.positions[topic, 0] = start
        fetches = reading.up_to(8)
        assert (values(fetches), sum(each.skipped for each in fetches)) == ([b"yes"] * 3, skipped)


@needs_apache_kafka
def test_a_router_whose_group_is_past_an_open_transaction_routes_nothing_again(
    tmp_path, broker, kafka
):
    topic = kafka["kafka_topic"]
    broker.create_topic(source := f"{topic}-source", 2)
    broker.produce(source, [(*tick, 0) for tick in TICKS[:10]] + [(*TICKS[20], 1)])
    producer = transactional_producer(broker, source)
    producer.begin_transaction()
    producer.produce(source, TICKS[10][1], partition=0)
    assert producer.flush(30) == 0
    # As `kafka-consumer-groups --reset-offsets --to-latest` leaves it.
    group = f"tickwise-{topic}-route"
    at_end = OffsetCommitRequest(group, -1, "", -1, [(source, [(0, 11, "")])])
    eventually(lambda: broker.ask(FindCoordinatorRequest(group, 0)).error_code == 0)
    eventually(lambda: broker.ask(at_end).topics[0][1][0][1] == 0)
    with router(tmp_path, "--topic", source, **kafka) as routing:
        eventually(lambda: routed(broker, topic))  # so it has begun to read
        assert "truncated" not in routing.output()
        producer.commit_transaction(30)
        broker.produce(source, [(*TICKS[29], 0)])
        eventually(lambda: json.loads(routed(broker, topic)[-1])["value"] == 30)
    assert [json.loads(value)["value"] for value in routed(broker, topic)] == [21, 30]
