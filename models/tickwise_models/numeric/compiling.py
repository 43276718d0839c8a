"""Tells when kernels are being compiled, as opposed to loaded from the cache."""

from collections.abc import Callable
from typing import Any

from numba.core import event

NOTICE = "compiling the models: this can take a few minutes, and happens once"


class Compiling(event.Listener):  # type: ignore[misc]
    """Follows numba from the moment that it is made. `announce` is given the notice once."""

    def __init__(self, announce: Callable[[str], None]) -> None:
        self._announce: Callable[[str], None] | None = announce
        self._depth = 0
        event.register("numba:compile", self)

    @property
    def is_under_way(self) -> bool:
        return self._depth > 0

    def on_start(self, _: Any) -> None:
        self._depth += 1
        if self._announce is not None:
            self._announce(NOTICE)
            self._announce = None

    def on_end(self, _: Any) -> None:
        self._depth -= 1
