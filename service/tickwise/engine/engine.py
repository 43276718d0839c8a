"""Applies a partition's records, in order."""

from collections.abc import Callable, Iterable, Mapping
from typing import Any, Self

from ..core.config import Config
from ..core.ticks import Tick, parse_tick
from ..errors import BadTick, ConfigError, StateError
from ..formats import records
from ..formats.published import Problem, Reject, StreamStatus
from . import checkpoint, controls
from .partition_state import Outcome, PartitionState
from .refusals import describe_refusal

_KEPT_MESSAGE = 512  # bytes of a refused message

_CONTROLS: dict[type, Callable[[PartitionState, Any], None]] = {
    records.Settings: controls.reconfigure,
    records.Feed: controls.begin_feed,
    records.Reset: controls.reset,
    records.Import: controls.take_import,
}


class Engine:
    """Apply records in log order, and `flush` whenever convenient: the numbers are the same."""

    def __init__(self, start: Config | PartitionState) -> None:
        self._roster = roster = (
            start if isinstance(start, PartitionState) else PartitionState(start)
        )
        self.shared, self.streams, self.books = roster.shared, roster.streams, roster.books

    @property
    def config(self) -> Config:
        return self._roster.config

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
        roster, symbol = self._roster, tick.symbol
        time = appended if tick.time is None else tick.time
        if time - appended > roster.max_skew:
            return "future"
        if symbol in self.books:
            is_news = roster.changed_book(symbol).add(time, tick.value, tick.known_at, tick.id)
            if is_news and offset is not None:
                tick.time = time
                roster.outcome.to_copy.append((offset, tick))
        stream = roster.outcome.touched.get(symbol)
        if stream is None:
            if symbol in self.streams:
                stream = roster.touch(symbol)
            elif symbol in self.shared.isolated:
                return "isolated"
            elif roster.is_full():
                return "too_many_streams"
            else:
                stream = roster.start(symbol, self.shared.generations.pop(symbol, 1))
        refusal = stream.offer(tick, time, appended)
        if refusal is None:
            self.shared.accepted += 1
        return refusal

    def _reject(
        self, reason: str, detail: str, symbol: str | None, message: tuple[int, int, bytes]
    ) -> None:
        offset, appended, data = message
        counts = [self.shared.rejected]
        if symbol in self.streams:
            counts.append(self._roster.touch(symbol).ledger.rejected)
        for count in counts:
            count[reason] = count.get(reason, 0) + 1
        text = data[:_KEPT_MESSAGE].decode(errors="backslashreplace")
        self._roster.outcome.rejects.append(Reject(reason, detail, symbol, text, offset, appended))

    def control(self, record: records.Control, appended: int) -> None:
        """Apply one of Tickwise's own records."""
        if isinstance(record, records.Copy):
            self._take_copy(record, appended)
        elif isinstance(record, records.Heartbeat):
            self.close_bars(appended)
        else:
            self._roster.learn_waiting()  # what came before it is learned as things were
            try:
                _CONTROLS[type(record)](self._roster, record)
            except (ConfigError, StateError, ValueError) as error:
                raise BadTick(None, f"it is not a valid control record: {error}") from None

    def _take_copy(self, copy: records.Copy, appended: int) -> None:
        tick = parse_tick(bytes(copy.tick))
        # A copy can overtake the settings that make its symbol a driver here.
        if tick.symbol not in self.books and len(self.books) >= self.config.max_streams:
            return
        book = self._roster.changed_book(tick.symbol)
        if copy.offset is not None:
            if copy.offset <= book.copied_to.get(copy.partition, -1):
                return
            book.copied_to[copy.partition] = copy.offset
        time = appended if tick.time is None else tick.time
        if time - appended <= self._roster.max_skew:
            book.add(time, tick.value, tick.known_at, tick.id)

    def next_bar_due(self) -> int | None:
        """The earliest log time at which a heartbeat would close a bar."""
        dues = (stream.bar_due() for stream in self.streams.values())
        return min((due for due in dues if due is not None), default=None)

    def close_bars(self, now: int) -> None:
        for symbol, stream in self.streams.items():
            if (due := stream.bar_due()) is not None and due <= now:
                self._roster.touch(symbol).close_bar()

    def disown(self, published: Mapping[str, StreamStatus]) -> None:
        controls.disown(self._roster, published)

    def flush(self) -> Outcome:
        """Learn every step that is waiting."""
        roster = self._roster
        roster.learn_waiting()
        outcome, roster.outcome = roster.outcome, Outcome()
        roster.unsaved_streams.update(outcome.touched)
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
        return checkpoint.save(self._roster)

    @classmethod
    def load(cls, fields: Mapping[str, bytes]) -> Self:
        """Resume from a checkpoint. A stream that cannot be read is isolated."""
        return cls(checkpoint.load(fields))
