"""The time from producing a tick until a reader of Redis sees its forecast."""

import asyncio
import sys
import time
from collections.abc import Awaitable, Callable, Iterator

import numpy as np
import uvloop
from aiokafka import AIOKafkaProducer
from redis.asyncio import Redis
from tests.support.processes import Process
from tests.support.service import worker

from .rows import Row, compared
from .workload import interleaved, servers

STREAMS, RATE, SECONDS, WARM_STEPS = 100, 1000, 7, 400  # the run spans a checkpoint
_WATCHED = 7  # one tick in so many

Look = Callable[[Redis, str], Awaitable[bytes | None]]


def _time_in(json: bytes) -> bytes:
    """A tick's time and its forecast's are written alike, and sort as text."""
    return json.partition(b'"time":')[2].partition(b",")[0]


async def _delays(broker: str, topic: str, redis_url: str, look: Look) -> np.ndarray:
    records = interleaved(STREAMS, WARM_STEPS + RATE * SECONDS // STREAMS)
    warm, timed = records[: STREAMS * WARM_STEPS], records[STREAMS * WARM_STEPS :]
    async with (
        AIOKafkaProducer(bootstrap_servers=broker) as producer,
        Redis.from_url(redis_url) as redis,
    ):

        async def visible(symbol: str, record: bytes, since: float) -> float:
            while _time_in(await look(redis, symbol) or b"") < _time_in(record):
                await asyncio.sleep(0)
            return 1000 * (time.perf_counter() - since)

        for symbol, record in warm:
            await producer.send(topic, record, symbol.encode())
        await asyncio.wait_for(visible(*warm[-1], 0), 60)
        began, watches = time.perf_counter(), []
        for number, (symbol, record) in enumerate(timed):
            await asyncio.sleep(max(began + number / RATE - time.perf_counter(), 0))
            sent = time.perf_counter()
            await producer.send(topic, record, symbol.encode())
            if number % _WATCHED == 0:
                watches.append(asyncio.create_task(visible(symbol, record, sent)))
        return np.array(await asyncio.wait_for(asyncio.gather(*watches), 60))


def produce_to_forecast(repeats: int) -> Iterator[Row]:
    ours, bare = [], []
    with servers() as (folder, redis, broker):
        for repeat in range(repeats):
            topic = f"ours-{repeat}"
            key = f"tickwise:{{{topic}:0}}:forecasts"
            with worker(
                folder, redis_url=redis.url, kafka_servers=broker.address, kafka_topic=topic
            ):
                run = _delays(broker.address, topic, redis.url, lambda r, s: r.hget(key, s))  # noqa: B023
                ours.append(np.percentile(uvloop.run(run), [50, 99]))
            topic = f"bare-{repeat}"
            redis.call("FLUSHALL")
            relay = [
                sys.executable,
                "-m",
                f"{__package__}.peers",
                "relay",
                broker.address,
                topic,
                redis.url,
            ]
            with Process(relay, folder / "relay.log"):
                run = _delays(broker.address, topic, redis.url, Redis.get)
                bare.append(np.percentile(uvloop.run(run), [50, 99]))
    for column, name in enumerate(("p50", "p99")):
        what = f"produce to forecast at 1,000 a second, {name}, beside a bare relay"
        yield compared(
            what, [run[column] for run in ours], [run[column] for run in bare], "ms", at_most=3
        )
