"""Model state as named arrays.

A model keeps all that it knows in nested named tuples of arrays and records, which kernels
change in place. Saving it is a walk over those tuples.
"""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray


def named_arrays(state: Any, prefix: str) -> Iterator[tuple[str, NDArray[Any]]]:
    """Every array in `state` under its dotted path. They are views, not copies."""
    if isinstance(state, tuple):
        for name, part in zip(state._fields, state, strict=True):  # type: ignore[attr-defined]
            if name != "scratch":
                yield from named_arrays(part, f"{prefix}.{name}")
    elif isinstance(state, np.void):
        yield prefix, np.ndarray((), state.dtype, buffer=state.base)
    else:
        yield prefix, state


def copy_arrays(saved: Mapping[str, NDArray[Any]], live: Mapping[str, NDArray[Any]]) -> None:
    """Copy saved arrays into live ones, matching arrays and record fields by name."""
    if saved.keys() != live.keys():
        odd = ", ".join(sorted(saved.keys() ^ live.keys()))
        raise ValueError(f"the saved arrays do not fit these settings: {odd}")
    for name, target in live.items():
        source = saved[name]
        if source.shape != target.shape:
            raise ValueError(f"{name} was saved with shape {source.shape}, not {target.shape}")
        if target.dtype.names is None or source.dtype.names == target.dtype.names:
            target[...] = source
        else:
            for field in source.dtype.names or ():
                target[field] = source[field]
