"""An event loop on a thread of its own, for a client that cannot be told to give up.

aiokafka's producer retries for ever, in tasks that it keeps to itself, and `stop` waits for them.
On its own loop, they can all be cancelled.
"""

import asyncio
import logging
import threading
from collections.abc import Awaitable, Callable, Coroutine
from contextlib import suppress
from typing import Any, TypeVar

import uvloop

_Result = TypeVar("_Result")

_CLOSING_SECONDS = 0.5

_logger = logging.getLogger("tickwise")


class OwnLoop:
    def __init__(self, name: str) -> None:
        self._loop = uvloop.new_event_loop()
        # The client's abandoned futures fail too, with the error that has been reported already.
        self._loop.set_exception_handler(lambda _, context: _logger.debug(context["message"]))
        self._closing = self._loop.create_future()
        self._closers: list[Callable[[], Awaitable[Any]]] = []
        threading.Thread(target=self._serve, name=name, daemon=True).start()

    async def run(self, work: Coroutine[Any, Any, _Result]) -> _Result:
        """Only `close` cancels the work: a cancellation could reach the loop after it has ended."""
        running = asyncio.run_coroutine_threadsafe(work, self._loop)
        return await asyncio.shield(asyncio.wrap_future(running))

    def at_close(self, *closers: Callable[[], Awaitable[Any]]) -> None:
        self._closers += closers

    def close(self) -> None:
        """It returns at once. Call it only once."""
        self._loop.call_soon_threadsafe(self._closing.set_result, None)

    def _serve(self) -> None:
        with asyncio.Runner(loop_factory=lambda: self._loop) as runner:
            runner.run(self._wait_and_close())

    async def _wait_and_close(self) -> None:
        await self._closing
        await _cancel_others()
        for close in self._closers:
            with suppress(Exception, asyncio.CancelledError):
                await asyncio.wait_for(close(), _CLOSING_SECONDS)
        await _cancel_others()


async def _cancel_others() -> None:
    """A task may catch its cancellation, and wait for another."""
    while others := asyncio.all_tasks() - {asyncio.current_task()}:
        for task in others:
            task.cancel()
        await asyncio.wait(others, timeout=0.05)
