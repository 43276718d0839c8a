"""`lateness`: holds ticks for a while by the log's clock, and lets them go in time order.

A tick is due once the log reaches its own time there plus the lateness. It then takes with it every
held tick of its symbol that is no later. Each record moves the clock, so batching changes nothing.
"""

from collections.abc import Callable, Iterable, Mapping, Sequence
from itertools import repeat
from operator import itemgetter

import numpy as np
from msgspec import Struct

from tickwise_models.numeric.reordering import (
    DROP,
    EMPTY,
    LINE,
    NONE,
    RESTORE,
    SLOT,
    arrive,
    new_waiting,
)
from tickwise_models.numeric.types import Ints

from ..core.times import MINUTE, NO_TIME
from ..errors import StateError
from ..formats.batches import LoggedTicks, decode_batch
from .shelf import Shelf

MOST_OF_A_SYMBOL, MOST_IN_ALL = 10_000, 100_000  # beyond these, the earliest go at once
SET_BACK = MINUTE  # a clock that is behind by less is simply waited for

_FEWEST_KEYS = 4096  # that are known before those of symbols with no held tick are forgotten


class Held(Struct, array_like=True, gc=False):
    """A tick as it is saved."""

    time: int
    offset: int
    appended: int
    due: int
    record: bytes


class HeldTicks:
    """A symbol gets a key when it is first seen, and its settings are read then."""

    def __init__(
        self, lateness_of: Callable[[str], int], drivers_of: Callable[[str], Sequence[str]]
    ) -> None:
        self._lateness_of, self._drivers_of = lateness_of, drivers_of
        self._shelf, self._keys, self._symbols = Shelf(), dict[str, int](), list[str]()
        self._free, self._free_count, self._most_keys = np.zeros(0, np.int64), 0, _FEWEST_KEYS
        self._latest = 0  # no held tick was logged after this
        self._waiting = new_waiting(
            most_of_a_symbol=MOST_OF_A_SYMBOL, most_in_all=MOST_IN_ALL, set_back=SET_BACK
        )

    def __len__(self) -> int:
        return int(self._waiting.totals["held"])

    def _held(self) -> Ints:
        return self._waiting.heap[: len(self)]

    def symbols(self) -> list[str]:
        """Those that have a tick held."""
        return [self._symbols[key] for key in self._waiting.lines["count"].nonzero()[0].tolist()]

    def next_due(self) -> int | None:
        return int(self._waiting.slots["due"][self._waiting.heap[0]]) if self else None

    def keys_of(self, symbols: Sequence[str]) -> Ints:
        """They hold until the next call."""
        if len(self._keys) > self._most_keys:
            self.read_settings()
        keys = np.fromiter(map(self._keys.get, symbols, repeat(NONE)), np.int64, len(symbols))
        for row in (keys == NONE).nonzero()[0].tolist():
            keys[row] = self._key(symbols[row])
        return keys

    def lateness(self, keys: Ints) -> Ints:
        found: Ints = self._waiting.lines["lateness"][keys]
        return found

    def _key(self, symbol: str) -> int:
        if symbol not in self._keys:
            first = len(self._symbols)
            self._add_key(symbol)
            while first < len(self._symbols):  # its drivers, and theirs, are added meanwhile
                self._read_drivers(self._symbols[first])
                first += 1
        return self._keys[symbol]

    def _add_key(self, symbol: str) -> int:
        waiting, key = self._waiting, self._keys.setdefault(symbol, len(self._symbols))
        if key == len(waiting.lines):
            lines = np.concatenate([waiting.lines, np.zeros(key + 16, LINE)], dtype=LINE)
            drivers = np.pad(waiting.drivers, ((0, key + 16), (0, 0)), constant_values=NONE)
            self._waiting = waiting._replace(lines=lines, drivers=drivers)
        if key == len(self._symbols):
            self._symbols.append(symbol)
            self._waiting.lines["lateness"][key] = self._lateness_of(symbol)
        return key

    def _read_drivers(self, symbol: str) -> None:
        keys = list(map(self._add_key, self._drivers_of(symbol)))
        if (more := len(keys) - self._waiting.drivers.shape[1]) > 0:
            drivers = np.pad(self._waiting.drivers, ((0, 0), (0, more)), constant_values=NONE)
            self._waiting = self._waiting._replace(drivers=drivers)
        self._waiting.drivers[self._keys[symbol]] = keys + [NONE] * -more

    def note_drivers(self, symbol: str) -> None:
        """Call it when a symbol's drivers have changed."""
        if symbol in self._keys:
            for driver in self._drivers_of(symbol):
                self._key(driver)
            self._read_drivers(symbol)

    def read_settings(self) -> None:
        """Those of every symbol, anew. It forgets the symbols that have no tick held."""
        held, symbols = self._in_order(self._held()), self._symbols
        self._keys, self._symbols = {}, []
        old_keys = self._waiting.slots["key"][held].tolist()
        self._waiting.slots["key"][held] = [self._key(symbols[key]) for key in old_keys]
        self._most_keys = max(2 * len(self._keys), _FEWEST_KEYS, self._most_keys // 2)
        self._hold_only(held)

    def _in_order(self, slots: Ints) -> Ints:
        ticks = self._waiting.slots[slots]
        return slots[np.lexsort([ticks[name] for name in ("appended", "offset", "time")])]

    def _hold_only(self, slots: Ints) -> None:
        """It is quickest if they are in order."""
        self._waiting.lines["count"] = self._waiting.totals["held"] = 0
        if len(slots):
            self._waiting.slots["action"][slots] = RESTORE
            self._arrive(slots)

    def _new_slots(self, count: int) -> Ints:
        if (lacking := count - self._free_count) > 0:
            waiting, old = self._waiting, len(self._free)
            more = max(lacking, old)
            self._waiting = waiting._replace(
                slots=np.concatenate([waiting.slots, np.zeros(more, SLOT)], dtype=SLOT),
                heap=np.pad(waiting.heap, (0, more)),
                gone=np.zeros(old + more, np.int64),
            )
            self._free = np.concatenate([np.arange(old, old + more), self._free])
            self._free_count += more
            self._shelf.grow(old + more)
        self._free_count -= count
        return self._free[self._free_count : self._free_count + count].copy()

    def _free_slots(self, slots: Ints) -> None:
        self._free[self._free_count : self._free_count + len(slots)] = slots
        self._free_count += len(slots)

    def _take(self, slots: Ints) -> LoggedTicks | None:
        self._free_slots(slots)
        return self._shelf.take(slots) if len(slots) else None

    def _shelve(self, logged: LoggedTicks, **fields: Ints | int) -> Ints:
        slots, ticks = self._new_slots(count := len(logged.messages)), np.empty(count, SLOT)
        ticks["offset"] = np.fromiter(map(itemgetter(0), logged.messages), np.int64, count)
        for name, column in {"appended": logged.appended, **fields}.items():
            ticks[name] = column
        self._waiting.slots.view(f"V{SLOT.itemsize}")[slots] = ticks.view(f"V{SLOT.itemsize}")
        self._shelf.put(slots, logged)
        self._latest = max(self._latest, int(logged.appended.max()))
        return slots

    def _arrive(self, slots: Ints) -> Ints:
        """Returns those that go."""
        self._waiting.totals["gone"] = 0
        arrive(self._waiting, slots)
        return self._waiting.gone[: self._waiting.totals["gone"]]

    def _signal(self, action: int, now: int, keys: Sequence[int]) -> Ints:
        """Arrivals that are no ticks."""
        slots = self._new_slots(len(keys))
        for name, value in (("action", action), ("appended", now), ("key", keys)):
            self._waiting.slots[name][slots] = value
        self._free_slots(slots)
        return self._arrive(slots)

    def hold(
        self, logged: LoggedTicks, keys: Ints, times: Ints, actions: Ints
    ) -> LoggedTicks | None:
        """The ticks to admit in place of these, in order, if there are any."""
        due = logged.appended + self.lateness(keys)
        slots = self._shelve(logged, key=keys, time=times, due=due, action=actions)
        going = self._take(self._arrive(slots))
        if logged.useless:
            self._take(slots[actions == DROP])
        return going

    def release(self, now: int) -> LoggedTicks | None:
        """Those that are due at that log time."""
        return self._take(self._signal(DROP, now, [NONE]))

    def release_all(self, symbols: Iterable[str]) -> LoggedTicks | None:
        keys = [self._keys[symbol] for symbol in symbols if symbol in self._keys]
        return self._take(self._in_order(self._signal(EMPTY, NO_TIME, keys)))

    def logged_after(self, time: int) -> list[str]:
        """The symbols that have a tick from beyond that log time, as after a clock is set back."""
        if self._latest <= time:
            return []
        ticks = self._waiting.slots[self._held()]
        self._latest = int(ticks["appended"].max(initial=0))
        return sorted(self._symbols[key] for key in set(ticks["key"][ticks["appended"] > time]))

    def save(self) -> dict[str, list[Held]]:
        """Each symbol's ticks, in the order in which they will go."""
        saved: dict[str, list[Held]] = {symbol: [] for symbol in sorted(self.symbols())}
        if saved:
            ticks = self._waiting.slots[slots := self._in_order(self._held())]
            columns = (
                *(ticks[name].tolist() for name in Held.__struct_fields__[:-1]),
                self._shelf.records(slots),
            )
            for key, held in zip(ticks["key"].tolist(), map(Held, *columns), strict=True):
                saved[self._symbols[key]].append(held)
        return saved

    def load(self, saved: Mapping[str, list[Held]]) -> None:
        """It must hold nothing yet."""
        if not (ticks := [held for own in saved.values() for held in own]):
            return
        logged, *others = decode_batch([(h.offset, h.appended, h.record) for h in ticks])
        if others or not isinstance(logged, LoggedTicks):
            raise StateError("a record that it holds back is not a tick")
        logged.is_copied[:] = True
        keys = np.repeat(list(map(self._key, saved)), list(map(len, saved.values())))
        times, dues = np.array([(held.time, held.due) for held in ticks], np.int64).T
        self._hold_only(self._shelve(logged, key=keys, time=times, due=dues))
