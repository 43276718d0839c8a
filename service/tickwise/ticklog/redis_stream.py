"""The log as a Redis stream, with one partition.

An entry holds many records, and its id is the offset after its last one. It also bears a mark, and
that of the entry before it, so a reader can tell that it follows the one last read.
"""

import asyncio
import secrets
from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import TypeAlias

import msgspec

from ..core.retries import OutageLog, with_retries
from ..core.times import MILLISECOND
from ..errors import Unavailable
from ..formats.batches import Message
from ..store.connection import Script, Store
from .base import Entry, OutOfRange, Polled

_ENTRY_RECORDS = 1000
_POLL_RECORDS = 20_000
_BLOCK_MILLISECONDS = 500
_RETRY_SECONDS = 0.1

# The end moves only after its entry is in, so a refused XADD leaves no hole.
_APPEND = Script("""
local now = redis.call('TIME')
local appended = string.format('%d', now[1] * 1000 + math.floor(now[2] / 1000))
local last = redis.call('INCRBY', KEYS[2], 0)
if last == 0 then  -- the key may have been lost
    local newest = redis.call('XREVRANGE', KEYS[1], '+', '-', 'COUNT', 1)[1]
    if newest then last = redis.call('INCRBY', KEYS[2], string.match(newest[1], '%d+')) end
end
local after, mark = redis.call('GET', KEYS[3]) or '', now[1] .. '.' .. now[2]
redis.call('SET', KEYS[3], mark)
for i = 1, #ARGV, 2 do
    redis.call('XADD', KEYS[1], string.format('%d-0', last + ARGV[i]), 'time', appended,
        'v1', ARGV[i + 1], 'mark', mark, 'after', after)
    last, after = redis.call('INCRBY', KEYS[2], ARGV[i]), mark
end
return last
""")

_HOLD_LEASE = Script("""
local holder = redis.call('GET', KEYS[1])
if holder and holder ~= ARGV[1] and ARGV[3] == '0' then return 0 end
redis.call('SET', KEYS[1], ARGV[1], 'PX', ARGV[2])
return 1
""")

_StreamEntry: TypeAlias = tuple[bytes, dict[bytes, bytes]]

_decode = msgspec.msgpack.Decoder(list[bytes]).decode


def _id_of(entry: _StreamEntry) -> int:
    return int(entry[0].partition(b"-")[0])


def _messages(entry: _StreamEntry) -> list[Message]:
    _, fields = entry
    held, appended = _decode(fields[b"v1"]), int(fields[b"time"]) * MILLISECOND
    first = _id_of(entry) - len(held)
    return [(offset, appended, record) for offset, record in enumerate(held, first)]


async def _stored_end(store: Store) -> int:
    return int(await store.call("get", store.keys.log_end) or 0)


async def _true_end(store: Store) -> int:
    """It reads a whole entry, but holds even if the key that has the end is lost."""
    newest = await store.call("xrevrange", store.keys.log, count=1)
    return max(await _stored_end(store), _id_of(newest[0]) if newest else 0)


class RedisLog:
    kind = "redis"

    def __init__(self, store: Store, lease_seconds: float) -> None:
        self._store, self._lease_seconds = store, lease_seconds

    async def partitions(self) -> int:
        return 1

    async def recount(self) -> None:
        """It only ever has one."""

    def leaderless(self) -> set[int]:
        return set()

    async def append(self, entries: Mapping[int, Sequence[Entry]]) -> dict[int, int]:
        held = [record for _, record in entries.get(0, ())]
        if not held:
            return {}
        arguments: list[int | bytes] = []
        for start in range(0, len(held), _ENTRY_RECORDS):
            some = held[start : start + _ENTRY_RECORDS]
            arguments += (len(some), msgspec.msgpack.encode(some))
        keys = self._store.keys
        return {
            0: await self._store.run(_APPEND, [keys.log, keys.log_end, keys.log_mark], arguments)
        }

    async def end(self, partition: int) -> int:
        return await _stored_end(self._store)

    async def check(self) -> None:
        """With NOMKSTREAM, nothing is written."""
        await self._store.call("xadd", self._store.keys.absent, {"": ""}, nomkstream=True)

    async def join(self, alone: bool) -> "RedisConsumer":
        return RedisConsumer(self._store, self._lease_seconds, alone)

    async def close(self) -> None:
        """The connection is the store's."""


class RedisConsumer:
    """One worker holds a lease on the log, and the others stand by."""

    def __init__(self, store: Store, lease_seconds: float, alone: bool) -> None:
        self._store, self._keys = store, store.keys
        self._name, self._lease_seconds, self._alone = secrets.token_hex(12), lease_seconds, alone
        self._assignment: tuple[int, frozenset[int]] = (0, frozenset())
        self._renewing = asyncio.create_task(self._keep_lease())
        self._reading: tuple[int, asyncio.Task[Polled | None]] | None = None  # with its offset
        self._last_entry: tuple[int, bytes | None] = (0, None)  # its id and its mark
        self._end: int | None = None
        self._trouble: str | None = None
        self._entries_a_poll = _POLL_RECORDS // _ENTRY_RECORDS

    @property
    def assignment(self) -> tuple[int, frozenset[int]]:
        if self._renewing.done():
            self._renewing.result()
        return self._assignment

    async def _hold_lease(self, milliseconds: int) -> bool:
        arguments = [self._name, milliseconds, int(self._alone)]
        return bool(await self._store.run(_HOLD_LEASE, [self._keys.log_lease], arguments))

    async def _renew(self) -> bool:
        held = await self._hold_lease(int(self._lease_seconds * 1000))
        rebalances, partitions = self._assignment
        if held != bool(partitions):
            self._assignment = rebalances + 1, frozenset([0] * held)
        return held

    async def _keep_lease(self) -> None:
        """Apart from the reading, so that a long batch does not cost the lease."""
        while True:
            await with_retries(self._renew)
            await asyncio.sleep(min(self._lease_seconds / 4, 1))

    async def fetch(self, partition: int, offset: int, seconds: float) -> Polled | None:
        if self._reading is None or self._reading[0] != offset:
            self.release(partition)
            self._reading = offset, asyncio.create_task(self._read_on(offset))
        _, task = self._reading
        await asyncio.wait([task], timeout=seconds)
        if not task.done():
            return None
        self._reading = None
        if (polled := task.result()) is None:
            raise OutOfRange
        return polled

    async def _read_on(self, offset: int) -> Polled | None:
        """Until there is something to tell. None if the offset is out of range."""
        outages, has_failed = OutageLog(), False
        while True:
            try:
                polled = await self._read(offset)
            except Unavailable as error:
                outages.note(error)
                self._trouble, has_failed = error.cause, True
                await asyncio.sleep(_RETRY_SECONDS)
                continue
            outages.end()
            self._trouble = None
            if polled is None or polled.messages:
                return polled and polled._replace(after_break=polled.after_break or has_failed)
            if has_failed:
                return polled._replace(after_break=True)

    async def _read(self, offset: int) -> Polled | None:
        wanted = self._entries_a_poll
        found = await self._store.call(
            "xread", {self._keys.log: offset}, wanted, _BLOCK_MILLISECONDS
        )
        if not found:
            self._end = await _stored_end(self._store)
            if self._end < offset:
                self._end = await _true_end(self._store)
            return None if self._end < offset else Polled([], offset, offset)
        entries: list[_StreamEntry] = found[0][1]
        messages = [message for entry in entries for message in _messages(entry)]
        first, read_to = messages[0][0], messages[-1][0] + 1
        if first > offset:
            return None
        self._end = await _stored_end(self._store) if len(entries) == wanted else read_to
        self._entries_a_poll = min(_POLL_RECORDS * len(entries) // len(messages), 500)
        last_id, mark = self._last_entry
        # An entry of an older release has no marks.
        is_other = first != offset or (mark and entries[0][1].get(b"after", mark) != mark)
        self._last_entry = read_to, entries[-1][1].get(b"mark")
        after_break = last_id == offset and bool(is_other)
        return Polled(messages[offset - first :], offset, read_to, 0, after_break)

    def release(self, partition: int) -> None:
        if self._reading:
            self._reading[1].cancel()
        self._reading = self._trouble = None

    def trouble(self, partition: int) -> str | None:
        return self._trouble

    def end(self, partition: int) -> int | None:
        return self._end

    async def bounds(self, partition: int) -> tuple[int, int]:
        end = await _true_end(self._store)
        first = await self._store.call("xrange", self._keys.log, count=1)
        start = _messages(first[0])[0][0] if first else end
        return start, max(start, end)

    async def commit(self, positions: Mapping[int, int]) -> None:
        """Trim the log, up to the entry that ends at the checkpoint.

        That is the checkpoint that Redis has: it may have gone back since the worker wrote one.
        """
        head = self._store.partition_keys(0).head
        stored = int(await self._store.call("hget", head, "checkpoint") or 0)
        keep_from = min(positions[0], stored)
        await self._store.call("xtrim", self._keys.log, minid=keep_from, approximate=False)

    async def confirm(self, partition: int, checkpoint: int) -> bool:
        return await self._renew()

    async def close(self) -> None:
        self.release(0)
        self._renewing.cancel()
        await asyncio.wait([self._renewing])
        with suppress(Unavailable):
            await self._hold_lease(1)
