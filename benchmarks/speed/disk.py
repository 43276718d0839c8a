"""What `serve` and its embedded Valkey write to disk for a tick."""

import re
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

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


def _rewrites_ended(valkey: redis.Redis) -> int:
    info = valkey.info("persistence")
    return info["aof_rewrites"] - info["aof_rewrite_in_progress"]


def _kilobytes_a_tick(records: list[bytes], rate: float) -> tuple[float, int]:
    """From one rewrite of the append-only file to the end of the next, and the ticks between.

    A last checkpoint is counted whole, due or not, so the figure errs on the high side.
    """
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
            eventually(lambda: not valkey.info("persistence")["aof_rewrite_in_progress"])
            valkey.bgrewriteaof()
            eventually(lambda: not valkey.info("persistence")["aof_rewrite_in_progress"])
            rewrites, before = _rewrites_ended(valkey), _written(pid) + _written(service.child.pid)
            began, steps = time.monotonic(), 0
            while _rewrites_ended(valkey) == rewrites:
                assert steps < MOST_STEPS, "the file was never rewritten"
                time.sleep(max(began + steps / rate - time.monotonic(), 0))
                _post(service, records[BOOKS * (WARM_STEPS + steps) :][:BOOKS])
                steps += 1
        assert not admin.await_checkpoint()
        written = _written(pid) + _written(service.child.pid) - before
    assert written, "the temporary folder is not on a disk"
    return written / (BOOKS * steps) / 1000, BOOKS * steps


def bytes_a_tick(repeats: int) -> Iterator[Row]:
    """Bytes hardly vary with the machine's load, so the rates run side by side, and once."""
    records = [record for _, record in book_records(BOOKS, WARM_STEPS + MOST_STEPS)]
    with ThreadPoolExecutor(len(RATES)) as pool:
        found = list(pool.map(_kilobytes_a_tick, [records] * len(RATES), RATES))
    for rate, (size, ticks) in zip(RATES, found, strict=True):
        what = f"written to disk for a tick by `serve`: {BOOKS} books with three horizons"
        what += f", each at {rate:g} a second, over {ticks:,} ticks"
        yield Row(what, shown(size, "KB"), "", "", f"≤ {MOST_KB} KB", verdict(size <= MOST_KB))
