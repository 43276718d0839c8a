"""`/metrics`: what the workers have published, read from Redis at each scrape."""

from collections.abc import Iterable
from dataclasses import dataclass

from fastapi import APIRouter, Request, Response
from prometheus_client import CONTENT_TYPE_LATEST, generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric

from ..errors import Unavailable
from .backend import Backend, backend_of
from .operations import lag

router = APIRouter(tags=["operations"])


@dataclass
class _Collected:
    families: list[Metric]

    def collect(self) -> Iterable[Metric]:
        return self.families


@router.get("/metrics", response_class=Response, responses={200: {"content": {"text/plain": {}}}})
async def get_metrics(request: Request) -> Response:
    """Prometheus metrics."""
    try:
        families, up = await _partition_metrics(backend_of(request)), True
    except Unavailable:
        families, up = [], False
    families.append(GaugeMetricFamily("tickwise_redis_up", "Whether Redis answered.", value=up))
    text = generate_latest(request.app.state.registry) + generate_latest(_Collected(families))
    return Response(text, media_type=CONTENT_TYPE_LATEST)


async def _partition_metrics(backend: Backend) -> list[Metric]:
    by = ["partition"]
    ticks = CounterMetricFamily("tickwise_ticks", "Ticks accepted.", labels=by)
    rejects = CounterMetricFamily("tickwise_rejects", "Messages refused.", labels=[*by, "reason"])
    lags = GaugeMetricFamily("tickwise_consumer_lag_records", "Not yet applied.", labels=by)
    for number, report in (await backend.reader.partitions()).items():
        ticks.add_metric([str(number)], report.status.accepted)
        lags.add_metric([str(number)], await lag(backend, number, report))
        for reason, count in report.status.rejected.items():
            rejects.add_metric([str(number), reason], count)
    return [ticks, rejects, lags]
