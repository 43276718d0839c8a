"""Large reads: what they cost, and how long they keep a bot's poll waiting."""

import asyncio
import gc
import re
import sys
import time
from collections.abc import Awaitable, Callable, Iterator
from functools import partial
from statistics import median
from typing import Any

import msgspec
import uvloop
from tests.support.books import quotes
from tests.support.processes import Process, eventually, free_port, is_listening
from tests.support.servers import Redis
from tests.support.service import Api, config_file, serve, worker

from tickwise.core.times import parse_time

from ..tables import verdict
from .rows import Row, compared, in_turns, shown
from .workload import HORIZONS, prices, scratch

STREAMS, STEPS, POSTED, LONGEST_WAIT_MS = 1000, 80, 50_000, 50
CONFIG = f"""
[defaults]
max_delay = "3650d"
stale_after = "1d"
[streams."B*"]
horizons = {HORIZONS}
[streams."C*"]
calendar = "XNYS"
stale_after = "1s"
"""
DRIVERS = "".join(f'[streams.D{n}]\ndrivers = ["P0", "P{n or 1}"]\n' for n in range(STREAMS))
KINDS = {
    "plain streams": "P",
    "books with three horizons": "B",
    "streams with two drivers": "D",
    "stale streams with a calendar": "C",
    "streams of those four kinds": "PBDC",
}


def _own(tick: dict[str, Any], kind: str, number: int) -> dict[str, Any]:
    """No two streams have the same times, which would make them cheaper to describe."""
    return tick | {"symbol": f"{kind}{number}", "time": parse_time(tick["time"]) + 1000 * number}


def _ticks(kind: str, first: int, steps: int, streams: int = STREAMS) -> list[dict[str, Any]]:
    """Those steps of each stream of a kind, in order of time."""
    if kind == "B":
        series = [quotes(first + steps, seed) for seed in range(min(streams, 20))]
    else:
        columns = (enumerate(prices(first + steps, seed)) for seed in range(20))
        series = [[{"time": 1.7e9 + i, "value": value} for i, value in own] for own in columns]
    return [
        _own(series[number % 20][step], kind, number)
        for step in range(first, first + steps)
        for number in range(streams)
    ]


def _learn(service: Api, ticks: list[dict[str, Any]]) -> None:
    for start in range(0, len(ticks), 20_000):
        service.learn(ticks[start : start + 20_000])


def _forecasts_path(kinds: str) -> str:
    symbols = (f"{kinds[number % len(kinds)]}{number}" for number in range(STREAMS))
    return f"/v1/forecasts?symbols={','.join(symbols)}"


class _Connection:
    """A client so bare that its own time hardly counts."""

    def __init__(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        self._reader, self._writer = reader, writer

    @classmethod
    async def to(cls, port: int) -> "_Connection":
        return cls(*await asyncio.open_connection("127.0.0.1", port, limit=2**24))

    def __enter__(self) -> "_Connection":
        return self

    def __exit__(self, *details: object) -> None:
        self._writer.close()

    async def ask(self, path: str, body: bytes = b"") -> bytes:
        line = f"{'POST' if body else 'GET'} {path} HTTP/1.1\r\nHost: 127.0.0.1\r\n"
        line += f"Content-Type: application/json\r\nContent-Length: {len(body)}\r\n\r\n"
        self._writer.writelines([line.encode(), body])
        head = await self._reader.readuntil(b"\r\n\r\n")
        assert head.startswith(b"HTTP/1.1 20"), head
        return await self._reader.readexactly(int(re.findall(rb"content-length: (\d+)", head)[0]))

    async def milliseconds(self, path: str) -> float:
        began = time.perf_counter()
        await self.ask(path)
        return 1000 * (time.perf_counter() - began)


async def _usual_time(port: int, path: str) -> float:
    with await _Connection.to(port) as connection:
        return median([await connection.milliseconds(path) for _ in range(11)])


def many_forecasts(repeats: int) -> Iterator[Row]:
    with (
        scratch() as folder,
        Redis(folder / "redis", "--appendonly", "no") as redis,
        Api(folder, redis_url=redis.url) as api,
    ):
        with worker(folder, "--config", config_file(folder, CONFIG + DRIVERS), redis_url=redis.url):
            api.wait_for_settings()
            for kind in "PBDC":
                _learn(api, _ticks(kind, 0, STEPS))
        for name, kinds in KINDS.items():
            path, port = _forecasts_path(kinds), free_port()
            (answer := folder / "answer.json").write_bytes(api.http.get(path).content)
            assert len(msgspec.json.decode(answer.read_bytes())["forecasts"]) == STREAMS
            peer = [sys.executable, "-m", f"{__package__}.peers", "bare_many", port, redis.url]
            with Process([*peer, answer], folder / "bare.log"):
                eventually(partial(is_listening, port))
                sides = [
                    lambda p=p, at=path: uvloop.run(_usual_time(p, at)) for p in (api.port, port)
                ]
                ours, bare = in_turns(repeats, *sides)
            what = f"`GET /v1/forecasts` of {STREAMS:,} {name}, beside a bare route"
            yield compared(what, ours, bare, "ms", at_most=3)


async def _longest_wait(port: int, work: Callable[[_Connection], Awaitable[object]]) -> float:
    """Of a bot that polls again a millisecond after each answer, while another client works."""
    with await _Connection.to(port) as bot, await _Connection.to(port) as other:
        working, waits = asyncio.ensure_future(work(other)), []
        gc.disable()  # or the bot's own pauses would count
        while not working.done():
            waits.append(await bot.milliseconds("/v1/forecasts/P0"))
            await asyncio.sleep(0.001)
        gc.enable()
        await working
    return max(waits)


async def _post(bodies: Iterator[bytes], connection: _Connection) -> None:
    """It lasts until the ticks are learned."""
    end = msgspec.json.decode(await connection.ask("/v1/ticks", next(bodies)))["positions"]["0"]
    while (
        msgspec.json.decode(await connection.ask("/v1/status"))["partitions"][0]["published"] < end
    ):
        await asyncio.sleep(0.05)


def polls(repeats: int) -> Iterator[Row]:
    """A scrape gives series to the first 200 symbols, which are books with three horizons."""
    each = POSTED // STREAMS
    posts = [msgspec.json.encode(_ticks("P", STEPS + n * each, each)) for n in range(repeats)]
    reads = {
        "a scrape of `/metrics`": "/metrics",
        f"a read of {STREAMS:,} forecasts": _forecasts_path("P"),
        "the same of books with three horizons": _forecasts_path("B"),
        f"`/v1/streams`, {STREAMS:,} of them": "/v1/streams",
        f"`/v1/rules` of {STREAMS:,} streams": f"/v1/rules?limit={STREAMS}",
        "`/v1/events`": "/v1/events",
        "5,000 steps of history": "/v1/history/H0",
        "the same as CSV": "/v1/history/H0?format=csv",
    }
    works = {what: partial(_Connection.ask, path=path) for what, path in reads.items()}
    works[f"a post of {POSTED:,} ticks, until they are learned"] = partial(_post, iter(posts))
    with scratch() as folder, serve(folder, "--config", config_file(folder, CONFIG)) as service:
        service.wait_for_settings()
        _learn(service, _ticks("P", 0, STEPS) + _ticks("B", 0, STEPS) + _ticks("H", 0, 5000, 1))
        for what, work in works.items():
            waits = [uvloop.run(_longest_wait(service.port, work)) for _ in range(repeats)]
            yield Row(
                f"the longest wait of a poll under `serve`, during {what}",
                f"{shown(max(waits), 'ms')} (median turn {shown(median(waits), 'ms')})",
                target=f"≤ {LONGEST_WAIT_MS} ms",
                verdict=verdict(max(waits) <= LONGEST_WAIT_MS),
            )
