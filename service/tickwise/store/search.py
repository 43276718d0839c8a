"""Finds streams and events among all those that are published."""

from collections.abc import AsyncGenerator, Callable, Sequence
from typing import NamedTuple

import msgspec

from ..core.times import EARLIEST, LATEST, MILLISECOND
from ..formats import rows
from ..formats.published import KEPT_EVENTS, Event
from ..formats.states import StateFilter
from .connection import Script, Store
from .reader import Reader

_EVENTS = Script.from_files("read_events.lua")

_event = msgspec.msgpack.Decoder(Event).decode


class EventFilter(NamedTuple):
    kinds: frozenset[str] = frozenset()  # or none, for any
    start: int = EARLIEST
    end: int = LATEST

    def passes(self, event: Event) -> bool:
        is_of_kind = not self.kinds or event.kind in self.kinds
        return is_of_kind and self.start <= event.time <= self.end


class Search:
    def __init__(self, store: Store, reader: Reader) -> None:
        self._store, self._reader = store, reader

    async def symbols(
        self, matches: Callable[[str], object], after: str | None, count: int, or_at: bool = False
    ) -> AsyncGenerator[list[str], None]:
        """The symbols that match, in order, and at most so many at a time."""
        async for page in self._reader.directory.pages(after, max(count, 2000), or_at=or_at):
            chosen = list(filter(matches, page))
            for start in range(0, len(chosen), count):
                yield chosen[start : start + count]

    async def sift(self, symbols: list[str], wanted: StateFilter, now: int) -> list[str]:
        """Leave out the streams that a glance at their rows shows not to be wanted."""
        if not wanted.is_choosy:
            return symbols
        unwanted: set[str] = set()
        for home, some in (await self._reader.by_home(symbols)).items():
            found = await self._store.call("hmget", self._store.partition_keys(home).streams, some)
            tests: dict[bytes, Callable[[bytes], bool]] = {}
            for symbol, row in zip(some, found, strict=True):
                if row and (layout := row[: rows.LAYOUT_BYTES]) not in tests:
                    tests[layout] = lambda _: True
                    with rows.reading(symbol, []):
                        reader = await self._reader.row_reader(row, home)
                        tests[layout] = wanted.glance(reader.layout, now)
                if row and not tests[layout](row):
                    unwanted.add(symbol)
        return [symbol for symbol in symbols if symbol not in unwanted]

    async def events(
        self, symbols: Sequence[str], wanted: EventFilter
    ) -> tuple[dict[str, list[bytes]], int, list[str]]:
        """Those that may be wanted, by symbol and undecoded; how many were looked at; and the
        symbols that may have dropped some.
        """
        kind = msgspec.msgpack.encode(*wanted.kinds) if len(wanted.kinds) == 1 else b""
        is_bounded = wanted[1:] != EventFilter()[1:]
        times = (wanted.start - MILLISECOND, wanted.end + MILLISECOND) if is_bounded else ("", "")
        found, total, incomplete = dict[str, list[bytes]](), 0, list[str]()
        for home, some in (await self._reader.by_home(symbols)).items():
            keys = list(map(self._store.partition_keys(home).events, some))
            seen, lists, full = await self._store.run(_EVENTS, keys, [kind, *times, KEPT_EVENTS])
            incomplete += [some[position - 1] for position in full]
            found |= {some[position - 1]: events for position, events in lists}
            total += seen
        return found, total, incomplete


def decode_events(stored: Sequence[bytes], wanted: EventFilter) -> list[Event]:
    return list(filter(wanted.passes, map(_event, stored)))
