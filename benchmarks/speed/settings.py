"""What each setting costs a live worker, and what a posted tick costs the API."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any, NamedTuple

from tests.support.kafka import ApacheKafka
from tests.support.servers import Redis
from tests.support.service import Api, config_file

from tickwise.core.series import batched

from .live import STREAMS, WARM_STEPS, costs_of, cpu_seconds, our_worker, side_by_side
from .rows import Row, compared
from .workload import HORIZONS, book_records, interleaved, servers

_Records = list[tuple[str, bytes]]


def _with_ids(records: _Records) -> _Records:
    return [(key, b'%s,"id":"%d"}' % (r[:-1], 10**9 + n)) for n, (key, r) in enumerate(records)]


def _disordered(streams: int, steps: int) -> _Records:
    """Every tenth step comes after the next."""
    records = interleaved(streams, steps)
    for at in range(4 * streams, len(records) - 2 * streams, 10 * streams):
        pair = records[at : at + 2 * streams]
        records[at : at + 2 * streams] = pair[streams:] + pair[:streams]
    return records


class _Case(NamedTuple):
    what: str
    config: str = ""
    records: Callable[[int, int], _Records] = interleaved
    at_most: float | None = None
    forecast_topic: str = ""


def _drivers(count: int) -> str:
    """They are among the streams, and tick as often."""
    return f"drivers = {[f'S{number}' for number in range(count)]}\n"


_LATENESS = 'lateness = "200ms"\n'
_HORIZONS = f"horizons = {HORIZONS}\n"
_TARGETS = [
    _Case(
        "ids, `lateness` and two drivers",
        _LATENESS + _drivers(2),
        lambda *size: _with_ids(_disordered(*size)),
        1.6,
    ),
    _Case("32 drivers", _drivers(32), at_most=3),
    _Case("books and three horizons", _HORIZONS, book_records, 3),
]
_OTHERS = [
    _Case("ids", records=lambda *size: _with_ids(interleaved(*size))),
    _Case("`lateness`", _LATENESS, _disordered),
    _Case("two drivers", _drivers(2)),
    _Case("bars of 60 ticks", 'interval = "1m"'),
    _Case("a calendar", 'calendar = "XNYS"'),
    _Case("three horizons", _HORIZONS),
    _Case("books", records=book_records),
    _Case("the forecast topic", forecast_topic="forecasts"),
]


@contextmanager
def _worker(case: _Case, redis: Redis, broker: ApacheKafka) -> Iterator[Any]:
    config = config_file(redis.folder, "[defaults]\n" + case.config)
    with our_worker(redis, broker, "--config", config, forecast_topic=case.forecast_topic) as side:
        yield side._replace(records=case.records, holds=0.25 * ("lateness" in case.config))


def _costs(cases: list[_Case], repeats: int) -> Iterator[Row]:
    for case in cases:
        plain, plain_20, ours, ours_20 = side_by_side(repeats, partial(_worker, case))
        what = f"a worker's CPU with {case.what}, a tick each a batch, beside a plain one"
        yield compared(what, ours, plain, "µs", at_most=case.at_most, is_cost=True)
        what = "the same with 20 ticks each"
        yield compared(what, ours_20, plain_20, "µs", at_most=case.at_most, is_cost=True)


combined, each = partial(_costs, _TARGETS), partial(_costs, _OTHERS)


def _post_cost(api: Api, bodies: list[bytes], warm: int = 20) -> float:
    """Of the API's CPU, in µs a tick. A post is answered before the next is sent."""
    for number, body in enumerate(bodies):
        if number == warm:
            before = cpu_seconds(api)
        answer = api.http.post("/v1/ticks", content=body)
        assert answer.status_code == 202, answer.text
        time.sleep(0.005)
    return 1e6 * (cpu_seconds(api) - before) / (1000 * (len(bodies) - warm))


def posts(repeats: int) -> Iterator[Row]:
    records = (record for _, record in interleaved(STREAMS, 500))
    bodies, rounds = [b"[%s]" % b",".join(some) for some in batched(records, 1000)], []
    with servers() as (folder, redis, broker):
        for _ in range(repeats):
            ((worker, _),) = costs_of(our_worker, redis, broker, WARM_STEPS, (20, 40))
            with our_worker(redis, broker) as side:
                given = {"kafka_servers": broker.address, "kafka_topic": side.topic}
                with Api(folder, redis_url=redis.url, **given) as api:
                    rounds.append((_post_cost(api, bodies), worker))
            redis.call("FLUSHALL")
    what = "the API's CPU for a tick in posts of 1,000, beside a worker's at 20 a batch"
    yield compared(what, *zip(*rounds, strict=True), "µs", at_most=1)
