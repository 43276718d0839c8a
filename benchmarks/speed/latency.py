"""The time from producing a tick until a reader of Redis sees its forecast.

Each side writes its position in the log in the same atomic write as its forecasts. One reader
polls that, so the readers' own load does not grow with the delay that they measure.
"""

import asyncio
import gc
import sys
import time
from collections.abc import Iterator

import numpy as np
import uvloop
from aiokafka import AIOKafkaProducer
from redis.asyncio import Redis
from tests.support.processes import Process, eventually
from tests.support.service import worker

from ..tables import verdict
from .rows import Row, compared
from .workload import interleaved, servers

RATE = 1000


async def _delays(
    broker: str, topic: str, redis_url: str, ask: list[str], load: tuple[int, int, int]
) -> np.ndarray:
    """The p50 and the p99 in milliseconds, and how often Redis rewrote its file meanwhile.

    `ask` is the command that reads the position.
    """
    streams, warm_steps, seconds = load
    records = interleaved(streams, warm_steps + RATE * seconds // streams)
    warm, timed = records[: streams * warm_steps], records[streams * warm_steps :]
    seen: list[tuple[int, float]] = [(0, 0.0)]  # each position, and when it was first read
    done = asyncio.Event()
    async with (
        AIOKafkaProducer(bootstrap_servers=broker) as producer,
        Redis.from_url(redis_url) as redis,
    ):

        async def watch() -> None:
            while not done.is_set():  # redis-py can swallow a cancellation
                if (position := int(await redis.execute_command(*ask) or 0)) > seen[-1][0]:
                    seen.append((position, time.perf_counter()))
                await asyncio.sleep(0.001)

        async def visible(sending: asyncio.Future) -> None:
            async with asyncio.timeout(120):
                while seen[-1][0] <= (await sending).offset:
                    await asyncio.sleep(0.01)

        watching = asyncio.create_task(watch())
        await visible([await producer.send(topic, tick, s.encode()) for s, tick in warm][-1])
        rewrites = -(await redis.info("persistence"))["aof_rewrites"]
        gc.disable()  # a pause of this process would count as a delay
        began, sent, sendings = time.perf_counter(), [], []
        for number, (symbol, tick) in enumerate(timed):
            await asyncio.sleep(max(began + number / RATE - time.perf_counter(), 0))
            sent.append(time.perf_counter())
            sendings.append(await producer.send(topic, tick, symbol.encode()))
        await visible(sendings[-1])
        gc.enable()
        rewrites += (await redis.info("persistence"))["aof_rewrites"]
        done.set()
        await watching
    positions, times = np.array(seen).T
    offsets = [sending.result().offset for sending in sendings]
    delays = 1000 * (times[positions.searchsorted(offsets, "right")] - sent)
    return np.append(np.percentile(delays, [50, 99]), rewrites)


def _in_turns(repeats: int, *load: int) -> tuple[np.ndarray, np.ndarray]:
    """What `_delays` gives in each turn, for a worker and for a bare relay."""
    ours, bare = [], []
    relay_load = (*load[:2], min(load[2], 20))  # it has no checkpoints or rewrites to wait for
    with servers() as (folder, redis, broker):
        settings = {"redis_url": redis.url, "kafka_servers": broker.address}
        for repeat in range(repeats):
            broker.create_topic(topic := f"ours-{repeat}")
            with worker(folder, name=topic, kafka_topic=topic, **settings) as running:
                eventually(lambda: "assigned" in running.output(), 300)
                ask = ["HGET", f"tickwise:{{{topic}:0}}:head", "published"]
                ours.append(uvloop.run(_delays(broker.address, topic, redis.url, ask, load)))
            redis.call("FLUSHALL")
            broker.create_topic(topic := f"bare-{repeat}")
            relay = [sys.executable, "-m", f"{__package__}.peers", "relay"]
            with Process([*relay, broker.address, topic, redis.url], folder / "relay.log"):
                ask = ["GET", topic]
                bare.append(uvloop.run(_delays(broker.address, topic, redis.url, ask, relay_load)))
    return np.array(ours), np.array(bare)


def produce_to_forecast(repeats: int) -> Iterator[Row]:
    ours, bare = _in_turns(repeats, 100, 400, 7)  # the run spans a checkpoint
    for column, name in enumerate(("p50", "p99")):
        what = f"produce to forecast at 1,000 a second, {name}, beside a bare relay"
        yield compared(what, ours[:, column], bare[:, column], "ms", at_most=3)


def tail(repeats: int) -> Iterator[Row]:
    ours, bare = _in_turns(repeats, 2000, 60, 90)
    what = "produce to forecast with 2,000 streams, p99 beside its own p50"
    yield compared(what, ours[:, 1], ours[:, 0], "ms", at_most=3)
    least = int(ours[:, 2].min())  # a run that missed Redis's rewrite would flatter the tail
    yield Row(
        "rewrites of Redis's file in each run", str(least), "", "", "≥ 1", verdict(least >= 1)
    )
    relay = compared("the same for a bare relay", bare[:, 1], bare[:, 0], "ms", at_most=3)
    yield relay._replace(target="", verdict="")
