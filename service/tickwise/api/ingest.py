"""The routes that write ticks to the log."""

import asyncio
import time
from collections.abc import Mapping, Sequence
from typing import Any

from fastapi import APIRouter, Request, Response
from pydantic import BaseModel, Field

from .. import schemas
from ..core.config import MAX_DRIVERS, Symbol
from ..core.ticks import MAX_ID, MAX_SYMBOL, Tick
from ..formats.records import Feed
from ..ticklog.base import Entry
from .backend import Backend, backend_of, json_response
from .batches import in_time_order, read_batch
from .operations import lag
from .refusals import Refusal, refusals

router = APIRouter(tags=["ticks"])

_INLINE_BYTES = 64 * 1024  # a larger body is parsed on a thread, so that readers are not held up
_TIME = {"type": ["string", "number", "null"], "description": "RFC 3339, or an epoch."}
_NUMBERS = ("value", "price", "bid", "ask", "high", "low", "volume")
_TICK: dict[str, Any] = {
    "title": "Tick",
    "type": "object",
    "required": ["symbol"],
    "anyOf": [{"required": ["value"]}, {"required": ["price"]}, {"required": ["bid", "ask"]}],
    "properties": {
        "symbol": {"type": "string", "minLength": 1, "maxLength": MAX_SYMBOL},
        "time": _TIME,
        **{name: {"type": "number"} for name in _NUMBERS},
        "id": {"type": ["string", "integer"], "maxLength": MAX_ID},
        "known_at": _TIME,
        "timestamp": {"description": "Read as `time` where that is absent."},
        "ts": {"description": "The same."},
        "closed": {"description": "True on a candle that is finished."},
        "bid_size": {"description": "The size at the best bid."},
        "ask_size": {"description": "The size at the best ask."},
        "side": {"description": "The aggressor of a trade: `buy` or `sell`."},
        "inputs": {"description": 'Numbers of your own, such as `{"funding": 0.0001}`.'},
    },
}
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
    an `id`, and the request is safe to repeat.
    """
    backend, body = backend_of(request), await request.body()
    most = backend.environment.max_batch
    if len(body) <= _INLINE_BYTES:
        ticks = read_batch(body, most)
    else:
        ticks = await asyncio.to_thread(read_batch, body, most)
    entries = await backend.sender.place(in_time_order(ticks, time.time_ns()))
    await _check_room(backend, ticks, entries)
    return accepted(len(ticks), await backend.log.append(entries))


async def _check_room(
    backend: Backend, ticks: Sequence[Tick], entries: Mapping[int, Sequence[Entry]]
) -> None:
    """Refuse now what would pile up behind the workers, or be refused by them."""
    reader, most = backend.reader, backend.environment.max_backlog
    symbols = list(dict.fromkeys(tick.symbol for tick in ticks))
    known = await reader.directory.homes(symbols)
    new = await backend.sender.homes([symbol for symbol in symbols if symbol not in known])
    # Not the partitions that only get drivers' copies: one's backlog must not stop the others.
    for partition in entries.keys() & {*known.values(), *new.values()}:
        report = await reader.partition(partition)
        if (backlog := await lag(backend, partition, report)) >= most:
            raise Refusal(
                429,
                f"{backlog} records wait for a worker on partition {partition}; "
                f"the backlog's limit is {most} (TICKWISE_MAX_BACKLOG)",
            )
        limit = report.status.max_streams
        here = [symbol for symbol, home in new.items() if home == partition]
        if limit is not None and here and report.status.streams + len(here) > limit:
            symbol = here[max(limit - report.status.streams, 0)]
            index = next(i for i, tick in enumerate(ticks) if tick.symbol == symbol)
            detail = f"tick {index}: symbol: {symbol!r} would go past max_streams, which is {limit}"
            raise Refusal(422, detail, index=index, field="symbol")


class FeedRequest(BaseModel):
    symbol: Symbol
    drivers: list[Symbol] = Field([], max_length=MAX_DRIVERS)
    join: bool = Field(False, description="Whether a stream that has learned takes them too.")


@router.post(
    "/v1/feeds", status_code=202, response_model=schemas.Accepted, responses=refusals(400, 413)
)
async def post_feed(request: Request, feed: FeedRequest) -> Response:
    """Announce that history follows, as `tickwise feed` does. A new stream takes these drivers."""
    backend = backend_of(request)
    await backend.reader.directory.add_drivers(feed.drivers)
    record = Feed(feed.symbol, tuple(feed.drivers), feed.join)
    return accepted(1, await backend.sender.control(record))
