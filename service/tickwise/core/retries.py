"""Waiting out a dependency that is down."""

import asyncio
import logging
import time
from collections.abc import Awaitable, Callable
from typing import ParamSpec, TypeVar

from ..errors import Unavailable

_Arguments = ParamSpec("_Arguments")
_Result = TypeVar("_Result")
_LOG_SECONDS = 30

_logger = logging.getLogger("tickwise")


async def with_retries(
    action: Callable[_Arguments, Awaitable[_Result]],
    *args: _Arguments.args,
    **kwargs: _Arguments.kwargs,
) -> _Result:
    """Call `action` until it gets through. It must be safe to repeat."""
    pause, logged, waited_for = 0.05, -float("inf"), None
    while True:
        try:
            result = await action(*args, **kwargs)
        except Unavailable as error:
            waited_for = error.dependency
            if time.monotonic() - logged > _LOG_SECONDS:
                logged = time.monotonic()
                _logger.warning(f"{error}; retrying", extra={"dependency": waited_for})
            await asyncio.sleep(pause)
            pause = min(2 * pause, 1.0)
        else:
            if waited_for:
                _logger.info(f"{waited_for} is back", extra={"dependency": waited_for})
            return result
