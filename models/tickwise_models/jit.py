"""How kernels are compiled and cached, and the types that they work on."""

import hashlib
import os
import tempfile
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeAlias, TypeVar, cast

import numba
import numpy as np
from numba.extending import register_jitable
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[np.float64]
Ints: TypeAlias = NDArray[np.int64]
Record: TypeAlias = Any  # one element of a structured array: mutable scalars, read by name
Records: TypeAlias = Any  # a structured array

_Function = TypeVar("_Function", bound=Callable[..., Any])


def layout(*, floats: str = "", ints: str = "") -> np.dtype[Any]:
    """The dtype of a record with the named fields, which are separated by spaces."""
    fields = [(name, "<f8") for name in floats.split()] + [(name, "<i8") for name in ints.split()]
    return np.dtype((np.record, fields))


def record(dtype: np.dtype[Any], **values: float) -> Record:
    """A record that is zero but for the given fields."""
    row = np.zeros(1, dtype)[0]
    for name, value in values.items():
        row[name] = value
    return row


@cache
def cache_folder() -> Path | None:
    """Where compiled kernels are kept, or None if nowhere can be written.

    Numba notices a change to a kernel's own file but not to the kernels that it calls, so the
    folder is named for the whole package's source.
    """
    digest = hashlib.sha256(numba.__version__.encode())
    for source in sorted(Path(__file__).parent.glob("*.py")):
        digest.update(source.read_bytes())
    home = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    root = Path(os.environ.get("NUMBA_CACHE_DIR") or Path(home, "tickwise"))
    folder = root / f"kernels-{digest.hexdigest()[:16]}"
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError:
        return None
    return folder


# Without numba's runtime (_nrt), passing tuples of arrays costs no reference counting, and an
# allocation is a compile error. Sums may be reordered, so that they vectorise; NaN checks are kept.
_OPTIONS: dict[str, Any] = {
    "_nrt": False,
    "forceinline": True,
    "error_model": "numpy",
    "fastmath": {"reassoc", "contract", "nsz"},
}


def kernel(function: _Function) -> _Function:
    """A function that is compiled into the entries that call it. From Python it runs as Python."""
    return cast(_Function, register_jitable(**_OPTIONS)(function))


def exact_kernel(function: _Function) -> _Function:
    """Like `kernel`, but arithmetic is done in the order written."""
    return cast(_Function, register_jitable(**_OPTIONS | {"fastmath": {"contract"}})(function))


def entry(function: _Function) -> _Function:
    """A kernel that Python calls. It is cached on disk, and releases the GIL."""
    folder = cache_folder()
    users_folder = numba.config.CACHE_DIR
    numba.config.CACHE_DIR = str(folder or "")
    try:
        options = _OPTIONS | {"cache": folder is not None, "nogil": True, "no_cfunc_wrapper": True}
        return cast(_Function, numba.njit(**options)(function))
    finally:
        numba.config.CACHE_DIR = users_folder
