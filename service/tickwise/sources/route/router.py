"""The router's loop: read, merge, write to the log, commit."""

import asyncio
import logging
import time
from collections import defaultdict
from collections.abc import Sequence
from contextlib import suppress

from ...core.environment import Environment
from ...core.retries import SAFE_BATCH, obstacle, with_retries
from ...core.tick_fields import Tick
from ...errors import ConfigError
from ...formats.records import Unrouted, encode_control, encode_tick
from ...store.connection import Store
from ...store.directory import Directory
from ...ticklog.base import Entry
from ...ticklog.kafka import KafkaLog
from ...ticklog.kafka.errors import PartlyWritten
from ...ticklog.sender import Sender, default_partition
from .mapping import Mapped
from .merge import take
from .reporting import Reporter
from .routes import Route
from .source import Source

_POLL_SECONDS = 0.2
_STOP_SECONDS = 2.0
_REDIS_SECONDS = 10.0

_logger = logging.getLogger("tickwise")


class Router:
    """`drivers` go first on ties, as do those that the workers have listed in Redis."""

    def __init__(
        self, environment: Environment, routes: Sequence[Route], drivers: set[str]
    ) -> None:
        if not environment.kafka_servers:
            raise ConfigError("TICKWISE_KAFKA_SERVERS is not set; `route` reads and writes Kafka")
        self._topics = [route.topic for route in routes]
        if environment.kafka_topic in self._topics:
            raise ConfigError(
                f"topic {environment.kafka_topic} is the log itself, so it cannot be routed; "
                "give the log another name with TICKWISE_KAFKA_TOPIC"
            )
        self._source, self._log = Source(environment, routes), KafkaLog(environment)
        self._store = Store(environment, _REDIS_SECONDS) if environment.redis_url else None
        self._directory = Directory(self._store) if self._store else None
        self._drivers = set(drivers)
        self._reporter = Reporter(self._topics, self._store)

    async def run(self, stop: asyncio.Event) -> None:
        """Work until `stop` is set. The batch in hand gets a moment to be committed."""
        working = asyncio.create_task(self._work(stop))
        stopping = asyncio.create_task(stop.wait())
        reporting = asyncio.create_task(self._reporter.run())
        try:
            await asyncio.wait([working, stopping], return_when=asyncio.FIRST_COMPLETED)
            with suppress(TimeoutError):
                await asyncio.wait_for(working, _STOP_SECONDS)
        finally:
            stopping.cancel()
            reporting.cancel()
            self._reporter.log_counts()
            await asyncio.gather(self._source.close(), self._log.close())
            if self._store:
                await self._store.close()

    async def _work(self, stop: asyncio.Event) -> None:
        _logger.info("routing", extra={"topics": self._topics})
        obstacle.set(self._reporter.obstacle)
        backlogs, busy = self._source.backlogs, False
        while not stop.is_set():
            await with_retries(self._source.read, 0 if busy else _POLL_SECONDS)
            if self._directory and any(backlog.waiting for backlog in backlogs.values()):
                self._drivers |= await with_retries(self._directory.drivers)
            items, positions = take(backlogs, SAFE_BATCH, self._drivers, time.time_ns())
            if busy := bool(items):
                # In this order, a crash can repeat one batch but cannot lose any.
                await with_retries(self._write, await with_retries(self._entries, items))
                self._reporter.count(items)
                await with_retries(self._source.commit, positions)

    async def _write(self, entries: dict[int, list[Entry]]) -> None:
        """What has been written is taken out of `entries`, so that a retry does not repeat it."""
        try:
            await self._log.append(entries)
        except PartlyWritten as error:
            for partition in error.ends:
                del entries[partition]
            raise

    async def _entries(self, items: Sequence[Mapped]) -> dict[int, list[Entry]]:
        entries = await self._place([item for item in items if isinstance(item, Tick)])
        for item in items:
            if isinstance(item, Unrouted):
                entries.setdefault(0, []).append(("tickwise", encode_control(item)))
        return entries

    async def _place(self, ticks: Sequence[Tick]) -> dict[int, list[Entry]]:
        encoded, symbols = [(t.symbol, encode_tick(t)) for t in ticks], {t.symbol for t in ticks}
        if self._directory:
            sender = Sender(self._log, self._directory)
            return await sender.place(encoded, await sender.homes(list(symbols)))
        count = await self._log.partitions()
        homes = {symbol: default_partition(symbol, count) for symbol in symbols}
        entries: dict[int, list[Entry]] = defaultdict(list)
        for entry in encoded:
            entries[homes[entry[0]]].append(entry)
        return entries
