"""The frame round all stored state: a mark, a format version, a checksum, then MessagePack."""

import struct
import zlib
from typing import Any, TypeVar

import msgspec

from ..errors import StateError

VERSION = 1

# The fields of a checkpoint. A symbol follows each of the last two.
ENGINE_FIELD, STREAM_FIELD, DRIVER_FIELD = "engine", "stream:", "driver:"

_MARK = b"TKWS"
_HEADER = struct.Struct("<4sHI")
_Content = TypeVar("_Content")


def seal(content: Any) -> bytes:
    body = msgspec.msgpack.encode(content)
    return _HEADER.pack(_MARK, VERSION, zlib.crc32(body)) + body


def unseal(data: bytes, shape: type[_Content]) -> _Content:
    if len(data) < _HEADER.size or not data.startswith(_MARK):
        raise StateError("it is damaged, or is not Tickwise state")
    _, version, checksum = _HEADER.unpack_from(data)
    if version > VERSION:
        raise StateError(
            f"it has format {version}, from a newer release; this one reads up to format {VERSION}"
        )
    body = memoryview(data)[_HEADER.size :]
    if zlib.crc32(body) != checksum:
        raise StateError("it is truncated or damaged: its checksum does not match")
    try:
        return msgspec.msgpack.decode(body, type=shape)
    except ValueError as error:
        raise StateError(f"it does not hold what it should: {error}") from None
