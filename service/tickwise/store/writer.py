"""Writes to a partition's keys: atomic, fenced, and safe to repeat."""

import secrets
from collections.abc import Mapping, Sequence
from importlib.resources import files
from typing import Any, NamedTuple

from ..errors import TickwiseError
from ..formats.published import HISTORY_ROW
from .connection import Script, Store
from .keys import PartitionKeys

FORMAT = 1  # of the keys, and of all that is published under them

_MOST_ARGUMENTS = 2000  # of one command; Lua's stack holds about 8,000
_WRITE = Script(files(__package__).joinpath("write.lua").read_text())
_CLAIM = Script("""
redis.call('HSET', KEYS[1], 'owner', ARGV[1], 'write', 0)
return redis.call('HMGET', KEYS[1], 'format', 'log', 'checkpoint', 'published', 'fingerprint')
""")


class Fenced(TickwiseError):
    """Another worker has claimed the partition, or Redis has lost some of this one's writes."""


class Head(NamedTuple):
    """Where a partition stands. Each position is the offset of the next record."""

    format: int
    log: str  # the kind of log that the positions are in
    checkpoint: int
    published: int  # never before the checkpoint
    fingerprint: int | None  # of the record before `published`


class Write:
    """Commands that are to take effect together."""

    def __init__(self, keys: PartitionKeys) -> None:
        self.keys = keys
        self.key_indices: dict[str, int] = {keys.head: 1}
        self.arguments: list[Any] = []

    def _index(self, key: str) -> int:
        return self.key_indices.setdefault(key, len(self.key_indices) + 1)

    def command(self, name: str, key: str, *arguments: Any) -> None:
        self.arguments += (name, self._index(key), len(arguments), *arguments)

    def push(self, key: str, items: Sequence[bytes]) -> None:
        for start in range(0, len(items), _MOST_ARGUMENTS):
            self.command("RPUSH", key, *items[start : start + _MOST_ARGUMENTS])

    def set_fields(self, key: str, fields: Mapping[str, Any]) -> None:
        flat = [part for pair in fields.items() for part in pair]
        for start in range(0, len(flat), _MOST_ARGUMENTS):
            self.command("HSET", key, *flat[start : start + _MOST_ARGUMENTS])

    def trim_history(self, symbol: str, keep_from: int) -> None:
        starts = self._index(self.keys.history_starts)
        history = self.keys.history(symbol)
        self.command("trim history", history, starts, symbol, keep_from, HISTORY_ROW.itemsize)


class Writer:
    """One worker's hold on one partition."""

    def __init__(self, store: Store, partition: int) -> None:
        self._store = store
        self.keys = store.partition_keys(partition)
        # Random, not counted: a Redis restored from a copy would hand out a count twice.
        self._owner = secrets.token_hex(12)
        self._writes = 0

    async def claim(self) -> Head | None:
        """Take the partition from its owner. Return None if it has never been checkpointed."""
        found = await self._store.run(_CLAIM, [self.keys.head], [self._owner])
        stored_format, log, checkpoint, published, fingerprint = found
        if stored_format is None:
            return None
        mark = int(fingerprint) if fingerprint else None
        return Head(int(stored_format), log.decode(), int(checkpoint), int(published), mark)

    async def read_hash(self, key: str) -> dict[str, bytes]:
        """Needs no fence: if another worker writes meanwhile, this one's next write fails."""
        fields, cursor = {}, 0
        while True:
            cursor, some = await self._store.call("hscan", key, cursor, count=200)
            fields.update({name.decode(): value for name, value in some.items()})
            if not cursor:
                return fields

    async def commit(self, write: Write) -> None:
        """After Unavailable, commit the same write again: it will take effect once."""
        arguments = [self._owner, self._writes + 1, *write.arguments]
        answer = await self._store.run(_WRITE, list(write.key_indices), arguments)
        if answer == b"fenced":
            raise Fenced("another worker has claimed it, or Redis has lost the claim")
        if answer == b"rewound":
            raise Fenced("Redis has gone back to an older copy")
        self._writes += 1
