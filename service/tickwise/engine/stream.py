"""One symbol being forecast: what it admits, what waits to be learned, and its saved form."""

from collections.abc import Callable
from operator import attrgetter
from typing import NamedTuple, Self

from msgspec import Struct, field

from tickwise_models.forecaster import Forecaster
from tickwise_models.numeric.batch import Batch
from tickwise_models.options import Transform

from ..core.config import StreamSettings, settings_from_text
from ..core.ticks import Tick
from ..core.times import EARLIEST, parse_duration
from ..errors import StateError
from ..formats.arrays import Packer, unpack
from ..formats.envelope import seal, unseal
from ..formats.published import DriverReading, Event, Snapshot, StreamStatus
from .bars import Bars
from .drivers import DriverHistory
from .events import find_events, name_findings
from .order import OrderFilter

_SMALLEST_PRICE = 1e-100  # the ratio of two prices must stay finite


class Ledger(Struct):
    """All that a stream knows outside its models."""

    symbol: str
    generation: int
    step: int = 0
    accepted: int = 0
    regime_changes: int = 0
    rejected: dict[str, int] = field(default_factory=dict)
    gate: OrderFilter = field(default_factory=OrderFilter)
    bars: Bars | None = None
    readings: list[DriverReading] = field(default_factory=list)  # at the latest step


class _Saved(Struct):
    settings: str
    ledger: Ledger
    layout: bytes = b""
    arrays: bytes = b""


class Learned(NamedTuple):
    """Consecutive steps of a stream."""

    stream: "Stream"
    first_step: int
    batch: Batch
    events: list[Event]


class Stream:
    """Ticks are admitted one by one, and the steps that they make are learned in batches.

    A step's drivers are read when it is admitted, so batching cannot change what it sees.
    """

    def __init__(
        self, ledger: Ledger, settings: StreamSettings, book_of: Callable[[str], DriverHistory]
    ) -> None:
        self.ledger, self.settings = ledger, settings
        self.symbol = ledger.symbol
        self.pending_settings: list[str] = []
        if settings.interval is not None and ledger.bars is None:
            ledger.bars = Bars(parse_duration(settings.interval))
        self.books = [book_of(driver) for driver in settings.drivers]
        self._lowest = _SMALLEST_PRICE if settings.transform == "log" else -float("inf")
        self._forecaster: Forecaster | None = None
        self._packer: Packer | None = None
        self._times: list[int] = []
        self._values: list[float] = []
        self._drivers: list[float] = []
        self._spans: list[float] = []

    def offer(self, tick: Tick, time: int, appended: int) -> str | None:
        """Admit a tick and return None, or return the reason for refusing it."""
        ledger = self.ledger
        bars = ledger.bars
        if tick.value < self._lowest:
            return "not_positive"
        if bars is None and tick.id is None and tick.high is None and not self.books:
            # The commonest case, spelt out: the calls below are a tenth of the engine's time.
            gate = ledger.gate
            if time >= gate.time and not gate.ids:
                gate.time, gate.in_span = time, False
                ledger.accepted += 1
                self._times.append(time)
                self._values.append(tick.value)
                self._spans.append(0.0)
                return None
        if bars is not None and time < bars.closed_to:
            return ledger.gate.why_old(time, tick.id)
        if refusal := ledger.gate.admit(time, tick.id):
            return refusal
        ledger.accepted += 1
        if bars is None:
            span = 0.0 if tick.high is None or tick.low is None else tick.high - tick.low
            self._add_step(time, tick.value, span)
        else:
            if bars.end is not None and time >= bars.end:
                self._add_step(*bars.take())
            bars.add(tick, time, appended)
        return None

    def bar_due(self) -> int | None:
        """The log time from which a heartbeat would close the open bar, if there is one."""
        bars = self.ledger.bars
        return None if bars is None or bars.end is None else bars.due

    def close_bar(self) -> None:
        assert self.ledger.bars is not None
        self._add_step(*self.ledger.bars.take())

    def _add_step(self, time: int, value: float, span: float) -> None:
        self._times.append(time)
        self._values.append(value)
        self._spans.append(span)
        if self.books:
            self._drivers += [book.value_at(time) for book in self.books]
            self.ledger.readings = [book.reading_at(time) for book in self.books]

    def learn(self) -> Learned | None:
        """Learn the steps that are waiting."""
        if not self._times:
            return None
        forecaster, ledger = self._models(), self.ledger
        waiting = self._times, self._values, self._drivers, self._spans
        self._times, self._values, self._drivers, self._spans = [], [], [], []
        regime, first_step = int(forecaster.latest.steps["regime"][0]), ledger.step + 1
        batch = forecaster.run(*waiting)
        ledger.step += len(batch.steps)
        events = find_events(batch.steps, first_step, regime)
        if events:
            ledger.regime_changes += sum(event.kind == "regime" for event in events)
        if forecaster.findings:
            events += name_findings(
                forecaster.findings, batch.steps, first_step, self.settings.drivers
            )
            events.sort(key=attrgetter("step"))
        return Learned(self, first_step, batch, events)

    def _models(self) -> Forecaster:
        if self._forecaster is None:
            transforms: list[Transform] = ["log" if b.log else "difference" for b in self.books]
            self._forecaster = Forecaster(self.settings.options, transforms)
            self._packer = Packer(self._forecaster.arrays())  # now, to keep checkpoints short
        return self._forecaster

    def adjust(self, wanted: StreamSettings) -> None:
        """Take the settings that can change in place, and note the others as pending."""
        if wanted is self.settings or wanted.text == self.settings.text:
            self.pending_settings = []
            return
        self.settings = self.settings.adjusted(wanted)
        self.pending_settings = self.settings.conflicts(wanted)
        if self._forecaster is not None:
            self._forecaster.set_level(self.settings.level)

    def snapshot(self) -> Snapshot | None:
        """The stream as of its latest learned step, if it has one."""
        if self._forecaster is None:
            return None
        settings, ledger = self.settings, self.ledger
        return Snapshot(
            self.symbol,
            ledger.generation,
            settings.transform,
            settings.antecedent,
            settings.lags,
            ledger.readings,
            self._forecaster.outlook(),
            ledger.regime_changes,
        )

    def status(self) -> StreamStatus:
        ledger = self.ledger
        return StreamStatus(
            ledger.generation,
            ledger.step,
            ledger.accepted,
            ledger.rejected,
            self.settings.drivers,
            self.settings.history,
            ledger.gate.time if ledger.gate.time >= EARLIEST else None,
            self.pending_settings,
        )

    def save(self) -> bytes:
        assert not self._times, "steps are waiting to be learned"
        saved = _Saved(self.settings.text, self.ledger)
        if self._packer is not None:
            saved.layout, saved.arrays = self._packer.layout, self._packer.data()
        return seal(saved)

    @classmethod
    def load(cls, data: bytes, book_of: Callable[[str], DriverHistory]) -> Self:
        saved = unseal(data, _Saved)
        try:
            stream = cls(saved.ledger, settings_from_text(saved.settings), book_of)
            if saved.layout:
                stream._models().restore(unpack(saved.layout, saved.arrays))
        except (ValueError, TypeError) as error:
            first_line = " ".join(str(error).split())[:200]
            raise StateError(f"it does not fit its own settings: {first_line}") from None
        return stream
