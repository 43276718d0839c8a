"""Named arrays as a description of their layout, and their bytes one after another."""

import math
from collections.abc import Mapping
from functools import lru_cache
from typing import Any

import msgspec
import numpy as np
from numpy.typing import NDArray

_Entry = tuple[str, str | list[tuple[str, str]], tuple[int, ...]]  # name, dtype, shape


def describe(arrays: Mapping[str, NDArray[Any]]) -> bytes:
    return msgspec.msgpack.encode(
        [(n, a.dtype.descr if a.dtype.names else a.dtype.str, a.shape) for n, a in arrays.items()]
    )


@lru_cache(maxsize=256)
def _parse(layout: bytes) -> list[tuple[str, np.dtype[Any], tuple[int, ...]]]:
    entries = msgspec.msgpack.decode(layout, type=list[_Entry])
    return [(name, np.dtype(dtype), shape) for name, dtype, shape in entries]


def unpack(layout: bytes, data: bytes) -> dict[str, NDArray[Any]]:
    arrays, offset = {}, 0
    for name, dtype, shape in _parse(layout):
        arrays[name] = np.frombuffer(data, dtype, math.prod(shape), offset).reshape(shape)
        offset += arrays[name].nbytes
    return arrays
