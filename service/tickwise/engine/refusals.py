"""Why a tick was refused, in words."""

from ..core.times import format_time
from .order import MAX_IDS_AT_ONE_TIME
from .stream import Stream

_WORDS = {
    "duplicate": "it has the time and id of an earlier tick",
    "future": "its time is more than max_clock_skew ahead of the log's clock",
    "not_positive": 'a log change needs a value above zero; set transform = "difference"',
    "too_many_ids": f"more than {MAX_IDS_AT_ONE_TIME} ticks with ids share its time",
    "too_many_streams": "its symbol is new, and the partition has max_streams streams already",
    "isolated": "its stream is isolated until it is reset or imported",
}


def describe_refusal(reason: str, stream: Stream | None) -> str:
    if reason != "late":
        return _WORDS[reason]
    assert stream is not None
    bars, latest = stream.ledger.bars, stream.ledger.gate.time
    reached = latest if bars is None else max(latest, bars.closed_to)
    return f"its stream has already reached {format_time(reached)}"
