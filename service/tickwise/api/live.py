"""Forecasts as server-sent events.

A connection reads the latest forecasts from Redis whenever its reader is ready for more. Nothing
is queued for it, so a slow reader skips steps and holds no memory.
"""

import asyncio
import time
from collections.abc import AsyncIterator
from contextlib import suppress

import msgspec
from fastapi import APIRouter, Request, Response
from fastapi.responses import StreamingResponse
from starlette.types import Receive, Scope, Send

from ..errors import Unavailable
from ..formats.rows import StoredForecast, reading
from ..views.forecast import describe_forecast
from .backend import Backend, backend_of
from .forecasts import MAX_SYMBOLS, CommaSymbols, WholeSymbols, asked_symbols
from .refusals import Refusal, refusals

router = APIRouter(tags=["forecasts"])

MAX_CONNECTIONS = 200
_POLL_SECONDS = 0.1
_KEEP_ALIVE_SECONDS = 10


class _EventStream(StreamingResponse):
    def __init__(self, backend: Backend, symbols: list[str] | None) -> None:
        headers = {"Cache-Control": "no-cache", "X-Accel-Buffering": "no"}
        super().__init__(_events(backend, symbols), 200, headers, "text/event-stream")
        self._backend = backend

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if self._backend.live_connections >= MAX_CONNECTIONS:
            detail = f"this API process has {MAX_CONNECTIONS} live connections already"
            await Refusal(429, detail).response()(scope, receive, send)
            return
        self._backend.live_connections += 1
        try:
            await super().__call__(scope, receive, send)
        finally:
            self._backend.live_connections -= 1


@router.get(
    "/v1/live",
    response_class=Response,
    responses={200: {"content": {"text/event-stream": {}}}, **refusals(429)},
)
async def get_live(
    request: Request,
    symbols: CommaSymbols = [],  # noqa: B006 - FastAPI copies it
    symbol: WholeSymbols = [],  # noqa: B006
) -> Response:
    """Each event's data is a forecast: the current one, then whenever it changes or goes stale.

    It changes too when its market opens or closes.
    With no symbols, it follows the first 1,000 streams. Steps less than 0.1 s apart are skipped.
    """
    backend = backend_of(request)
    asked = asked_symbols(symbols, symbol) if symbols or symbol else None
    await backend.reader.directory.count()  # so that an outage is a 503, not an empty stream
    return _EventStream(backend, asked)


async def _events(backend: Backend, symbols: list[str] | None) -> AsyncIterator[bytes]:
    sent: dict[str, str] = {}
    spoke_at = time.monotonic()
    yield b"retry: 1000\n\n"
    with suppress(Unavailable):  # the stream ends, which tells the reader that it is not current
        while not backend.is_stopping():
            followed = symbols or await backend.reader.directory.page(None, MAX_SYMBOLS)
            found, now = await backend.reader.forecasts(followed, []), time.time_ns()
            tags = {name: stored.etag(now) for name, stored in found.items()}
            changed = [found[name] for name, tag in tags.items() if sent.get(name) != tag]
            sent = tags
            if changed or time.monotonic() - spoke_at > _KEEP_ALIVE_SECONDS:
                yield b"".join(_event(stored, now) for stored in changed) or b":\n\n"
                spoke_at = time.monotonic()
            await asyncio.sleep(_POLL_SECONDS)


def _event(stored: StoredForecast, now: int) -> bytes:
    with reading(stored.symbol, []):
        return b"data: %s\n\n" % msgspec.json.encode(describe_forecast(stored, now))
    return b""
