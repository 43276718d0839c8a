"""A worker that keeps up with many streams, so that each has few ticks in a batch."""

import asyncio
import itertools
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import uvloop
from tests.support.kafka import ApacheKafka
from tests.support.processes import Process, eventually
from tests.support.releases import Release
from tests.support.servers import Redis
from tests.support.service import worker

from tickwise.core.environment import Environment
from tickwise.core.series import batched
from tickwise.ticklog.kafka import KafkaLog

from ..tables import verdict
from .peers import river_pipeline
from .rows import Row, compared, shown
from .workload import interleaved, samples, servers

RELEASE = "7c0c9fa"
STREAMS = 500
WARM_STEPS = 1000  # long enough for several rules to be alive
PEER_WARM_STEPS = 20  # a regression costs the same at any age

_topics = (f"live-{number}" for number in itertools.count())


class _Side(NamedTuple):
    process: Process
    topic: str
    has_reached: Callable[[int], bool]  # an offset
    records: Callable[[int, int], list[tuple[str, bytes]]] = interleaved
    streams: int = STREAMS
    holds: float = 0.0  # seconds after which it has learned what it has read


class _Cost(NamedTuple):
    cpu: float  # µs a tick
    written: float  # bytes a tick


def cpu_seconds(process: Process) -> float:
    """Of all its threads, in user code and in the kernel."""
    tasks = Path(f"/proc/{process.child.pid}/task").iterdir()
    return sum(int((task / "schedstat").read_text().split()[0]) for task in tasks) / 1e9


@contextmanager
def our_worker(
    redis: Redis,
    broker: ApacheKafka,
    *flags: object,
    release: Release | None = None,
    program: list[str] | None = None,
    **settings: object,
) -> Iterator[_Side]:
    topic, client = next(_topics), redis.client()
    head = f"tickwise:{{{topic}:0}}:head"
    settings |= {"redis_url": redis.url, "kafka_servers": broker.address, "kafka_topic": topic}
    process = worker(redis.folder, *flags, name=topic, **settings)
    process.command = program or process.command
    with client, release.of(process) if release else process as running:
        eventually(lambda: "assigned" in running.output(), 300)
        yield _Side(running, topic, lambda end: int(client.hget(head, "published") or 0) >= end)


@contextmanager
def plain_worker(redis: Redis, broker: ApacheKafka, forecast_topic: str = "") -> Iterator[_Side]:
    topic, client = next(_topics), redis.client()
    broker.create_topic(topic)
    command = [sys.executable, "-m", f"{__package__}.peers", "consume"]
    command += [broker.address, topic, sys.maxsize, redis.url, forecast_topic]
    with client, Process(command, redis.folder / f"{topic}.log") as running:
        yield _Side(running, topic, lambda end: int(client.get(topic) or 0) >= end)


async def measure_side(
    side: _Side, redis: Redis, broker: ApacheKafka, warm: int, *loads: tuple[int, int]
) -> list[_Cost]:
    """Each load is the ticks of a stream in a batch, and how many batches.

    A batch is sent once the one before it is published, so the side is never behind.
    """
    log = KafkaLog(Environment(kafka_servers=broker.address, kafka_topic=side.topic))
    records = iter(
        side.records(side.streams, warm + sum(each * batches for each, batches in loads))
    )

    async def send(count: int, size: int) -> None:
        for batch in batched(itertools.islice(records, count), size):
            end, deadline = (await log.append({0: batch}))[0], time.monotonic() + 120
            while not side.has_reached(end):
                assert time.monotonic() < deadline, side.process.output()
                await asyncio.sleep(0.01)
        await asyncio.sleep(side.holds)

    def spent() -> _Cost:
        commands = redis.call("INFO", "stats")
        return _Cost(1e6 * cpu_seconds(side.process), commands["total_net_input_bytes"])

    await send(side.streams * warm, 20_000)
    costs = []
    for each, batches in loads:
        before, count = spent(), side.streams * each * batches
        await send(count, side.streams * each)
        costs.append(_Cost(*((b - a) / count for a, b in zip(before, spent(), strict=True))))
    await log.close()
    return costs


def costs_of(
    start: Callable[..., Any], redis: Redis, broker: ApacheKafka, *load: Any
) -> list[_Cost]:
    with start(redis, broker) as side:
        costs = uvloop.run(measure_side(side, redis, broker, *load))
    redis.call("FLUSHALL")
    return costs


def _river_alone(steps: int = 250) -> float:
    """Only predicting and learning, on features that are ready."""
    models, given = [river_pipeline() for _ in range(STREAMS)], samples(steps)
    began = time.process_time()
    for x, y in given:
        for model in models:
            model.predict_one(x)
            model.learn_one(x, y)
    return 1e6 * (time.process_time() - began) / (STREAMS * steps)


def many_streams(repeats: int) -> Iterator[Row]:
    """Each run is long enough to hold a checkpoint, as each side makes one every five seconds."""
    ours, river, plain = [], [], []
    with servers() as (_, redis, broker):
        for _ in range(repeats):
            before = _river_alone()  # on both sides of ours, since the machine's speed drifts
            ours.append(
                [c.cpu for c in costs_of(our_worker, redis, broker, WARM_STEPS, (1, 300), (20, 40))]
            )
            river.append((before + _river_alone()) / 2)
            plain.append(
                [
                    c.cpu
                    for c in costs_of(
                        plain_worker, redis, broker, PEER_WARM_STEPS, (1, 150), (20, 10)
                    )
                ]
            )
        unsaved = partial(our_worker, checkpoint_seconds=1e6)
        ((_, written),) = costs_of(unsaved, redis, broker, 2 * WARM_STEPS, (1, 300))
    (ours, ours_20), (plain, plain_20) = zip(*ours, strict=True), zip(*plain, strict=True)
    what = f"a worker's CPU, {STREAMS} streams with a tick each a batch"
    yield compared(f"{what}, beside river's arithmetic", ours, river, "µs", faster_by=1.8)
    yield compared("the same, beside a plain river worker", ours, plain, "µs", faster_by=2)
    yield compared("the same with 20 ticks each", ours_20, plain_20, "µs", faster_by=4)
    what = "written to Redis for a live tick, checkpoints aside"
    yield Row(what, shown(written, "bytes"), "", "", "≤ 1,000", verdict(written <= 1000))


def side_by_side(repeats: int, start: Callable[..., Any]) -> Iterator[tuple[float, ...]]:
    """A worker's CPU at 1 and at 20 ticks a batch, then the other's, each by turn.

    Both work at once, since a difference of 5% is lost in the machine's drift between turns.
    """

    async def measure(*sides: _Side) -> list[float]:
        load = WARM_STEPS, (1, 300), (20, 40)
        found = await asyncio.gather(*(measure_side(side, redis, broker, *load) for side in sides))
        return [cost.cpu for costs in found for cost in costs]

    rounds = []
    with servers() as (_, redis, broker):
        for _ in range(repeats):
            with our_worker(redis, broker) as new, start(redis, broker) as earlier:
                rounds.append(uvloop.run(measure(new, earlier)))
            redis.call("FLUSHALL")
    return zip(*rounds, strict=True)


def against_release(repeats: int) -> Iterator[Row]:
    ours, ours_20, old, old_20 = side_by_side(
        repeats, partial(our_worker, release=Release(RELEASE))
    )
    what = f"a worker's CPU, a tick each a batch, beside release {RELEASE}"
    yield compared(what, ours, old, "µs", at_most=1.05)
    yield compared("the same with 20 ticks each", ours_20, old_20, "µs", at_most=1.05)


def idle(repeats: int) -> Iterator[Row]:
    """With six partitions and 500 streams that have gone quiet."""
    with servers() as (_, redis, broker), our_worker(redis, broker, kafka_partitions=6) as side:
        uvloop.run(measure_side(side, redis, broker, PEER_WARM_STEPS))
        time.sleep(10)  # for the last checkpoint
        before = cpu_seconds(side.process)
        time.sleep(seconds := 10 * repeats)
        share = 100 * (cpu_seconds(side.process) - before) / seconds
    yield Row(
        "an idle worker's share of a core", f"{share:.2f}%", "", "", "< 2%", verdict(share < 2)
    )
