"""The routes that bots poll."""

import time
from collections.abc import Sequence
from typing import Annotated, Any

import msgspec
from fastapi import APIRouter, Query, Request, Response

from .. import schemas
from ..core.pacing import paced
from ..formats.rows import reading
from ..store.reader import Reader
from ..views.explanation import describe_explanation
from ..views.forecast import describe_forecast
from ..views.forecasts import describe_forecasts
from .backend import backend_of, encoded, json_response
from .refusals import Refusal, refusals, unknown_symbol

router = APIRouter(tags=["forecasts"])

MAX_SYMBOLS = 1000
_MANY = 8  # forecasts, from which columns are faster than one by one
_AT_ONCE = 800_000  # bytes of rows that are described before polls have a turn

# Any text will do, and having FastAPI validate that would slow the most polled route.
_SYMBOL_IN_PATH = {"name": "symbol", "in": "path", "required": True, "schema": {"type": "string"}}
_EXPLAIN = {
    "name": "explain",
    "in": "query",
    "description": "Add the `explanation` of the same step.",
    "schema": {"type": "boolean", "default": False},
}
_YES, _NO = ("true", "1", "yes", "on"), ("false", "0", "no", "off", "")

_encode_lines = msgspec.json.Encoder().encode_lines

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
    response_model=schemas.ExplainedForecast | schemas.Forecast,
    responses={
        304: {"description": "It still has the ETag in If-None-Match."},
        **refusals(404, 409),
    },
    openapi_extra={"parameters": [_SYMBOL_IN_PATH, _EXPLAIN]},
)
async def get_forecast(request: Request) -> Response:
    """The forecast of a stream's next value."""
    symbol, reader = request.path_params["symbol"], backend_of(request).reader
    if request.scope["query_string"] and _is_explained(request):
        stored, snapshot = await reader.forecast_and_snapshot(symbol) or (None, None)
    else:
        stored, snapshot = await reader.forecast(symbol), None
    if stored is None:
        raise unknown_symbol(symbol)
    now = time.time_ns()
    headers = {"ETag": stored.etag(now), "Cache-Control": "no-cache"}
    held = request.headers.get("if-none-match")
    if held and (headers["ETag"] in held or held == "*"):
        return Response(status_code=304, headers=headers)
    with reading(symbol):
        answer = describe_forecast(stored, now)
    if snapshot:
        answer["explanation"] = describe_explanation(snapshot)
    return Response(msgspec.json.encode(answer), headers=headers, media_type="application/json")


def _is_explained(request: Request) -> bool:
    text = request.query_params.get("explain", "").lower()
    if text not in _YES + _NO:
        raise Refusal(422, "explain: give true or false", field="explain")
    return text in _YES


@router.get("/v1/forecasts", response_model=schemas.Forecasts, responses=refusals())
async def get_forecasts(
    request: Request,
    symbols: CommaSymbols = [],  # noqa: B006 - FastAPI copies it
    symbol: WholeSymbols = [],  # noqa: B006
) -> Response:
    """Several forecasts at once."""
    asked = asked_symbols(symbols, symbol)
    found, unreadable = await _described(backend_of(request).reader, asked)
    missing = [symbol for symbol in asked if symbol not in found]
    forecasts = [found[symbol] for symbol in asked if symbol in found]
    return json_response({"forecasts": forecasts, "missing": missing, "unreadable": unreadable})


async def _described(reader: Reader, symbols: Sequence[str]) -> tuple[dict[str, Any], list[str]]:
    """The forecasts that there are, and the symbols whose forecasts are damaged."""
    described, unreadable = dict[str, Any](), list[str]()
    by_layout = await reader.forecast_rows(symbols) if len(symbols) >= _MANY else []
    async for alike in paced(piece for each in by_layout for piece in each.pieces(_AT_ONCE)):
        with reading("", []):  # if one is damaged, it is found below
            lines = _encode_lines(describe_forecasts(alike, time.time_ns()))[:-1].split(b"\n")
            described.update(zip(alike.symbols, map(msgspec.Raw, lines), strict=True))
    rest = [symbol for symbol in symbols if symbol not in described]
    found, now = await reader.forecasts(rest, unreadable), time.time_ns()
    async for symbol, stored in paced(found.items()):
        with reading(symbol, unreadable):
            described[symbol] = encoded(describe_forecast(stored, now))
    return described, unreadable
