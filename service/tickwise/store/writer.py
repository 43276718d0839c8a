"""Writes to a partition's keys: atomic, fenced, and safe to repeat."""

import secrets
import struct
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from ..errors import TickwiseError
from .connection import Script, Store
from .keys import PartitionKeys

FORMAT = 2  # of the keys, and of all that is published under them

_MOST_ARGUMENTS = 2000  # of one command; Lua's stack holds about 8,000
_WRITE = Script.from_files("history.lua", "write.lua")
_CLAIM = Script("""
redis.call('HSET', KEYS[1], 'owner', ARGV[1], 'write', 0)
return redis.call('HMGET', KEYS[1], 'format', 'log', 'checkpoint', 'published', 'fingerprint',
    'fingerprint_of', 'staged', 'copy_base')
""")

# Rows of bytes, with the index of each one's prefix, and its number.
Numbered: TypeAlias = tuple[NDArray[np.uint8], NDArray[np.int64], NDArray[np.int64]]


class Fenced(TickwiseError):
    """Another worker has claimed the partition, or Redis has lost some of this one's writes."""


class Head(NamedTuple):
    """Where a partition stands. Each position is the offset of the next record."""

    format: int
    log: str  # the kind of log that the positions are in
    checkpoint: int
    published: int  # never before the checkpoint
    last_record: tuple[int, int] | None  # the offset and the CRC of the last before `published`
    staged: int | None  # the position of a checkpoint that is whole, but not yet moved into place
    copy_base: int


class Write:
    """Commands that are to take effect together. No field's name may hold a tab."""

    def __init__(self, keys: PartitionKeys) -> None:
        self.keys = keys
        self.key_indices: dict[str, int] = {keys.head: 1}
        self.prefixed: list[tuple[str, Sequence[str]]] = []  # keys that the script puts together
        self.arguments: list[Any] = []

    def _index(self, key: str) -> int:
        return self.key_indices.setdefault(key, len(self.key_indices) + 1)

    def command(self, name: str, key: str, *arguments: Any) -> None:
        self.arguments += (name, self._index(key), len(arguments), *arguments)

    def push(self, key: str, items: Sequence[bytes]) -> None:
        for start in range(0, len(items), _MOST_ARGUMENTS):
            self.command("RPUSH", key, *items[start : start + _MOST_ARGUMENTS])

    def push_to_each(
        self, prefix: str, names: Sequence[str], joined: bytes, lengths: Sequence[int]
    ) -> None:
        """One value, cut from `joined`, for the list that each name has under that prefix."""
        self.prefixed.append((prefix, names))
        self.command(
            "push to each", self.keys.head, prefix, "\t".join(names), joined, _lengths(lengths)
        )

    def set_rows(
        self, key: str, names: Sequence[str], joined: bytes | memoryview, lengths: Sequence[int]
    ) -> None:
        """Set fields of a hash to values cut from `joined`. One length may stand for all."""
        if names:
            self.command("set fields", key, "\t".join(names), joined, _lengths(lengths))

    def set_numbered(self, key: str, prefixes: Sequence[str], groups: Iterable[Numbered]) -> None:
        """Set fields that are named a prefix, a newline, and a number under 256."""
        arguments: list[bytes] = []
        for rows, indices, numbers in groups:
            if len(rows):
                picks = (indices << 8 | numbers).astype("<u4")
                arguments += (picks.tobytes(), rows.tobytes(), _lengths(rows.shape[1:]))
        if arguments:
            self.command("set numbered", key, "\t".join(prefixes), *arguments)

    def set_fields(self, key: str, fields: Mapping[str, bytes]) -> None:
        self.set_rows(key, list(fields), b"".join(fields.values()), list(map(len, fields.values())))

    def set_head(self, **fields: int | str | bytes) -> None:
        self.command("HSET", self.keys.head, *(part for pair in fields.items() for part in pair))

    def delete_fields(self, key: str, names: Sequence[str]) -> None:
        for start in range(0, len(names), _MOST_ARGUMENTS):
            self.command("HDEL", key, *names[start : start + _MOST_ARGUMENTS])

    def move_fields(self, source: str, target: str, names: Sequence[str]) -> None:
        """An empty value deletes its field in `target`."""
        self.command("move fields", source, self._index(target), "\t".join(names))

    def trim_history(self, symbol: str, keep_from: int) -> None:
        starts = self._index(self.keys.history_starts)
        self.command("trim history", self.keys.history(symbol), starts, symbol, keep_from)


def _lengths(lengths: Sequence[int]) -> bytes:
    """One alone, if they are all the same."""
    given = lengths[:1] if min(lengths) == max(lengths) else lengths
    return struct.pack(f"<{len(given)}I", *given)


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
        stored_format, log, checkpoint, published, fingerprint, offset, staged, base = found
        if stored_format is None:
            return None
        last = (int(offset or int(published) - 1), int(fingerprint)) if fingerprint else None
        positions = int(checkpoint), int(published), last, int(staged) if staged else None
        return Head(int(stored_format), log.decode(), *positions, int(base or 0))

    async def read_hash(self, key: str) -> dict[str, bytes]:
        """Needs no fence: if another worker writes meanwhile, this one's next write fails."""
        fields, cursor = {}, 0
        while True:
            cursor, some = await self._store.call("hscan", key, cursor, count=200)
            fields.update({name.decode(): value for name, value in some.items()})
            if not cursor:
                return fields

    async def field_names(self, key: str) -> list[str]:
        return [name.decode() for name in await self._store.call("hkeys", key)]

    async def commit(self, write: Write) -> None:
        """After Unavailable, commit the same write again: it will take effect once."""
        arguments = [self._owner, self._writes + 1, *write.arguments]
        keys = list(write.key_indices)
        # Naming a key for each stream is a tenth of a live tick's time. Only a cluster needs it,
        # so as to refuse the whole write while its slot is being moved.
        if self._store.is_cluster:
            keys += [prefix + name for prefix, names in write.prefixed for name in names]
        answer = await self._store.run(_WRITE, keys, arguments)
        if answer == b"fenced":
            raise Fenced("another worker has claimed it, or Redis has lost the claim")
        if answer == b"rewound":
            raise Fenced("Redis has gone back to an older copy")
        self._writes += 1
