"""How history keeps a column of numbers in few bytes. A codec's name and meaning never change.

| codec | bytes | keeps |
|---|---|---|
| `i8`, `u1`, `u2`, `u4`, `f2`, `f8` | as NumPy's | the same type |
| `d4` | 4 | the leading bytes of a double: its whole range, to six digits |
| `s3` | 3 | the leading bytes of a single: five digits |
| `p3` | 3 | a probability, to within 0.00000003 |
| `m1` | 1 | an upper bound exactly, as the doubles between it and its `mirror` |
"""

from typing import Any, Literal, TypeAlias

import numpy as np
from numpy.typing import NDArray

from tickwise_models.numeric.types import Floats, Ints

Codec: TypeAlias = Literal["i8", "u1", "u2", "u4", "f2", "f8", "d4", "s3", "p3", "m1"]

_UNKNOWN_CHANCE = 2**24 - 1
_CERTAIN = _UNKNOWN_CHANCE - 1


def dtype_of(codec: Codec, shape: tuple[int, ...]) -> Any:
    if codec in ("s3", "p3"):
        return np.dtype([("high", "<u2", shape), ("low", "u1", shape)])
    return np.dtype(({"d4": "<u4", "m1": "i1"}.get(codec, f"<{codec}"), shape))


def mirror(forecast: Floats, lower: Floats, is_log: bool) -> Ints:
    """The bits of the bound that lies as far above a forecast as `lower` does below.

    It uses only arithmetic that every processor rounds alike. But for rounding, it is the
    interval's upper bound at every step that is no jump.
    """
    with np.errstate(all="ignore"):
        upper = forecast * (forecast / lower) if is_log else forecast + (forecast - lower)
    return np.where(np.isnan(upper), np.nan, upper).view(np.int64)


def encode(codec: Codec, values: NDArray[Any], stored: NDArray[Any]) -> None:
    if codec == "d4":
        stored[...] = values.view(np.uint64) + 2**31 >> 32
        return
    if codec == "s3":
        bits = values.astype(np.float32, copy=False).view(np.uint32) + 2**7 >> 8
    elif codec == "p3":
        chances = np.minimum(np.maximum(values, 0), 1)
        bits = np.fmin(chances * _CERTAIN + 0.5, _UNKNOWN_CHANCE).astype(np.uint32)
    else:
        stored[...] = values
        return
    stored["high"], stored["low"] = bits >> 8, bits


def decode(codec: Codec, stored: NDArray[Any]) -> NDArray[Any]:
    if codec == "d4":
        return (stored.astype(np.uint64) << 32).view(np.float64)
    if codec not in ("s3", "p3"):
        return np.array(stored)
    bits = stored["high"].astype(np.uint32) << 8 | stored["low"]
    if codec == "s3":
        return np.asarray(bits << 8).view(np.float32)
    return np.where(bits == _UNKNOWN_CHANCE, np.nan, bits / _CERTAIN)
