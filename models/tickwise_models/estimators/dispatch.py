"""Calling an entry without numba's dispatcher."""

from collections.abc import Callable
from typing import Any

import numba


class Direct:
    """An entry bound to the argument types of its first call, which every later call must share.

    The dispatcher works out the type of each array in a nested state on every call, and for one
    sample that takes longer than the mathematics.
    """

    def __init__(self, entry: Any) -> None:
        self._entry = entry
        self.call: Callable[..., None] = self._bind

    def _bind(self, *arguments: Any) -> None:
        self.call = self._entry.compile(tuple(map(numba.typeof, arguments)))
        self.call(*arguments)
