"""Reads committed records from the leaders of some partitions."""

import asyncio
import random
import time
from collections import defaultdict
from collections.abc import Collection
from dataclasses import dataclass, field
from typing import Any, NamedTuple, TypeAlias

from ...core.retries import OutageLog
from ...errors import Unavailable
from .batches import read_committed
from .brokers import Brokers, TopicPartition, by_partition
from .connection import Connection
from .epochs import LeaderEpoch, LeaderFetch
from .errors import (
    FENCED_LEADER_EPOCH,
    OFFSET_OUT_OF_RANGE,
    UNKNOWN_LEADER_EPOCH,
    Refused,
    raise_for,
)

_RETRY_SECONDS = 0.25
_REFRESH_SECONDS = 5.0  # a leader that is cut off from its cluster gives no error, and no records

_Wanted: TypeAlias = dict[TopicPartition, tuple[int, int]]  # an offset and a leader epoch
_Origin: TypeAlias = tuple[Connection, int, int]  # with its generation, and the leader epoch


class Fetched(NamedTuple):
    """Offsets that are neither among the records nor skipped are a hole, such as compaction's."""

    records: list[Any]  # aiokafka's
    read_to: int
    read_from: int
    skipped: int  # transactions' markers, and aborted records
    after_break: bool  # the log before `read_from` may no longer be the one that was read


@dataclass
class _Partition:
    epoch: LeaderEpoch = field(default_factory=LeaderEpoch)
    origin: _Origin | None = None  # of the last answer that was used; None after a break
    high_watermark: int = 0


class _Answer(NamedTuple):
    partitions: dict[TopicPartition, tuple[Any, ...]]
    generation: int


class Fetcher:
    """A partition whose leader is away is asked for again, and holds up no other.

    Nothing is fetched ahead, so each answer has all that came while the last was being learned.

    A break is a failed fetch, a new connection (the first too), an election, or a log that has
    shrunk. The partition's next `Fetched` reports it, with no records if none have come.
    """

    def __init__(self, brokers: Brokers, wait_seconds: float) -> None:
        self._brokers = brokers
        self.wait_seconds = wait_seconds  # for which a broker may hold back the next fetch
        self.positions: dict[TopicPartition, int] = {}  # of those being read; the caller sets them
        self.ends: dict[TopicPartition, int] = {}  # before any open transaction
        self.out_of_range: set[TopicPartition] = set()  # these have left `positions`
        self.troubles: dict[TopicPartition, str] = {}  # why each cannot be read now
        self._partitions: dict[TopicPartition, _Partition] = defaultdict(_Partition)
        self._fetches: dict[asyncio.Task[_Answer], tuple[Connection, _Wanted]] = {}
        self._refreshing: asyncio.Task[None] | None = None
        self._refreshed_at = time.monotonic()
        self._failed: set[TopicPartition] = set()  # these wait for the refresh
        self._outages = OutageLog()
        self._throttles = OutageLog("waiting")  # apart, since they come and go with each fetch

    async def poll(
        self, seconds: float, places: Collection[TopicPartition]
    ) -> dict[TopicPartition, Fetched]:
        """What comes for those partitions within that time."""
        for place in self.troubles.keys() - self.positions.keys():
            del self.troubles[place]
        if self.positions and time.monotonic() > self._refreshed_at + _REFRESH_SECONDS:
            self._start_refresh()
        self._start_fetches(places)
        tasks: list[asyncio.Task[Any]] = [*self._fetches, *filter(None, [self._refreshing])]
        if not tasks:
            await asyncio.sleep(seconds)
            return {}
        done, _ = await asyncio.wait(tasks, timeout=seconds, return_when="FIRST_COMPLETED")
        if self._refreshing in done:
            self._refreshing, self._failed = None, set()
        found: dict[TopicPartition, Fetched] = {}
        for task in done & self._fetches.keys():
            self._collect(task, places, found)
        return found

    def _start_fetches(self, places: Collection[TopicPartition]) -> None:
        busy = {connection for connection, _ in self._fetches.values()}
        fetches: dict[Connection, _Wanted] = defaultdict(dict)
        # Only the first partition of a fetch is sure to get a large batch.
        for place in random.sample(list(places), len(places)):
            if place in self._failed:
                continue
            try:
                connection = self._brokers.data_connection(self._brokers.leader(place))
            except Unavailable as error:
                self._fail([place], error)
                continue
            if throttle := connection.throttle:
                self._throttles.note(throttle)
                self.troubles[place] = throttle.cause
            if connection not in busy:
                epoch = self._partitions[place].epoch.guess
                fetches[connection][place] = self.positions[place], epoch
        for connection, wanted in fetches.items():
            self._fetches[self._brokers.spawn(self._fetch(connection, wanted))] = connection, wanted

    async def _fetch(self, connection: Connection, wanted: _Wanted) -> _Answer:
        if throttle := connection.throttle:
            await asyncio.sleep(throttle.seconds)
        wait, began = self.wait_seconds, time.monotonic()
        answer = await connection.send(LeaderFetch(wait, wanted), wait + 5)
        raise_for(getattr(answer, "error_code", 0), "a fetch")
        found = _Answer(by_partition(answer.topics), connection.generation)
        if not any(fields[0] or fields[-1] for fields in found.partitions.values()):
            await asyncio.sleep(began + wait / 20 - time.monotonic())  # some brokers do not wait
        return found

    def _collect(
        self,
        task: asyncio.Task[_Answer],
        places: Collection[TopicPartition],
        found: dict[TopicPartition, Fetched],
    ) -> None:
        connection, wanted = self._fetches.pop(task)
        try:
            answers, generation = task.result()
        except Unavailable as error:
            self._fail(wanted, error)
            return
        for place, (code, end, stable, *rest) in answers.items():
            (at, epoch), partition = wanted[place], self._partitions[place]
            # The caller may have paused or moved it meanwhile.
            is_awaited = place in places and place not in found and self.positions.get(place) == at
            if epoch != partition.epoch.guess:
                continue  # another broker has answered meanwhile
            if code:
                self._take_refusal(place, code, is_awaited)
                continue
            partition.epoch.confirm()
            if end < partition.high_watermark:
                partition.origin = None
            partition.high_watermark, self.ends[place] = end, end if stable < 0 else stable
            if is_awaited and (fetched := self._read(place, (connection, generation, epoch), rest)):
                found[place], self.positions[place] = fetched, fetched.read_to
        if not self.troubles:
            self._outages.end()

    def _take_refusal(self, place: TopicPartition, code: int, is_awaited: bool) -> None:
        partition = self._partitions[place]
        partition.origin = None
        if code == FENCED_LEADER_EPOCH and partition.epoch.try_later():
            return
        if code == UNKNOWN_LEADER_EPOCH and partition.epoch.try_earlier():
            return
        if code != OFFSET_OUT_OF_RANGE:
            self._fail([place], Refused(code, str(place)))
        elif is_awaited:
            self.out_of_range.add(place)
            del self.positions[place]

    def _read(self, place: TopicPartition, origin: _Origin, fields: list[Any]) -> Fetched | None:
        """None if there is nothing to tell."""
        at, partition = self.positions[place], self._partitions[place]
        aborted = next((each for each in fields if isinstance(each, list)), ())
        try:
            records, read_to, skipped = read_committed(fields[-1] or b"", aborted, at)
        except Unavailable as error:
            self._fail([place], Unavailable("kafka", f"{place}: {error.cause}"))
            return None
        self.troubles.pop(place, None)
        after_break, partition.origin = origin != partition.origin, origin
        is_news = after_break or read_to > at
        return Fetched(records, read_to, at, skipped, after_break) if is_news else None

    def _fail(self, places: Collection[TopicPartition], error: Unavailable) -> None:
        self._outages.note(error)
        self._failed.update(places)
        for place in places:
            self.troubles[place], self._partitions[place].origin = error.cause, None
        self._start_refresh()

    def _start_refresh(self) -> None:
        self._refreshing = self._refreshing or self._brokers.spawn(self._refresh())

    async def _refresh(self) -> None:
        await asyncio.sleep(self._refreshed_at + _RETRY_SECONDS - time.monotonic())
        try:
            await self._brokers.refresh({place.topic for place in self.positions})
        except Unavailable as error:
            self._outages.note(error)
        self._refreshed_at = time.monotonic()
