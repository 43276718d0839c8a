"""The frame round all stored state: a mark, a format version, a checksum, then MessagePack."""

import struct
import zlib
from typing import Any, TypeVar

import msgspec

from ..errors import NewerFormat, StateError
from .migrations import Kind, migrated

VERSION = 2

# The fields of a checkpoint. A symbol follows each of the last two.
ENGINE_FIELD, STREAM_FIELD, DRIVER_FIELD = "engine", "stream:", "driver:"
PART_FIELD = "part:"  # then the index and id of a part of an unfinished record

_MARK = b"TKWS"
_HEADER = struct.Struct("<4sHI")
_Content = TypeVar("_Content")


def frame(body: bytes) -> bytes:
    return _HEADER.pack(_MARK, VERSION, zlib.crc32(body)) + body


def seal(content: Any) -> bytes:
    return frame(msgspec.msgpack.encode(content))


def unseal(data: bytes, kind: Kind, shape: type[_Content]) -> _Content:
    """Read what any release up to this one has sealed."""
    if len(data) < _HEADER.size or not data.startswith(_MARK):
        raise StateError("it is damaged, or is not Tickwise state")
    _, version, checksum = _HEADER.unpack_from(data)
    if version > VERSION:
        raise NewerFormat("it", version, VERSION)
    body: bytes | memoryview = memoryview(data)[_HEADER.size :]
    if zlib.crc32(body) != checksum or version < 1:
        raise StateError("it is truncated or damaged: its checksum does not match")
    try:
        if version < VERSION:
            body = msgspec.msgpack.encode(migrated(msgspec.msgpack.decode(body), kind, version))
        return msgspec.msgpack.decode(body, type=shape)
    except (ValueError, LookupError, TypeError, AttributeError, OverflowError) as error:
        raise StateError(f"it does not hold what it should: {error}") from None
