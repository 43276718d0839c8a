"""The log as a Redis stream, with one partition.

An entry holds many records, and its id is the offset after its last one.
"""

import asyncio
import secrets
import time
from collections.abc import Mapping, Sequence
from contextlib import suppress

import msgspec

from ..core.times import MILLISECOND
from ..errors import Unavailable
from ..formats.batches import Message
from ..store.connection import Script, Store
from .base import Entry, OutOfRange, Polled

_ENTRY_RECORDS = 1000
_POLL_RECORDS = 20_000

_APPEND = Script("""
local now = redis.call('TIME')
local appended = string.format('%d', now[1] * 1000 + math.floor(now[2] / 1000))
local last
for i = 1, #ARGV, 2 do
    last = redis.call('INCRBY', KEYS[2], ARGV[i])
    redis.call('XADD', KEYS[1], string.format('%d-0', last), 'time', appended, 'v1', ARGV[i + 1])
end
return last
""")

_HOLD_LEASE = Script("""
local holder = redis.call('GET', KEYS[1])
if holder and holder ~= ARGV[1] and ARGV[3] == '0' then return 0 end
redis.call('SET', KEYS[1], ARGV[1], 'PX', ARGV[2])
return 1
""")

_decode = msgspec.msgpack.Decoder(list[bytes]).decode


def _messages(entry: tuple[bytes, dict[bytes, bytes]]) -> list[Message]:
    entry_id, fields = entry
    held, appended = _decode(fields[b"v1"]), int(fields[b"time"]) * MILLISECOND
    first = int(entry_id.partition(b"-")[0]) - len(held)
    return [(offset, appended, record) for offset, record in enumerate(held, first)]


async def _stored_end(store: Store) -> int:
    return int(await store.call("get", store.keys.log_end) or 0)


class RedisLog:
    kind = "redis"

    def __init__(self, store: Store, lease_seconds: float) -> None:
        self._store, self._lease_seconds = store, lease_seconds

    async def partitions(self) -> int:
        return 1

    async def recount(self) -> None:
        """It only ever has one."""

    async def append(self, entries: Mapping[int, Sequence[Entry]]) -> dict[int, int]:
        held = [record for _, record in entries.get(0, ())]
        if not held:
            return {}
        arguments: list[int | bytes] = []
        for start in range(0, len(held), _ENTRY_RECORDS):
            some = held[start : start + _ENTRY_RECORDS]
            arguments += (len(some), msgspec.msgpack.encode(some))
        keys = [self._store.keys.log, self._store.keys.log_end]
        return {0: await self._store.run(_APPEND, keys, arguments)}

    async def end(self, partition: int) -> int:
        return await _stored_end(self._store)

    async def check(self) -> None:
        await self._store.check_writes()

    async def join(self, alone: bool) -> "RedisConsumer":
        return RedisConsumer(self._store, self._lease_seconds, alone)

    async def close(self) -> None:
        """The connection is the store's."""


class RedisConsumer:
    """One worker holds a lease on the log, and the others stand by."""

    def __init__(self, store: Store, lease_seconds: float, alone: bool) -> None:
        self._store, self._keys = store, store.keys
        self._name, self._lease_seconds, self._alone = secrets.token_hex(12), lease_seconds, alone
        self._renewed = -float("inf")
        self._position: int | None = None
        self._end: int | None = None
        self._entries_a_poll = _POLL_RECORDS // _ENTRY_RECORDS
        self.assignment: tuple[int, frozenset[int]] = (0, frozenset())

    async def _hold_lease(self, milliseconds: int) -> bool:
        arguments = [self._name, milliseconds, int(self._alone)]
        return bool(await self._store.run(_HOLD_LEASE, [self._keys.log_lease], arguments))

    async def _renew(self) -> bool:
        held = await self._hold_lease(int(self._lease_seconds * 1000))
        self._renewed = time.monotonic()
        rebalances, partitions = self.assignment
        if held != bool(partitions):
            self.assignment, self._position = (rebalances + 1, frozenset([0] * held)), None
        return held

    async def poll(self, seconds: float) -> dict[int, Polled]:
        before = self.assignment
        if time.monotonic() - self._renewed > min(self._lease_seconds / 4, 1):
            await self._renew()
        position = self._position
        if position is None:
            await asyncio.sleep(seconds if self.assignment == before else 0)
            return {}
        wanted, block = self._entries_a_poll, max(int(seconds * 1000), 1)
        found = await self._store.call("xread", {self._keys.log: position}, wanted, block)
        if not found:
            self._end = position
            return {}
        entries = found[0][1]
        messages = [message for entry in entries for message in _messages(entry)]
        if messages[0][0] > position:
            raise OutOfRange([0])
        self._position = self._end = messages[-1][0] + 1
        self._entries_a_poll = min(_POLL_RECORDS * len(entries) // len(messages), 500)
        if len(entries) == wanted:
            self._end = await _stored_end(self._store)
        return {0: Polled(messages[position - messages[0][0] :], messages[-1][0] + 1)}

    def seek(self, partition: int, offset: int) -> None:
        self._position = offset

    def pause(self, partition: int) -> None:
        self._position = None

    def end(self, partition: int) -> int | None:
        return self._end

    async def start_of(self, partition: int) -> int:
        end = await _stored_end(self._store)
        first = await self._store.call("xrange", self._keys.log, count=1)
        return _messages(first[0])[0][0] if first else end

    async def commit(self, positions: Mapping[int, int]) -> None:
        """Trim the log, up to the entry that ends at the checkpoint."""
        await self._store.call("xtrim", self._keys.log, minid=positions[0], approximate=False)

    async def confirm(self, partition: int, checkpoint: int) -> bool:
        return await self._renew()

    async def close(self) -> None:
        with suppress(Unavailable):
            await self._hold_lease(1)
