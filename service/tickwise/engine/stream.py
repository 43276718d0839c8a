"""One symbol being forecast: its settings, its models, and its saved form."""

from collections.abc import Callable, Sequence
from functools import lru_cache, partial
from typing import NamedTuple

import msgspec
from msgspec import Struct, field

from tickwise_models.detail.structs import Refitted
from tickwise_models.forecaster import Forecaster
from tickwise_models.inputs.drivers import SMALLEST
from tickwise_models.numeric import state
from tickwise_models.options import Options, Transform

from ..core.settings import StreamSettings, settings_from_text
from ..core.times import NO_TIME, parse_duration
from ..errors import NewerFormat, StateError
from ..formats.arrays import describe, unpack
from ..formats.envelope import frame, unseal
from ..formats.published import Adjustment, DriverReading, Snapshot
from ..formats.rows import Tail, new_snapshot
from .bars import Bars
from .calendars import Calendars
from .drivers import DriverHistory
from .losses import Losses
from .order import OrderFilter
from .places import Places, transforms_of
from .table import NEVER, SOURCE_BITS, StreamTable

_TIMES = ("stamped", "ahead", "heard")


class Progress(Struct, gc=False):
    """All that a stream knows outside its models."""

    symbol: str
    generation: int
    step: int = 0
    accepted: int = 0
    regime_changes: int = 0
    rejected: dict[str, int] = field(default_factory=dict)
    bars: Bars | None = None
    readings: list[DriverReading] = field(default_factory=list)  # at the latest step, by place
    order: OrderFilter = field(default_factory=OrderFilter)
    stamped: int = NO_TIME
    losses: Losses | None = None
    ignored: dict[str, int] = field(default_factory=dict)
    adjustments: list[Adjustment] = field(default_factory=list)  # as far back as its history
    ahead: int = 0
    heard: int = 0
    places: Places | None = None  # an earlier release kept them in the order of the settings


class _Saved(Struct, gc=False):
    """What changes in size comes last, so that the rest keeps its place in the pages."""

    settings: str
    added_inputs: tuple[str, ...]
    arrays_version: int
    layout: bytes
    arrays: bytes
    progress: Progress


class StreamParts(NamedTuple):
    """A stream that is in no partition."""

    progress: Progress
    settings: StreamSettings
    forecaster: Forecaster | None = None


def load_stream(data: bytes) -> StreamParts:
    saved = unseal(data, "stream", _Saved)
    if saved.arrays_version > state.VERSION:
        raise NewerFormat("its models' state", saved.arrays_version, state.VERSION)
    try:
        settings, forecaster = settings_from_text(saved.settings), None
        if saved.layout:
            places = saved.progress.places or Places(settings.drivers)
            drivers: list[Transform] = ["log"] * len(places.symbols)  # the arrays say which
            forecaster = Forecaster(settings.options, drivers, saved.added_inputs)
            forecaster.restore(
                state.migrated(unpack(saved.layout, saved.arrays), saved.arrays_version)
            )
    except (ValueError, TypeError) as error:
        first_line = " ".join(str(error).split())[:200]
        raise StateError(f"it does not fit its own settings: {first_line}") from None
    return StreamParts(saved.progress, settings, forecaster)


@lru_cache(maxsize=256)
def _layout(options: Options, drivers: tuple[Transform, ...], added: tuple[str, ...]) -> bytes:
    return describe(Forecaster(options, drivers, added).arrays())


def _missing(symbol: str) -> DriverReading:
    return DriverReading(symbol, "missing", None, None)


class StreamState:
    """Its counts are in its row of the table, where a batch changes many streams' at once."""

    def __init__(
        self,
        table: StreamTable,
        parts: StreamParts,
        driver_of: Callable[[str], DriverHistory],
        calendars: Calendars,
    ) -> None:
        progress, self.settings, _ = parts
        self.symbol, self._calendars = progress.symbol, calendars
        self.rejected = progress.rejected
        self._find_drivers(progress.places or Places(self.settings.drivers), driver_of)
        self._order, self.bars = progress.order, progress.bars
        self.losses, self.ignored = progress.losses, progress.ignored
        self.adjustments = progress.adjustments
        self.pending_settings: list[str] = []
        self.clash: str | None = None  # among the tables that match it
        self.forecaster: Forecaster | None = None
        self.inputs: frozenset[str] = frozenset()  # the names of the user's own
        self._added: tuple[str, ...] = ()
        self._layout = b""
        if self.settings.interval is not None and self.bars is None:
            self.bars = Bars(parse_duration(self.settings.interval))

        self._table, self.number = table, table.add(self.symbol)
        table.set_seen(self.number, progress.readings)
        for name in ("generation", "step", "accepted", "regime_changes", *_TIMES):
            getattr(table, name)[self.number] = getattr(progress, name)
        table.latest[self.number] = table.reached[self.number] = self.order.time
        table.has_ids[self.number] = bool(self.order.recent or self.order.spans)
        table.pool[self.number] = -1
        table.may_be_refusing[self.number] = self.losses is not None
        self._note_settings()

    @property
    def generation(self) -> int:
        return int(self._table.generation[self.number])

    @property
    def step(self) -> int:
        return int(self._table.step[self.number])

    @property
    def accepted(self) -> int:
        return int(self._table.accepted[self.number])

    @property
    def latest(self) -> int:
        """The time of its last tick."""
        return int(self._table.latest[self.number])

    @property
    def pace(self) -> float:
        """The present gap between its steps, in nanoseconds, or 0."""
        if self.forecaster is None:
            return 0.0
        _, paces = self.forecaster.pool.packer.clocks(self._table.offset[[self.number]])
        return float(paces[0])

    @property
    def order(self) -> OrderFilter:
        self._table.recent_ids.hand_over(self.number, self._order)
        return self._order

    @property
    def seen(self) -> list[DriverReading]:
        """What its latest step read, by place. At a vacant one, that was a series with no name."""
        if not (count := self._table.seen_count.item(self.number)):
            return []
        pairs = zip(self.places.symbols, self._table.seen[self.number, :count], strict=False)
        return [each if each.symbol else _missing(symbol) for symbol, each in pairs]

    @seen.setter
    def seen(self, readings: list[DriverReading]) -> None:
        self._table.set_seen(self.number, readings)

    @property
    def readings(self) -> list[DriverReading]:
        """What its latest step saw of the drivers that it has now."""
        left = self.places.left
        return [each for each in self.seen if each.symbol not in left] if left else self.seen

    def _find_drivers(self, places: Places, driver_of: Callable[[str], DriverHistory]) -> None:
        self.places, self.drivers = places, list(map(driver_of, places.symbols))

    def take_places(self, places: Places, driver_of: Callable[[str], DriverHistory]) -> None:
        """Its models must then be given the same places."""
        seen = {reading.symbol: reading for reading in self.seen}
        if any(seen[symbol].status == "ok" for symbol in seen.keys() - places.symbols):
            places = places._replace(forgot_at=self.step)
        self._find_drivers(places, driver_of)
        if self.forecaster is not None:
            self.seen = [seen.get(s) or _missing(s) for s in places.symbols]
        self._note_settings()

    def _note_settings(self) -> None:
        table, number, settings = self._table, self.number, self.settings
        table.lowest[number] = SMALLEST if settings.transform == "log" else -float("inf")
        table.interval[number] = self.bars.interval if self.bars else 0
        fixed = settings.stale_after
        table.stale_after[number] = -1 if fixed is None else parse_duration(fixed)
        table.expire_after[number] = parse_duration(settings.expire_after or "0s")
        delay = settings.max_delay
        table.max_delay[number] = (
            NEVER if delay == "any" else parse_duration(delay) if delay else -1
        )
        table.lateness[number], table.has_candles[number] = settings.hold, settings.candles
        self.note_calendar()
        table.history[number], table.is_slow[number] = settings.history, settings.is_slow
        left, table.status_unsent[number] = self.places.left, True
        table.has_former_drivers[number] = bool(left or self.places.forgot_at)
        table.level[number] = settings.level
        # One that has left is read from an empty series. Its real one is still adjusted.
        table.set_drivers(number, [0 if d.symbol in left else d.offset for d in self.drivers])
        by_clock = any(horizon.is_clock for horizon in settings.options.horizons)
        has_hours = settings.session or settings.calendar
        table.counts_steps[number] = not (self.bars or has_hours or by_clock or settings.drivers)
        self.note_bars()

    def note_calendar(self) -> None:
        self.calendar = self._calendars.of(self.settings.hours)
        self._table.set_calendar(self.number, self.calendar)

    def note_bars(self) -> None:
        """Call it when its bars have changed."""
        table, number, bars = self._table, self.number, self.bars
        if bars is not None:
            # Its last tick may come late by the lateness, and then be held for as long.
            due = bars.due + 2 * table.lateness.item(number)
            table.bar_due[number] = NEVER if bars.end is None else due
            table.reached[number] = max(table.reached.item(number), bars.closed_to, self.order.time)

    def join(self, sources: Sequence[str]) -> None:
        """Take these sources of inputs too. Its models must then be made anew."""
        self._added = tuple(dict.fromkeys((*self._added, *sources)))
        self.inputs = frozenset(self._added) - SOURCE_BITS.keys()
        self._table.sources[self.number] = sum(SOURCE_BITS.get(each, 0) for each in self._added)
        self._table.pool[self.number] = -1

    def new_forecaster(self) -> Forecaster:
        """One for its present settings and sources, which knows all that it has learned."""
        if self.forecaster is None:
            forecaster = Forecaster(self.settings.options, transforms_of(self.drivers), self._added)
        else:
            forecaster = self.forecaster.reshaped(self.settings.options, self._added)
        forecaster.set_session(self.calendar.session)
        return forecaster

    def use(self, forecaster: Forecaster, pool: int) -> None:
        self.join(forecaster.inputs.added)
        self.forecaster = forecaster
        self._layout = _layout(forecaster.options, forecaster.drivers, forecaster.inputs.added)
        self._table.pool[self.number], self._table.offset[self.number] = pool, forecaster.offset

    def reconfigure(self, wanted: StreamSettings, keep_drivers: bool) -> None:
        """Take the settings that can change in place, and note the others as pending."""
        if wanted is self.settings or wanted.text == self.settings.text:
            self.pending_settings = []
        else:
            zone = self.settings.zone
            self.settings = self.settings.adjusted(wanted, keep_drivers=keep_drivers)
            self.pending_settings = self.settings.conflicts(wanted, keep_drivers=keep_drivers)
            self.note_calendar()
            if self.forecaster is not None:
                self.forecaster.set_level(self.settings.level)
                self.forecaster.set_fee(self.settings.fee)
                self.forecaster.set_session(self.calendar.session)
                if self.settings.zone != zone:
                    self.forecaster.change_zone(self.calendar.offset(self.latest))
        self._note_settings()

    def snapshot(self) -> Snapshot | None:
        """The stream as readers are shown it, if it has learned a step."""
        if self.forecaster is None:
            return None
        changes = int(self._table.regime_changes[self.number])
        layout, detail = self.forecaster.pool.row_layout, self.forecaster.detail()
        return new_snapshot(self.symbol, self.generation, changes, layout, self.tail({}), detail)

    def tail(self, refitted: dict[str, Refitted]) -> Tail:
        if not ((places := self.places).left or places.forgot_at):
            return Tail(self.seen, refitted)
        return Tail(self.readings, refitted, places.vacant, places.forgot_at == self.step)

    def capture(self) -> Callable[[], bytes]:
        """Its saved form as of now. The checksum, which is the slow part, is left for later."""
        self.order.time = self.latest  # ticks with no ids pass the filter by
        counts = self.step, self.accepted, int(self._table.regime_changes[self.number])
        progress = Progress(
            self.symbol,
            self.generation,
            *counts,
            self.rejected,
            self.bars,
            self.seen,
            self.order,
            int(self._table.stamped[self.number]),
            self.losses,
            self.ignored,
            self.adjustments,
            int(self._table.ahead[self.number]),
            int(self._table.heard[self.number]),
            self.places,
        )
        added = self.forecaster.inputs.added if self.forecaster else ()
        arrays = self.forecaster.saved_bytes() if self.forecaster else b""
        saved = _Saved(self.settings.text, added, state.VERSION, self._layout, arrays, progress)
        return partial(frame, msgspec.msgpack.encode(saved))

    def save(self) -> bytes:
        return self.capture()()
