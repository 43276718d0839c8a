"""Reads what the workers have published."""

import asyncio
import time
from collections import defaultdict
from collections.abc import AsyncIterator, Callable, Sequence
from contextlib import suppress
from typing import Any, NamedTuple

import msgspec

from tickwise_models.detail.rows import RowReader

from ..core.calendar import Calendar
from ..core.pacing import paced
from ..core.times import EARLIEST, LATEST, SECOND
from ..errors import StateError
from ..formats import published_v1, rows
from ..formats.envelope import DRIVER_FIELD, STREAM_FIELD
from ..formats.forecast_rows import ForecastRows
from ..formats.health import Hindrance, hindrance
from ..formats.hours import DIGEST_FIELD, HOURS_FIELD, PublishedHours
from ..formats.pages import join_pages
from ..formats.published import Event, PartitionStatus, Pulse, Reject, Snapshot, StreamStatus
from ..formats.rows import StoredForecast
from .connection import Script, Store
from .directory import Directory
from .field_reads import FieldReads
from .histories import History, Wanted, read_histories, unfinished_write

_PAGES_A_READ = 2000  # about 4 MB, so that a large stream does not hold Redis up
_STATUSES_A_READ = 500
_SNAPSHOTS_A_READ = 100
_MOST_HOMES = 100_000
_RECENT = SECOND // 4

_CHECKPOINTED = Script.from_files("unfinished.lua", "read_checkpointed.lua")

# Each symbol's row and the rows of its rules, at one instant; or else its snapshot of format 1.
_SNAPSHOTS = Script(r"""
local found = {}
for i, symbol in ipairs(ARGV) do
    local rows, row = {}, redis.call('HGET', KEYS[1], symbol)
    while row do
        rows[#rows + 1] = row
        row = redis.call('HGET', KEYS[1], symbol .. '\n' .. (#rows - 1))
    end
    found[i] = #rows > 0 and rows or redis.call('HGET', KEYS[2], symbol)
end
return found
""")

_partition_status = msgspec.msgpack.Decoder(PartitionStatus).decode
_pulse = msgspec.msgpack.Decoder(Pulse).decode
_event = msgspec.msgpack.Decoder(Event).decode
_reject = msgspec.msgpack.Decoder(Reject).decode


class PartitionReport(NamedTuple):
    published: int
    checkpoint: int
    status: PartitionStatus


def _position(stored: bytes | None) -> int:
    """Its worker reports one that is damaged."""
    return int(stored) if stored and stored.isdigit() else 0


def _no_calendar(symbol: str) -> None:
    return None


class Reader:
    """Each method that takes a symbol returns None if the symbol has nothing of that kind.

    A damaged stream raises StateError, unless a list is given for the `unreadable`.
    """

    def __init__(self, store: Store) -> None:
        self._store, self._fields = store, FieldReads(store)
        self.directory = Directory(store)
        self._homes: dict[str, int] = {}  # it may still have symbols that have expired
        self._hindrances: dict[int, tuple[int, Hindrance | None]] = {}  # with when each was read
        self._layouts: dict[int, RowReader] = {}  # an id is a digest, so none ever goes out of date
        self._hours: dict[int, PublishedHours] = {}  # by partition; checked at each read

    async def home(self, symbol: str) -> int | None:
        return (await self.directory.homes([symbol])).get(symbol)

    async def by_home(self, symbols: Sequence[str]) -> dict[int, list[str]]:
        by_home = defaultdict(list)
        if len(self._homes) > _MOST_HOMES:
            self._homes.clear()
        for symbol, home in (await self.directory.homes(symbols)).items():
            by_home[home].append(symbol)
            self._homes[symbol] = home
        return by_home

    async def row_reader(self, row: bytes, home: int) -> RowReader:
        if (layout := rows.layout_id(row)) not in self._layouts:
            key = self._store.partition_keys(home).layouts
            if (data := await self._store.call("hget", key, str(layout))) is None:
                raise LookupError(f"{key} lacks its layout")
            self._layouts[layout] = rows.open_layout(data)
        return self._layouts[layout]

    async def _hours_of(self, home: int, digest: bytes | None) -> Callable[[str], Calendar | None]:
        """What gives each symbol's calendar."""
        if not digest:
            return _no_calendar
        if home not in self._hours or self._hours[home].digest != digest:
            data = await self._fields.get(self._store.partition_keys(home).streams, HOURS_FIELD)
            if data is None:
                return _no_calendar
            self._hours[home] = PublishedHours(data)
        return self._hours[home].of

    async def _forecast_of(
        self, symbol: str, home: int, row: bytes, digest: bytes | None
    ) -> StoredForecast:
        calendar = (await self._hours_of(home, digest))(symbol)
        stored = rows.read_forecast(symbol, await self.row_reader(row, home), row, calendar)
        return await self._with_hindrance(stored, home)

    async def _with_hindrance(self, stored: StoredForecast, home: int) -> StoredForecast:
        """It is looked up only for a forecast that is stale, or is about to be."""
        if not stored.stale_reason(time.time_ns() + _RECENT):
            return stored
        found = await self._hindrance(home)
        return stored if found == stored.hindrance else stored._replace(hindrance=found)

    async def _hindrance(self, home: int) -> Hindrance | None:
        now = time.time_ns()
        read_at, found = self._hindrances.get(home, (0, None))
        if not 0 <= now - read_at < _RECENT:
            found = hindrance(home, (await self.partition(home)).status, now)
            self._hindrances[home] = now, found
        return found

    async def review(self, forecasts: dict[str, StoredForecast]) -> None:
        """Bring up to date why those forecasts, which were read a while ago, are stale."""
        soon = time.time_ns() + _RECENT
        for symbol in [symbol for symbol, each in forecasts.items() if each.stale_reason(soon)]:
            if (home := self._homes.get(symbol)) is not None and (old := forecasts.get(symbol)):
                new = await self._with_hindrance(old, home)
                if forecasts.get(symbol) is old:
                    forecasts[symbol] = new

    async def _read_whole(self, script: Script, keys: list[str], arguments: list[Any]) -> Any:
        if (found := await self._store.run(script, keys, arguments)) == b"unfinished":
            raise unfinished_write()
        return found

    async def forecast(self, symbol: str) -> StoredForecast | None:
        """One shared command, once its home is known. A reset may move it, and removes its row."""
        if (home := self._homes.get(symbol)) is not None:
            key = self._store.partition_keys(home).streams
            found = await self._fields.get_all(key, symbol, DIGEST_FIELD)
            if row := found[symbol]:
                with rows.reading(symbol):
                    return await self._forecast_of(symbol, home, row, found[DIGEST_FIELD])
            self._homes.pop(symbol, None)
        return (await self.forecasts([symbol])).get(symbol)

    async def forecasts(
        self, symbols: Sequence[str], unreadable: list[str] | None = None
    ) -> dict[str, StoredForecast]:
        """Of those symbols that have one, in the order given."""
        found = {}
        for home, some in (await self.by_home(symbols)).items():
            keys = self._store.partition_keys(home)
            # The older format first: a worker deletes it in the write that gives the newer.
            old = await self._store.call("hmget", keys.v1_forecasts, some)
            *new, digest = await self._store.call("hmget", keys.streams, [*some, DIGEST_FIELD])
            async for symbol, data, row in paced(zip(some, old, new, strict=True)):
                with rows.reading(symbol, unreadable):
                    if row:
                        found[symbol] = await self._forecast_of(symbol, home, row, digest)
                    elif data:
                        calendar = (await self._hours_of(home, digest))(symbol)
                        stored = published_v1.read_forecast(data)._replace(calendar=calendar)
                        found[symbol] = await self._with_hindrance(stored, home)
        return {symbol: found[symbol] for symbol in symbols if symbol in found}

    async def forecast_rows(self, symbols: Sequence[str]) -> list[ForecastRows]:
        """Those that can be read in bulk, by layout. Ask `forecasts` for any that are left out."""
        await self.by_home([symbol for symbol in symbols if symbol not in self._homes])
        by_home, found = defaultdict(list), dict[bytes, ForecastRows]()
        for symbol in filter(self._homes.__contains__, symbols):
            by_home[self._homes[symbol]].append(symbol)
        for home, some in by_home.items():
            key = self._store.partition_keys(home).streams
            by_layout = defaultdict[bytes, dict[str, bytes]](dict)
            *stored, digest = await self._store.call("hmget", key, [*some, DIGEST_FIELD])
            for symbol, row in zip(some, stored, strict=True):
                if row:
                    by_layout[row[: rows.LAYOUT_BYTES]][symbol] = row
            for layout, own in by_layout.items():
                with rows.reading("", []):
                    reader = await self.row_reader(next(iter(own.values())), home)
                    calendars = list(map(await self._hours_of(home, digest), own))
                    hindered = await self._hindrance(home)
                    alike = found.setdefault(layout, ForecastRows(reader, [], [], [], []))
                    alike.extend(own, calendars, hindered)
        return list(found.values())

    async def snapshot(self, symbol: str) -> Snapshot | None:
        found = [each async for each in self.snapshots([symbol])]
        return found[0] if found else None

    async def snapshots(
        self, symbols: Sequence[str], unreadable: list[str] | None = None
    ) -> AsyncIterator[Snapshot]:
        """In the order given. Each is many objects, which cost the cycle collector if kept."""
        for start in range(0, len(symbols), _SNAPSHOTS_A_READ):
            asked, stored = symbols[start : start + _SNAPSHOTS_A_READ], dict[str, Any]()
            for home, some in (await self.by_home(asked)).items():
                keys = self._store.partition_keys(home)
                found = await self._store.run(_SNAPSHOTS, [keys.streams, keys.v1_snapshots], some)
                stored |= {s: (home, data) for s, data in zip(some, found, strict=True) if data}
            async for symbol in paced(each for each in asked if each in stored):
                (home, data), snapshot = stored[symbol], None
                with rows.reading(symbol, unreadable):
                    if isinstance(data, list):
                        reader = await self.row_reader(data[0], home)
                        snapshot = rows.read_snapshot(symbol, reader, data[0], data[1:])
                    else:
                        snapshot = published_v1.read_snapshot(data)
                if snapshot:
                    yield snapshot

    async def forecast_and_snapshot(self, symbol: str) -> tuple[StoredForecast, Snapshot] | None:
        """From one reading of its row, so they are of one step however fast it ticks."""
        if (home := await self.home(symbol)) is None:
            return None
        keys = self._store.partition_keys(home)
        digest = await self._fields.get(keys.streams, DIGEST_FIELD)
        [data] = await self._store.run(_SNAPSHOTS, [keys.streams, keys.v1_snapshots], [symbol])
        with rows.reading(symbol):
            if isinstance(data, list):
                reader = await self.row_reader(data[0], home)
                snapshot = rows.read_snapshot(symbol, reader, data[0], data[1:])
                return await self._forecast_of(symbol, home, data[0], digest), snapshot
            forecast = await self.forecast(symbol)  # format 1 keeps the two apart
            return (forecast, published_v1.read_snapshot(data)) if forecast and data else None

    async def status(self, symbol: str) -> StreamStatus | None:
        history = await self.history(symbol, 0)
        return history.status if history else None

    async def statuses(self, symbols: Sequence[str]) -> dict[str, StreamStatus]:
        """Of those that have one which can be read, in the order given."""
        found: dict[str, History] = {}
        for start in range(0, len(symbols), _STATUSES_A_READ):
            some = symbols[start : start + _STATUSES_A_READ]
            for home, own in (await self.by_home(some)).items():
                found |= await read_histories(self._store, home, dict.fromkeys(own, Wanted(0)), [])
        return {symbol: found[symbol].status for symbol in symbols if symbol in found}

    async def history(
        self, symbol: str, limit: int, times: tuple[int, int] = (EARLIEST, LATEST)
    ) -> History | None:
        """The last so many steps between those times, as far as its setting keeps them."""
        if (home := await self.home(symbol)) is None:
            return None
        found = await read_histories(self._store, home, {symbol: Wanted(limit)}, None, times)
        if (own := found.get(symbol)) is None:
            return None
        return own.since(own.status.step - own.status.history + 1)

    async def events(self, symbol: str) -> list[Event] | None:
        if (home := await self.home(symbol)) is None:
            return None
        key = self._store.partition_keys(home).events(symbol)
        stored = await self._store.call("lrange", key, 0, -1)
        with rows.reading(symbol):
            return [_event(data) for data in stored]

    async def checkpointed(self, symbol: str) -> tuple[bytes, bytes] | None:
        """A symbol's saved state as a stream, and as a driver. Either may be empty."""
        if (home := await self.home(symbol)) is None:
            return None
        keys, fields = (
            self._store.partition_keys(home),
            [STREAM_FIELD + symbol, DRIVER_FIELD + symbol],
        )
        names, stop = [keys.head, keys.checkpoint, keys.staged], 1 + _PAGES_A_READ
        stream, driver = found = await self._read_whole(_CHECKPOINTED, names, [1, stop, *fields])
        while max(map(len, found)) == stop:
            start, stop = stop, stop + _PAGES_A_READ
            more = await self._read_whole(_CHECKPOINTED, names, [start, stop, *fields])
            for pages, later in zip(found, more, strict=True):
                if later[:1] != pages[:1]:
                    raise StateError(f"{symbol!r} was checkpointed while it was read; ask again")
                pages += later[1:]
        return await asyncio.to_thread(join_pages, stream), join_pages(driver)

    async def rejects(self) -> list[tuple[int, Reject]]:
        """The kept rejects of every partition, oldest first."""
        found = []
        for partition in await self.directory.partitions():
            key = self._store.partition_keys(partition).rejects
            found += [(partition, _reject(d)) for d in await self._store.call("lrange", key, 0, -1)]
        return sorted(found, key=lambda pair: pair[1].appended)

    async def partition(self, partition: int) -> PartitionReport:
        key = self._store.partition_keys(partition).head
        fields = ["published", "checkpoint", "status", "pulse"]
        published, checkpoint, stored, pulse = await self._store.call("hmget", key, fields)
        status = PartitionStatus()
        with suppress(msgspec.DecodeError):  # its worker writes both again within a second
            status = _partition_status(stored) if stored else status
            if pulse and (latest := _pulse(pulse)).seen_at > status.seen_at:
                status.seen_at, status.obstacle = latest.seen_at, latest.obstacle
        return PartitionReport(_position(published), _position(checkpoint), status)

    async def partitions(self) -> dict[int, PartitionReport]:
        numbers = await self.directory.partitions()
        return dict(zip(numbers, await asyncio.gather(*map(self.partition, numbers)), strict=True))

    async def is_compiling(self) -> bool:
        """Whether some worker is compiling its models."""
        return bool(await self._store.call("exists", self._store.keys.compiling))
