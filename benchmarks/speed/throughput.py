"""Workers catching up on a topic: Kafka to Redis, with history and checkpoints on."""

import asyncio
import itertools
import signal
import time
from collections.abc import Iterator
from contextlib import ExitStack
from functools import partial

import uvloop
from tests.support.kafka import ApacheKafka
from tests.support.processes import eventually
from tests.support.servers import Redis
from tests.support.service import worker

from tickwise.core.environment import Environment
from tickwise.ticklog.kafka import KafkaLog
from tickwise.ticklog.sender import default_partition

from . import peers
from .rows import Row, compared, in_turns
from .workload import interleaved, servers

STREAMS, STEPS = 100, 10_000  # long enough for a worker to checkpoint on the way

_topics = (f"topic-{number}" for number in itertools.count())


def _fill(
    broker: ApacheKafka, topic: str, records: list[tuple[str, bytes]], partitions: int
) -> None:
    homes = {f"S{s}": default_partition(f"S{s}", partitions) for s in range(STREAMS)}

    async def fill() -> None:
        log = KafkaLog(Environment(kafka_servers=broker.address, kafka_topic=topic))
        for start in range(0, len(records), 20_000):
            some = records[start : start + 20_000]
            await log.append({p: [r for r in some if homes[r[0]] == p] for p in range(partitions)})
        await log.close()

    asyncio.run(fill())


def _published(redis: Redis, topic: str, partitions: int) -> list[int]:
    heads = (f"tickwise:{{{topic}:{partition}}}:head" for partition in range(partitions))
    return [int(redis.call("HGET", head, "published") or 0) for head in heads]


def _catch_up(
    redis: Redis,
    broker: ApacheKafka,
    records: list[tuple[str, bytes]],
    workers: int,
    partitions: int,
) -> float:
    """The workers are held still while the topic fills, and timed from their release."""
    topic = next(_topics)
    settings = {"redis_url": redis.url, "kafka_servers": broker.address, "kafka_topic": topic}
    settings |= {"kafka_partitions": partitions, "kafka_session_seconds": 120}
    with ExitStack() as stack:
        running = []
        for number in range(workers):
            running.append(
                stack.enter_context(worker(redis.folder, name=f"{topic}-{number}", **settings))
            )
            eventually(lambda: "assigned" in running[-1].output(), 120)
        time.sleep(1)
        for each in running:
            each.signal(signal.SIGSTOP)
        _fill(broker, topic, records, partitions)
        began = time.perf_counter()
        for each in running:
            each.signal(signal.SIGCONT)
        eventually(lambda: sum(_published(redis, topic, partitions)) >= len(records), 120)
        seconds = time.perf_counter() - began
    redis.call("FLUSHALL")
    return 1e6 * seconds / len(records)


def one_worker(repeats: int) -> Iterator[Row]:
    records = interleaved(STREAMS, STEPS)
    with servers() as (_, redis, broker):
        _fill(broker, "peers", records, 1)

        def peer(count: int, redis_url: str | None) -> float:
            return (
                1e6 * uvloop.run(peers.consume(broker.address, "peers", count, redis_url)) / count
            )

        ours, bare, plain = in_turns(
            repeats,
            partial(_catch_up, redis, broker, records, 1, 1),
            partial(peer, len(records), None),
            partial(peer, len(records) // 4, redis.url),
        )
    yield compared(
        "a worker, beside only consuming and validating", ours, bare, "µs", faster_by=0.25
    )
    yield compared("the same, beside a plain river worker", ours, plain, "µs", faster_by=2)


def two_workers(repeats: int) -> Iterator[Row]:
    records = interleaved(STREAMS, STEPS)
    with servers() as (_, redis, broker):
        two, one = in_turns(
            repeats, *(partial(_catch_up, redis, broker, records, n, 4) for n in (2, 1))
        )
    yield compared("two workers on four partitions, beside one", two, one, "µs")
