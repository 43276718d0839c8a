"""The streams and drivers of one partition, and what each kind of record does to them."""

import logging
from collections import deque
from collections.abc import Iterable, Mapping
from typing import NamedTuple, Self

from msgspec import Struct, field

from .. import records
from ..config import Config, StreamSettings, make_config
from ..envelope import DRIVER_FIELD, ENGINE_FIELD, STREAM_FIELD, seal, unseal
from ..errors import BadTick, ConfigError, StateError
from ..published import Past, Problem, Reject, StreamStatus
from ..ticks import Tick, check_symbol, parse_tick
from ..times import parse_duration
from ..transfer import Parcel, open_parcel
from .drivers import DriverBook
from .refusals import describe_refusal
from .stream import Learned, Ledger, Stream

KEPT_REJECTS = 1000
_KEPT_MESSAGE = 512  # bytes of a refused message

_logger = logging.getLogger("tickwise")


class _Shared(Struct):
    """What a partition knows beyond its streams and drivers."""

    config: str
    attached: dict[str, tuple[str, ...]] = field(default_factory=dict)  # drivers added by feeds
    isolated: dict[str, str] = field(default_factory=dict)  # symbol: why
    generations: dict[str, int] = field(
        default_factory=dict
    )  # the next, of symbols that were reset
    accepted: int = 0
    steps: int = 0
    rejected: dict[str, int] = field(default_factory=dict)


class Outcome(NamedTuple):
    """All that the records since the last flush led to."""

    learned: list[Learned]
    touched: list[Stream]
    restarted: dict[str, Past]  # symbols that have a new generation
    rejects: Iterable[Reject]  # the latest of them
    to_copy: list[tuple[int, Tick]]  # plain driver ticks, with their offsets
    reconfigured: bool


class Engine:
    """Apply records in log order, and `flush` whenever convenient: the numbers are the same."""

    def __init__(self, config: Config) -> None:
        self.shared = _Shared(config.model_dump_json())
        self.streams: dict[str, Stream] = {}
        self.books: dict[str, DriverBook] = {}
        self._unsaved_streams: set[str] = set()
        self._unsaved_books: set[str] = set()
        self._start_outcome()
        self._use(config)

    def _start_outcome(self) -> None:
        self._learned: list[Learned] = []
        self._touched: dict[str, Stream] = {}
        self._restarted: dict[str, Past] = {}
        self._rejects: deque[Reject] = deque(maxlen=KEPT_REJECTS)
        self._to_copy: list[tuple[int, Tick]] = []
        self._reconfigured = False

    def apply(self, messages: Iterable[tuple[int, int, bytes]]) -> None:
        """Apply messages from the log: each an offset, a log time and a record."""
        decode, take = records.decode, self.take
        for offset, appended, data in messages:
            try:
                record = decode(data)
                if isinstance(record, Tick):
                    tick, refusal = record, take(record, appended, offset)
                elif isinstance(record, records.Copied):
                    tick = parse_tick(bytes(record.tick))
                    refusal = take(tick, appended)
                elif isinstance(record, records.Unrouted):
                    source = (offset, appended, record.message.encode())
                    self._reject(record.reason, record.detail, record.symbol, source)
                    continue
                else:
                    self.control(record, appended)
                    continue
            except BadTick as error:
                self._reject("invalid", str(error), error.symbol, (offset, appended, data))
                continue
            if refusal:
                detail = describe_refusal(refusal, self.streams.get(tick.symbol))
                self._reject(refusal, detail, tick.symbol, (offset, appended, data))

    def take(self, tick: Tick, appended: int, offset: int | None = None) -> str | None:
        """Admit a tick and return None, or return the reason for refusing it.

        With an `offset`, a driver's tick is also listed for copying to other partitions.
        """
        symbol = tick.symbol
        time = appended if tick.time is None else tick.time
        if time - appended > self._max_skew:
            return "future"
        if symbol in self.books and self._note_driver(tick, time) and offset is not None:
            tick.time = time
            self._to_copy.append((offset, tick))
        stream = self._touched.get(symbol)
        if stream is None:
            if symbol in self.shared.isolated:
                return "isolated"
            stream = self.streams.get(symbol)
            if stream is None:
                if len(self.streams) >= self.config.max_streams:
                    return "too_many_streams"
                stream = self._start_stream(symbol, self.shared.generations.pop(symbol, 1))
            self._touched[symbol] = stream
        refusal = stream.offer(tick, time, appended)
        if refusal is None:
            self.shared.accepted += 1
        return refusal

    def _note_driver(self, tick: Tick, time: int) -> bool:
        self._unsaved_books.add(tick.symbol)
        return self.books[tick.symbol].add(time, tick.value, tick.known_at, tick.id)

    def _reject(
        self, reason: str, detail: str, symbol: str | None, message: tuple[int, int, bytes]
    ) -> None:
        offset, appended, data = message
        counts = [self.shared.rejected]
        if symbol in self.streams:
            self._touched[symbol] = self.streams[symbol]
            counts.append(self.streams[symbol].ledger.rejected)
        for count in counts:
            count[reason] = count.get(reason, 0) + 1
        text = data[:_KEPT_MESSAGE].decode(errors="backslashreplace")
        self._rejects.append(Reject(reason, detail, symbol, text, offset, appended))

    def control(self, record: records.Control, appended: int) -> None:
        """Apply one of Tickwise's own records."""
        try:
            match record:
                case records.Copy():
                    self._take_copy(record, appended)
                case records.Heartbeat():
                    self.close_bars(appended)
                case records.Settings():
                    self._reconfigure(make_config(record.config))
                case records.Feed():
                    self._begin_feed(check_symbol(record.symbol), record.drivers)
                case records.Reset():
                    self._reset(record)
                case records.Import():
                    self._import(open_parcel(record.parcel), record.generation)
        except (ConfigError, StateError, ValueError) as error:
            raise BadTick(None, f"it is not a valid control record: {error}") from None

    def _take_copy(self, copy: records.Copy, appended: int) -> None:
        tick = parse_tick(bytes(copy.tick))
        # A copy can overtake the settings that make its symbol a driver here.
        if tick.symbol not in self.books and len(self.books) >= self.config.max_streams:
            return
        book = self.book(tick.symbol)
        if copy.offset is not None:
            if copy.offset <= book.copied_to.get(copy.partition, -1):
                return
            book.copied_to[copy.partition] = copy.offset
        time = appended if tick.time is None else tick.time
        if time - appended <= self._max_skew:
            self._note_driver(tick, time)
        self._unsaved_books.add(tick.symbol)

    def next_bar_due(self) -> int | None:
        """The earliest log time at which a heartbeat would close a bar."""
        dues = (stream.bar_due() for stream in self.streams.values())
        return min((due for due in dues if due is not None), default=None)

    def close_bars(self, now: int) -> None:
        for symbol, stream in self.streams.items():
            if (due := stream.bar_due()) is not None and due <= now:
                stream.close_bar()
                self._touched[symbol] = stream

    def book(self, symbol: str) -> DriverBook:
        """A driver's book. Once a driver, a symbol stays one: a stream may still depend on it."""
        if symbol not in self.books:
            self.books[symbol] = DriverBook(symbol)
            self.books[symbol].configure(self.config.settings(symbol))
            self._unsaved_books.add(symbol)
            self._reconfigured = True
        return self.books[symbol]

    def _wanted(self, symbol: str) -> StreamSettings:
        return self.config.settings(symbol, self.shared.attached.get(symbol, ()))

    def _start_stream(self, symbol: str, generation: int) -> Stream:
        stream = Stream(Ledger(symbol, generation), self._wanted(symbol), self.book)
        self.streams[symbol] = self._touched[symbol] = stream
        return stream

    def _use(self, config: Config) -> None:
        self.config, self._max_skew = config, parse_duration(config.max_clock_skew)
        for symbol in sorted(config.all_drivers() | set(self.books)):
            self.book(symbol).configure(config.settings(symbol))
        self._unsaved_books.update(self.books)

    def _reconfigure(self, config: Config) -> None:
        if (text := config.model_dump_json()) == self.shared.config:
            return
        self._learn_waiting()
        self.shared.config, self._reconfigured = text, True
        self._use(config)
        for symbol in list(self.streams):
            self._adjust(symbol)

    def _adjust(self, symbol: str) -> None:
        """Bring a stream as close to the configuration as can be done without losing anything."""
        stream = self._touched[symbol] = self.streams[symbol]
        if stream.ledger.accepted:
            stream.adjust(self._wanted(symbol))
        else:
            fresh = self._start_stream(symbol, stream.ledger.generation)
            fresh.ledger.rejected = stream.ledger.rejected

    def _begin_feed(self, symbol: str, drivers: tuple[str, ...]) -> None:
        self._learn_waiting()
        stream = self.streams.get(symbol)
        is_new = stream is None or not stream.ledger.accepted
        if drivers and is_new and len(self.shared.attached) < self.config.max_streams:
            self._attach(symbol, drivers)
            if stream is not None:
                self._adjust(symbol)
        for name in (symbol, *drivers):
            if name in self.streams:
                self.streams[name].ledger.gate.in_span = False
                self._touched[name] = self.streams[name]

    def _attach(self, symbol: str, drivers: tuple[str, ...]) -> None:
        for driver in self.config.settings(symbol, drivers).drivers:
            self.book(driver)
        self.shared.attached.pop(symbol, None)
        if more := tuple(d for d in drivers if d not in self.config.settings(symbol).drivers):
            self.shared.attached[symbol] = more

    def _reset(self, record: records.Reset) -> None:
        symbol = record.symbol
        self._learn_waiting()
        self.shared.attached.pop(symbol, None)
        if symbol in self.books and not record.keep_driver:
            self.books[symbol].clear()
            self._unsaved_books.add(symbol)
        if symbol in self.streams or symbol in self.shared.isolated:
            self.shared.generations[symbol] = self._take_down(symbol, record.generation)

    def _import(self, parcel: Parcel, generation: int) -> None:
        symbol = check_symbol(parcel.symbol)
        self._learn_waiting()
        if not parcel.stream:
            values = unseal(parcel.driver, DriverBook) if parcel.driver else DriverBook(symbol)
            self.book(symbol).absorb(values)
            self._unsaved_books.add(symbol)
            return
        old, stream = self.streams.get(symbol), Stream.load(parcel.stream, self.book)
        if stream.symbol != symbol:
            raise StateError(f"it holds {stream.symbol!r}, not {symbol!r}")
        if old is None and len(self.streams) >= self.config.max_streams:
            raise StateError("the partition has max_streams streams already")
        parcel.past.behind = old is not None and old.ledger.gate.time > stream.ledger.gate.time
        self._put_up(stream, self._take_down(symbol, generation), parcel.past)
        self._attach(symbol, stream.settings.drivers)
        stream.adjust(self._wanted(symbol))

    def _take_down(self, symbol: str, at_least: int) -> int:
        """End a symbol's generation, and return the number of its next."""
        self.shared.isolated.pop(symbol, None)
        self._learned = [part for part in self._learned if part.stream.symbol != symbol]
        self._restarted[symbol] = Past()
        self._unsaved_streams.add(symbol)
        self._touched.pop(symbol, None)
        old = self.streams.pop(symbol, None)
        following = self.shared.generations.pop(symbol, 1)
        return max(at_least, old.ledger.generation + 1 if old else following)

    def disown(self, published: Mapping[str, StreamStatus]) -> None:
        """Start a new generation wherever readers have seen steps that cannot be replayed."""
        for symbol, status in published.items():
            stream = self.streams.get(symbol)
            if symbol in self.shared.isolated or (
                stream is not None
                and (stream.ledger.generation, stream.ledger.step)
                == (status.generation, status.step)
            ):
                continue
            generation = self._take_down(symbol, status.generation + 1)
            if stream is None:
                self.shared.generations[symbol] = generation
            else:
                self._put_up(stream, generation, Past(stream.ledger.step + 1))

    def _put_up(self, stream: Stream, generation: int, past: Past) -> None:
        stream.ledger.generation = generation
        self.streams[stream.symbol] = self._touched[stream.symbol] = stream
        self._restarted[stream.symbol] = past

    def _learn_waiting(self) -> None:
        for symbol, stream in list(self._touched.items()):
            try:
                learned = stream.learn()
            except Exception as error:
                _logger.exception("a stream failed and is isolated", extra={"symbol": symbol})
                self._isolate(symbol, f"it failed while learning: {error!r}")
                continue
            if learned is not None:
                self._learned.append(learned)
                self.shared.steps += len(learned.batch.steps)

    def _isolate(self, symbol: str, why: str) -> None:
        """Stop a stream. It is never saved again, so its last checkpoint stays as it is."""
        self.shared.isolated[symbol] = why
        self.streams.pop(symbol, None)
        self._touched.pop(symbol, None)
        self._learned = [part for part in self._learned if part.stream.symbol != symbol]

    def flush(self) -> Outcome:
        """Learn every step that is waiting."""
        self._learn_waiting()
        self._unsaved_streams.update(self._touched)
        outcome = Outcome(
            self._learned,
            list(self._touched.values()),
            self._restarted,
            self._rejects,
            self._to_copy,
            self._reconfigured,
        )
        self._start_outcome()
        return outcome

    def may_wait(self) -> bool:
        """Whether a flush could have to wait for a refit."""
        return any(stream.settings.options.refits for stream in self.streams.values())

    def problems(self) -> list[Problem]:
        found = [
            Problem("isolated", f"{why}. Its stored state is kept; import or reset it", symbol)
            for symbol, why in self.shared.isolated.items()
        ]
        for symbol, stream in self.streams.items():
            if stream.pending_settings:
                detail = (
                    f"it has learned with other settings ({', '.join(stream.pending_settings)}) "
                    "and keeps them until `tickwise feed --replace` or `tickwise state reset`"
                )
                found.append(Problem("settings", detail, symbol))
        return found

    def save(self) -> dict[str, bytes]:
        """The checkpoint fields changed since the last call, empty if deleted. Flush first."""
        fields = {ENGINE_FIELD: seal(self.shared)}
        for symbol in self._unsaved_streams - self.shared.isolated.keys():
            stream = self.streams.get(symbol)
            fields[STREAM_FIELD + symbol] = stream.save() if stream else b""
        for symbol in self._unsaved_books:
            fields[DRIVER_FIELD + symbol] = seal(self.books[symbol])
        self._unsaved_streams, self._unsaved_books = set(), set()
        return fields

    @classmethod
    def load(cls, fields: Mapping[str, bytes]) -> Self:
        """Resume from a checkpoint. A stream that cannot be read is isolated."""
        shared = unseal(fields.get(ENGINE_FIELD, b""), _Shared)
        try:
            engine = cls(Config.model_validate_json(shared.config))
        except ValueError:
            raise StateError("its configuration is not one that this release reads") from None
        engine.shared = shared
        for name, data in sorted(fields.items()):  # so drivers come before the streams they drive
            if name.startswith(DRIVER_FIELD):
                engine._load_book(name.removeprefix(DRIVER_FIELD), data)
            elif name.startswith(STREAM_FIELD):
                engine._load_stream(name.removeprefix(STREAM_FIELD), data)
        engine._unsaved_books.clear()
        return engine

    def _load_book(self, symbol: str, data: bytes) -> None:
        try:
            self.books[symbol] = unseal(data, DriverBook)
        except StateError as error:
            self.book(symbol)  # its streams say that it is missing until its next tick
            _logger.error(
                f"a driver's checkpoint cannot be read: {error}", extra={"symbol": symbol}
            )

    def _load_stream(self, symbol: str, data: bytes) -> None:
        if symbol in self.shared.isolated:
            return
        try:
            self.streams[symbol] = Stream.load(data, self.book)
        except StateError as error:
            self._isolate(symbol, f"its checkpoint cannot be read: {error}")
        else:
            self.streams[symbol].adjust(self._wanted(symbol))
