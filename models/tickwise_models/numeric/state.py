"""Model state as named arrays.

A model keeps all that it knows in nested named tuples of arrays and records, which kernels
change in place. Saving it is a walk over those tuples, and their field names are the stored
format. Whatever lies under the name `scratch` is not saved.
"""

from collections.abc import Callable, Iterator, Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .migrations import MIGRATIONS
from .types import Arrays as Arrays

# A new array, or a new field of a record, starts at its default and needs no new version.
VERSION = 3


def migrated(saved: Arrays, version: int) -> Arrays:
    """Arrays that were saved in that version, as this one would have saved them."""
    if version > VERSION:
        raise ValueError(f"the state has version {version}, from a newer release")
    for old in range(version, VERSION):
        saved = MIGRATIONS[old](saved)
    return saved


def _as_array(leaf: Any) -> NDArray[Any]:
    is_record = isinstance(leaf, np.void)
    return np.ndarray((), leaf.dtype, buffer=leaf.base) if is_record else leaf


def all_arrays(state: Any, path: str) -> Iterator[tuple[str, NDArray[Any]]]:
    """Every array in `state` under its dotted path. They are views, and a record's has no axis."""
    if isinstance(state, tuple):
        for name, part in zip(state._fields, state, strict=True):  # type: ignore[attr-defined]
            yield from all_arrays(part, f"{path}.{name}")
    else:
        yield path, _as_array(state)


def is_saved(path: str) -> bool:
    return "scratch" not in path.split(".")


def named_arrays(state: Any, path: str) -> Iterator[tuple[str, NDArray[Any]]]:
    """Those of `all_arrays` that are saved."""
    return (pair for pair in all_arrays(state, path) if is_saved(pair[0]))


def rebuilt(state: Any, path: str, replace: Callable[[str, NDArray[Any]], NDArray[Any]]) -> Any:
    """A state of the same form, over the arrays that `replace` gives for each path and array."""
    if isinstance(state, tuple):
        parts = zip(state._fields, state, strict=True)  # type: ignore[attr-defined]
        return type(state)(*(rebuilt(part, f"{path}.{name}", replace) for name, part in parts))
    array = replace(path, _as_array(state))
    return array.reshape(1)[0] if isinstance(state, np.void) else array


def copy_arrays(saved: Mapping[str, NDArray[Any]], live: Mapping[str, NDArray[Any]]) -> None:
    """Copy saved arrays into live ones, by name. What was not saved keeps its default.

    What was saved and has no place is an error, since it would be lost.
    """
    if unknown := saved.keys() - live.keys():
        raise ValueError(f"these settings have no array {', '.join(sorted(unknown))}")
    for name, source in saved.items():
        target = live[name]
        if source.shape != target.shape:
            raise ValueError(f"{name} was saved with shape {source.shape}, not {target.shape}")
        if source.dtype.names == target.dtype.names:
            target[...] = source
            continue
        for field in source.dtype.names or [""]:
            if field not in (target.dtype.names or ()):
                raise ValueError(f"{name} has no field {field!r}")
            target[field] = source[field]


def copy_widened(old: Any, new: Any, inserted_at: int | None = None) -> None:
    """Copy a state into one that is longer along some axes, whose new cells are left alone.

    They are those from `inserted_at` on, or else the last.
    """
    for (_, source), (_, target) in zip(named_arrays(old, ""), named_arrays(new, ""), strict=True):
        kept = []
        for before, after in zip(source.shape, target.shape, strict=True):
            first = before if inserted_at is None else min(inserted_at, before)
            kept.append(np.r_[:first, first + after - before : after])
        target[np.ix_(*kept)] = source
