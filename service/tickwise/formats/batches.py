"""Reads a batch of the log's messages: runs of ticks as columns, between the control records."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import pairwise
from operator import itemgetter
from typing import NamedTuple, TypeAlias, TypeVar

import numpy as np

from tickwise_models.numeric.types import Flags, Ints

from ..core.columns import TickColumns
from ..core.parsing import decode_all, read_ticks
from ..core.ticks import SentTick, decode_tick
from ..errors import BadTick, NewerFormat
from . import records

Message: TypeAlias = tuple[int, int, bytes]  # an offset, the log's time in nanoseconds, a record

_Item = TypeVar("_Item")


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
    appended: Ints
    is_copied: Flags  # no copies of it are still to be written
    refusals: dict[int, Refusal] = field(default_factory=dict)  # these rows hold no tick
    copies: dict[int, records.Copy] = field(default_factory=dict)
    ignored: dict[int, tuple[str, ...]] = field(default_factory=dict)  # unreadable optional fields
    useless: set[int] = field(default_factory=set)  # copies that are to be passed over

    def between(self, start: int, stop: int) -> "LoggedTicks":
        def some(listed: dict[int, _Item]) -> dict[int, _Item]:
            return {row - start: listed[row] for row in range(start, stop) if row in listed}

        rows = slice(start, stop)
        columns = self.messages[rows], self.ticks[rows], self.appended[rows], self.is_copied[rows]
        return LoggedTicks(*columns, some(self.refusals), some(self.copies), some(self.ignored))


class LoggedControl(NamedTuple):
    message: Message
    record: records.Control


Logged: TypeAlias = LoggedTicks | LoggedControl


def first_newer(messages: Sequence[Message]) -> int:
    """The offset of the record at which `decode_batch` has raised NewerFormat."""
    for offset, _, data in messages:
        try:
            records.decode_own(data)
        except NewerFormat:
            return offset
        except BadTick:
            continue
    raise AssertionError("none is from a newer release")


def decode_batch(messages: Sequence[Message]) -> list[Logged]:
    """Raises NewerFormat at a record that this release cannot honour."""
    count = len(messages)
    sent, errors = decode_all(list(map(itemgetter(2), messages)))
    own = _open_own(messages, sent, errors)
    ticks, _, ignored = read_ticks(sent, errors)
    appended = np.fromiter(map(itemgetter(1), messages), np.int64, count)
    whole = LoggedTicks(messages, ticks, appended, np.zeros(count, bool), ignored=ignored)
    for row, error in errors.items():
        whole.refusals[row] = Refusal("invalid", str(error), error.symbol)
    controls = {}
    for row, record in own.items():
        if isinstance(record, records.Copied):
            whole.is_copied[row] = True
        elif isinstance(record, records.Copy):
            whole.is_copied[row], whole.copies[row] = True, record
            ignored.pop(row, None)  # its own partition counts them
        elif isinstance(record, records.Unrouted):
            facts = record.reason, record.detail, record.symbol, record.message.encode()
            whole.refusals[row] = Refusal(*facts)
        else:
            controls[row] = LoggedControl(messages[row], record)
    for row in whole.copies.keys() & errors.keys():
        del whole.copies[row]
    if not controls:
        return [whole] * bool(count)
    batch: list[Logged] = []
    for before, row in pairwise([-1, *controls, count]):
        if row > before + 1:
            batch.append(whole.between(before + 1, row))
        if row < count:
            batch.append(controls[row])
    return batch


def _open_own(
    messages: Sequence[Message], sent: list[SentTick], errors: dict[int, BadTick]
) -> dict[int, records.Control]:
    """Tickwise's own records, by row. The tick that one holds takes its place in `sent`."""
    if not (sent and isinstance(sent[-1], SentTick)):
        return {}
    marks, own = [each.tickwise for each in sent], {}
    for row in [row for row, mark in enumerate(marks) if mark is not None or row in errors]:
        try:
            if (record := records.decode_own(messages[row][2])) is None:
                continue
            own[row], sent[row] = record, SentTick()
            errors.pop(row, None)
            if isinstance(record, records.Copied | records.Copy):
                sent[row] = decode_tick(bytes(record.tick))
        except BadTick as error:
            errors[row], sent[row] = error, SentTick()
    return own
