"""Long work on an event loop that must go on answering polls."""

import asyncio
import time
from collections.abc import AsyncIterator, Iterable
from typing import TypeVar

_STRETCH_SECONDS = 0.001
_TURNS = 4  # of the loop, which a poll takes to reach Redis, and again to answer

_Item = TypeVar("_Item")


async def paced(items: Iterable[_Item]) -> AsyncIterator[_Item]:
    """The same items, with a turn for other tasks whenever they have taken a while."""
    began = time.perf_counter()
    for item in items:
        yield item
        if time.perf_counter() - began > _STRETCH_SECONDS:
            for _ in range(_TURNS):
                await asyncio.sleep(0)
            began = time.perf_counter()
