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
from ..formats.records import Feed, Unrouted, encode_control, encode_tick
from .backend import Backend, backend_of, json_response
from .batches import in_time_order, read_batch
from .operations import lag
from .refusals import Refusal, refusals

router = APIRouter(tags=["ticks"])

_INLINE_BYTES = 64 * 1024  # a larger body is parsed on a thread, so that readers are not held up
_KEPT_BYTES = 512
_NO_ROOM = "its symbol is new, and the partition has max_streams streams already"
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
    an `id`, and the request is safe to repeat. If `max_streams` has no room for some new symbols,
    the other ticks are taken, and `refused` names those symbols.
    """
    backend, body = backend_of(request), await request.body()
    most = backend.environment.max_batch
    if len(body) <= _INLINE_BYTES:
        ticks = read_batch(body, most)
    else:
        ticks = await asyncio.to_thread(read_batch, body, most)
    ordered, refused = in_time_order(ticks, time.time_ns()), await _check_room(backend, ticks)
    if not refused:
        return accepted(len(ticks), await backend.sender.send(ordered))
    taken = [tick for tick in ordered if tick.symbol not in refused]
    entries = await backend.sender.place(taken)
    for tick in (tick for tick in ordered if tick.symbol in refused):  # so that it is listed
        text = encode_tick(tick)[:_KEPT_BYTES].decode(errors="ignore")
        record = encode_control(Unrouted("too_many_streams", _NO_ROOM, tick.symbol, text))
        entries.setdefault(refused[tick.symbol], []).append((tick.symbol, record))
    answer = {"accepted": len(taken), "positions": await backend.log.append(entries)}
    return json_response(answer | {"refused": list(refused)}, 202)


async def _check_room(backend: Backend, ticks: Sequence[Tick]) -> dict[str, int]:
    """Refuse now what would pile up behind the workers, or be refused by them.

    Returns the new symbols that there is no room for, with their partitions, unless they are all.
    """
    reader, most = backend.reader, backend.environment.max_backlog
    symbols = list(dict.fromkeys(tick.symbol for tick in ticks))
    known = await reader.directory.homes(symbols)
    new = await backend.sender.homes([symbol for symbol in symbols if symbol not in known])
    refused, limit = dict[str, int](), None
    # Not the partitions that only get drivers' copies: one's backlog must not stop the others.
    for partition in {*known.values(), *new.values()}:
        report = await reader.partition(partition)
        if (backlog := await lag(backend, partition, report)) >= most:
            raise Refusal(
                429,
                f"{backlog} records wait for a worker on partition {partition}; "
                f"the backlog's limit is {most} (TICKWISE_MAX_BACKLOG)",
            )
        if report.status.max_streams is not None:
            limit = report.status.max_streams
            here = [symbol for symbol, home in new.items() if home == partition]
            refused |= dict.fromkeys(here[max(limit - report.status.streams, 0) :], partition)
    if not refused:
        return {}
    drivers = await reader.directory.drivers()  # one needs no stream to drive others
    refused = {s: refused[s] for s in new if s in refused and s not in drivers}
    if len(refused) == len(symbols):
        detail = f"tick 0: symbol: {symbols[0]!r} would go past max_streams, which is {limit}"
        raise Refusal(422, detail, index=0, field="symbol", refused=symbols)
    return refused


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
