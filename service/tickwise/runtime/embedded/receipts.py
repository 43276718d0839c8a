"""Holds back each 202 until the embedded server has put that write in its append-only file.

Valkey answers a write even if it could not append it, as on a full disk, and refuses only the
next one. It also answers first and appends later while the file is being synced.
"""

import asyncio
import time

from starlette.requests import Request
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from ...errors import Unavailable
from ...store.connection import Store

_SECONDS = 5  # Valkey puts off an append for two at most
_PAUSE_SECONDS = 0.001


class Receipts:
    """ASGI middleware. A write that was not kept is answered as any other outage is."""

    def __init__(self, app: ASGIApp, store: Store) -> None:
        self._app, self._store = app, store

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http" or scope["method"] == "GET":
            await self._app(scope, receive, send)
            return
        is_refused = False

        async def send_if_kept(message: Message) -> None:
            nonlocal is_refused
            if message.get("status") == 202:
                try:
                    await _wait_until_appended(self._store)
                except Unavailable as error:
                    is_refused = True
                    refuse = scope["app"].exception_handlers[Unavailable]
                    refusal = await refuse(Request(scope), error)
                    await refusal(scope, receive, send)
            if not is_refused:
                await send(message)

        await self._app(scope, receive, send_if_kept)


async def _wait_until_appended(store: Store) -> None:
    """Return once all that the server has answered so far is in its file."""
    deadline, sizes = time.monotonic() + _SECONDS, dict[int, int]()
    while time.monotonic() < deadline:
        info = await store.call("info", "persistence")
        if info["aof_last_write_status"] != "ok":
            await store.check_writes()  # its refusal gives the system's reason
            continue
        # An append takes the whole buffer, though other writes may have filled it again.
        # A rewrite changes the size too, but then the base's as well.
        size = info["aof_current_size"]
        if not info["aof_buffer_length"] or size > sizes.setdefault(info["aof_base_size"], size):
            return
        await asyncio.sleep(_PAUSE_SECONDS)
    raise Unavailable("redis", f"its append-only file was not written in {_SECONDS} s")
