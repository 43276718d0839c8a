"""Writes to a partition's keys: whole, fenced, and safe to repeat."""

import secrets
import struct
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from ..errors import StateError, TickwiseError, Unavailable
from .connection import Script, Store
from .keys import PartitionKeys

FORMAT = 3  # of the keys, and of all that is published under them

_MOST_ARGUMENTS = 2000  # of one command; Lua's stack holds about 8,000
_HEADER_ARGUMENTS = 2  # the owner, and the write's number
_PAIRS = {(a, b): (np.dtype(f"<u{a},<u{b}"), f"<I{a}I{b}") for a in (1, 2, 4) for b in (1, 2, 4)}
_WRITE = Script.from_files("history.lua", "write.lua")
_CLAIM = Script("""
redis.call('HSET', KEYS[1], 'owner', ARGV[1], 'write', 0)
return redis.call('HMGET', KEYS[1], 'unfinished_keys', 'format', 'log', 'checkpoint', 'published',
    'fingerprint', 'fingerprint_of', 'fingerprint_time', 'staged', 'copy_base')
""")
_SET_IF_OWNER = Script("""
if redis.call('HGET', KEYS[1], 'owner') == ARGV[1] then
    redis.call('HSET', KEYS[1], ARGV[2], ARGV[3])
end
""")

# Rows of bytes, with the index of each one's prefix, and its number.
Numbered: TypeAlias = tuple[NDArray[np.uint8], NDArray[np.int64], NDArray[np.int64]]


class Fenced(TickwiseError):
    """Another worker has claimed the partition, or Redis has lost some of this one's writes."""


class LostHead(StateError):
    """A partition has state, but nothing says where in the log it stands."""


class Fingerprint(NamedTuple):
    """Enough of a record to tell whether a log still holds it."""

    offset: int
    crc: int
    appended: int  # 0 if it is not known


class Head(NamedTuple):
    """Where a partition stands. Each position is the offset of the next record."""

    format: int
    log: str  # the kind of log that the positions are in
    checkpoint: int
    published: int  # never before the checkpoint
    last_record: Fingerprint | None  # the last before `published`
    staged: int | None  # the position of a checkpoint that is whole, but not yet moved into place
    copy_base: int


def _read_head(stored_format: bytes, log: bytes, *numbers: Any) -> Head:
    checkpoint, published, crc, offset, appended, staged, base = numbers
    last = None
    if crc:
        last = Fingerprint(int(offset or int(published) - 1), int(crc), int(appended or 0))
    positions = int(checkpoint), int(published), last, int(staged) if staged else None
    return Head(int(stored_format), log.decode(), *positions, int(base or 0))


class Write:
    """Commands that are to take effect together. No field's name may hold a tab."""

    def __init__(self, keys: PartitionKeys) -> None:
        self.keys = keys
        self.declared = [keys.head]  # every key that the commands use
        self._indices = {keys.head: 1}
        self._named: list[tuple[Sequence[str], int]] = []  # with each one's place in `arguments`
        self.arguments: list[Any] = []

    def _index(self, key: str) -> int:
        if key not in self._indices:
            self.declared.append(key)
            self._indices[key] = len(self.declared)
        return self._indices[key]

    def command(self, name: str, key: str, *arguments: Any) -> None:
        self.arguments += (name, self._index(key), len(arguments), *arguments)

    def push(self, key: str, items: Sequence[bytes]) -> None:
        for start in range(0, len(items), _MOST_ARGUMENTS):
            self.command("RPUSH", key, *items[start : start + _MOST_ARGUMENTS])

    def push_to_each(self, keys: Sequence[str], joined: bytes, lengths: Sequence[int]) -> None:
        """One value, cut from `joined`, for each of those lists."""
        first = len(self.declared) + 1
        self.declared += keys
        self.arguments += ("push to each", first, 3, len(keys), joined, _lengths(lengths))

    def _names(self, names: Sequence[str]) -> str:
        """The next command's first argument. A list that was sent already is only pointed to."""
        for earlier, place in self._named:
            if earlier is names:
                return f"\t{place}"
        self._named.append((names, _HEADER_ARGUMENTS + len(self.arguments) + 4))
        return "\t".join(names)

    def set_rows(
        self,
        key: str,
        names: Sequence[str],
        joined: bytes | memoryview,
        lengths: Sequence[int],
        *,
        suffix: str = "",
        start: bytes = b"",
    ) -> None:
        """Set fields of a hash to values cut from `joined`. One length may stand for all.

        Each name gets the `suffix`, and each value begins with `start`.
        """
        if names:
            arguments = self._names(names), suffix, start, joined, _lengths(lengths)
            self.command("set fields", key, *arguments)

    def set_numbered(self, key: str, prefixes: Sequence[str], groups: Iterable[Numbered]) -> None:
        """Set fields that are named a prefix, a newline, and a number."""
        arguments: list[bytes | memoryview | str] = []
        for rows, indices, numbers in groups:
            if len(rows):
                picks, form = _pairs(numbers, indices, _width(len(prefixes) - 1))
                arguments += (picks, form, rows.reshape(-1).data, _lengths(rows.shape[1:]))
        if arguments:
            self.command("set numbered", key, self._names(prefixes), *arguments)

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

    def announce(self, symbols: Sequence[str]) -> None:
        self.command("announce", self.keys.head, self._names(symbols), self.keys.changes)

    def trim_history(self, symbol: str, keep_from: int) -> None:
        starts = self._index(self.keys.history_starts)
        self.command("trim history", self.keys.history(symbol), starts, symbol, keep_from)


def _lengths(lengths: Sequence[int]) -> bytes:
    """One alone, if they are all the same."""
    given = lengths[:1] if lengths.count(lengths[0]) == len(lengths) else lengths
    return struct.pack(f"<{len(given)}I", *given)


def _pairs(firsts: NDArray[np.int64], seconds: NDArray[np.int64], width: int) -> tuple[bytes, str]:
    """Also the format that unpacks a pair. `width` is that of the second of each."""
    kind, form = _PAIRS[_width(firsts.max()), width]
    pairs = np.empty(len(firsts), kind)
    pairs["f0"], pairs["f1"] = firsts, seconds
    return pairs.tobytes(), form


def _width(number: int) -> int:
    return 1 if number < 2**8 else 2 if number < 2**16 else 4


async def ask_to_skip(store: Store, partition: int, offset: int) -> None:
    """Its worker, if it is still halted there, takes the request up."""
    await store.call("hset", store.partition_keys(partition).head, "skip", offset)


class Writer:
    """One worker's hold on one partition."""

    def __init__(self, store: Store, partition: int) -> None:
        self._store = store
        self.keys = store.partition_keys(partition)
        # Random, not counted: a Redis restored from a copy would hand out a count twice.
        self._owner = secrets.token_hex(12)
        self._writes = 0

    async def claim(self) -> Head | None:
        """Take the partition from its owner, and finish any write that it left halfway.

        Return None if it has never been checkpointed.
        """
        while (found := await self._store.run(_CLAIM, [self.keys.head], [self._owner]))[0]:
            await self._run(found[0].split(b"\t"), [0])
        if found[1] is None:
            if await self._store.call("exists", self.keys.checkpoint, self.keys.streams):
                raise LostHead(f"Redis has lost the key {self.keys.head}")
            return None
        try:
            return _read_head(*found[1:])
        except (AttributeError, TypeError, ValueError):
            raise LostHead(f"the key {self.keys.head} is damaged") from None

    async def read_hash(self, key: str) -> dict[str, bytes]:
        """Needs no fence: if another worker writes meanwhile, this one's next write fails."""
        fields, cursor = {}, 0
        while True:
            cursor, some = await self._store.call("hscan", key, cursor, count=200)
            fields.update({name.decode(): value for name, value in some.items()})
            if not cursor:
                return fields

    async def read_list(self, key: str) -> list[bytes]:
        items: list[bytes] = await self._store.call("lrange", key, 0, -1)
        return items

    async def read_head(self, field: str) -> bytes | None:
        value: bytes | None = await self._store.call("hget", self.keys.head, field)
        return value

    async def is_owner(self) -> bool:
        return await self.read_head("owner") == self._owner.encode()

    async def count_fields(self, key: str) -> int:
        return int(await self._store.call("hlen", key))

    async def has_field(self, key: str, name: str) -> bool:
        return bool(await self._store.call("hexists", key, name))

    async def field_names(self, key: str) -> list[str]:
        return [name.decode() for name in await self._store.call("hkeys", key)]

    async def commit(self, write: Write) -> None:
        """After Unavailable, commit the same write again: it will take effect once."""
        await self._run(write.declared, [self._writes + 1, *write.arguments])
        self._writes += 1

    async def _run(self, keys: Sequence[Any], arguments: Sequence[Any]) -> None:
        answer = await self._store.run(_WRITE, keys, [self._owner, *arguments])
        if answer == b"fenced":
            raise Fenced("another worker has claimed it, or Redis has lost the claim")
        if answer == b"rewound":
            raise Fenced("Redis has gone back to an older copy")
        if answer != b"ok":
            key, why = (part.decode(errors="replace") for part in answer)
            raise Unavailable("redis", f"a write stopped at the key {key}: {why}")

    async def set_aside(self, field: str, value: bytes) -> None:
        """Set a field of the head, even while a write is under way, if this is still its owner."""
        await self._store.run(_SET_IF_OWNER, [self.keys.head], [self._owner, field, value])
