"""What `serve` and its embedded Valkey write to disk for a tick."""

import re
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

import redis
from tests.support.processes import eventually
from tests.support.service import Api, config_file, serve

from tickwise.sources.admin import Admin

from ..tables import verdict
from .rows import Row, shown
from .workload import HORIZONS, book_records, scratch

BOOKS, WARM_STEPS, MOST_STEPS, MOST_KB = 200, 1000, 1000, 6
RATES = (2, 10)  # ticks a second, of each book


def _written(pid: int) -> int:
    """By the kernel's count. What a rewrite's child wrote is its parent's once it has ended."""
    return int(Path(f"/proc/{pid}/io").read_text().partition("\nwrite_bytes:")[2].split()[0])


def _post(service: Api, records: list[bytes]) -> None:
    body, kind = b"[%s]" % b",".join(records), {"Content-Type": "application/json"}
    answer = service.http.post("/v1/ticks", content=body, headers=kind).raise_for_status()
    service.wait_for(answer.json()["positions"])


class _Reading(NamedTuple):
    ticks: int
    written: int  # bytes
    checkpoint: int  # its position
    base: int  # the bytes that the latest rewrite wrote


def _readings(records: list[bytes], rate: float) -> list[_Reading]:
    """After each step, from a checkpoint and a rewrite until there has been another of each."""
    with (
        scratch() as folder,
        serve(
            folder, "--config", config_file(folder, f"defaults.horizons = {HORIZONS}")
        ) as service,
        Admin(service.url) as admin,
    ):
        service.wait_for_settings()
        for start in range(0, BOOKS * WARM_STEPS, 20_000):
            _post(service, records[start : start + 20_000])
        assert not admin.await_checkpoint()
        pid = int((folder / "data/valkey.log").read_text().partition(":")[0])
        socket = re.findall(r"/\S+valkey\.sock", Path(f"/proc/{pid}/cmdline").read_text())[0]
        with redis.Redis(unix_socket_path=socket) as valkey:

            def read(ticks: int) -> _Reading:
                eventually(lambda: not valkey.info("persistence")["aof_rewrite_in_progress"])
                base = valkey.info("persistence")["aof_base_size"]
                checkpoint = admin.status().partitions[0].checkpoint
                return _Reading(
                    ticks, _written(pid) + _written(service.child.pid), checkpoint, base
                )

            read(0)  # which waits for any rewrite that the warming set off
            valkey.bgrewriteaof()
            found, began = [first := read(0)], time.monotonic()
            for step in range(MOST_STEPS):
                time.sleep(max(began + step / rate - time.monotonic(), 0))
                _post(service, records[BOOKS * (WARM_STEPS + step) :][:BOOKS])
                found.append(last := read(BOOKS * (step + 1)))
                if last.checkpoint != first.checkpoint and last.base != first.base:
                    return found
    raise AssertionError(f"no checkpoint, or no rewrite, in {MOST_STEPS} steps")


def _kilobytes_a_tick(readings: list[_Reading]) -> float:
    """Checkpoints and rewrites come at their own rates, so each is counted over whole periods."""
    saved = [new for old, new in pairwise(readings) if new.checkpoint != old.checkpoint][-1]
    rewrites = [new for old, new in pairwise(readings) if new.base != old.base]
    others = saved.written - readings[0].written
    others -= sum(each.base for each in rewrites if each.ticks <= saved.ticks)
    assert others > 0, "the temporary folder is not on a disk"
    return (others / saved.ticks + sum(each.base for each in rewrites) / rewrites[-1].ticks) / 1000


def bytes_a_tick(repeats: int) -> Iterator[Row]:
    """Bytes hardly vary with the machine's load, so the rates run side by side, and once."""
    records = [record for _, record in book_records(BOOKS, WARM_STEPS + MOST_STEPS)]
    with ThreadPoolExecutor(len(RATES)) as pool:
        found = list(pool.map(_readings, [records] * len(RATES), RATES))
    for rate, readings in zip(RATES, found, strict=True):
        size, ticks = _kilobytes_a_tick(readings), readings[-1].ticks
        what = f"written to disk for a tick by `serve`: {BOOKS} books with three horizons"
        what += f", each at {rate:g} a second, over {ticks:,} ticks"
        yield Row(what, shown(size, "KB"), "", "", f"≤ {MOST_KB} KB", verdict(size <= MOST_KB))
