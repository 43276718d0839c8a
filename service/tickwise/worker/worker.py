"""The worker: it follows the group's assignment, and runs a task for each of its partitions."""

import asyncio
import logging
import time
from collections.abc import Collection, Mapping
from contextlib import suppress
from typing import Any

from tickwise_models.numeric.refits import drop_queued_refits

from ..core.config import Config
from ..core.environment import Environment
from ..core.retries import OutageLog, with_retries
from ..errors import ConfigError, Unavailable
from ..store.connection import Store
from ..store.directory import Directory
from ..ticklog import open_log
from ..ticklog.base import Consumer
from ..ticklog.readiness import check_writes
from ..ticklog.sender import Sender
from .compiling import CompilingNotice, warm_up_for
from .configuring import ConfigKeeper
from .memory import settle_memory
from .pace import CheckpointPace
from .partition import WorkerContext
from .runner import CHORE_SECONDS, Runner

_WATCH_SECONDS, _STARTING_WATCH_SECONDS = 0.25, 0.05
_STOP_SECONDS = 5.0
_REDIS_SECONDS = 10.0

_logger = logging.getLogger("tickwise")


class Worker:
    """A `config` that is new replaces the stored one.

    `flags` are settings that replace the defaults of whichever configuration that is.
    """

    def __init__(
        self,
        environment: Environment,
        config: Config | None,
        *,
        accept_loss: bool = False,
        alone: bool = False,
        flags: Mapping[str, Any] | None = None,
    ) -> None:
        self._config, self._accept_loss, self._alone = config, accept_loss, alone
        self._environment = environment
        _check_forecast_topic(environment)
        is_default = "checkpoint_seconds" not in environment.model_fields_set
        spares_disk = alone and is_default and not environment.kafka_servers
        self._pace = CheckpointPace(environment.checkpoint_seconds, spares_disk)
        self._store = Store(environment, _REDIS_SECONDS)
        self._log = open_log(environment, self._store)
        # Sooner than its partitions are taken for free, so that a rollback is in force by then.
        seconds = 0.75 * environment.kafka_session_seconds
        self._configs = ConfigKeeper(self._store, config, flags or {}, seconds, alone)
        self._runners: dict[int, Runner] = {}
        self._leaving: dict[int, Runner] = {}  # their partitions have gone to other workers
        self.ready = False  # it has joined the group and opened its partitions

    async def run(self, stop: asyncio.Event) -> None:
        """Work until `stop` is set, then checkpoint and leave the group."""
        noticing = asyncio.create_task(CompilingNotice(self._store).run())
        noting = asyncio.create_task(self._configs.keep_noting_file())
        working = asyncio.create_task(self._work(stop))
        stopping = asyncio.create_task(stop.wait())
        try:
            await asyncio.wait([working, stopping], return_when=asyncio.FIRST_COMPLETED)
            await asyncio.wait_for(working, _STOP_SECONDS if self.ready or self._runners else 0.1)
        except TimeoutError:
            if self._runners:
                _logger.warning("stopped without a checkpoint; the next start replays the log")
        finally:
            stopping.cancel()
            await _cancel([noticing, noting])
            await self._configs.leave()
            drop_queued_refits()
            await self._log.close()
            await self._store.close()

    async def check_writes(self) -> dict[str, str]:
        return await check_writes(self._store, self._log)

    async def _work(self, stop: asyncio.Event) -> None:
        await warm_up_for(self._config or Config())  # Redis may be away meanwhile
        await with_retries(self._configs.refresh)
        settle_memory()
        await self._warn_of_eviction()
        consumer = await with_retries(self._log.join, self._alone)
        sender = Sender(self._log, Directory(self._store))
        context = WorkerContext(
            self._environment,
            self._store,
            self._log,
            consumer,
            sender,
            self._pace,
            self._configs,
            self._accept_loss,
        )
        committing = asyncio.create_task(self._keep_committing(consumer))
        following = asyncio.create_task(self._configs.run())
        try:
            await self._follow_group(context, stop, following)
            committing.cancel()
            await self._leave(consumer)
        finally:
            runners = [*self._runners.values(), *self._leaving.values()]
            await _cancel([committing, following, *(runner.task for runner in runners)])
            await consumer.close()

    async def _warn_of_eviction(self) -> None:
        with suppress(Unavailable):  # not every user may ask
            memory = await self._store.call("info", "memory")
            policy = str(memory.get("maxmemory_policy"))
            if memory.get("maxmemory") and policy.startswith("allkeys"):
                _logger.warning(
                    f"Redis may evict state and ticks: its policy is {policy}, not noeviction"
                )

    async def _follow_group(
        self, context: WorkerContext, stop: asyncio.Event, following: asyncio.Task[None]
    ) -> None:
        followed = announced = 0
        while not stop.is_set():
            rebalances, assigned = context.consumer.assignment
            if rebalances != followed:
                followed = rebalances
                await self._take_assignment(context, assigned)
            for task in (following, *(runner.task for runner in self._runners.values())):
                if task.done():
                    task.result()
            self._leaving = {n: each for n, each in self._leaving.items() if not each.task.done()}
            is_starting = any(runner.is_starting for runner in self._runners.values())
            if announced != followed and not is_starting:
                _logger.info("partitions assigned", extra={"partitions": sorted(assigned)})
                announced, self.ready = followed, True
            is_settling = is_starting or not self.ready
            await asyncio.sleep(_STARTING_WATCH_SECONDS if is_settling else _WATCH_SECONDS)

    async def _take_assignment(self, context: WorkerContext, assigned: Collection[int]) -> None:
        for number in self._runners.keys() - set(assigned):
            self._leaving[number] = self._runners.pop(number)
            self._leaving[number].leave()
        for number in sorted(assigned):
            if number in self._leaving:
                await _cancel([self._leaving.pop(number).task])
            if number in self._runners:
                self._runners[number].note_rebalance()
            else:
                self._runners[number] = Runner(number, context)

    async def _leave(self, consumer: Consumer) -> None:
        runners = [each for each in self._runners.values() if each.checkpointed is not None]
        for runner in self._runners.values():
            runner.leave()
        if self._runners:
            await asyncio.wait([runner.task for runner in self._runners.values()])
        if runners:
            with suppress(Unavailable):
                await consumer.commit({r.number: r.partition.checkpointed for r in runners})

    async def _keep_committing(self, consumer: Consumer) -> None:
        """Only lag tools, and the trimming of a log in Redis, depend on this."""
        outages = OutageLog("the log is not being trimmed")
        committed, committed_at = dict[int, int](), 0.0
        while True:
            await asyncio.sleep(min(CHORE_SECONDS, self._pace.shortest_period))
            positions = {
                n: at for n, each in self._runners.items() if (at := each.checkpointed) is not None
            }
            is_due = time.monotonic() > committed_at + self._pace.shortest_period
            if positions and (positions != committed or is_due):
                try:
                    await consumer.commit(positions)
                except Unavailable as error:
                    outages.note(error)
                else:
                    committed, committed_at = positions, time.monotonic()


def _check_forecast_topic(environment: Environment) -> None:
    if environment.forecast_topic and not environment.kafka_servers:
        raise ConfigError(
            "TICKWISE_FORECAST_TOPIC needs the log in Kafka: set TICKWISE_KAFKA_SERVERS"
        )
    if environment.forecast_topic == environment.kafka_topic:
        raise ConfigError("TICKWISE_FORECAST_TOPIC is the topic of ticks: name another")


async def _cancel(tasks: Collection[asyncio.Task[None]]) -> None:
    for task in tasks:
        task.cancel()
    await asyncio.gather(*tasks, return_exceptions=True)
