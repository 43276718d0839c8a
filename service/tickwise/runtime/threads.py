"""Keeps a busy job from holding up the event loop that answers requests."""

import asyncio
import sys
from collections.abc import Awaitable, Callable

import uvloop

_SWITCH_SECONDS = 0.0005


def switch_threads_often() -> None:
    """An answer gives up the GIL about ten times, and waits this long to get it back each time."""
    sys.setswitchinterval(_SWITCH_SECONDS)


async def on_own_thread(
    job: Callable[[asyncio.Event], Awaitable[None]], stop: asyncio.Event
) -> None:
    """Run a job on an event loop of its own. It must share no connection with this one."""
    stopped = asyncio.run_coroutine_threadsafe(stop.wait(), asyncio.get_running_loop())

    async def run() -> None:
        own_stop = asyncio.Event()
        (following := asyncio.wrap_future(stopped)).add_done_callback(lambda _: own_stop.set())
        try:
            await job(own_stop)
        finally:
            following.cancel()

    await asyncio.to_thread(uvloop.run, run())
