"""Tells when kernels are being compiled, as opposed to loaded from the cache."""

import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

NOTICE = "compiling the models: this can take a minute, and happens once"

# Called before each kernel is compiled. It may raise, which ends the compile.
on_kernel: ContextVar[Callable[[], object]] = ContextVar("on_kernel", default=lambda: None)

_QUARTERS = 4

_watchers: list["Compiling"] = []
_lock = threading.Lock()
_compiles = 0


class Compiling:
    """Follows compiles from the moment that it is made. `announce` is given the notice once.

    During `warm_up`, `show` is given the share that is done, and None at the end, however that
    comes. Without `show`, each quarter is announced.
    """

    def __init__(
        self, announce: Callable[[str], None], show: Callable[[float | None], None] | None = None
    ) -> None:
        self._announce, self._show = announce, show or self._announce_quarters
        self._has_announced, self._quarters = False, 0
        _watchers.append(self)

    @property
    def is_under_way(self) -> bool:
        return _compiles > 0

    def _begin(self) -> None:
        if not self._has_announced:
            self._has_announced = True
            self._announce(NOTICE)

    def _announce_quarters(self, share: float | None) -> None:
        quarters = int(_QUARTERS * (share or 0))
        if quarters > self._quarters:
            self._announce(f"compiling the models: {quarters / _QUARTERS:.0%} done")
        self._quarters = quarters


@contextmanager
def under_way() -> Iterator[None]:
    global _compiles
    try:
        with _lock:
            _compiles += 1
            for watcher in _watchers:
                watcher._begin()
        yield
    finally:
        with _lock:
            _compiles -= 1


def report(share: float | None) -> None:
    for watcher in _watchers:
        watcher._show(share)
