"""`/metrics`: this process's requests, and what the workers have published in Redis.

The workers' totals are read at each scrape, so they survive restarts and rebalances, and every API
process reports the same ones.
"""

import asyncio
import math
import time
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from itertools import accumulate, product
from operator import attrgetter
from typing import Any

from fastapi import APIRouter, Request, Response
from prometheus_client import CONTENT_TYPE_PLAIN_0_0_4, generate_latest
from prometheus_client.core import CounterMetricFamily as Total
from prometheus_client.core import GaugeMetricFamily as Gauge
from prometheus_client.core import HistogramMetricFamily, Metric

from tickwise_models.detail.structs import ForecastDetail
from tickwise_models.detail.words import LEVELS, NORMAL

from .. import schemas
from ..core.pacing import paced
from ..core.times import SECOND
from ..errors import Unavailable
from ..formats.fields import OF_FORECAST, OF_STEP
from ..formats.published import LATENCY_BOUNDS, PartitionStatus, Snapshot
from ..formats.rows import StoredForecast, reading
from ..formats.states import StateFilter
from ..store.routers import read_reports
from .backend import Backend, backend_of
from .operations import survey, unlisted
from .stalls import has_worker

router = APIRouter(tags=["operations"])

# Reported from zero, so that the first of each shows as an increase.
_REASONS = ("invalid", "late", "duplicate", "future", "not_positive", "session")
_OVERDUE, _STALE, _AT_ONCE = ("silent", "old", "refusing"), StateFilter(stale=True), 1000
_PROBLEMS = schemas.Problem.model_fields["kind"].examples or []


def _rule_count(detail: ForecastDetail) -> int:
    fuzzy = detail.members.get("fuzzy")
    return len(getattr(fuzzy and fuzzy.rules, "clusters", ()))


def _regime_level(detail: ForecastDetail) -> float:
    if detail.regime_name is None:
        return math.nan
    return LEVELS.index(detail.regime_name.partition(" volatility")[0]) - NORMAL


# Beside the gauges of the published fields.
_OF_A_HORIZON: dict[str, tuple[str, Callable[[ForecastDetail], float]]] = {
    "coverage_ratio": (
        "The share of recent values inside the interval.",
        lambda o: o.recent_coverage,
    ),
}
_OF_A_STREAM = _OF_A_HORIZON | {
    "rules": ("How many fuzzy rules there are.", _rule_count),
    "regime_level": ("Its volatility, from -2 for very low to 2 for very high.", _regime_level),
}


@dataclass
class _Collected:
    families: list[Metric]

    def collect(self) -> Iterable[Metric]:
        return self.families


@router.get("/metrics", response_class=Response, responses={200: {"content": {"text/plain": {}}}})
async def get_metrics(request: Request) -> Response:
    """Prometheus metrics."""
    backend = backend_of(request)
    try:
        families, up = await _of_partitions(backend) + await _of_streams(backend), True
        families += [await _of_routers(backend), await _stale_streams(backend)]
    except Unavailable:
        families, up = [], False
    families.append(Gauge("tickwise_redis_up", "Whether Redis answered.", value=up))
    own = generate_latest(request.app.state.registry)
    published = await asyncio.to_thread(generate_latest, _Collected(families))
    return Response(own + published, media_type=CONTENT_TYPE_PLAIN_0_0_4)


def _family(
    kind: type[Total | Gauge],
    name: str,
    text: str,
    labels: str,
    values: Iterable[tuple[Any, ...]],
) -> Metric:
    """Each row has a key for each of the labels, then a value. What is not known is left out."""
    family = kind(f"tickwise_{name}", text, labels=labels.split())
    for *keys, value in values:
        if value == value:
            family.add_metric(list(map(str, keys)), value)
    return family


async def _of_routers(backend: Backend) -> Metric:
    reports = await read_reports(backend.store)
    counts = {(topic, why): count for each in reports for topic, why, count in each.passed_over}
    rows = ((*labels, count) for labels, count in counts.items())
    return _family(Total, "route_passed_over", "Records that are no ticks.", "topic reason", rows)


async def _stale_streams(backend: Backend) -> Metric:
    """Every stream is counted, since only the first few have series of their own."""
    counts, now = Counter(dict.fromkeys(product(_OVERDUE, ("true", "false")), 0)), time.time_ns()
    symbols, most = await backend.reader.directory.symbols(), backend.environment.metrics_streams
    for named, group in (("true", symbols[:most]), ("false", symbols[most:])):
        for start in range(0, len(group), _AT_ONCE):
            some = await backend.search.sift(group[start : start + _AT_ONCE], _STALE, now)
            async for symbol, stored in paced((await backend.reader.forecasts(some, [])).items()):
                with reading(symbol, []):
                    if stored.market_open(now) is not False and not stored.is_resuming(now):
                        counts[stored.stale_reason(now) or "", named] += 1
    rows = ((reason, named, count) for (reason, named), count in counts.items() if reason)
    text = "Stale while their markets are open. Those `named` have series of their own."
    return _family(Gauge, "stale_streams", text, "reason named", rows)


async def _of_partitions(backend: Backend) -> list[Metric]:
    found, now = await survey(backend, False), time.time_ns()
    reports = {number: report for number, (report, *_) in found.items()}
    statuses = {number: each.status for number, each in reports.items() if each.status.seen_at}

    def each(read: Callable[[PartitionStatus], float]) -> Iterator[tuple[int, float]]:
        return ((number, read(status)) for number, status in statuses.items())

    lags = [(number, backlog) for number, (_, backlog, _) in found.items()]
    workers = [(number, has_worker(report)) for number, report in reports.items()]
    ages = each(lambda status: (now - status.checkpointed_at) / SECOND)
    by_partition: list[tuple[type[Total | Gauge], str, str, Iterable[tuple[int, float]]]] = [
        (Total, "ticks", "Ticks accepted.", each(lambda s: s.accepted)),
        (Total, "steps", "Ticks or bars learned.", each(lambda s: s.steps)),
        (Gauge, "streams", "Streams held.", each(lambda s: s.streams)),
        (Gauge, "max_streams", "The most it may hold.", each(lambda s: s.max_streams or math.nan)),
        (Total, "expired_streams", "Forgotten by `expire_after`.", each(lambda s: s.expired)),
        (Gauge, "config_revision", "As it has reached.", each(lambda s: s.revision or math.nan)),
        (Gauge, "held_ticks", "Ticks that `lateness` is holding.", each(lambda s: s.held)),
        (
            Total,
            "ignored_fields",
            "Optional fields left out.",
            each(lambda s: sum(s.ignored.values())),
        ),
        (Gauge, "consumer_lag_records", "Records in the log that are not yet applied.", lags),
        (Gauge, "worker_up", "Whether a worker has reported in the last 10 s.", workers),
        (Gauge, "checkpoint_age_seconds", "Time since the checkpoint was last current.", ages),
        (
            Gauge,
            "checkpoint_duration_seconds",
            "Of the last.",
            each(lambda s: s.checkpoint_seconds),
        ),
    ]
    problems = Counter(dict.fromkeys(_PROBLEMS, 0))
    problems.update(problem.kind for *_, listed in found.values() for problem in listed)
    problems.update(unlisted(reports.values()))
    losing: dict[str | None, int] = {"": 0}  # stands for the ticks that have no symbol
    losing |= {p.symbol: 1 for s in statuses.values() for p in s.problems if p.kind == "refused"}
    rejects = Total("tickwise_rejects", "Messages refused.", labels=["partition", "reason"])
    latency = HistogramMetricFamily(
        "tickwise_tick_to_forecast_seconds",
        "From a record's time in the log until its forecast was sent to Redis.",
        labels=["partition"],
    )
    bounds = [*(str(float(bound)) for bound in LATENCY_BOUNDS), "+Inf"]
    for number, status in statuses.items():
        for reason, count in (dict.fromkeys(_REASONS, 0) | status.rejected).items():
            rejects.add_metric([str(number), reason], count)
        buckets = list(zip(bounds, accumulate(status.latencies), strict=True))
        latency.add_metric([str(number)], buckets, status.latency_seconds)
    return [
        *(
            _family(kind, name, text, "partition", values)
            for kind, name, text, values in by_partition
        ),
        _family(Gauge, "problems", "Problems listed at /v1/status.", "kind", problems.items()),
        _family(
            Gauge, "losing_ticks", "1 while ticks keep being refused.", "symbol", losing.items()
        ),
        rejects,
        latency,
    ]


async def _of_streams(backend: Backend) -> list[Metric]:
    reader, most = backend.reader, backend.environment.metrics_streams
    symbols = await reader.directory.page(None, most)
    unreadable: list[str] = []
    snapshots = {each.symbol: each async for each in reader.snapshots(symbols, unreadable)}
    forecasts = await reader.forecasts(symbols, unreadable)
    omitted = max(await reader.directory.count() - len(symbols), 0)
    return await asyncio.to_thread(_of_published, snapshots, forecasts, unreadable, omitted)


def _of_published(
    snapshots: dict[str, Snapshot],
    forecasts: dict[str, StoredForecast],
    unreadable: list[str],
    omitted: int,
) -> list[Metric]:
    now = time.time_ns()
    reasons = {symbol: stored.stale_reason(now) for symbol, stored in forecasts.items()}
    stale = [(symbol, reason is not None) for symbol, reason in reasons.items()]
    why = Gauge("tickwise_stream_stale_reason", "1 for its reason.", labels=["symbol", "reason"])
    for symbol, reason in reasons.items():
        if reason:
            why.add_metric([symbol, reason], 1)
    steps = [(symbol, found.detail.step) for symbol, found in snapshots.items()]
    changes = [(symbol, found.regime_changes) for symbol, found in snapshots.items()]
    names = [(s, name, 1) for s, f in snapshots.items() if (name := f.detail.regime_name)]
    return [
        *(
            _family(
                Gauge,
                f"stream_{name}",
                text,
                "symbol",
                ((s, read(f.detail)) for s, f in snapshots.items()),
            )
            for name, (text, read) in _OF_A_STREAM.items()
        ),
        *_of_horizons(snapshots),
        *_of_fields(forecasts, unreadable),
        _family(Gauge, "stream_stale", "Whether the forecast is stale.", "symbol", stale),
        why,
        *_of_markets(forecasts, now),
        _family(
            Gauge,
            "stream_unreadable",
            "1 if what is published of it is damaged.",
            "symbol",
            dict.fromkeys(unreadable, 1).items(),
        ),
        _family(Total, "stream_steps", "Steps learned.", "symbol", steps),
        _family(Total, "stream_regime_changes", "Changes of regime.", "symbol", changes),
        _family(Gauge, "stream_regime", "1 for its `regime_name`.", "symbol name", names),
        Gauge("tickwise_streams_omitted", "Streams past TICKWISE_METRICS_STREAMS.", value=omitted),
    ]


def _of_markets(forecasts: dict[str, StoredForecast], now: int) -> Iterator[Metric]:
    known = {s: found for s, f in forecasts.items() if (found := f.market_open(now)) is not None}
    yield _family(
        Gauge, "stream_market_open", "By its calendar or session.", "symbol", known.items()
    )
    resuming = []
    for symbol in known:
        with reading(symbol, []):
            resuming.append((symbol, forecasts[symbol].is_resuming(now)))
    text = "Whether it is stale only because its first step since the open is not yet due."
    yield _family(Gauge, "stream_resuming", text, "symbol", resuming)


def _of_horizons(snapshots: dict[str, Snapshot]) -> Iterator[Metric]:
    details = [(s, *pair) for s, f in snapshots.items() for pair in f.detail.horizons.items()]
    for name, (text, read) in _OF_A_HORIZON.items():
        values = ((symbol, horizon, read(detail)) for symbol, horizon, detail in details)
        yield _family(Gauge, f"horizon_{name}", text, "symbol horizon", values)


def _of_fields(forecasts: dict[str, StoredForecast], unreadable: list[str]) -> Iterator[Metric]:
    streams, horizons = [], list[tuple[tuple[str, ...], dict[str, Any]]]()
    for symbol, stored in forecasts.items():
        with reading(symbol, unreadable):
            numbers = stored.values().numbers
            streams.append(((symbol,), numbers))
            horizons += [((symbol, name), own) for name, own in numbers["horizons"].items()]
    for scope, labels, fields, found in (
        ("stream", "symbol", OF_STEP + OF_FORECAST, streams),
        ("horizon", "symbol horizon", OF_FORECAST, horizons),
    ):
        for field in filter(attrgetter("gauge"), fields):
            rows: list[Any] = [(*keys, own[field.name]) for keys, own in found if field.name in own]
            if has_levels := field.kind == "levels":
                rows = [(*keys, *pair) for *keys, values in rows for pair in values.items()]
            name, keys = f"{scope}_{field.gauge}", labels + " level" * has_levels
            yield _family(Gauge, name, field.description, keys, rows)
