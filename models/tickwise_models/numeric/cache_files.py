"""Numba's cache, with a checksum at the end of each file.

Numba unpickles a file and runs its machine code unchecked, so a damaged one would crash every
start. Here it counts as absent, and the kernel is compiled and saved again.
"""

import io
import logging
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path
from types import FunctionType
from typing import IO, Any

import numba
from numba.core.caching import FunctionCache, IndexDataCacheFile
from xxhash import xxh3_64_digest

_CHECKSUM_BYTES = 8

_logger = logging.getLogger("tickwise")
_is_cached_only = ContextVar("is_cached_only", default=False)


class NotCached(BaseException):
    """An entry would have to be compiled. It is no error of a model's, so none may catch it."""

    def __init__(self, function: FunctionType, signature: Any) -> None:
        super().__init__(function, signature)
        self.function, self.signature = function, signature


@contextmanager
def cached_only() -> Iterator[None]:
    """On this thread, an entry that the cache could hold and does not raises `NotCached`."""
    token = _is_cached_only.set(True)
    try:
        yield
    finally:
        _is_cached_only.reset(token)


class CheckedCache(FunctionCache):  # type: ignore[misc]
    def __init__(self, function: Callable[..., Any], folder: Path) -> None:
        users_folder, numba.config.CACHE_DIR = numba.config.CACHE_DIR, str(folder)
        try:
            super().__init__(function)
        finally:
            numba.config.CACHE_DIR = users_folder
        stamp = self._impl.locator.get_source_stamp()
        self._cache_file = _CheckedFiles(self.cache_path, self._impl.filename_base, stamp)

    def load_overload(self, signature: Any, context: Any) -> Any:
        # Numba would first import all that it needs to compile, which takes longer than loading.
        loaded = self._load_overload(signature, context)
        if loaded is None and _is_cached_only.get():
            raise NotCached(self._py_func, signature)
        return loaded

    def save_overload(self, signature: Any, compiled: Any) -> None:
        try:
            super().save_overload(signature, compiled)
        except OSError as error:  # as on a full disk; the kernel itself is ready to run
            _logger.warning(f"a kernel cannot be kept in {self.cache_path}: {error.strerror}")


class _CheckedFiles(IndexDataCacheFile):  # type: ignore[misc]
    """The index of one kernel, and a data file for each of its signatures."""

    def save(self, key: Any, data: Any) -> None:
        # A new index numbers its files from 1 again, and is written before them. So it can
        # point at a sound file of another signature, which only the key tells apart.
        super().save(key, (key, data))

    def load(self, key: Any) -> Any:
        saved_key, data = super().load(key) or (None, None)
        return data if saved_key == key else None

    def _load_index(self) -> Any:
        return super()._load_index() if _is_sound(Path(self._index_path)) else {}

    def _load_data(self, name: str) -> Any:
        return super()._load_data(name) if _is_sound(Path(self._data_path(name))) else None

    @contextmanager
    def _open_for_write(self, path: str) -> Iterator[IO[bytes]]:
        content = io.BytesIO()
        yield content
        with super()._open_for_write(path) as file:  # pickle ignores what follows its own end
            file.write(content.getvalue() + xxh3_64_digest(content.getvalue()))


def _is_sound(path: Path) -> bool:
    """A damaged file is removed, so that it is reported once."""
    try:
        content = memoryview(path.read_bytes())
        if xxh3_64_digest(content[:-_CHECKSUM_BYTES]) == content[-_CHECKSUM_BYTES:]:
            return True
        _logger.warning(f"{path} is damaged, so its kernel will be compiled again")
        path.unlink()
    except OSError:
        pass
    return False
