"""Reads a partition's log, and lets nothing through that does not follow from what was learned."""

import logging
import time
from collections.abc import AsyncGenerator
from zlib import crc32

from ..core.retries import with_retries
from ..engine.books import Unbalanced
from ..formats.batches import Message
from ..store.writer import Fingerprint
from ..ticklog.base import Consumer, OutOfRange, Polled

_PROBE_SECONDS = 1.0
_ABSENCE_SECONDS = 0.5  # in which a topic could be made anew, with no fetch to fail

_logger = logging.getLogger("tickwise")


class LogGap(Exception):
    """The log does not continue from what was learned."""


def fingerprint(message: Message) -> Fingerprint:
    offset, appended, record = message
    return Fingerprint(offset, crc32(record), appended)


def _begins_with(polled: Polled, record: Fingerprint) -> bool:
    return bool(polled.messages) and fingerprint(polled.messages[0])[:2] == record[:2]


class Cursor:
    """After a break or a pause in the reading, it fetches from the last record published.

    If that is the same record as it was, then the log is still the one that was learned from.
    """

    def __init__(self, consumer: Consumer, partition: int, accept_loss: bool) -> None:
        self._consumer, self._partition, self._accept_loss = consumer, partition, accept_loss
        self.last: Fingerprint | None = None  # of what is published
        self._is_in_doubt, self._read_at = True, 0.0

    def doubt(self) -> None:
        self._is_in_doubt = True

    async def bounds(self) -> tuple[int, int]:
        return await with_retries(self._consumer.bounds, self._partition)

    async def read(self, position: int, seconds: float) -> Polled | None:
        """The records from `position`, if any come within that time."""
        began = time.monotonic()
        was_away = began - self._read_at > _ABSENCE_SECONDS
        doubted = self.last if self._is_in_doubt or was_away else None
        self._is_in_doubt = doubted is not None
        offset = doubted.offset if doubted else position
        try:
            polled = await self._consumer.fetch(self._partition, offset, seconds)
        except OutOfRange:
            start, _ = await self.bounds()
            if not offset < start <= position:
                raise LogGap(f"the log does not hold offset {offset}") from None
            self.last = None  # retention has taken that record, but none that is needed
            return None
        self._read_at = time.monotonic()
        was_frozen = self._read_at - began > seconds + _ABSENCE_SECONDS
        if self.last and not doubted and (was_frozen or (polled and polled.after_break)):
            self._is_in_doubt = True
            return None
        if polled is None:
            return None
        if polled.read_from != offset:
            raise Unbalanced(f"a batch began at {polled.read_from}, not at {offset}")
        if polled.read_to == offset:
            return None
        if doubted:
            if not _begins_with(polled, doubted):
                raise LogGap(f"record {offset} of the log is not the one that was learned")
            self._is_in_doubt = False
            if not offset < position < polled.read_to:
                return None
        self._check_whole(polled)
        return polled._replace(messages=polled.messages[1:]) if doubted else polled

    def _check_whole(self, polled: Polled) -> None:
        span = f"from offset {polled.read_from} to {polled.read_to}"
        missing = polled.read_to - polled.read_from - polled.skipped - len(polled.messages)
        if missing < 0:
            raise Unbalanced(f"a batch {span} held {len(polled.messages)} records")
        if missing:
            what = f"the log has lost {missing:,} of its records {span}, as a compacted one does"
            if not self._accept_loss:
                raise LogGap(what)
            _logger.warning(f"{what}; going on without them", extra={"partition": self._partition})

    async def _probe(self, offset: int) -> Polled | None:
        """The records at an offset that the log has reached. None if they have gone."""
        try:
            while True:
                polled = await self._consumer.fetch(self._partition, offset, _PROBE_SECONDS)
                if polled and polled.read_to > offset:
                    return polled
        except OutOfRange:
            return None

    async def look_ahead(self) -> AsyncGenerator[list[Message], None]:
        """All that the log holds now, unchecked."""
        start, end = await self.bounds()
        while start < end and (polled := await self._probe(start)):
            yield polled.messages
            start = polled.read_to

    async def has_lost(self, record: Fingerprint) -> bool:
        """Whether the log ends before a record that it once held, or has another in its place."""
        _, end = await self.bounds()
        if end <= record.offset:
            return True
        polled = await self._probe(record.offset)
        return polled is not None and not _begins_with(polled, record)

    async def first_unlearned(self, position: int) -> int:
        """Where to go on in a log that has lost its end, or was made anew.

        What is left of the old log lies before `position`, and is no later than the last record.
        """
        start, end = await self.bounds()
        stop = min(position, end) if self.last and self.last.appended else start
        while self.last and start < stop:
            polled = await self._probe(middle := (start + stop) // 2)
            if polled is None:
                start = middle + 1
            elif polled.messages and polled.messages[0][1] <= self.last.appended:
                start = min(polled.messages[0][0] + 1, stop)
            else:
                stop = middle
        return start
