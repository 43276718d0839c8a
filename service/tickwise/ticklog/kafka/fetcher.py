"""Reads committed records from the leaders of some partitions."""

import asyncio
import random
import time
from collections.abc import Collection
from typing import Any, NamedTuple

from aiokafka.protocol.fetch import FetchRequest

from ...core.retries import OutageLog
from ...errors import Unavailable
from .batches import committed_batches
from .brokers import READ_COMMITTED, Brokers, Place, by_place, by_topic
from .errors import raise_for
from .options import Address

_PARTITION_BYTES, _FETCH_BYTES = 512 * 1024, 2 * 2**20  # a larger batch still comes whole
_RETRY_SECONDS = 0.25
_OUT_OF_RANGE = 1


class Fetched(NamedTuple):
    records: list[Any]  # aiokafka's
    read_to: int  # markers, aborted records and compaction use up offsets too


class Fetcher:
    """A partition whose leader is away is asked for again, and holds up no other.

    Nothing is fetched ahead, so each answer has all that came while the last was being learned.
    """

    def __init__(self, brokers: Brokers, wait_seconds: float) -> None:
        self._brokers, self._wait_seconds = brokers, wait_seconds
        self.positions: dict[Place, int] = {}  # of those that are being read; the caller sets them
        self.ends: dict[Place, int] = {}  # before any open transaction
        self.out_of_range: set[Place] = set()  # these have left `positions`
        self._fetches: dict[asyncio.Task[Any], tuple[Address, dict[Place, int]]] = {}
        self._refreshing: asyncio.Task[None] | None = None
        self._failed: set[Place] = set()  # these wait for the refresh
        self._unwell: set[Place] = set()  # these have not been read since they failed
        self._outages = OutageLog()

    async def poll(self, seconds: float, places: Collection[Place]) -> dict[Place, Fetched]:
        """What comes for those partitions within that time."""
        self._start_fetches(places)
        tasks = [*self._fetches, *filter(None, [self._refreshing])]
        if not tasks:
            await asyncio.sleep(seconds)
            return {}
        done, _ = await asyncio.wait(tasks, timeout=seconds, return_when="FIRST_COMPLETED")
        found: dict[Place, Fetched] = {}
        for task in done:
            if task in self._fetches:
                self._collect(task, places, found)
            else:
                self._refreshing, self._failed = None, set()
        return found

    def _start_fetches(self, places: Collection[Place]) -> None:
        busy = {leader for leader, _ in self._fetches.values()}
        wanted: dict[Address, dict[Place, int]] = {}
        # Only the first partition of a fetch is sure to get a large batch.
        for place in random.sample(list(places), len(places)):
            if place not in self._failed:
                try:
                    if (leader := self._brokers.leader(place)) not in busy:
                        wanted.setdefault(leader, {})[place] = self.positions[place]
                except Unavailable as error:
                    self._fail([place], error)
        for leader, offsets in wanted.items():
            self._fetches[self._brokers.spawn(self._fetch(leader, offsets))] = leader, offsets

    async def _fetch(self, leader: Address, offsets: dict[Place, int]) -> dict[Place, Any]:
        topics = by_topic((place, (at, _PARTITION_BYTES)) for place, at in offsets.items())
        wait, began = int(1000 * self._wait_seconds), time.monotonic()
        request = FetchRequest(wait, 1, _FETCH_BYTES, READ_COMMITTED, topics)
        answer = await self._brokers.send(leader, request, self._wait_seconds + 5)
        raise_for(getattr(answer, "error_code", 0), f"a fetch from {leader}")
        found = by_place(answer.topics)
        if not any(fields[-1] for fields in found.values()):  # some brokers do not wait for records
            await asyncio.sleep(began + self._wait_seconds / 20 - time.monotonic())
        return found

    def _collect(
        self, task: asyncio.Task[Any], places: Collection[Place], found: dict[Place, Fetched]
    ) -> None:
        _, offsets = self._fetches.pop(task)
        try:
            answers = task.result()
        except Unavailable as error:
            self._fail(offsets, error)
            return
        for place, fields in answers.items():
            if place not in places or self.positions.get(place) != offsets[place]:
                continue  # it was paused or moved meanwhile
            if fields[0] == _OUT_OF_RANGE:
                self.out_of_range.add(place)
                del self.positions[place]
                continue
            try:
                fetched = self._read(place, offsets[place], *fields)
            except Unavailable as error:
                self._fail([place], error)
                continue
            if fetched.read_to > offsets[place]:
                found[place], self.positions[place] = fetched, fetched.read_to
            self._unwell.discard(place)
        if self._unwell.isdisjoint(self.positions):
            self._outages.end()

    def _read(self, place: Place, at: int, code: int, end: int, stable: int, *rest: Any) -> Fetched:
        raise_for(code, str(place))
        self.ends[place] = end if stable < 0 else stable
        aborted = next((field for field in rest if isinstance(field, list)), ())
        records, read_to = [], at
        for batch, own in committed_batches(rest[-1] or b"", aborted):
            is_begun = own and own[0].offset < at
            records += [record for record in own if record.offset >= at] if is_begun else own
            read_to = max(read_to, batch.next_offset)
        return Fetched(records, read_to)

    def _fail(self, places: Collection[Place], error: Unavailable) -> None:
        self._outages.note(error)
        self._failed.update(places)
        self._unwell.update(places)
        self._refreshing = self._refreshing or self._brokers.spawn(self._refresh())

    async def _refresh(self) -> None:
        await asyncio.sleep(_RETRY_SECONDS)
        try:
            await self._brokers.refresh({place.topic for place in self.positions})
        except Unavailable as error:
            self._outages.note(error)
