"""How kernels are compiled and cached, and the records that they work on."""

import hashlib
import os
import shutil
import sys
import tempfile
from collections.abc import Callable
from contextlib import suppress
from functools import cache, cached_property, wraps
from operator import itemgetter
from pathlib import Path
from types import ModuleType
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.extending import register_jitable

from .types import Record

_Function = TypeVar("_Function", bound=Callable[..., Any])

_LIBRARY = __name__.partition(".")[0]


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


@cache
def cache_folder(module: str) -> Path | None:
    """Where a module's compiled entries are kept, or None if nowhere can be written.

    Numba notices a change to an entry's own file, but not to the kernels that it calls or the
    constants that they import. So the folder is named for all of those.
    """
    digest = hashlib.sha256(numba.__version__.encode())
    for _, reached in sorted(_modules_used(module, {}).items()):
        constants = {k: v for k, v in vars(reached).items() if isinstance(v, int | float)}
        digest.update(Path(str(reached.__file__)).read_bytes() + repr(constants).encode())
    folder = _cache_root()
    return folder and folder / f"{module.rpartition('.')[2]}-{digest.hexdigest()[:16]}"


def _modules_used(name: str, found: dict[str, ModuleType]) -> dict[str, ModuleType]:
    found[name] = sys.modules[name]
    for value in list(vars(found[name]).values()):
        is_module = isinstance(value, ModuleType)
        used = value.__name__ if is_module else getattr(value, "__module__", None) or ""
        if used.startswith(f"{_LIBRARY}.") and used not in found:
            _modules_used(used, found)
    return found


@cache
def _cache_root() -> Path | None:
    """With a read-only home, as in many containers, a private temporary folder serves."""
    home = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    chosen = Path(os.environ.get("NUMBA_CACHE_DIR") or Path(home, "tickwise"))
    spare = Path(tempfile.gettempdir(), f"tickwise-kernels-{os.getuid()}")
    for folder in (chosen, spare):
        with suppress(OSError):
            folder.mkdir(mode=0o700, parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=folder).close()
            found = folder.lstat()
            # The cache holds code, so in a shared folder it must be this user's alone.
            if folder is chosen or (found.st_uid == os.getuid() and not found.st_mode & 0o077):
                if folder is spare:
                    _copy_missing(chosen, spare)
                return folder
    return None


def _copy_missing(source: Path, target: Path) -> None:
    """Numba reads only a cache that it could also write, so a read-only one is copied."""
    with suppress(OSError):
        for folder in source.iterdir():
            if not (target / folder.name).exists():
                with tempfile.TemporaryDirectory(dir=target) as unfinished:
                    copy = Path(unfinished, folder.name)
                    shutil.copytree(folder, copy, copy_function=shutil.copyfile)
                    for path in (copy, *copy.rglob("*/")):
                        path.chmod(0o700)
                    copy.rename(target / folder.name)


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
    return cast(_Function, register_jitable(**OPTIONS)(function))


def exact_kernel(function: _Function) -> _Function:
    """Like `kernel`, but arithmetic is done in the order written."""
    return cast(_Function, register_jitable(**OPTIONS | {"fastmath": {"contract"}})(function))


def entry(function: _Function) -> _Function:
    """A kernel that Python calls. It is cached on disk, and releases the GIL."""
    folder = cache_folder(function.__module__)
    users_folder = numba.config.CACHE_DIR
    numba.config.CACHE_DIR = str(folder or "")
    try:
        options = OPTIONS | {"cache": folder is not None, "nogil": True}
        return cast(_Function, numba.njit(**options)(function))
    finally:
        numba.config.CACHE_DIR = users_folder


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
