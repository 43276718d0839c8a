"""Reads what the workers have published."""

import asyncio
from collections import defaultdict
from collections.abc import Sequence
from typing import Any, NamedTuple

import msgspec
import numpy as np
from numpy.typing import NDArray

from ..formats.envelope import DRIVER_FIELD, STREAM_FIELD
from ..formats.published import HISTORY_ROW, Event, PartitionStatus, Reject, Snapshot, StreamStatus
from .connection import Script, Store
from .directory import Directory
from .stored_forecast import StoredForecast

# The stream's status with the newest blocks of its history, at one instant.
_HISTORY = Script("""
local status = redis.call('HGET', KEYS[1], ARGV[1])
if not status then return false end
local wanted, blocks, length = tonumber(ARGV[2]), {}, redis.call('LLEN', KEYS[2])
while wanted > 0 and #blocks < length do
    local page = redis.call('LRANGE', KEYS[2], -#blocks - 32, -#blocks - 1)
    for i = #page, 1, -1 do
        if wanted <= 0 then break end
        blocks[#blocks + 1] = page[i]
        wanted = wanted - #page[i]
    end
end
return {status, blocks}
""")

_snapshot = msgspec.msgpack.Decoder(Snapshot).decode
_stream_status = msgspec.msgpack.Decoder(StreamStatus).decode
_partition_status = msgspec.msgpack.Decoder(PartitionStatus).decode
_event = msgspec.msgpack.Decoder(Event).decode
_reject = msgspec.msgpack.Decoder(Reject).decode


class History(NamedTuple):
    status: StreamStatus  # its step is that of the last row
    rows: NDArray[Any]


class PartitionReport(NamedTuple):
    published: int
    checkpoint: int
    status: PartitionStatus


class Reader:
    """Each method that takes a symbol returns None if the symbol has nothing of that kind."""

    def __init__(self, store: Store) -> None:
        self._store = store
        self.directory = Directory(store)
        self._homes: dict[str, int] = {}  # only symbols that exist, so max_streams bounds it

    async def home(self, symbol: str) -> int | None:
        return (await self.directory.homes([symbol])).get(symbol)

    async def _field(self, hash_name: str, symbol: str) -> bytes | None:
        """A symbol's field in one of its partition's hashes: one command, once its home is known.

        A symbol moves only by a reset, which removes its forecast from the old home.
        """
        if (home := self._homes.get(symbol)) is not None:
            key = getattr(self._store.partition_keys(home), hash_name)
            if found := await self._store.call("hget", key, symbol):
                return found  # type: ignore[no-any-return]
            self._homes.pop(symbol, None)
        if (home := await self.home(symbol)) is None:
            return None
        self._homes[symbol] = home
        key = getattr(self._store.partition_keys(home), hash_name)
        return await self._store.call("hget", key, symbol)  # type: ignore[no-any-return]

    async def forecast(self, symbol: str) -> StoredForecast | None:
        data = await self._field("forecasts", symbol)
        return StoredForecast.unpack(data) if data else None

    async def snapshot(self, symbol: str) -> Snapshot | None:
        data = await self._field("snapshots", symbol)
        return _snapshot(data) if data else None

    async def _fields(self, hash_name: str, symbols: Sequence[str]) -> dict[str, bytes]:
        """The fields of those symbols that have one, in the order given."""
        by_home = defaultdict(list)
        for symbol, home in (await self.directory.homes(symbols)).items():
            by_home[home].append(symbol)
        found: dict[str, bytes] = {}
        for home, some in by_home.items():
            key = getattr(self._store.partition_keys(home), hash_name)
            found.update(zip(some, await self._store.call("hmget", key, some), strict=True))
        return {symbol: found[symbol] for symbol in symbols if found.get(symbol)}

    async def forecasts(self, symbols: Sequence[str]) -> dict[str, StoredForecast]:
        found = await self._fields("forecasts", symbols)
        return {symbol: StoredForecast.unpack(data) for symbol, data in found.items()}

    async def snapshots(self, symbols: Sequence[str]) -> dict[str, Snapshot]:
        found = await self._fields("snapshots", symbols)
        return {symbol: _snapshot(data) for symbol, data in found.items()}

    async def status(self, symbol: str) -> StreamStatus | None:
        history = await self.history(symbol, 0)
        return history.status if history else None

    async def history(self, symbol: str, limit: int) -> History | None:
        if (home := await self.home(symbol)) is None:
            return None
        keys = self._store.partition_keys(home)
        arguments = [symbol, limit * HISTORY_ROW.itemsize]
        found = await self._store.run(_HISTORY, [keys.statuses, keys.history(symbol)], arguments)
        if not found:
            return None
        status = _stream_status(found[0])
        rows = np.frombuffer(b"".join(reversed(found[1])), HISTORY_ROW)
        return History(status, rows[max(len(rows) - min(limit, status.history), 0) :])

    async def events(self, symbol: str) -> list[Event] | None:
        if (home := await self.home(symbol)) is None:
            return None
        key = self._store.partition_keys(home).events(symbol)
        return [_event(data) for data in await self._store.call("lrange", key, 0, -1)]

    async def checkpointed(self, symbol: str) -> tuple[bytes, bytes] | None:
        """A symbol's saved state as a stream, and as a driver. Either may be empty."""
        if (home := await self.home(symbol)) is None:
            return None
        key, fields = self._store.partition_keys(home).checkpoint, (STREAM_FIELD, DRIVER_FIELD)
        stream, driver = await self._store.call("hmget", key, [field + symbol for field in fields])
        return stream or b"", driver or b""

    async def rejects(self) -> list[tuple[int, Reject]]:
        """The kept rejects of every partition, oldest first."""
        found = []
        for partition in await self.directory.partitions():
            key = self._store.partition_keys(partition).rejects
            found += [(partition, _reject(d)) for d in await self._store.call("lrange", key, 0, -1)]
        return sorted(found, key=lambda pair: pair[1].appended)

    async def partition(self, partition: int) -> PartitionReport:
        key = self._store.partition_keys(partition).head
        fields = ["published", "checkpoint", "status"]
        published, checkpoint, status = await self._store.call("hmget", key, fields)
        decoded = _partition_status(status) if status else PartitionStatus()
        return PartitionReport(int(published or 0), int(checkpoint or 0), decoded)

    async def partitions(self) -> dict[int, PartitionReport]:
        numbers = await self.directory.partitions()
        return dict(zip(numbers, await asyncio.gather(*map(self.partition, numbers)), strict=True))

    async def config(self, partition: int) -> str | None:
        """The configuration in force on a partition, as JSON."""
        found = await self._store.call("hget", self._store.partition_keys(partition).head, "config")
        return found.decode() if found else None
