"""The routes that analysts read: why, under which rules, with what record, and what happened."""

from collections.abc import Iterable
from typing import Annotated

from fastapi import APIRouter, Query, Request, Response

from .. import schemas
from ..core.settings import MAX_HISTORY
from ..core.times import EARLIEST, format_time
from ..formats.published import KEPT_EVENTS, Snapshot
from ..formats.steps import StepTable
from ..store.search import EventFilter
from ..views.explanation import describe_explanation
from ..views.past_rule import describe_past_rule
from ..views.rules import describe_rules
from ..views.scores import describe_scores
from ..views.timeline import describe_event
from .backend import backend_of, json_response
from .queries import query_kinds, query_time, query_times
from .refusals import Refusal, refusals, unknown_symbol

router = APIRouter(tags=["analysis"], responses=refusals(404, 409))


Horizon = Annotated[
    str | None, Query(description="One of the stream's, such as `1s`. Default: the next step.")
]


async def snapshot_of(request: Request, symbol: str, horizon: str | None) -> Snapshot:
    snapshot = await backend_of(request).reader.snapshot(symbol)
    if snapshot is None:
        raise unknown_symbol(symbol)
    if not horizon:
        return snapshot
    if horizon not in snapshot.detail.horizons:
        raise unknown_horizon(symbol, horizon, snapshot.detail.horizons)
    return snapshot.at(horizon)


def unknown_horizon(symbol: str, horizon: str, known: Iterable[str]) -> Refusal:
    own = ", ".join(known) or "none; see the setting `horizons`"
    return Refusal(404, f"{symbol} has no horizon {horizon[:40]!r}: it has {own}", field="horizon")


async def _step_at(request: Request, symbol: str, time: int) -> tuple[int, StepTable]:
    reader = backend_of(request).reader
    found = await reader.history(symbol, 1, (EARLIEST, time))
    if found and found.parts:
        return next(found.tables())
    found = await reader.history(symbol, MAX_HISTORY)
    if found is None or not found.status.step:
        raise unknown_symbol(symbol)
    first = [format_time(int(part.packed["time"][0])) for part in found.parts[:1]]
    kept = f"begins at {first[0]}" if first else "is empty"
    detail = f"at: the history of {symbol} {kept}; the setting `history` keeps more steps"
    raise Refusal(404, detail, field="at")


@router.get("/v1/explanations/{symbol:path}", response_model=schemas.Explanation)
async def get_explanation(request: Request, symbol: str, horizon: Horizon = None) -> Response:
    """Why the forecast is what it is, for the blend and for each model."""
    return json_response(describe_explanation(await snapshot_of(request, symbol, horizon)))


@router.get("/v1/rules/{symbol:path}", response_model=schemas.Rules | schemas.PastRules)
async def get_rules(
    request: Request,
    symbol: str,
    active: Annotated[bool, Query(description="Only the rules that are active now.")] = False,
    horizon: Horizon = None,
    at: Annotated[str, Query(description="A time, or a date for that day's end.")] = "",
) -> Response:
    """The stream's fuzzy rules. With `at`, the one that led the last step by then."""
    time = query_time("at", at, is_end=True) if at else None
    snapshot = await snapshot_of(request, symbol, horizon)
    if time is not None:
        return json_response(describe_past_rule(snapshot, *await _step_at(request, symbol, time)))
    return json_response(describe_rules(snapshot, only_active=active))


@router.get("/v1/scores/{symbol:path}", response_model=schemas.Scores)
async def get_scores(request: Request, symbol: str, horizon: Horizon = None) -> Response:
    """Each model's record against "no change". Every forecast was made before its outcome."""
    return json_response(describe_scores(await snapshot_of(request, symbol, horizon)))


@router.get("/v1/events/{symbol:path}", response_model=schemas.Events)
async def get_events(
    request: Request,
    symbol: str,
    kind: Annotated[list[str], Query(description="Separated by commas.")] = [],  # noqa: B006
    limit: Annotated[int, Query(ge=1)] = KEPT_EVENTS,
    start: Annotated[str, Query(description="Those that began at this time or later.")] = "",
    end: Annotated[str, Query(description="And by this time, or this date's end.")] = "",
) -> Response:
    """The latest regime changes, merges of rules, outliers and drifts."""
    wanted = EventFilter(query_kinds(kind), *query_times(start, end))
    events = await backend_of(request).reader.events(symbol)
    if events is None:
        raise unknown_symbol(symbol)
    chosen = list(filter(wanted.passes, events))[-limit:]
    return json_response({"symbol": symbol, "events": [describe_event(e) for e in chosen]})
