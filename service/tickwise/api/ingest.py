"""The routes that write ticks to the log."""

import asyncio
import time
from collections import defaultdict
from collections.abc import Mapping

from fastapi import APIRouter, Request, Response
from pydantic import BaseModel, Field

from .. import schemas
from ..core.config import MAX_DRIVERS, Symbol
from ..core.tick_fields import json_schema
from ..formats.published import PartitionStatus
from ..formats.records import KEPT_MESSAGE, NO_ROOM, Feed, Unrouted, encode_control
from .backend import Backend, backend_of, json_response
from .batches import read_batch
from .operations import lag
from .refusals import Refusal, refusals

router = APIRouter(tags=["ticks"])

_INLINE_BYTES = 256 * 1024  # a larger body is parsed on a thread, so that readers are not held up
_TICK = json_schema()
_BODY = {
    "required": True,
    "content": {
        "application/json": {
            "schema": {"oneOf": [_TICK, {"type": "array", "items": _TICK}]},
            "example": {"symbol": "USD/BRL", "time": "2020-03-23T16:00:00Z", "value": 5.0798},
        },
        "application/x-ndjson": {"schema": {"type": "string"}},
    },
}


def accepted(count: int, ends: Mapping[int, int]) -> Response:
    return json_response({"accepted": count, "positions": ends}, 202)


@router.post(
    "/v1/ticks",
    status_code=202,
    response_model=schemas.Accepted,
    responses=refusals(413, 429),
    openapi_extra={"requestBody": _BODY},
)
async def post_ticks(request: Request) -> Response:
    """Put a tick, an array of ticks, or JSON Lines in the log, in time order.

    Ticks that turn out late or repeated are listed at /v1/rejects. Give each tick a `time` and
    an `id`, and the request is safe to repeat. If `max_streams` has no room for some new symbols,
    the other ticks are taken, and `refused` names those symbols.
    """
    backend, body = backend_of(request), await request.body()
    given = body, backend.environment.max_batch, time.time_ns()
    if len(body) <= _INLINE_BYTES:
        symbols, ticks = read_batch(*given)
    else:
        symbols, ticks = await asyncio.to_thread(read_batch, *given)
    homes, refused = await _check_room(backend, symbols)
    taken = [tick for tick in ticks if tick[0] not in refused] if refused else ticks
    entries = await backend.sender.place(taken, homes)
    if not refused:
        return accepted(len(ticks), await backend.log.append(entries))
    for symbol, tick in (tick for tick in ticks if tick[0] in refused):  # so that it is listed
        text = tick[:KEPT_MESSAGE].decode(errors="ignore")
        record = encode_control(Unrouted("too_many_streams", NO_ROOM, symbol, text))
        entries.setdefault(homes[symbol], []).append((symbol, record))
    answer = {"accepted": len(taken), "positions": await backend.log.append(entries)}
    return json_response(answer | {"refused": list(refused)}, 202)


async def _check_room(
    backend: Backend, symbols: list[str]
) -> tuple[dict[str, int], dict[str, int]]:
    """Refuse now what would pile up behind the workers, or be refused by them.

    Returns each symbol's partition. Then the same for those that have no room, unless they are all.
    """
    reader = backend.reader
    if symbols and await backend.log.partitions() == 1:
        status = await _status_unless_behind(backend, 0)
        if status.max_streams is None or status.streams + len(symbols) <= status.max_streams:
            return defaultdict(int), {}  # all are at home there, whether they are new or not
    known = await reader.directory.homes(symbols)
    new = await backend.sender.homes([symbol for symbol in symbols if symbol not in known])
    refused, limit = dict[str, int](), None
    # Not the partitions that only get drivers' copies: one's backlog must not stop the others.
    for partition in {*known.values(), *new.values()}:
        if (status := await _status_unless_behind(backend, partition)).max_streams is not None:
            limit = status.max_streams
            here = [symbol for symbol, home in new.items() if home == partition]
            refused |= dict.fromkeys(here[max(limit - status.streams, 0) :], partition)
    if not refused:
        return known | new, {}
    drivers = await reader.directory.drivers()  # one needs no stream to drive others
    refused = {s: refused[s] for s in new if s in refused and s not in drivers}
    if len(refused) == len(symbols):
        detail = f"tick 0: symbol: {symbols[0]!r} would go past max_streams, which is {limit}"
        raise Refusal(422, detail, index=0, field="symbol", refused=symbols)
    return known | new, refused


async def _status_unless_behind(backend: Backend, partition: int) -> PartitionStatus:
    report, most = await backend.reader.partition(partition), backend.environment.max_backlog
    if (backlog := await lag(backend, partition, report)) >= most:
        raise Refusal(
            429,
            f"{backlog} records wait for a worker on partition {partition}; "
            f"the backlog's limit is {most} (TICKWISE_MAX_BACKLOG)",
        )
    return report.status


class FeedRequest(BaseModel):
    symbol: Symbol
    drivers: list[Symbol] = Field([], max_length=MAX_DRIVERS)


@router.post(
    "/v1/feeds", status_code=202, response_model=schemas.Accepted, responses=refusals(400, 413)
)
async def post_feed(request: Request, feed: FeedRequest) -> Response:
    """Announce that history follows, as `tickwise feed` does. A new stream takes these drivers."""
    backend = backend_of(request)
    await backend.reader.directory.add_drivers(feed.drivers)
    return accepted(1, await backend.sender.control(Feed(feed.symbol, tuple(feed.drivers))))
