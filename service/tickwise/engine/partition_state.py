"""The streams and drivers of one partition: how they begin and end, and what has changed."""

import logging
from collections import deque
from dataclasses import dataclass, field

import msgspec

from ..core.config import Config, StreamSettings
from ..core.ticks import Tick
from ..core.times import parse_duration
from ..formats.published import Past, Reject
from .drivers import DriverHistory
from .stream import Learned, Ledger, Stream

KEPT_REJECTS = 1000

_logger = logging.getLogger("tickwise")


class Shared(msgspec.Struct):
    """What a partition knows beyond its streams and drivers."""

    config: str
    attached: dict[str, tuple[str, ...]] = msgspec.field(default_factory=dict)  # by feeds
    isolated: dict[str, str] = msgspec.field(default_factory=dict)  # symbol: why
    generations: dict[str, int] = msgspec.field(default_factory=dict)  # the next, after a reset
    accepted: int = 0
    steps: int = 0
    rejected: dict[str, int] = msgspec.field(default_factory=dict)


@dataclass(slots=True)
class Outcome:
    """All that the records since the last flush led to."""

    learned: list[Learned] = field(default_factory=list)
    touched: dict[str, Stream] = field(default_factory=dict)
    restarted: dict[str, Past] = field(default_factory=dict)  # symbols with a new generation
    rejects: deque[Reject] = field(default_factory=lambda: deque(maxlen=KEPT_REJECTS))
    to_copy: list[tuple[int, Tick]] = field(default_factory=list)  # driver ticks, by offset
    reconfigured: bool = False


class PartitionState:
    def __init__(self, config: Config) -> None:
        self.shared = Shared(config.model_dump_json())
        self.streams: dict[str, Stream] = {}
        self.books: dict[str, DriverHistory] = {}
        self.unsaved_streams: set[str] = set()
        self.unsaved_books: set[str] = set()
        self.outcome = Outcome()
        self.use(config)

    def use(self, config: Config) -> None:
        self.config, self.max_skew = config, parse_duration(config.max_clock_skew)
        for symbol in sorted(config.all_drivers() | set(self.books)):
            self.changed_book(symbol).configure(config.settings(symbol))

    def book(self, symbol: str) -> DriverHistory:
        """A driver's book. Once a driver, a symbol stays one: a stream may still depend on it."""
        if symbol not in self.books:
            self.books[symbol] = DriverHistory(symbol)
            self.books[symbol].configure(self.config.settings(symbol))
            self.unsaved_books.add(symbol)
            self.outcome.reconfigured = True
        return self.books[symbol]

    def changed_book(self, symbol: str) -> DriverHistory:
        self.unsaved_books.add(symbol)
        return self.book(symbol)

    def wanted(self, symbol: str) -> StreamSettings:
        return self.config.settings(symbol, self.shared.attached.get(symbol, ()))

    def is_full(self) -> bool:
        return len(self.streams) >= self.config.max_streams

    def start(self, symbol: str, generation: int) -> Stream:
        stream = Stream(Ledger(symbol, generation), self.wanted(symbol), self.book)
        self.streams[symbol] = self.outcome.touched[symbol] = stream
        return stream

    def touch(self, symbol: str) -> Stream:
        stream = self.outcome.touched[symbol] = self.streams[symbol]
        return stream

    def _remove(self, symbol: str) -> Stream | None:
        outcome = self.outcome
        outcome.touched.pop(symbol, None)
        outcome.learned = [part for part in outcome.learned if part.stream.symbol != symbol]
        return self.streams.pop(symbol, None)

    def end_generation(self, symbol: str, at_least: int) -> int:
        """End a symbol's generation, and return the number of its next."""
        self.shared.isolated.pop(symbol, None)
        self.outcome.restarted[symbol] = Past()
        self.unsaved_streams.add(symbol)
        old, following = self._remove(symbol), self.shared.generations.pop(symbol, 1)
        return max(at_least, old.ledger.generation + 1 if old else following)

    def begin_generation(self, stream: Stream, generation: int, past: Past) -> None:
        stream.ledger.generation = generation
        self.streams[stream.symbol] = self.outcome.touched[stream.symbol] = stream
        self.outcome.restarted[stream.symbol] = past

    def isolate(self, symbol: str, why: str) -> None:
        """Stop a stream. It is never saved again, so its last checkpoint stays as it is."""
        self.shared.isolated[symbol] = why
        self._remove(symbol)

    def learn_waiting(self) -> None:
        for symbol, stream in list(self.outcome.touched.items()):
            try:
                learned = stream.learn()
            except Exception as error:
                _logger.exception("a stream failed and is isolated", extra={"symbol": symbol})
                self.isolate(symbol, f"it failed while learning: {error!r}")
                continue
            if learned is not None:
                self.outcome.learned.append(learned)
                self.shared.steps += len(learned.batch.steps)
