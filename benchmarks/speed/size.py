"""What a stream takes in Redis, and whether anything grows with age."""

import asyncio
import time
from collections.abc import Iterator
from pathlib import Path

from tests.support.processes import Process, eventually
from tests.support.servers import Redis
from tests.support.service import config_file, worker

from tickwise.core.environment import Environment
from tickwise.store.connection import Store
from tickwise.ticklog.redis_stream import RedisLog

from ..tables import verdict
from .rows import Row, compared, shown
from .workload import interleaved, scratch

_PREFIX = "tickwise:{ticks:0}:"


def _send(redis: Redis, records: list[tuple[str, bytes]], batch: int) -> None:
    """Each batch is published before the next is sent. Returns once all are checkpointed."""

    async def send() -> None:
        store = Store(Environment(redis_url=redis.url), 60)
        for start in range(0, len(records), batch):
            (end,) = (
                await RedisLog(store, 10).append({0: records[start : start + batch]})
            ).values()
            while int(await store.call("hget", f"{_PREFIX}head", "published") or 0) < end:
                await asyncio.sleep(0.02 if batch > 1000 else 0)
        await store.close()

    asyncio.run(send())


def _settle(redis: Redis) -> None:
    eventually(
        lambda: len(set(redis.call("HMGET", f"{_PREFIX}head", "published", "checkpoint"))) == 1
    )
    time.sleep(0.5)  # for the log to be trimmed


def _stored(redis: Redis, pattern: str) -> int:
    return sum(
        redis.call("MEMORY", "USAGE", key, "SAMPLES", 0) for key in redis.call("KEYS", pattern)
    )


def resident(process: Process) -> float:
    status = Path(f"/proc/{process.child.pid}/status").read_text()
    return int(status.partition("VmRSS:")[2].split()[0]) / 1024


def used_memory(redis: Redis) -> float:
    return redis.call("INFO", "memory")["used_memory"] / 2**20


def one_stream(repeats: int) -> Iterator[Row]:
    """Tick by tick with ids, which is the most that a default stream can take."""
    records = [
        (key, b'{"id":%d,' % n + data[1:]) for n, (key, data) in enumerate(interleaved(1, 6143))
    ]
    with (
        scratch() as folder,
        Redis(folder) as redis,
        worker(folder, redis_url=redis.url, checkpoint_seconds=1),
    ):
        _send(redis, records, 1)
        _settle(redis)
        pages = redis.call("HGETALL", f"{_PREFIX}checkpoint")
        state = sum(len(pages[name]) for name in pages if name.startswith(b"stream:")) / 1000
        whole = _stored(redis, f"{_PREFIX}*") / 1000
    yield Row("a default stream's state", shown(state, "KB"), "", "", "≤ 48", verdict(state <= 48))
    yield Row(
        "all its keys, with full history",
        shown(whole, "KB"),
        "",
        "",
        "≤ 450",
        verdict(whole <= 450),
    )


def growth(repeats: int) -> Iterator[Row]:
    with (
        scratch() as folder,
        Redis(folder, "--appendonly", "no") as redis,
        worker(folder, redis_url=redis.url) as working,
    ):
        sizes = []
        for million in range(10):
            _send(redis, interleaved(100, 10_000, million * 10_000), 20_000)
            if million in (0, 9):
                _settle(redis)
                sizes.append((resident(working), _stored(redis, "*") / 2**20))
    for what, first, last in zip(("a worker's memory", "Redis's size"), *sizes, strict=True):
        yield compared(
            f"{what} after 10 million ticks, beside 1 million", [last], [first], "MB", at_most=1.1
        )


def churn(repeats: int) -> Iterator[Row]:
    """A thousand symbols at a time come for 60 ticks and expire, beside a hundred that stay."""
    with scratch() as folder, Redis(folder, "--appendonly", "no") as redis:
        config = config_file(folder, 'streams."OPT*".expire_after = "1s"\ndefaults.history = 200')
        with worker(folder, "--config", config, redis_url=redis.url) as working:
            sizes, brief = [], interleaved(1000, 60)
            _send(redis, interleaved(100, 1000), 20_000)
            for thousand in range(1, 51):
                name = b'"symbol":"OPT%d-' % thousand
                records = [(key, data.replace(b'"symbol":"', name)) for key, data in brief]
                _send(redis, records + interleaved(100, 1, 1000 + thousand), 20_000)
                eventually(lambda: redis.call("ZCARD", "tickwise:{ticks}:symbols") == 100)
                if thousand in (5, 50):
                    _settle(redis)
                    sizes.append((resident(working), used_memory(redis)))
    for what, first, last in zip(("a worker's memory", "Redis's"), *sizes, strict=True):
        yield compared(
            f"{what} after 50,000 streams have expired, beside 5,000",
            *([last], [first], "MB"),
            at_most=1.2,
        )
