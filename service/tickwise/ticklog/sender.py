"""Puts ticks and control records on the partitions where they belong."""

import asyncio
from collections import defaultdict
from collections.abc import Mapping, Sequence

import msgspec

from ..core.tick_fields import Tick
from ..formats.parts import encode_in_parts
from ..formats.records import Control, Copied, Copy, Import, encode_control, encode_tick
from ..store.directory import Directory
from .base import Entry, Log

_PARTS_A_WRITE = 8  # so that no write is slow, and ticks get in between them


def copy_entry(source: int, offset: int, tick: Tick) -> Entry:
    """A worker's copy of a driver's tick, which an outside producer put on one partition."""
    return tick.symbol, encode_control(Copy(msgspec.Raw(encode_tick(tick)), source, offset))


def default_partition(symbol: str, partitions: int) -> int:
    """Where Kafka's Java client and aiokafka would put this key."""
    if partitions == 1:
        return 0
    from aiokafka.partitioner import murmur2

    return int(murmur2(symbol.encode()) & 0x7FFFFFFF) % partitions


class Sender:
    """Each method returns, for every partition written, the offset after its last record."""

    def __init__(self, log: Log, directory: Directory) -> None:
        self._log, self._directory = log, directory

    async def homes(self, symbols: Sequence[str]) -> dict[str, int]:
        """A known symbol stays where it is, even if partitions have been added since."""
        count = await self._log.partitions()
        known = await self._directory.homes(symbols) if count > 1 else {}
        return {s: known[s] if s in known else default_partition(s, count) for s in symbols}

    async def place(self, ticks: list[Entry], homes: Mapping[str, int]) -> dict[int, list[Entry]]:
        """The records for each partition. A driver's ticks go to them all, in the order given."""
        count = await self._log.partitions()
        if count == 1:
            return {0: list(ticks)} if ticks else {}
        # While a partition cannot take copies, that is left to the workers, which can keep them.
        drivers = set() if self._log.leaderless() else await self._directory.drivers()
        entries: dict[int, list[Entry]] = defaultdict(list)
        for tick in ticks:
            symbol, plain = tick
            home = homes[symbol]
            if symbol not in drivers:
                entries[home].append(tick)
                continue
            original = encode_control(Copied(msgspec.Raw(plain)))
            copy = encode_control(Copy(msgspec.Raw(plain), home))
            for partition in range(count):
                entries[partition].append((symbol, original if partition == home else copy))
        return entries

    async def control(self, record: Control, partition: int | None = None) -> dict[int, int]:
        """Write a control record to one partition, or to all."""
        partitions = range(await self._log.partitions()) if partition is None else [partition]
        return await self.controls("tickwise", dict.fromkeys(partitions, (record,)))

    async def controls(self, key: str, records: Mapping[int, Sequence[Control]]) -> dict[int, int]:
        """Write records of any size. None takes effect before the last write, which is small.

        A large record goes in parts, and only its last part is in that write.
        """
        encoded: dict[int, list[bytes]] = {}  # by identity, as one may go to every partition
        last: dict[int, list[Entry]] = defaultdict(list)
        for partition, own in records.items():
            for record in own:
                if id(record) not in encoded:
                    encoded[id(record)] = await _encoded(record)
                *leading, final = [(key, part) for part in encoded[id(record)]]
                for start in range(0, len(leading), _PARTS_A_WRITE):
                    await self._log.append({partition: leading[start : start + _PARTS_A_WRITE]})
                last[partition].append(final)
        return await self._log.append(last)


async def _encoded(record: Control) -> list[bytes]:
    if isinstance(record, Import):
        return await asyncio.to_thread(encode_in_parts, record)
    return encode_in_parts(record)
