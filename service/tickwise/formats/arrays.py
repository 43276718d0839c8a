"""Named arrays as a description of their layout, and one run of bytes, compressed by LZ4."""

import math
from collections.abc import Mapping
from functools import lru_cache
from typing import Any

import cramjam
import msgspec
import numpy as np
from numpy.typing import NDArray

_Entry = tuple[str, str | list[tuple[str, str]], tuple[int, ...]]  # name, dtype, shape


class Packer:
    """Packs the same arrays again and again, as they change in place."""

    def __init__(self, arrays: Mapping[str, NDArray[Any]]) -> None:
        self.layout = _describe(tuple((name, a.dtype, a.shape) for name, a in arrays.items()))
        self._views = [array.reshape(-1).view(np.uint8).data for array in arrays.values()]

    def data(self) -> bytes:
        """Slots for rules not yet born are zeros, and Redis stalls for each byte it is sent."""
        return bytes(cramjam.lz4.compress_block(b"".join(self._views)))


@lru_cache(maxsize=256)
def _describe(arrays: tuple[tuple[str, np.dtype[Any], tuple[int, ...]], ...]) -> bytes:
    return msgspec.msgpack.encode(
        [(name, dtype.descr if dtype.names else dtype.str, shape) for name, dtype, shape in arrays]
    )


@lru_cache(maxsize=256)
def _parse(layout: bytes) -> list[tuple[str, np.dtype[Any], tuple[int, ...]]]:
    entries = msgspec.msgpack.decode(layout, type=list[_Entry])
    return [(name, np.dtype(dtype), shape) for name, dtype, shape in entries]


def unpack(layout: bytes, packed: bytes) -> dict[str, NDArray[Any]]:
    try:
        data = bytes(cramjam.lz4.decompress_block(packed))
    except cramjam.DecompressionError:
        raise ValueError("its arrays cannot be decompressed") from None
    arrays, offset = {}, 0
    for name, dtype, shape in _parse(layout):
        arrays[name] = np.frombuffer(data, dtype, math.prod(shape), offset).reshape(shape)
        offset += arrays[name].nbytes
    return arrays
