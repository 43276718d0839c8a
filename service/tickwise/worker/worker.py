"""The worker's loop: follow the group's assignment, read, and do the periodic chores."""

import asyncio
import logging
import time
from collections.abc import AsyncIterator, Collection, Mapping
from contextlib import asynccontextmanager, suppress
from typing import Any

from tickwise_models.numeric.refits import drop_queued_refits

from ..core.config import Config
from ..core.environment import Environment
from ..core.retries import with_retries
from ..core.times import SECOND
from ..errors import Unavailable
from ..formats.records import Settings
from ..store.connection import Store
from ..store.directory import Directory
from ..store.reader import Reader
from ..store.writer import Fenced
from ..ticklog import open_log
from ..ticklog.base import OutOfRange
from ..ticklog.readiness import check_writes
from ..ticklog.sender import Sender
from .compiling import CompilingNotice, warm_up_for
from .memory import settle_memory
from .partition import Partition, WorkerContext

_POLL_SECONDS = 0.2
_CHORE_SECONDS = 0.5
_STOP_SECONDS = 5.0
_WORK_A_CHECKPOINT = 20  # checkpoints take a twentieth of the time at most
_SAVING_SHARE = 0.15  # of the time, which a checkpoint's slices may take while ticks keep coming
_SAVING_POLL_SECONDS = 0.005  # a lull this long is used for a slice
_LONGEST_PERIOD = 30.0
_REDIS_SECONDS = 10.0

_logger = logging.getLogger("tickwise")


class Worker:
    """Without a `config`, partitions keep the configuration that they have.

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
        self._flags = flags
        self._checkpoint_seconds = environment.checkpoint_seconds
        self._store = Store(environment, _REDIS_SECONDS)
        self._log = open_log(environment, self._store)
        self._partitions: dict[int, Partition] = {}
        self._unconfirmed: dict[int, int] = {}  # partitions that were fenced: their checkpoint
        self._rebalances, self._poll_seconds = 0, _POLL_SECONDS
        self._chores_at = self._checkpoint_at = 0.0
        self._saving: list[Partition] = []  # those whose checkpoints are under way
        self._saving_since = self._next_slice_at = 0.0
        self.ready = False  # it has joined the group and opened its partitions

    async def run(self, stop: asyncio.Event) -> None:
        """Work until `stop` is set, then checkpoint and leave the group."""
        noticing = asyncio.create_task(CompilingNotice(self._store).run())
        working = asyncio.create_task(self._work(stop))
        stopping = asyncio.create_task(stop.wait())
        try:
            await asyncio.wait([working, stopping], return_when=asyncio.FIRST_COMPLETED)
            await asyncio.wait_for(working, _STOP_SECONDS if self.ready else 0.1)
        except TimeoutError:
            if self._partitions:
                _logger.warning("stopped without a checkpoint; the next start replays the log")
        finally:
            stopping.cancel()
            noticing.cancel()
            drop_queued_refits()
            await self._log.close()
            await self._store.close()

    async def check_writes(self) -> dict[str, str]:
        return await check_writes(self._store, self._log)

    async def _work(self, stop: asyncio.Event) -> None:
        if self._flags:
            stored = self._config or await with_retries(self._stored_config)
            self._config = stored.with_given(None, **self._flags)
        await warm_up_for(self._config or Config())
        settle_memory()
        consumer = await with_retries(self._log.join, self._alone)
        sender = Sender(self._log, Directory(self._store))
        self._context = WorkerContext(
            self._store, consumer, sender, self._log.kind, self._config, self._accept_loss
        )
        self._checkpoint_at = time.monotonic() + self._checkpoint_seconds
        try:
            while not stop.is_set():
                await self._turn()
            await self._last_checkpoint()
        finally:
            await consumer.close()

    async def _stored_config(self) -> Config:
        text = await Reader(self._store).config(0)
        return Config.model_validate_json(text) if text else Config()

    async def _turn(self) -> None:
        consumer = self._context.consumer
        try:
            seconds = _SAVING_POLL_SECONDS if self._saving else self._poll_seconds
            batches = await with_retries(consumer.poll, seconds)
        except OutOfRange as error:
            await self._out_of_range(error)
            return
        if consumer.assignment[0] != self._rebalances:
            await self._follow_assignment()  # which seeks, so these batches will come again
            return
        for number, polled in batches.items():
            if partition := self._partitions.get(number):
                async with self._unless_fenced(partition):
                    await partition.process(polled)
        await self._write_heartbeats(batches.keys())
        if self._saving:
            await self._save_some(is_idle=not batches)
        if time.monotonic() >= self._chores_at:
            await self._do_chores()

    async def _write_heartbeats(self, busy: Collection[int]) -> None:
        """Write those that are due, and let the next poll end in time for the others."""
        self._poll_seconds = _POLL_SECONDS
        for number, partition in list(self._partitions.items()):
            if (due := partition.heartbeat_due(is_idle=number not in busy)) is None:
                continue
            if (left := (due - time.time_ns()) / SECOND) <= 0:
                await partition.write_heartbeat()
            self._poll_seconds = min(self._poll_seconds, max(left, _SAVING_POLL_SECONDS))

    async def _out_of_range(self, error: OutOfRange) -> None:
        for number, partition in list(self._partitions.items()):
            if number in error.partitions and not partition.halted:
                async with self._unless_fenced(partition):
                    await partition.report()  # a Redis that went back in time explains it too
                    await partition.handle_log_gap(
                        f"the log does not hold offset {partition.read_from()}"
                    )
            self._read_on(partition)

    async def _follow_assignment(self) -> None:
        self._rebalances, assigned = self._context.consumer.assignment
        self._unconfirmed.clear()
        for number, partition in list(self._partitions.items()):
            async with self._unless_fenced(partition):
                if number in assigned:
                    await partition.report()  # another worker may have had it in between
                else:
                    await partition.checkpoint()  # spares the next owner a replay
                    del self._partitions[number]
        # A partition's last owner may have begun to copy its drivers to newly added partitions.
        await with_retries(self._log.recount)
        for number in sorted(assigned):
            if number in self._partitions:
                self._read_on(self._partitions[number])
            elif number not in self._unconfirmed:
                await self._open(number)
        _logger.info("partitions assigned", extra={"partitions": sorted(assigned)})
        self.ready = True

    async def _open(self, number: int) -> None:
        partition = self._partitions[number] = Partition(number, self._context)
        async with self._unless_fenced(partition):
            await partition.open()
            if self._config is not None and not partition.halted:
                record = Settings(self._config.model_dump(mode="json"))
                await with_retries(self._context.sender.control, record, number)
            self._read_on(partition)

    def _read_on(self, partition: Partition) -> None:
        if not partition.halted and partition.number in self._partitions:
            self._context.consumer.seek(partition.number, partition.read_from())

    @asynccontextmanager
    async def _unless_fenced(self, partition: Partition) -> AsyncIterator[None]:
        """Drop a partition whose write was refused. What it held in memory can be replayed."""
        try:
            yield
        except Fenced as error:
            _logger.warning(f"fenced: {error}", extra={"partition": partition.number})
            self._context.consumer.pause(partition.number)
            self._partitions.pop(partition.number, None)
            self._unconfirmed[partition.number] = partition.checkpointed

    async def _do_chores(self) -> None:
        if time.monotonic() >= self._checkpoint_at and not self._saving:
            self._begin_checkpoints()
        for partition in list(self._partitions.values()):
            async with self._unless_fenced(partition):
                await partition.report()
        await self._reclaim()
        self._chores_at = time.monotonic() + min(_CHORE_SECONDS, self._checkpoint_seconds)

    async def _reclaim(self) -> None:
        """Take a fenced partition again only if the log confirms that it is still this worker's."""
        consumer = self._context.consumer
        for number in list(self._unconfirmed):
            with suppress(Unavailable):
                if await consumer.confirm(number, self._unconfirmed[number]):
                    await self._log.recount()
                    del self._unconfirmed[number]
                    await self._open(number)

    def _begin_checkpoints(self) -> None:
        for partition in self._partitions.values():
            partition.begin_checkpoint()
        self._saving = [each for each in self._partitions.values() if each.is_checkpointing]
        self._saving_since = self._next_slice_at = now = time.monotonic()
        self._checkpoint_at = now + self._checkpoint_seconds

    def _is_saving(self, partition: Partition) -> bool:
        return self._partitions.get(partition.number) is partition and partition.is_checkpointing

    async def _save_some(self, *, is_idle: bool) -> None:
        """Do the slices that their share of the time allows, and at least one in a lull."""
        if is_idle:
            self._next_slice_at = min(self._next_slice_at, time.monotonic())
        while self._saving and self._next_slice_at <= time.monotonic():
            partition, began = self._saving[-1], time.monotonic()
            if self._is_saving(partition):
                async with self._unless_fenced(partition):
                    await partition.advance_checkpoint()
            if not self._is_saving(partition):
                self._saving.pop()
            spent = time.monotonic() - began
            self._next_slice_at += min(spent / _SAVING_SHARE, _CHORE_SECONDS)
        if not self._saving:
            await self._commit_positions()
            # With many streams that each changed a little, saving costs more than a replay would.
            spent = sum(each.checkpoint_seconds for each in self._partitions.values())
            thrifty = min(_WORK_A_CHECKPOINT * spent, _LONGEST_PERIOD)
            self._checkpoint_at = self._saving_since + max(self._checkpoint_seconds, thrifty)

    async def _last_checkpoint(self) -> None:
        for partition in list(self._partitions.values()):
            async with self._unless_fenced(partition):
                await partition.checkpoint()
        await self._commit_positions()

    async def _commit_positions(self) -> None:
        """Only lag tools, and the trimming of a log in Redis, depend on this."""
        positions = {
            n: each.checkpointed for n, each in self._partitions.items() if not each.halted
        }
        if positions:
            with suppress(Unavailable):
                await self._context.consumer.commit(positions)
