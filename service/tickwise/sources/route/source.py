"""Reads the source topics into backlogs, and keeps the router's positions in Kafka."""

import asyncio
import logging
import time
from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import Any

from aiokafka import AIOKafkaConsumer, TopicPartition
from aiokafka.admin import AIOKafkaAdminClient
from aiokafka.errors import OffsetOutOfRangeError

from ...core.environment import Environment
from ...errors import Unavailable
from ...formats.records import Unrouted
from ...ticklog.kafka_client import client_options, start_admin, stop, within
from .mapping import Mapper, SourceRecord
from .merge import Backlog, Place, Position
from .routes import Route

_SECONDS = 10.0
_POLL_RECORDS = 2000
_ENDS_SECONDS = 1.0
_SURVEY_SECONDS = 5.0

_logger = logging.getLogger("tickwise")


class Source:
    """Reads every partition itself: a group would split them, and no member could merge them all.

    Any method may raise Unavailable, and is safe to repeat.
    """

    def __init__(self, environment: Environment, routes: Sequence[Route]) -> None:
        self._options = client_options(environment)
        self._group = (environment.kafka_group or f"tickwise-{environment.kafka_topic}") + "-route"
        self._mappers = {route.topic: Mapper(route) for route in routes}
        self._admin: Any = None
        self._consumer: Any = None
        self._committed: dict[Place, Position] = {}
        self._missing: set[str] = set()
        self._survey_at = self._ends_at = 0.0
        self.backlogs: dict[Place, Backlog] = {}

    async def read(self, seconds: float) -> None:
        """Refill the backlogs that are empty, and only those, which bounds memory."""
        try:
            async with within(_SECONDS):
                if time.monotonic() >= self._survey_at:
                    await self._survey()
                await self._fetch(seconds)
        except Unavailable:
            await self.close()  # records may have been dropped with the error: seek afresh
            raise

    async def commit(self, positions: Mapping[Place, Position]) -> None:
        self._committed.update(positions)
        try:
            async with within(_SECONDS):
                if self._consumer is None:
                    await self._survey()
                await self._store(positions)
        except Unavailable:
            await self.close()
            raise

    async def _store(self, positions: Mapping[Place, Position]) -> None:
        if offsets := {
            place: (position.offset, str(position.sent or ""))
            for place in self._assigned()
            if (position := positions.get(place))
        }:
            await self._consumer.commit(offsets)

    def _assigned(self) -> set[Any]:
        return set(self._consumer.assignment()) if self._consumer else set()

    async def _survey(self) -> None:
        """Connect, and follow topics and partitions as they appear."""
        if self._admin is None:
            self._admin = AIOKafkaAdminClient(**self._options)
            await start_admin(self._admin, self._options)
        # Asking about a topic that does not exist would make some brokers create it.
        topics = sorted(self._mappers.keys() & set(await self._admin.list_topics()))
        missing = self._mappers.keys() - set(topics)
        for topic in sorted(missing - self._missing):
            _logger.warning(f"topic {topic} does not exist or may not be read; waiting for it")
        self._missing = missing
        places = {
            TopicPartition(topic["topic"], partition["partition"])
            for topic in (await self._admin.describe_topics(topics) if topics else ())
            for partition in topic["partitions"]
        }
        for place in self.backlogs.keys() - places:
            self.backlogs[place].end = 0  # a deleted topic must not be waited for
        if places != self._assigned():
            await self._assign(sorted(places))
        # Brokers forget an offset that is not committed for days, as a monthly topic's would be.
        await self._store(self._committed)
        self._survey_at = time.monotonic() + _SURVEY_SECONDS

    async def _assign(self, places: list[Any]) -> None:
        await self._stop_consumer()
        if not places:
            return
        consumer = self._consumer = AIOKafkaConsumer(
            **self._options,
            group_id=self._group,
            enable_auto_commit=False,
            auto_offset_reset="none",
            isolation_level="read_committed",
            fetch_max_wait_ms=50,  # a fetch for quiet partitions delays the next for busy ones
        )
        await consumer.start()
        consumer.assign(places)
        consumer.pause(*places)
        for place in places:
            consumer.seek(place, 0)  # or aiokafka would look for a committed offset
        stored = await self._admin.list_consumer_group_offsets(self._group, partitions=places)
        starts, ends = await consumer.beginning_offsets(places), await consumer.end_offsets(places)
        for place in places:
            if place not in self.backlogs:
                position = _first_position(place, stored.get(place), starts[place])
                self.backlogs[place], self._committed[place] = Backlog(position), position
            backlog = self.backlogs[place]
            backlog.end = ends[place]
            if not starts[place] <= backlog.read_to.offset <= backlog.end:
                _skip_gap(place, backlog, starts[place])
            consumer.seek(place, backlog.read_to.offset)
        consumer.resume(*places)

    async def _fetch(self, seconds: float) -> None:
        consumer = self._consumer
        empty = [place for place in self._assigned() if not self.backlogs[place].waiting]
        if not empty:
            await asyncio.sleep(0 if consumer else seconds)  # no topic exists yet
            return
        try:
            found = await consumer.getmany(
                *empty, timeout_ms=seconds * 1000, max_records=_POLL_RECORDS
            )
        except OffsetOutOfRangeError:
            raise Unavailable("kafka", "a source no longer holds the offset being read") from None
        for place, records in found.items():
            backlog, mapper = self.backlogs[place], self._mappers[place.topic]
            for r in records:
                record = SourceRecord(r.partition, r.offset, r.timestamp, r.key, r.value or b"")
                backlog.add(r.offset, mapper.map(record))
        for place in empty:
            backlog = self.backlogs[place]
            # Transaction markers and compaction use up offsets without yielding a record.
            if (position := await consumer.position(place)) > backlog.read_to.offset:
                backlog.read_to = Position(position)
            backlog.end = max(backlog.end, consumer.last_stable_offset(place) or 0)
        # After a lull or an outage, other partitions may have a backlog that no fetch has shown.
        if found and time.monotonic() >= self._ends_at:
            for place, end in (await consumer.end_offsets(list(self._assigned()))).items():
                self.backlogs[place].end = end
            self._ends_at = time.monotonic() + _ENDS_SECONDS

    async def _stop_consumer(self) -> None:
        consumer, self._consumer = self._consumer, None
        if consumer is not None:
            await stop(consumer, seconds=0.5)

    async def close(self) -> None:
        admin, self._admin, self._survey_at = self._admin, None, 0.0
        await self._stop_consumer()
        if admin is not None:
            with suppress(Unavailable):
                async with within(0.5):
                    await admin.close()


def _first_position(place: Place, stored: Any, start: int) -> Position:
    if stored is None or stored.offset < 0:
        facts = {"topic": place[0], "partition": place[1], "offset": start}
        _logger.info("no offset is committed: reading from the earliest", extra=facts)
        return Position(start)
    sent = stored.metadata or ""
    return Position(stored.offset, int(sent) if sent.isdecimal() else 0)


def _skip_gap(place: Place, backlog: Backlog, start: int) -> None:
    """Go on from the earliest record. The report is queued, so it is logged before any commit."""
    wanted = backlog.read_to.offset
    what = (
        f"offsets {wanted} to {start - 1} expired before they were routed"
        if wanted < start
        else f"it ends before offset {wanted}, so it was truncated or made anew"
    )
    detail = f"topic {place[0]}, partition {place[1]}: {what}; reading on from {start}"
    _logger.error(detail)
    backlog.read_to = Position(start)
    backlog.waiting.append((Unrouted("source_gap", detail), backlog.read_to))
