"""A topic that gains partitions while a worker runs."""

import asyncio
import json
import math

from support.kafka import needs_apache_kafka
from support.processes import eventually
from tickwise.core.config import make_config
from tickwise.core.environment import Environment
from tickwise.ticklog.kafka import log
from tickwise.worker.worker import Worker


@needs_apache_kafka
def test_a_worker_counts_the_partitions_anew_before_it_takes_any(
    broker, kafka, redis_server, monkeypatch
):
    """Their last owner may have been copying drivers to one that this worker has not heard of."""
    monkeypatch.setattr(log, "_REFRESH_SECONDS", math.inf)
    topic = kafka["kafka_topic"]

    def has_published(partition):
        return int(
            redis_server.call("HGET", f"tickwise:{{{topic}:{partition}}}:head", "published") or 0
        )

    def add_one_and_drive():
        eventually(lambda: has_published(0), 120)
        broker.add_partitions(topic, 2)
        eventually(lambda: has_published(1), 60)
        broker.produce(topic, [("FX", json.dumps({"symbol": "FX", "value": 5}).encode(), 0)])
        eventually(lambda: any(record.key == b"FX" for record in broker.read(topic, 1)), 20)

    async def run():
        environment = Environment(redis_url=redis_server.url, kafka_partitions=1, **kafka)
        worker, stop = (
            Worker(environment, make_config({"defaults": {"drivers": ["FX"]}})),
            asyncio.Event(),
        )
        working = asyncio.create_task(worker.run(stop))
        try:
            await asyncio.to_thread(add_one_and_drive)
        finally:
            stop.set()
            await working

    asyncio.run(run())
