"""How kernels are compiled, and the records that they work on."""

from collections.abc import Callable
from functools import cached_property, wraps
from operator import itemgetter
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.extending import register_jitable

from .cache_files import CheckedCache
from .cache_folders import cache_folder
from .compiler import EntryCompiler, KernelCompiler, SeparateCompiler
from .types import Record

_Function = TypeVar("_Function", bound=Callable[..., Any])


class _Record(np.void):  # type: ignore[misc]
    """Fields as attributes, like `np.record`, but several times cheaper to read and to pass."""

    def __getattr__(self, name: str) -> Any:
        if name not in (self.dtype.names or ()):
            raise AttributeError(name)
        return self[name]

    def __setattr__(self, name: str, value: Any) -> None:
        self[name] = value

    @cached_property
    def data(self) -> memoryview:
        """Numba asks for this on every call, and numpy would describe each field anew."""
        return np.frombuffer(super().data, np.uint8).data


def layout(*, floats: str = "", ints: str = "") -> np.dtype[Any]:
    """The dtype of a record with the named fields, which are separated by spaces."""
    fields = [(name, "<f8") for name in floats.split()] + [(name, "<i8") for name in ints.split()]
    if numba.config.DISABLE_JIT:  # in Python, a field such as `mean` would find NumPy's method
        for name in {name for name, _ in fields} & set(dir(np.void)):
            setattr(_Record, name, property(itemgetter(name)))
    return np.dtype((_Record, fields))


def record(dtype: np.dtype[Any], **values: float) -> Record:
    """A record that is zero but for the given fields."""
    row = np.zeros(1, dtype)[0]
    for name, value in values.items():
        row[name] = value
    return row


# Without numba's runtime (_nrt), passing tuples of arrays costs no reference counting, and an
# allocation is a compile error. Sums may be reordered, so that they vectorise; NaN checks are kept.
OPTIONS: dict[str, Any] = {
    "_nrt": False,
    "forceinline": True,
    "no_cfunc_wrapper": True,
    "error_model": "numpy",
    "fastmath": {"reassoc", "contract", "nsz"},
}


def kernel(function: _Function) -> _Function:
    """A function that is compiled into the entries that call it. From Python it runs as Python."""
    return cast(_Function, register_jitable(**OPTIONS, pipeline_class=KernelCompiler)(function))


def separate_kernel(function: _Function) -> _Function:
    """Like `kernel`, but called and not inlined: for a large one that most steps do not reach.

    The time to optimise a function grows faster than its size, so this shortens the first start.
    """
    return cast(_Function, register_jitable(**OPTIONS, pipeline_class=SeparateCompiler)(function))


def exact_kernel(function: _Function) -> _Function:
    """Like `kernel`, but arithmetic is done in the order written."""
    options = OPTIONS | {"fastmath": {"contract"}}
    return cast(_Function, register_jitable(**options, pipeline_class=KernelCompiler)(function))


def entry(function: _Function) -> _Function:
    """A kernel that Python calls. It is cached on disk, and releases the GIL."""
    compiled = numba.njit(**OPTIONS, nogil=True, pipeline_class=EntryCompiler)(function)
    if not numba.config.DISABLE_JIT and (folder := cache_folder(function.__module__)):
        compiled._cache = CheckedCache(function, folder)
    return cast(_Function, compiled)


class Direct:
    """An entry bound to the argument types of its first call, which every later call must share.

    The dispatcher works out the type of each array in a nested state on every call, and for a
    few samples that takes longer than the mathematics.
    """

    def __init__(self, entry: Any) -> None:
        self._entry = entry
        self.call: Callable[..., Any] = entry if numba.config.DISABLE_JIT else self._bind

    def _bind(self, *arguments: Any) -> Any:
        self.call = self._entry.compile(tuple(map(numba.typeof, arguments)))
        return self.call(*arguments)


def direct_entry(function: _Function) -> _Function:
    """An entry that is always called with the same types, which are not checked again."""
    direct = Direct(entry(function))
    return cast(_Function, wraps(function)(lambda *arguments: direct.call(*arguments)))
