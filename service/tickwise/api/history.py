"""What was served at each past step, as JSON or as a file."""

import asyncio
from typing import Annotated, Literal

import msgspec
from fastapi import APIRouter, Query, Request, Response

from .. import schemas
from ..core.pacing import paced
from ..core.settings import MAX_HISTORY
from ..formats.history import Rows
from ..store.histories import History
from ..views.history import as_csv, as_parquet, describe_history, history_table
from .analysis import Horizon, snapshot_of, unknown_horizon
from .backend import backend_of, json_response
from .queries import query_times
from .refusals import refusals, unknown_symbol

router = APIRouter(tags=["analysis"], responses=refusals(404, 409))

_USUAL = 5000  # steps
_AT_ONCE = 400  # steps that are written as JSON before polls have a turn
_FILES = {"csv": ("text/csv", as_csv), "parquet": ("application/vnd.apache.parquet", as_parquet)}


@router.get(
    "/v1/history/{symbol:path}",
    response_model=schemas.History,
    responses={200: {"content": {kind: {} for kind, _ in _FILES.values()}}},
)
async def get_history(
    request: Request,
    symbol: str,
    limit: Annotated[
        int | None,
        Query(
            ge=1, le=MAX_HISTORY, description="The last so many. Default: 5,000, or all of a span."
        ),
    ] = None,
    start: Annotated[str, Query(description="Steps at this time or later.")] = "",
    end: Annotated[str, Query(description="And by this time, or this date's end.")] = "",
    horizon: Horizon = None,
    format: Literal["json", "csv", "parquet"] = "json",
    adjusted: Annotated[bool, Query(description="Rescale by any adjustment since.")] = True,
) -> Response:
    """The latest steps, oldest first, each with the forecast that was served at it."""
    times, most = query_times(start, end), limit or (MAX_HISTORY if start or end else _USUAL)
    found = await backend_of(request).reader.history(symbol, most, times)
    if found is None or not found.status.step:
        raise unknown_symbol(symbol)
    if horizon and not any(horizon in part.layout.horizons for part in found.parts):
        await _check_horizon(request, symbol, horizon)
    if not found.parts and (latest := await backend_of(request).reader.history(symbol, 1)):
        # A file with no rows still has its columns.
        found = found._replace(parts=[Rows(own, rows[:0]) for own, rows in latest.parts])
    if format in _FILES:
        return await asyncio.to_thread(_as_file, found, horizon or None, format, not adjusted)
    stream = {"symbol": symbol, "generation": found.status.generation, "step": found.status.step}
    rows = await _as_json(found, horizon or None, not adjusted)
    return json_response(stream | {"horizon": horizon or None, "history": rows})


async def _check_horizon(request: Request, symbol: str, horizon: str) -> None:
    """It is refused, unless the stream has it now or some kept step had it."""
    known = list((await snapshot_of(request, symbol, None)).detail.horizons)
    if horizon not in known:
        kept = await backend_of(request).reader.history(symbol, MAX_HISTORY)
        known += [name for part in (kept.parts if kept else ()) for name in part.layout.horizons]
    if horizon not in known:
        raise unknown_horizon(symbol, horizon, dict.fromkeys(known))


def _as_file(found: History, horizon: str | None, form: str, as_served: bool) -> Response:
    kind, write = _FILES[form]
    table = history_table(list(found.tables(as_served=as_served)), horizon)
    return Response(write(table), media_type=kind)


async def _as_json(found: History, horizon: str | None, as_served: bool) -> msgspec.Raw:
    pieces = [
        msgspec.json.encode(describe_history(piece.tables(as_served=as_served), horizon))[1:-1]
        async for piece in paced(found.pieces(_AT_ONCE))
    ]
    return msgspec.Raw(b"[%s]" % b",".join(pieces))
