"""The routes behind `tickwise state` and `feed --replace`. All need a write key."""

import asyncio
import secrets
from contextlib import suppress
from typing import NamedTuple

from fastapi import APIRouter, Request, Response
from pydantic import BaseModel, Field

from .. import schemas
from ..core.config import Symbol
from ..core.tick_fields import MAX_ID
from ..core.ticks import check_symbol
from ..errors import StateError, Unavailable
from ..formats.export import LEFT_OUT_HEADER, MAX_ROWS, Label, StreamExport, open_export, read_label
from ..formats.history import cut, pack_past
from ..formats.published import Past
from ..formats.records import MAX_FACTOR, Adjust, Control, Import, Reset
from ..store.checkpoint_requests import ask_for_checkpoint
from ..store.reader import Reader
from .backend import backend_of
from .ingest import accepted
from .operations import missing_partition
from .refusals import Refusal, refusals, unknown_symbol

router = APIRouter(tags=["state"])

_PATH = "/v1/state/{symbol:path}"
_BINARY = {"application/octet-stream": {"schema": {"type": "string", "format": "binary"}}}
_UPLOAD = {"requestBody": {"required": True, "content": _BINARY}}


@router.post("/v1/checkpoints", status_code=204, responses=refusals())
async def post_checkpoint(request: Request) -> None:
    """Ask for a checkpoint of all that is published. `checkpoint` in /v1/status shows it arrive."""
    backend = backend_of(request)
    for partition in await backend.reader.directory.partitions():
        await ask_for_checkpoint(backend.store, partition)


@router.get(
    _PATH, response_class=Response, responses={200: {"content": _BINARY}, **refusals(404, 409)}
)
async def export_state(request: Request, symbol: str) -> Response:
    """A symbol as of its last checkpoint, with its history and events up to there."""
    reader = backend_of(request).reader
    if (home := await reader.home(symbol)) is not None:
        with suppress(Unavailable):  # a Redis that is full can still be exported
            await ask_for_checkpoint(backend_of(request).store, home)  # for whoever asks again
    saved = await reader.checkpointed(symbol)
    if saved is None:
        raise unknown_symbol(symbol)
    stream, driver = saved
    if not stream:
        raise Refusal(409, f"{symbol!r} has not been checkpointed yet; ask again in a few seconds")
    past, headers = Past(), {}
    if label := await asyncio.to_thread(_label, stream):
        try:
            past = await _past(reader, symbol, label)
        except StateError:
            past, headers = Past(label.step + 1), {LEFT_OUT_HEADER: "history and events"}
    try:
        packed = await asyncio.to_thread(StreamExport(symbol, stream, past, driver).pack)
    except StateError as error:
        raise Refusal(422, f"{symbol!r} cannot be exported: {error}", field="symbol") from None
    return Response(packed, headers=headers, media_type="application/octet-stream")


def _label(stream: bytes) -> Label | None:
    try:
        return read_label(stream)
    except StateError:
        return None  # damaged bytes are exported as they are, to be kept


async def _past(reader: Reader, symbol: str, label: Label) -> Past:
    history = await reader.history(symbol, 2 * MAX_ROWS)
    if history is None or history.status.generation != label.generation:
        raise Refusal(409, f"{symbol!r} has just been replaced; ask again in a few seconds")
    history = history.since(label.step - MAX_ROWS + 1)
    parts = cut(history.parts, 0, label.step - history.first_step + 1)
    events = [event for event in await reader.events(symbol) or () if event.step <= label.step]
    return Past(
        min(history.first_step, label.step + 1), events=tuple(events), parts=pack_past(parts)
    )


async def _next_generation(reader: Reader, symbol: str) -> int:
    """The least that it can be. The worker goes higher if its own stream calls for that."""
    with suppress(StateError):
        if status := await reader.status(symbol):
            return status.generation + 1
    return 1


class _Upload(NamedTuple):
    stream: bytes | None  # an export of the stream alone
    for_drivers: list[Control]  # records for every partition
    drivers: list[str]


def _read_upload(body: bytes, symbol: str) -> _Upload:
    try:
        export = open_export(body)
        label = read_label(export.stream) if export.stream else None
        drivers = [check_symbol(driver) for driver in label.drivers] if label else []
        if {export.symbol, label.symbol if label else symbol} != {check_symbol(symbol)}:
            raise StateError(f"it is the state of {export.symbol!r}")
    except (StateError, ValueError) as error:
        raise Refusal(422, f"body: {error}", field="body") from None
    records: list[Control] = [Import(StreamExport(driver).pack()) for driver in drivers]
    if export.driver:
        records.append(Import(StreamExport(symbol, driver=export.driver).pack()))
        drivers.append(symbol)
        body = StreamExport(symbol, export.stream, export.past).pack()
    return _Upload(body if label else None, records, drivers)


@router.post(_PATH, status_code=204, responses=refusals(413), openapi_extra=_UPLOAD)
async def check_state(request: Request, symbol: str) -> None:
    """Whether a PUT of this body would be let into the log. Nothing is changed."""
    await asyncio.to_thread(_read_upload, await request.body(), symbol)


@router.put(
    _PATH,
    status_code=202,
    response_model=schemas.Accepted,
    responses=refusals(413),
    openapi_extra=_UPLOAD,
)
async def import_state(request: Request, symbol: str) -> Response:
    """Swap an exported symbol in, through the log. A stream starts a new generation."""
    backend = backend_of(request)
    upload = await asyncio.to_thread(_read_upload, await request.body(), symbol)
    home = (await backend.sender.homes([symbol]))[symbol]
    generation = await _next_generation(backend.reader, symbol)
    records = {number: list(upload.for_drivers) for number in range(await backend.log.partitions())}
    if upload.stream:
        stream, stray = (
            Import(upload.stream, generation),
            Reset(symbol, generation, keep_driver=True),
        )
        for partition, own in records.items():
            own.append(stream if partition == home else stray)
    await backend.reader.directory.add_drivers(upload.drivers)
    return accepted(1, await backend.sender.controls(symbol, records))


@router.delete(
    _PATH, status_code=202, response_model=schemas.Accepted, responses=refusals(404, 409)
)
async def reset_state(request: Request, symbol: str) -> Response:
    """Forget a symbol, through the log. Its next tick starts a new generation."""
    backend = backend_of(request)
    if (home := await backend.reader.home(symbol)) is None:
        raise unknown_symbol(symbol)
    if home >= await backend.log.partitions():
        await backend.log.recount()
        if home >= await backend.log.partitions():
            raise Refusal(409, missing_partition(home))
    record = Reset(symbol, await _next_generation(backend.reader, symbol))
    return accepted(1, await backend.sender.control(record))


class AdjustmentRequest(BaseModel):
    symbol: Symbol
    factor: float = Field(
        ge=1 / MAX_FACTOR,
        le=MAX_FACTOR,
        strict=True,
        description="The new price over the old: 0.25 for a split of four for one.",
    )
    id: str | None = Field(
        None, max_length=MAX_ID, pattern=r"^[ -~]+$", description="It makes a retry safe."
    )


@router.post(
    "/v1/adjustments",
    status_code=202,
    response_model=schemas.Accepted,
    responses=refusals(400, 404, 413),
)
async def post_adjustment(request: Request, adjustment: AdjustmentRequest) -> Response:
    """Rescale a stream, and its use as a driver, through the log.

    Send it after the last tick at the old level, and before the first at the new.
    """
    backend, symbol = backend_of(request), adjustment.symbol
    if await backend.reader.home(symbol) is None:
        raise unknown_symbol(symbol)
    record = Adjust(symbol, adjustment.factor, adjustment.id or secrets.token_hex(12))
    return accepted(1, await backend.sender.control(record))
