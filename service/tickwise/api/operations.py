"""The routes that operators and probes use."""

import asyncio
from collections import Counter
from collections.abc import Iterable
from contextlib import suppress
from typing import Annotated

import msgspec
from fastapi import APIRouter, Query, Request, Response
from pydantic import BaseModel, Field

from .. import schemas
from ..core.times import format_time
from ..errors import Unavailable
from ..formats.published import Problem
from ..store.reader import PartitionReport
from ..store.routers import read_reports
from ..store.writer import ask_to_skip
from ..ticklog.readiness import check_writes
from .backend import Backend, backend_of, json_response
from .refusals import Refusal, refusals, unknown_symbol
from .stalls import has_worker, worker_problems

router = APIRouter(tags=["operations"])

_COUNT_SECONDS = 0.1  # the status must not wait for a broker that is away


@router.get("/healthz")
async def get_health() -> dict[str, str]:
    """The process is alive."""
    return {"status": "ok"}


@router.get(
    "/readyz", response_model=schemas.Readiness, responses={503: {"model": schemas.Readiness}}
)
async def get_readiness(request: Request) -> Response:
    """Redis and the log can take a write. Under `serve`, the worker must have started too."""
    backend = backend_of(request)
    checks = await check_writes(backend.store, backend.log)
    if backend.worker_ready is not None:
        checks["worker"] = "ok" if backend.worker_ready() else "it is starting"
        if checks["worker"] != "ok" and checks["redis"] == "ok":
            with suppress(Unavailable):
                if await backend.reader.is_compiling():
                    checks["worker"] = "it is compiling the models"
    ready = all(check == "ok" for check in checks.values())
    return json_response({"ready": ready, "checks": checks}, 200 if ready else 503)


async def lag(backend: Backend, partition: int, report: PartitionReport) -> int:
    return max(max(report.status.end, await backend.log.end(partition)) - report.published, 0)


async def survey(
    backend: Backend, is_compiling: bool
) -> dict[int, tuple[PartitionReport, int, list[Problem]]]:
    """Each partition's report, backlog and problems, even if no worker has listed it."""
    count, reader, found = 0, backend.reader, {}
    with suppress(Unavailable, TimeoutError):
        async with asyncio.timeout(_COUNT_SECONDS):
            count = await backend.log.partitions()
    numbers = sorted({*await reader.directory.partitions(), *range(count)})
    reports = await asyncio.gather(*map(reader.partition, numbers))
    for number, report in zip(numbers, reports, strict=True):
        backlog = await lag(backend, number, report)
        problems = backend.stalls.problems(number, report, backlog, is_compiling)
        is_starting = backend.worker_ready is not None and not backend.worker_ready()
        if not (is_starting or is_compiling):
            problems = [*problems, *worker_problems(number, report, backlog)]
        if number >= count > 0 and report.status.streams and not has_worker(report):
            problems = [Problem("gap", missing_partition(number))]
        found[number] = report, backlog, problems
    for routing in await read_reports(backend.store):
        if routing.waiting and found:  # it has no partition, so it is listed with the first
            detail = f"the router of {', '.join(routing.topics)} is waiting: {routing.waiting}"
            report, backlog, problems = found[numbers[0]]
            found[numbers[0]] = report, backlog, [*problems, Problem("route", detail, "")]
    return found


def unlisted(reports: Iterable[PartitionReport]) -> Counter[str]:
    return sum((Counter(report.status.unlisted) for report in reports), Counter())


def missing_partition(number: int) -> str:
    return (
        f"partition {number} has streams, but the topic no longer has that partition. Add it "
        "again with Kafka's own tools, and start the workers once with --accept-loss"
    )


@router.get("/v1/status", response_model=schemas.Status, responses=refusals())
async def get_status(request: Request) -> Response:
    """How far each partition has got, and what needs an operator."""
    backend = backend_of(request)
    compiling = await backend.reader.is_compiling()
    found = await survey(backend, compiling)
    partitions = [
        {
            "partition": number,
            "published": report.published,
            "checkpoint": report.checkpoint,
            "lag": backlog,
            "streams": report.status.streams,
            "held": report.status.held,
            "worker": report.status.worker if has_worker(report) else None,
            "revision": report.status.revision,
            "max_streams": report.status.max_streams,
        }
        for number, (report, backlog, _) in found.items()
        if report.status.seen_at or backlog
    ]
    problems = [
        msgspec.structs.asdict(problem) | {"partition": number}
        for number, (*_, listed) in found.items()
        for problem in listed
    ]
    stored = await backend.configs.read()
    return json_response(
        {
            "partitions": partitions,
            "problems": problems,
            "unlisted": unlisted(report for report, *_ in found.values()),
            "compiling": compiling,
            "revision": stored.revision.number if stored and stored.revision else None,
            "notices": await backend.notices.of(stored),
        }
    )


class SkipRequest(BaseModel):
    partition: int = Field(ge=0, lt=2**31, strict=True)
    offset: int = Field(ge=0, lt=2**63, strict=True)


@router.post(
    "/v1/skips", status_code=202, response_model=schemas.Accepted, responses=refusals(400, 409, 413)
)
async def post_skip(request: Request, skip: SkipRequest) -> Response:
    """Let a partition that is halted at a record go on. The record is listed as a reject."""
    backend = backend_of(request)
    halted_at = (await backend.reader.partition(skip.partition)).status.halted_at
    if halted_at != skip.offset:
        how = "is not halted at a record" if halted_at is None else f"is halted at {halted_at}"
        raise Refusal(409, f"partition {skip.partition} {how}, so nothing is skipped")
    await ask_to_skip(backend.store, skip.partition, skip.offset)
    return json_response({"accepted": 1, "positions": {skip.partition: skip.offset + 1}}, 202)


@router.get(
    "/v1/streams/{symbol:path}", response_model=schemas.StreamStatus, responses=refusals(404)
)
async def get_stream(request: Request, symbol: str) -> Response:
    """What a stream has accepted and refused."""
    reader = backend_of(request).reader
    status = await reader.status(symbol)
    if status is None:
        raise unknown_symbol(symbol)
    described = msgspec.structs.asdict(status) | {"symbol": symbol}
    described["partition"] = await reader.home(symbol)
    described["heard_at"] = format_time(status.heard) if status.heard else None
    described["last_tick"] = None if status.last_tick is None else format_time(status.last_tick)
    described["adjustments"] = [adjustment._asdict() for adjustment in status.adjustments]
    return json_response({name: described[name] for name in schemas.StreamStatus.model_fields})


@router.get("/v1/rejects", response_model=schemas.Rejects, responses=refusals())
async def get_rejects(
    request: Request,
    symbol: str | None = None,
    reason: str | None = None,
    limit: Annotated[int, Query(ge=1, le=10_000)] = 1000,
) -> Response:
    """The messages that the workers have refused. Each partition keeps its last 1,000."""
    reader = backend_of(request).reader
    counts: Counter[str] = Counter()
    ignored: Counter[str] = Counter()
    for report in (await reader.partitions()).values():
        counts.update(report.status.rejected)
        ignored.update(report.status.ignored)
    rejects = [
        {
            "reason": reject.reason,
            "detail": reject.detail,
            "symbol": reject.symbol,
            "message": reject.message,
            "partition": partition,
            "offset": reject.offset,
            "logged_at": format_time(reject.appended),
        }
        for partition, reject in await reader.rejects()
        if symbol in (None, reject.symbol) and reason in (None, reject.reason)
    ]
    return json_response({"counts": counts, "ignored": ignored, "rejects": rejects[-limit:]})
