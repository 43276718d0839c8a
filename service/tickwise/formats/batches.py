"""Reads a batch of the log's messages: runs of ticks as columns, between the control records."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple, TypeAlias

from ..core.columns import TickColumns, parse_columns
from ..core.ticks import Tick, parse_tick
from ..errors import BadTick, NewerFormat
from . import records

Message: TypeAlias = tuple[int, int, bytes]  # an offset, the log's time in nanoseconds, a record


class Refusal(NamedTuple):
    reason: str
    detail: str
    symbol: str | None
    text: bytes | None = None  # what to keep of it, if not the message itself
    cause: str | None = None  # of the loss, if the reason does not say it all; "" if none is lost
    behind: int = 0  # how late it was


@dataclass(slots=True)
class LoggedTicks:
    """A row for each message. Those that are not plain ticks are listed, by row."""

    messages: Sequence[Message]
    ticks: TickColumns
    refusals: dict[int, Refusal] = field(default_factory=dict)  # these rows hold no tick
    copies: dict[int, records.Copy] = field(default_factory=dict)
    copied: set[int] = field(default_factory=set)  # no copies of these are still to be written
    useless: set[int] = field(default_factory=set)  # copies that are to be passed over
    ignored: dict[int, tuple[str, ...]] = field(default_factory=dict)  # unreadable optional fields


class LoggedControl(NamedTuple):
    message: Message
    record: records.Control


Logged: TypeAlias = LoggedTicks | LoggedControl


def first_newer(messages: Sequence[Message]) -> int:
    """The offset of the record at which `decode_batch` has raised NewerFormat."""
    for offset, _, data in messages:
        try:
            records.decode(data)
        except NewerFormat:
            return offset
        except BadTick:
            continue
    raise AssertionError("none is from a newer release")


def decode_batch(messages: Sequence[Message]) -> list[Logged]:
    """Raises NewerFormat at a record that this release cannot honour."""
    ticks, unread = parse_columns([message[2] for message in messages])
    batch: list[Logged] = []
    run, start = LoggedTicks(messages, ticks), 0

    def end_run(stop: int) -> None:
        if stop > start:
            run.messages, run.ticks = messages[start:stop], ticks[start:stop]
            batch.append(run)

    def put(row: int, tick: Tick) -> None:
        ticks.put(row, tick)
        if tick.ignored:
            run.ignored[row - start] = tick.ignored

    for row in unread:
        try:
            record = records.decode(messages[row][2])
            if isinstance(record, Tick):
                put(row, record)
            elif isinstance(record, records.Copied):
                put(row, parse_tick(bytes(record.tick)))
                run.copied.add(row - start)
            elif isinstance(record, records.Copy):
                ticks.put(row, parse_tick(bytes(record.tick)))
                run.copies[row - start] = record
            elif isinstance(record, records.Unrouted):
                facts = record.reason, record.detail, record.symbol, record.message.encode()
                run.refusals[row - start] = Refusal(*facts)
            else:
                end_run(row)
                batch.append(LoggedControl(messages[row], record))
                run, start = LoggedTicks(messages, ticks), row + 1
        except BadTick as error:
            run.refusals[row - start] = Refusal("invalid", str(error), error.symbol)
    end_run(len(messages))
    return batch
