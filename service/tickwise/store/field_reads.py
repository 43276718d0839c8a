"""Reads fields of hashes for many requests at once."""

import asyncio
from collections.abc import Mapping

from .connection import Store

_MOST_FIELDS = 1000  # of one command


class FieldReads:
    """Requests that arrive in one turn of the event loop share a command for each hash.

    Nothing is cached: the command is sent after each of its requests arrived, so a request sees
    every write that came before it.
    """

    def __init__(self, store: Store) -> None:
        self._store = store
        self._unsent: dict[str, tuple[set[str], asyncio.Task[dict[str, bytes | None]]]] = {}

    async def get(self, key: str, field: str) -> bytes | None:
        return (await self.get_all(key, field))[field]

    async def get_all(self, key: str, *wanted: str) -> Mapping[str, bytes | None]:
        """Those fields at one instant, among those of other requests."""
        if key not in self._unsent or len(self._unsent[key][0]) >= _MOST_FIELDS:
            fields: set[str] = set()
            self._unsent[key] = fields, asyncio.create_task(self._read(key, fields))
        fields, reading = self._unsent[key]
        fields.update(wanted)
        return await asyncio.shield(reading)  # a request that is dropped ends no other

    async def _read(self, key: str, fields: set[str]) -> dict[str, bytes | None]:
        self._unsent.pop(key, None)
        names = list(fields)
        return dict(zip(names, await self._store.call("hmget", key, names), strict=True))
