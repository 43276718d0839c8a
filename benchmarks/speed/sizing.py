"""What a worker and Redis need for so many streams."""

import time
from collections.abc import Iterator

import uvloop
from tests.support.service import config_file

from .live import measure_side, our_worker
from .rows import Row, shown
from .size import resident, used_memory
from .workload import HORIZONS, book_records, interleaved, servers

_KINDS = {"plain": ([], interleaved), "books with three horizons": (HORIZONS, book_records)}
_WARM_STEPS, _TICKS = 300, 200_000


def sizing(repeats: int) -> Iterator[Row]:
    """With one tick a stream in each batch, which costs the most, and with no history kept."""
    for kind, (horizons, records) in _KINDS.items():
        for streams in (100, 1000, 10_000):
            with servers() as (folder, redis, broker):
                config = config_file(folder, f"defaults = {{horizons = {horizons}, history = 1}}")
                with our_worker(redis, broker, "--config", config) as side:
                    side = side._replace(records=records, streams=streams)
                    load = _WARM_STEPS, (1, min(_TICKS // streams, 500))
                    (cost,) = uvloop.run(measure_side(side, redis, broker, *load))
                    head = f"tickwise:{{{side.topic}:0}}:head"
                    while len(set(redis.call("HMGET", head, "published", "checkpoint"))) > 1:
                        time.sleep(0.5)
                    figures = (
                        f"{shown(cost.cpu, 'µs')} and {shown(cost.written / 1000, 'KB')} a tick",
                        f"worker {shown(resident(side.process), 'MB')}",
                        f"Redis {shown(used_memory(redis), 'MB')}",
                    )
            yield Row(f"{streams:,} streams, {kind}", "; ".join(figures))
