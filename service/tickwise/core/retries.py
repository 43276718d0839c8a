"""Waiting out a dependency that is down."""

import asyncio
import logging
import time
from collections.abc import Awaitable, Callable
from contextvars import ContextVar
from dataclasses import dataclass
from typing import ParamSpec, TypeVar

from ..errors import Unavailable

SAFE_BATCH = 500  # the engine recognises a symbol's last 1,000 ids, so a repeat is all known

_Arguments = ParamSpec("_Arguments")
_Result = TypeVar("_Result")

_logger = logging.getLogger("tickwise")


@dataclass
class Obstacle:
    """What a task's retries are waiting for, if anything."""

    cause: str | None = None


obstacle: ContextVar[Obstacle] = ContextVar("obstacle")  # a task that wants to know sets its own


class OutageLog:
    """Logs each cause when it is first met, and then only once in a while."""

    def __init__(self, action: str = "retrying", seconds: float = 30) -> None:
        self._action, self._seconds = action, seconds
        self._logged: dict[str, float] = {}
        self._dependency: str | None = None

    def note(self, error: Unavailable) -> None:
        now, self._dependency = time.monotonic(), error.dependency
        self._logged = {text: at for text, at in self._logged.items() if now - at < self._seconds}
        if str(error) not in self._logged:
            self._logged[str(error)] = now
            _logger.warning(f"{error}; {self._action}", extra={"dependency": error.dependency})

    def end(self) -> None:
        if self._dependency:
            _logger.info(f"{self._dependency} is back", extra={"dependency": self._dependency})
            self._dependency, self._logged = None, {}


async def with_retries(
    action: Callable[_Arguments, Awaitable[_Result]],
    *args: _Arguments.args,
    **kwargs: _Arguments.kwargs,
) -> _Result:
    """Call `action` until it gets through. It must be safe to repeat."""
    pause, outages = 0.05, OutageLog()
    while True:
        try:
            result = await action(*args, **kwargs)
        except Unavailable as error:
            outages.note(error)
            obstacle.get(Obstacle()).cause = str(error)
            await asyncio.sleep(pause)
            pause = min(2 * pause, 1.0)
        else:
            outages.end()
            obstacle.get(Obstacle()).cause = None
            return result
