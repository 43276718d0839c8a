"""The streams and drivers of one partition: how they begin and end, and what has changed."""

from collections.abc import Callable, Iterable, Sequence
from functools import lru_cache
from operator import attrgetter

import msgspec
import numpy as np

from tickwise_models.forecaster import Forecaster
from tickwise_models.numeric.types import Flags, Ints
from tickwise_models.pool.pool import Pool, release_unused_pools

from ..core.config import Config, StreamSettings
from ..core.schedule import Schedule
from ..core.times import parse_duration
from ..formats.published import Past
from ..formats.revisions import Revision
from .calendars import Calendars
from .drivers import DriverHistory
from .gathering import Gathering, Parts
from .holding import Held, HeldTicks
from .losses import Losses
from .outcome import Outcome
from .places import Places, rearranged
from .stream import Progress, StreamParts, StreamState
from .table import StreamTable

KEPT_GENERATIONS = 100  # of the symbols that were last reset
_as_served = attrgetter("level", "stale_after", "max_delay")  # these change the latest forecast


class Shared(msgspec.Struct):
    """What a partition knows beyond its streams and drivers."""

    config: str
    attached: dict[str, tuple[str, ...]] = msgspec.field(default_factory=dict)  # by feeds
    isolated: dict[str, str] = msgspec.field(default_factory=dict)  # symbol: why
    generations: dict[str, int] = msgspec.field(default_factory=dict)  # the next, after a reset
    accepted: int = 0
    steps: int = 0
    rejected: dict[str, int] = msgspec.field(default_factory=dict)
    ignored: dict[str, int] = msgspec.field(default_factory=dict)  # unreadable fields, by name
    losses: Losses | None = None  # of the ticks that reached no stream
    adjusted: list[str] = msgspec.field(default_factory=list)  # the ids of the last adjustments
    held: dict[str, list[Held]] = msgspec.field(default_factory=dict)  # only while it is stored
    first_generation: int = 1  # of other symbols: as high as any dropped from `generations`
    gathering: Gathering = msgspec.field(default_factory=Gathering)
    schedules: dict[str, bytes] = msgspec.field(default_factory=dict)  # by calendar
    revision: Revision | None = None  # of `config`, once the log has given it one
    expired: int = 0  # streams


class PartitionState:
    """Nothing may change a stream without first touching it."""

    def __init__(self, config: Config, schedules: Iterable[Schedule] = ()) -> None:
        self.resume(Shared(config.text))
        self.table = StreamTable()
        self.streams: dict[str, StreamState] = {}
        self.numbered: dict[int, StreamState] = {}
        self.numbers: dict[str, int] = {}
        self.pools: list[Pool] = []
        self._may_have_spare_pools = False
        self.drivers: dict[str, DriverHistory] = {}
        self.driver_at: dict[int, DriverHistory] = {}  # by offset
        self.unsaved_drivers: set[str] = set()
        self.ended: set[str] = set()  # symbols whose saved stream is of an ended generation
        self.before_change: Callable[[Ints], None] | None = None  # while a checkpoint is taken
        self.outcome = Outcome()
        self.keeps_records = False  # all that the forecast topic needs of each step
        self.controls = 0  # records applied since it was loaded that are no stream's ticks
        self.now = 0  # the log's time, while one of those is applied
        self.use(config)
        self.take_schedules(schedules)

    def resume(self, shared: Shared) -> None:
        self.shared = shared
        self.held = HeldTicks(self.lateness_of, self._drivers_of)
        self.held.load(shared.held)
        shared.held = {}
        self.parts = Parts(shared.gathering)
        self.calendars = Calendars(shared.schedules)

    def saved_shared(self) -> Shared:
        return msgspec.structs.replace(self.shared, held=self.held.save())

    def attach(self, symbol: str, drivers: tuple[str, ...]) -> None:
        """Give a symbol these drivers beyond the configuration's, and no others."""
        self.shared.attached.pop(symbol, None)
        if drivers:
            self.shared.attached[symbol] = drivers
        self.held.note_drivers(symbol)

    def lateness_of(self, symbol: str) -> int:
        return self._settings_of(symbol).hold

    def _drivers_of(self, symbol: str) -> tuple[str, ...]:
        """By the configuration: whether its stream has begun would depend on the batching."""
        own = self._settings_of(symbol).drivers
        return tuple(d for d in (*own, *self.shared.attached.get(symbol, ())) if d != symbol)

    def use(self, config: Config) -> None:
        self._settings_of = lru_cache(min(2 * config.max_streams, 2**20))(config.settings)
        self.holds = config.has_lateness()
        self.held.read_settings()
        self.config, self.max_skew = config, parse_duration(config.max_clock_skew)
        # The horizons' kernel is compiled only when it is needed.
        self.config_waits = any(s.is_slow or s.horizons for s in config.distinct_settings())
        self.calendar_names = config.calendars()
        for symbol in sorted(config.all_drivers() | set(self.drivers)):
            self.configure_driver(self.changed_driver(symbol))

    def configure_driver(self, driver: DriverHistory) -> None:
        settings = self.config.settings(driver.symbol)
        driver.configure(settings, self.calendars.of(settings.hours))

    def take_schedules(self, offered: Iterable[Schedule]) -> None:
        """Nothing that is saved of a stream depends on them, so none is touched."""
        if self.calendars.update(self.calendar_names, offered):
            self.note_calendars()

    def note_calendars(self) -> None:
        """Give every stream and driver its calendar anew, and forget those that none has."""
        self.outcome.new_hours = True
        self.table.forget_calendars()
        for stream in self.streams.values():
            stream.note_calendar()
        for symbol, driver in self.drivers.items():
            driver.calendar = self.calendars.of(self.config.settings(symbol).hours)

    def driver(self, symbol: str) -> DriverHistory:
        """Once a driver, a symbol stays one: a stream may still depend on it."""
        if symbol not in self.drivers:
            self.configure_driver(self.add_driver(symbol, DriverHistory(symbol)))
            self.unsaved_drivers.add(symbol)
            self.outcome.reconfigured = True
        return self.drivers[symbol]

    def add_driver(self, symbol: str, driver: DriverHistory) -> DriverHistory:
        """No stream may yet have one of that symbol."""
        if symbol in self.drivers:
            del self.driver_at[self.drivers[symbol].offset]
        self.drivers[symbol] = self.driver_at[driver.offset] = driver
        return driver

    def are_drivers(self, symbols: Sequence[str]) -> Flags:
        return np.frombuffer(bytes(map(self.drivers.__contains__, symbols)), bool)

    def changed_driver(self, symbol: str) -> DriverHistory:
        self.unsaved_drivers.add(symbol)
        return self.driver(symbol)

    def dependants(self, symbol: str) -> list[tuple[StreamState, int]]:
        """Each stream that has a place for a driver, even one that has left, with that place."""
        driven = (each for each in self.streams.values() if symbol in each.places.symbols)
        return [(stream, stream.places.symbols.index(symbol)) for stream in driven]

    def wanted(self, symbol: str) -> StreamSettings:
        return self.config.settings(symbol, self.shared.attached.get(symbol, ()))

    def is_full(self) -> bool:
        return len(self.streams) >= self.config.max_streams

    def touch_all(self, numbers: Ints) -> None:
        if self.before_change is not None:
            self.before_change(numbers)
        self.table.touched[numbers] = self.table.unsaved[numbers] = True

    def touch(self, symbol: str) -> StreamState:
        self.touch_all(np.array([self.numbers[symbol]]))
        return self.streams[symbol]

    def add(self, parts: StreamParts) -> StreamState:
        """Take in a stream, in place of any of its symbol. It is not yet touched."""
        self._remove(parts.progress.symbol)
        stream = StreamState(self.table, parts, self.driver, self.calendars)
        stream.clash = self.config.tables.describe_clash(stream.symbol)
        self.streams[stream.symbol] = self.numbered[stream.number] = stream
        self.numbers[stream.symbol] = stream.number
        if parts.forecaster is not None:
            self.give_models(stream, parts.forecaster)
        return stream

    def give_models(self, stream: StreamState, forecaster: Forecaster) -> None:
        if forecaster.pool not in self.pools:
            self.pools.append(forecaster.pool)
        self._may_have_spare_pools |= stream.forecaster is not None
        stream.use(forecaster, self.pools.index(forecaster.pool))

    def drop_spare_pools(self) -> None:
        """Those that hold no stream. The others are numbered anew."""
        if not self._may_have_spare_pools:
            return
        self._may_have_spare_pools = False
        numbers = np.fromiter(self.numbered, np.int64, len(self.numbered))
        numbers = numbers[self.table.pool[numbers] >= 0]
        used, self.table.pool[numbers] = np.unique(self.table.pool[numbers], return_inverse=True)
        if len(used) < len(self.pools):
            self.pools = [self.pools[index] for index in used.tolist()]
            release_unused_pools()

    def give_back_memory(self) -> None:
        """That of streams which have ended. Until then, new streams take it."""
        for pool in self.pools:
            pool.blocks.trim()

    def reconfigure(self, stream: StreamState, *, keep_drivers: bool = False) -> None:
        """Give a stream those of the configuration's settings that can change in place.

        Drivers change results, so where no record of the log is applied, they must be kept.
        """
        served = _as_served(stream.settings)
        stream.reconfigure(self.wanted(stream.symbol), keep_drivers)
        if served != _as_served(stream.settings):
            self.outcome.adjusted.add(stream.symbol)
        self._place_drivers(stream)
        has, wants = stream.forecaster and stream.forecaster.options, stream.settings.options
        if has and (has.horizons, has.quantiles) != (wants.horizons, wants.quantiles):
            self.give_models(stream, stream.new_forecaster())
            self.outcome.reshaped.add(stream.symbol)

    def _place_drivers(self, stream: StreamState) -> None:
        before, drivers, forecaster = stream.places, stream.settings.drivers, stream.forecaster
        if (places := before.taken_by(drivers) if forecaster else Places(drivers)) == before:
            return
        stream.take_places(places, self.driver)
        if forecaster and places.symbols != before.symbols:
            self.give_models(stream, rearranged(forecaster, before, stream.drivers))
            self.outcome.reshaped.add(stream.symbol)
        elif forecaster:
            self.outcome.adjusted.add(stream.symbol)

    def count_ignored(self, name: str, stream: StreamState | None) -> None:
        """Count a field that was left out of a tick, for its stream too if it has one."""
        self.shared.ignored[name] = self.shared.ignored.get(name, 0) + 1
        if stream:
            stream.ignored[name] = stream.ignored.get(name, 0) + 1
            self.table.status_unsent[stream.number] = True

    def start(self, symbol: str, generation: int) -> StreamState:
        self.add(StreamParts(Progress(symbol, generation), self.wanted(symbol)))
        return self.touch(symbol)

    def _remove(self, symbol: str) -> None:
        if symbol in self.streams:
            number = self.touch(symbol).number
            for steps in self.outcome.steps:
                steps.kept[steps.numbers == number] = False
            del self.streams[symbol], self.numbered[number], self.numbers[symbol]
            self.table.remove(number)
            self._may_have_spare_pools = True

    def next_generation(self, symbol: str) -> int:
        """Of a symbol that has no stream, and is about to have one."""
        return self.shared.generations.pop(symbol, self.shared.first_generation)

    def forget_old_resets(self) -> None:
        """Every new stream then starts as high as any of the forgotten symbols would have."""
        shared = self.shared
        for symbol in list(shared.generations)[:-KEPT_GENERATIONS]:
            shared.first_generation = max(shared.first_generation, shared.generations.pop(symbol))

    def end_generation(self, symbol: str, at_least: int) -> int:
        """End a symbol's generation, and return the number of its next."""
        following = self.next_generation(symbol)
        if symbol in self.streams:
            following = self.streams[symbol].generation + 1
        self._remove(symbol)
        self.shared.isolated.pop(symbol, None)
        self.outcome.restarted[symbol] = Past()
        self.ended.add(symbol)
        return max(at_least, following)

    def begin_generation(self, parts: StreamParts, generation: int, past: Past) -> StreamState:
        parts.progress.generation = generation
        self.outcome.restarted[parts.progress.symbol] = past
        return self.touch(self.add(parts).symbol)

    def isolate(self, symbol: str, why: str) -> None:
        """Stop a stream. It is never saved again, so its last checkpoint stays as it is."""
        self.shared.isolated[symbol] = why
        self._remove(symbol)
