"""Why a tick was refused, in words."""

from ..core.times import format_time
from ..formats.records import NO_ROOM
from .order import MAX_IDS_AT_ONE_TIME

_WORDS = {
    "duplicate": "it has the time and id of an earlier tick",
    "future": "its time is more than max_clock_skew ahead of the log's clock",
    "not_positive": 'a log change needs prices above zero; set transform = "difference"',
    "session": "its time is outside the stream's session",
    "too_many_ids": f"more than {MAX_IDS_AT_ONE_TIME} ticks with ids share its time",
    "too_many_streams": NO_ROOM,
    "isolated": "its stream is isolated until it is reset or imported",
}


def describe_refusal(reason: str, reached: int = 0) -> str:
    """`reached` is the time that a late tick was behind."""
    if reason == "late":
        return f"its stream has already reached {format_time(reached)}"
    return _WORDS[reason]
