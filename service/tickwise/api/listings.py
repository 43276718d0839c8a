"""The routes that look across streams: their forecasts, their active rules, and their events."""

import re
import time
from collections.abc import Callable
from contextlib import aclosing
from itertools import groupby
from operator import attrgetter
from typing import Annotated, Any, NamedTuple

from fastapi import APIRouter, Query, Request, Response

from .. import schemas
from ..core.pacing import paced
from ..core.times import EARLIEST
from ..formats.published import Event
from ..formats.rows import reading
from ..formats.states import StateFilter
from ..store.search import EventFilter, decode_events
from ..views.forecast import summarise_forecast
from ..views.past_rule import describe_past_rule
from ..views.rules import active_rules
from ..views.timeline import describe_event
from .backend import Backend, backend_of, encoded, json_response
from .forecasts import MAX_SYMBOLS
from .queries import query_kinds, query_pattern, query_time, query_times
from .refusals import Refusal, refusals

router = APIRouter(tags=["analysis"], responses=refusals())

_SIFTED_AT_ONCE = 2000  # streams
_LISTS_AT_ONCE = 100  # of events, so that Redis is never held up for long
_MOST_LOOKED_AT = 500_000  # events, for one page
_EVENT_CURSOR = re.compile(r"(\d{1,19})\.(\d{1,9})\.(.+)")

_LeftOut = dict[str, list[str]]  # symbols, by why

Match = Annotated[str, Query(description="Symbols like this. `*` is any run of characters.")]
Regime = Annotated[str, Query(description="Text within `regime_name`, such as `high`.")]
After = Annotated[str | None, Query(description="`next`, from the page before.")]
Limit = Annotated[int, Query(ge=1, le=MAX_SYMBOLS)]


class _Page(NamedTuple):
    streams: list[dict[str, Any]]
    next: str | None
    unreadable: list[str]


async def _page(
    backend: Backend,
    matches: Callable[[str], object],
    wanted: StateFilter,
    after: str | None,
    limit: int,
) -> _Page:
    streams, unreadable, now = list[dict[str, Any]](), list[str](), time.time_ns()
    async for symbols in backend.search.symbols(matches, after, _SIFTED_AT_ONCE):
        left = await backend.search.sift(symbols, wanted, now)
        while left:
            if len(streams) == limit:
                return _Page(streams, after, unreadable)
            some, left = left[: limit - len(streams)], left[limit - len(streams) :]
            found, now = await backend.reader.forecasts(some, unreadable), time.time_ns()
            async for symbol, stored in paced(found.items()):
                with reading(symbol, unreadable):
                    streams += filter(wanted.passes, [summarise_forecast(stored, now)])
            after = some[-1]
    return _Page(streams, None, unreadable)


@router.get("/v1/streams", response_model=schemas.Streams)
async def get_streams(
    request: Request,
    match: Match = "",
    stale: bool | None = None,
    has_skill: bool | None = None,
    regime: Regime = "",
    limit: Limit = MAX_SYMBOLS,
    after: After = None,
) -> Response:
    """The streams that have a forecast, and pass every filter."""
    wanted = StateFilter(stale, has_skill, regime)
    page = await _page(backend_of(request), query_pattern(match), wanted, after, limit)
    return json_response(page._asdict())


@router.get("/v1/rules", response_model=schemas.ActiveRules | schemas.AllPastRules)
async def get_active_rules(
    request: Request,
    match: Match = "",
    regime: Regime = "",
    limit: Limit = 50,
    after: After = None,
    at: Annotated[str, Query(description="A time, or a date for that day's end.")] = "",
) -> Response:
    """The active rules of every stream that passes the filters. With `at`, those of that time."""
    backend, wanted = backend_of(request), StateFilter(regime=regime)
    if at:
        asked = query_pattern(match), wanted, query_time("at", at, is_end=True)
        return json_response(await _past_rules(backend, *asked, after, limit))
    page = await _page(backend, query_pattern(match), wanted, after, limit)
    symbols, streams = [each["symbol"] for each in page.streams], []
    async for snapshot in backend.reader.snapshots(symbols, page.unreadable):
        if wanted.is_named(snapshot.detail.regime_name):  # it may have stepped since
            with reading(snapshot.symbol, page.unreadable):
                streams.append(encoded(active_rules(snapshot)))
    return json_response(page._asdict() | {"streams": streams})


async def _past_rules(
    backend: Backend,
    matches: Callable[[str], object],
    wanted: StateFilter,
    time: int,
    after: str | None,
    limit: int,
) -> dict[str, Any]:
    """Each stream's history is searched, so a page looks at no more than `limit` streams."""
    reader, streams, unreadable, incomplete = backend.reader, [], list[str](), []
    async with aclosing(backend.search.symbols(matches, after, limit)) as pages:
        symbols = await anext(pages, list[str]())
        following = symbols[-1] if await anext(pages, None) else None
    async for snapshot in reader.snapshots(symbols, unreadable):
        with reading(symbol := snapshot.symbol, unreadable):
            if (found := await reader.history(symbol, 1, (EARLIEST, time))) and found.parts:
                past = describe_past_rule(snapshot, *next(found.tables()))
                streams += [encoded(past)] * wanted.is_named(past["regime_name"])
            elif found and found.first_step > 1:
                incomplete.append(symbol)
    return {
        "streams": streams,
        "next": following,
        "unreadable": unreadable,
        "incomplete": incomplete,
    }


@router.get("/v1/events", response_model=schemas.AllEvents)
async def get_all_events(
    request: Request,
    match: Match = "",
    kind: Annotated[list[str], Query(description="Separated by commas.")] = [],  # noqa: B006
    start: Annotated[str, Query(description="Those that began at this time or later.")] = "",
    end: Annotated[str, Query(description="And by this time, or this date's end.")] = "",
    limit: Limit = MAX_SYMBOLS,
    after: After = None,
) -> Response:
    """The kept events of every stream. Pages go by symbol, and each is sorted by time."""
    wanted = EventFilter(query_kinds(kind), *query_times(start, end))
    left_out: _LeftOut = {"unreadable": [], "incomplete": []}
    backend, matches = backend_of(request), query_pattern(match)
    found, following = await _events(backend, matches, wanted, _read_cursor(after), limit, left_out)
    found.sort(key=lambda pair: pair[1].time)
    events = [{"symbol": symbol} | describe_event(event) async for symbol, event in paced(found)]
    return json_response({"events": events, "next": following and following.text, **left_out})


class _Cursor(NamedTuple):
    """The last event given: the `nth` of its step. Old events may go meanwhile."""

    symbol: str
    step: int = 2**63
    nth: int = 0

    @property
    def text(self) -> str:
        return f"{self.step}.{self.nth}.{self.symbol}"


def _read_cursor(text: str | None) -> _Cursor | None:
    if not text:
        return None
    if not (parts := _EVENT_CURSOR.fullmatch(text)):
        raise Refusal(422, "after: give the `next` of the page before", field="after")
    return _Cursor(parts[3], int(parts[1]), int(parts[2]))


async def _events(
    backend: Backend,
    matches: Callable[[str], object],
    wanted: EventFilter,
    cursor: _Cursor | None,
    limit: int,
    left_out: _LeftOut,
) -> tuple[list[tuple[str, Event]], _Cursor | None]:
    found, looked_at, given = list[tuple[str, Event]](), 0, cursor
    begin = cursor and cursor.symbol
    async for symbols in backend.search.symbols(matches, begin, _LISTS_AT_ONCE, or_at=True):
        if looked_at > _MOST_LOOKED_AT:
            return found, given
        stored, seen, incomplete = await backend.search.events(symbols, wanted)
        left_out["incomplete"] += incomplete
        for symbol in filter(stored.__contains__, symbols):
            events = []
            with reading(symbol, left_out["unreadable"]):
                events = decode_events(stored[symbol], wanted)
            for step, alike in groupby(events, attrgetter("step")):
                for count, event in enumerate(alike, start=1):
                    if cursor and symbol == begin and (step, count) <= cursor[1:]:
                        continue
                    if len(found) == limit:
                        return found, given
                    found.append((symbol, event))
                    given = _Cursor(symbol, step, count)
        looked_at, given = looked_at + seen, _Cursor(symbols[-1])
    return found, None
