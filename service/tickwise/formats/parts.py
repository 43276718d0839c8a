"""A control record that is too large for one message of a log, as a run of `Part` records."""

import secrets
from collections.abc import Iterable
from typing import TypeAlias

from ..errors import BadTick, StateError
from . import records

MAX_WHOLE_BYTES = 60_000  # with its key and Kafka's framing, it fits in 64 KiB

# JSON within a JSON string at most doubles. Latin-1 lets a cut fall inside a character.
_PART_BYTES, _CHARSET = MAX_WHOLE_BYTES // 2, "latin-1"

Whole: TypeAlias = records.Import | records.Settings | records.Reschedule


def encode_in_parts(record: records.Control) -> list[bytes]:
    """The record alone, if it is small enough."""
    data = records.encode_control(record)
    if len(data) <= MAX_WHOLE_BYTES:
        return [data]
    name, starts = secrets.token_hex(12), range(0, len(data), _PART_BYTES)
    texts = (data[start : start + _PART_BYTES].decode(_CHARSET) for start in starts)
    return [
        records.encode_control(records.Part(name, index, len(starts), text))
        for index, text in enumerate(texts)
    ]


def join_parts(texts: Iterable[str]) -> Whole:
    try:
        record = records.decode("".join(texts).encode(_CHARSET))
    except (BadTick, UnicodeError) as error:
        raise StateError(f"its parts do not make a record: {error}") from None
    if not isinstance(record, Whole):
        raise StateError("its parts make neither an import nor settings")
    return record
