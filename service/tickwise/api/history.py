"""What was served at each past step, as JSON or as a file."""

import asyncio
from typing import Annotated, Literal

from fastapi import APIRouter, Query, Request, Response

from .. import schemas
from ..core.settings import MAX_HISTORY
from ..formats.history import Rows
from ..store.histories import History
from ..views.history import as_csv, as_parquet, describe_history, history_table
from .analysis import Horizon, snapshot_of
from .backend import backend_of, json_response
from .queries import query_times
from .refusals import refusals, unknown_symbol

router = APIRouter(tags=["analysis"], responses=refusals(404, 409))

_USUAL = 5000  # steps
_QUICK = 200  # steps, beyond which the answer is made on a thread, so that polls go on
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
        await snapshot_of(request, symbol, horizon)  # it is refused, unless the stream has it now
    if not found.parts and (latest := await backend_of(request).reader.history(symbol, 1)):
        # A file with no rows still has its columns.
        found = found._replace(parts=[Rows(own, rows[:0]) for own, rows in latest.parts])
    asked = symbol, found, horizon or None, format, not adjusted
    if format == "json" and found.last_step - found.first_step < _QUICK:
        return _answer(*asked)
    return await asyncio.to_thread(_answer, *asked)


def _answer(
    symbol: str, found: History, horizon: str | None, form: str, as_served: bool
) -> Response:
    tables = list(found.tables(as_served=as_served))
    if form in _FILES:
        kind, write = _FILES[form]
        return Response(write(history_table(tables, horizon)), media_type=kind)
    stream = {"symbol": symbol, "generation": found.status.generation, "step": found.status.step}
    return json_response(
        stream | {"horizon": horizon, "history": describe_history(tables, horizon)}
    )
