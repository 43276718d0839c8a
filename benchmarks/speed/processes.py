"""Whole processes: the API under load, a backtest, the reader, and a start."""

import asyncio
import re
import socket
import subprocess
import sys
import time
from collections.abc import Iterator
from functools import partial

import uvloop
from tests.support.processes import (
    Process,
    environment,
    eventually,
    free_port,
    is_listening,
    tickwise_command,
)
from tests.support.series import as_ticks, write_csv
from tests.support.servers import Redis
from tests.support.service import Api, serve, worker

from .rows import Row, compared, in_turns
from .workload import prices, scratch

_PEERS = [sys.executable, "-m", f"{__package__}.peers"]
_REQUEST = b"GET /v1/forecasts/A HTTP/1.1\r\nHost: 127.0.0.1\r\n\r\n"


async def _request_cost(port: int, connections: int = 16, each: int = 800) -> float:
    """A client this bare takes a small part of the other core."""

    async def ask() -> None:
        reader, writer = await asyncio.open_connection("127.0.0.1", port)
        for _ in range(each):
            writer.write(_REQUEST)
            head = await reader.readuntil(b"\r\n\r\n")
            assert head.startswith(b"HTTP/1.1 200"), head
            await reader.readexactly(int(re.findall(rb"content-length: (\d+)", head)[0]))
        writer.close()

    began = time.perf_counter()
    await asyncio.gather(*(ask() for _ in range(connections)))
    return 1e6 * (time.perf_counter() - began) / (connections * each)


def http(repeats: int) -> Iterator[Row]:
    with (
        scratch() as folder,
        Redis(folder / "redis") as redis,
        Api(folder, redis_url=redis.url) as api,
    ):
        with worker(folder, redis_url=redis.url):
            api.learn(as_ticks("A", prices(500)))
        redis.call("SET", "A", api.http.get("/v1/forecasts/A").content)
        port = free_port()
        with Process([*_PEERS, "bare_api", port, redis.url], folder / "bare.log"):
            eventually(lambda: is_listening(port))
            sides = [lambda p=p: uvloop.run(_request_cost(p)) for p in (api.port, port)]
            ours, bare = in_turns(repeats, *sides)
    yield compared(
        "`GET /v1/forecasts/A`, beside a bare FastAPI route", ours, bare, "µs", faster_by=0.8
    )


def _seconds(command: list[str]) -> float:
    began = time.perf_counter()
    subprocess.run(command, check=True, capture_output=True, env=environment())
    return time.perf_counter() - began


def backtest(repeats: int) -> Iterator[Row]:
    with scratch() as folder:
        path, short = (str(write_csv(folder / f"{n}.csv", prices(n))) for n in (1_000_000, 100))

        def timed(command: list[str]) -> float:
            """A short file goes first: some hosts evict a library that has been idle for 30 s."""
            _seconds([*command, short])
            return _seconds([*command, path])

        commands = tickwise_command("backtest"), [*_PEERS, "backtest"]
        ours, peer = in_turns(repeats, *(partial(timed, command) for command in commands))
    yield compared(
        "`backtest` of a million rows, beside pandas and river", ours, peer, "s", faster_by=6
    )


_READ = """
import sys, time
from tickwise.files import read
began = time.perf_counter()
assert sum(len(rows.times) for rows in read(sys.argv[1]).rows()) == int(sys.argv[2])
seconds = time.perf_counter() - began
print(seconds, open("/proc/self/status").read().partition("VmHWM:")[2].split()[0])
"""


def reader(repeats: int) -> Iterator[Row]:
    with scratch() as folder:
        runs = []
        for count in (3_000_000, 300_000):
            command = [
                sys.executable,
                "-c",
                _READ,
                write_csv(folder / "a.csv", prices(count)),
                str(count),
            ]
            runs.append([subprocess.check_output(command).split() for _ in range(repeats)])
    seconds, memory = (
        [[float(run[i]) / scale for run in side] for side in runs]
        for i, scale in enumerate((1, 1024))
    )
    yield compared("reading 3,000,000 rows, beside 300,000", *seconds, "s", at_most=12)
    yield compared("the same, peak memory", *memory, "MB", at_most=1.5)


def _serves_step(port: int, step: int) -> bool:
    try:
        with socket.create_connection(("127.0.0.1", port)) as connection:
            connection.sendall(_REQUEST.replace(b"1.1", b"1.0", 1))
            return b'"step":%d,' % step in connection.makefile("rb").read()
    except ConnectionError:
        return False


def warm_start(repeats: int) -> Iterator[Row]:
    """From starting `serve` on its stored state, until it serves the forecast of a new tick."""
    ticks = as_ticks("A", prices(500 + repeats))
    with scratch() as folder, serve(folder) as service:
        service.learn(ticks[:500])
        steps = iter(range(501, 501 + repeats))

        def start() -> float:
            step, began = next(steps), time.perf_counter()
            Process.start(service)
            eventually(lambda: is_listening(service.port))
            service.client.send(ticks[step - 1 : step])
            eventually(lambda: _serves_step(service.port, step))
            seconds = time.perf_counter() - began
            service.stop()
            return seconds

        service.stop()
        imports = [sys.executable, "-c", "import numba, fastapi, redis"]
        ours, peer = in_turns(repeats, start, partial(_seconds, imports))
    yield compared(
        "a warm start to a new forecast, beside three imports", ours, peer, "s", at_most=3
    )
