"""The routes that bots poll."""

import time
from typing import Annotated

import msgspec
from fastapi import APIRouter, Query, Request, Response

from .. import schemas
from ..views.forecast import describe_forecast
from .backend import backend_of, json_response
from .refusals import Refusal, refusals, unknown_symbol

router = APIRouter(tags=["forecasts"])

MAX_SYMBOLS = 1000

# Any text will do, and having FastAPI validate that would slow the most polled route.
_SYMBOL_IN_PATH = {"name": "symbol", "in": "path", "required": True, "schema": {"type": "string"}}

CommaSymbols = Annotated[list[str], Query(description="Symbols, separated by commas.")]
WholeSymbols = Annotated[list[str], Query(description="A symbol that holds a comma. Repeatable.")]


def asked_symbols(symbols: list[str], symbol: list[str]) -> list[str]:
    names = [name for listed in symbols for name in listed.split(",")] + symbol
    asked = [name for name in dict.fromkeys(names) if name]
    if not 0 < len(asked) <= MAX_SYMBOLS:
        raise Refusal(422, f"symbols: name from 1 to {MAX_SYMBOLS} of them", field="symbols")
    return asked


@router.get(
    "/v1/forecasts/{symbol:path}",
    response_model=schemas.Forecast,
    responses={304: {"description": "It still has the ETag in If-None-Match."}, **refusals(404)},
    openapi_extra={"parameters": [_SYMBOL_IN_PATH]},
)
async def get_forecast(request: Request) -> Response:
    """The forecast of a stream's next value."""
    symbol = request.path_params["symbol"]
    stored = await backend_of(request).reader.forecast(symbol)
    if stored is None:
        raise unknown_symbol(symbol)
    now = time.time_ns()
    headers = {"ETag": stored.etag(now), "Cache-Control": "no-cache"}
    held = request.headers.get("if-none-match")
    if held and (headers["ETag"] in held or held == "*"):
        return Response(status_code=304, headers=headers)
    body = msgspec.json.encode(describe_forecast(stored, now))
    return Response(body, headers=headers, media_type="application/json")


@router.get("/v1/forecasts", response_model=schemas.Forecasts, responses=refusals())
async def get_forecasts(
    request: Request,
    symbols: CommaSymbols = [],  # noqa: B006 - FastAPI copies it
    symbol: WholeSymbols = [],  # noqa: B006
) -> Response:
    """Several forecasts at once."""
    asked = asked_symbols(symbols, symbol)
    found, now = await backend_of(request).reader.forecasts(asked), time.time_ns()
    forecasts = [describe_forecast(stored, now) for stored in found.values()]
    return json_response({"forecasts": forecasts, "missing": [s for s in asked if s not in found]})


@router.get("/v1/streams", response_model=schemas.Streams, responses=refusals())
async def get_streams(
    request: Request,
    limit: Annotated[int, Query(ge=1, le=MAX_SYMBOLS)] = MAX_SYMBOLS,
    after: Annotated[str | None, Query(description="`next`, from the page before.")] = None,
) -> Response:
    """The streams that have a forecast."""
    reader = backend_of(request).reader
    symbols = await reader.directory.page(after, limit + 1)
    found, now = await reader.forecasts(symbols[:limit]), time.time_ns()
    forecasts = (describe_forecast(stored, now) for stored in found.values())
    streams = [{name: f[name] for name in schemas.StreamSummary.model_fields} for f in forecasts]
    return json_response({"streams": streams, "next": symbols[-2] if symbols[limit:] else None})
