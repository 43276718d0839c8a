"""The route that forgets many streams, by pattern and by how long they have been silent."""

import time
from collections import defaultdict
from typing import Any

from fastapi import APIRouter, Request, Response
from pydantic import BaseModel, ConfigDict, Field

from .. import schemas
from ..core.config import MAX_PATTERNS, Symbol
from ..core.patterns import matcher
from ..core.setting_types import Duration
from ..core.times import format_time, parse_duration
from ..formats.published import StreamStatus
from ..formats.records import Control, Reset
from .backend import Backend, backend_of, json_response
from .operations import missing_partition
from .refusals import Refusal, refusals

router = APIRouter(tags=["state"])

_RECORDS_A_WRITE = 1000


class ResetRequest(BaseModel):
    model_config = ConfigDict(extra="forbid")  # a misspelt condition must not widen it

    match: list[Symbol] = Field(
        [],
        max_length=MAX_PATTERNS,
        description="Patterns. One that is a stream's own name stands for that stream alone.",
    )
    symbols: list[Symbol] = Field([], description="Names, in which `*` is not special.")
    silent_for: Duration | None = Field(
        None, description="Only the streams for which the log has had no tick for so long."
    )
    dry_run: bool = Field(False, strict=True, description="Only say which they are.")


@router.post(
    "/v1/resets",
    status_code=202,
    response_model=schemas.Resets,
    responses={
        200: {"model": schemas.Resets, "description": "A dry run."},
        **refusals(400, 409, 413),
    },
)
async def post_resets(request: Request, asked: ResetRequest) -> Response:
    """Forget streams, through the log.

    With `silent_for`, a stream that ticks meanwhile is spared, and a driver keeps its values.
    """
    backend = backend_of(request)
    everything = await backend.reader.directory.symbols()
    chosen, unmatched = _choose(asked, everything)
    statuses = await backend.reader.statuses(chosen)
    heard, heard_by = await _heard(backend, statuses), None
    if asked.silent_for is not None:
        heard_by = time.time_ns() - parse_duration(asked.silent_for)
        chosen = [symbol for symbol in chosen if 0 < heard.get(symbol, 0) <= heard_by]
    drives = await _dependants(backend, chosen, everything)
    streams: list[dict[str, Any]] = [
        {
            "symbol": symbol,
            "step": statuses[symbol].step if symbol in statuses else 0,
            "heard_at": format_time(heard[symbol]) if heard.get(symbol) else None,
            "drives": drives.get(symbol, []),
        }
        for symbol in chosen
    ]
    ends = {} if asked.dry_run else await _write(backend, chosen, statuses, heard_by)
    answer = {"accepted": len(chosen) * (not asked.dry_run), "positions": ends}
    answer |= {"streams": streams, "unmatched": unmatched}
    return json_response(answer, 200 if asked.dry_run else 202)


def _choose(asked: ResetRequest, everything: list[str]) -> tuple[list[str], list[str]]:
    known = set(everything)
    chosen = known.intersection(asked.symbols)
    unmatched = [symbol for symbol in asked.symbols if symbol not in known]
    for pattern in asked.match:
        is_name = pattern in known or "*" not in pattern
        found = known & {pattern} if is_name else set(filter(matcher(pattern), everything))
        chosen |= found
        unmatched += [pattern] * (not found)
    return [symbol for symbol in everything if symbol in chosen], unmatched


async def _heard(backend: Backend, statuses: dict[str, StreamStatus]) -> dict[str, int]:
    """An earlier release kept only when it last published a step."""
    heard = {symbol: status.heard for symbol, status in statuses.items()}
    undated = [symbol for symbol, when in heard.items() if not when]
    for start in range(0, len(undated), _RECORDS_A_WRITE):
        found = await backend.reader.forecasts(undated[start : start + _RECORDS_A_WRITE], [])
        heard |= {symbol: stored.published_at for symbol, stored in found.items()}
    return heard


async def _dependants(
    backend: Backend, chosen: list[str], everything: list[str]
) -> dict[str, list[str]]:
    found, leaving = defaultdict(list), set(chosen)
    if leaving & await backend.reader.directory.drivers():
        staying = [symbol for symbol in everything if symbol not in leaving]
        for symbol, status in (await backend.reader.statuses(staying)).items():
            for driver in status.drivers:
                found[driver].append(symbol)
    return found


async def _write(
    backend: Backend, chosen: list[str], statuses: dict[str, StreamStatus], heard_by: int | None
) -> dict[int, int]:
    homes = await backend.reader.by_home(chosen)
    if max(homes, default=0) >= await backend.log.partitions():
        await backend.log.recount()
    if (last := max(homes, default=0)) >= (count := await backend.log.partitions()):
        raise Refusal(409, missing_partition(last))
    ends: dict[int, int] = {}
    for start in range(0, len(chosen), _RECORDS_A_WRITE):
        records: list[Control] = [
            Reset(
                symbol,
                statuses[symbol].generation + 1 if symbol in statuses else 1,
                heard_by is not None,
                heard_by,
            )
            for symbol in chosen[start : start + _RECORDS_A_WRITE]
        ]
        ends |= await backend.sender.controls("tickwise", dict.fromkeys(range(count), records))
    return ends
