"""One partition's own task, so that its trouble holds up no other partition."""

import asyncio
import logging
import time
from contextlib import suppress

from ..core.retries import Obstacle, obstacle, with_retries
from ..core.times import SECOND
from ..errors import ConfigError, Overtaken, Unavailable
from ..store.writer import Fenced, Fingerprint
from .applying import take_batch
from .pace import LULL_SECONDS
from .partition import Partition, WorkerContext
from .recovery import open_partition, restore_lost_keys
from .skipping import Suspects

CHORE_SECONDS = 0.5

_TIMER_SECONDS = 0.001  # by which the event loop's timers can be early
_AUDIT_SECONDS = 5.0
_SILENT_SECONDS = 1.0  # with no report for this long, a pulse stands in
_OPEN_SECONDS = 10.0  # after which an obstacle to opening no longer keeps the worker unready
_TOPIC_SECONDS = 0.05  # between looks at whether the forecast topic has reached a checkpoint
_LEAVING_SECONDS = 2.0  # for which a partition that is given up waits for that topic
_FIRST_PAUSE, _LONGEST_PAUSE = 0.1, 10.0  # after a failure

_logger = logging.getLogger("tickwise")


class Runner:
    """Whatever goes wrong, it drops what it holds in memory and goes back to the checkpoint."""

    def __init__(self, number: int, context: WorkerContext) -> None:
        self.number, self._context = number, context
        self._suspects, self._obstacle = Suspects(), Obstacle()
        self.partition = Partition(number, context, self._suspects)
        self._began_at = self._reported_at = self._audited_at = time.monotonic()
        self._checkpoint_at = self._saving_since = 0.0
        self._has_opened = self._is_open = self._is_leaving = self._was_rebalanced = False
        self._furthest: Fingerprint | None = None  # the last record published, before a fence
        self.task = asyncio.create_task(self._run())

    @property
    def is_starting(self) -> bool:
        is_stuck = self._obstacle.cause and time.monotonic() - self._began_at > _OPEN_SECONDS
        return not (self._has_opened or is_stuck)

    @property
    def checkpointed(self) -> int | None:
        return self.partition.checkpointed if self._is_open and not self.partition.halted else None

    def note_rebalance(self) -> None:
        self._was_rebalanced = True

    def leave(self) -> None:
        """End the task, after a checkpoint that spares the next owner a replay."""
        self._is_leaving = True
        if not self._is_open:
            self.task.cancel()

    async def _run(self) -> None:
        obstacle.set(self._obstacle)
        pulse, pause = asyncio.create_task(self._pulse()), _FIRST_PAUSE
        try:
            while not self._is_leaving:
                began_at = time.monotonic()
                try:
                    await self._serve(self.partition)
                except Fenced as error:
                    _logger.warning(f"fenced: {error}", extra={"partition": self.number})
                    await self._await_confirmation()
                except Overtaken as error:
                    _logger.info(f"replaying: {error}", extra={"partition": self.number})
                except ConfigError:
                    raise
                except Exception as error:
                    self._note_failure(error)
                    is_repeat = time.monotonic() - began_at < _LONGEST_PAUSE
                    pause = min(2 * pause, _LONGEST_PAUSE) if is_repeat else _FIRST_PAUSE
                    await asyncio.sleep(0 if self._is_leaving else pause)
                if not self._is_leaving:
                    self.partition = Partition(self.number, self._context, self._suspects)
        finally:
            pulse.cancel()

    def _note_failure(self, error: Exception) -> None:
        extra = {"partition": self.number}
        _logger.error("going back to the checkpoint after a failure", exc_info=error, extra=extra)
        self._obstacle.cause = f"it failed with {error!r}"
        if offsets := self.partition.applying:
            self._suspects.note_failure(offsets, error)

    async def _await_confirmation(self) -> None:
        """Take a fenced partition again only if the log confirms that it is still this worker's."""
        self._has_opened = True
        self._suspects = Suspects()  # the same offsets may hold other records now
        if self._context.log.kind == "redis":  # it goes back with the state, so no gap would show
            self._furthest = self.partition.cursor.last or self._furthest
        while not self._is_leaving:
            with suppress(Unavailable):
                if await self._context.consumer.confirm(self.number, self.partition.checkpointed):
                    return
            await asyncio.sleep(CHORE_SECONDS)

    async def _serve(self, partition: Partition) -> None:
        try:
            await self._open(partition)
            while not self._is_leaving:
                await self._turn(partition)
            if not await _has_sent_out(partition):
                return
            await partition.checkpoints.finish()
            await restore_lost_keys(partition)
            await partition.checkpoint()
        finally:
            self._is_open = False
            self._context.pace.costs.pop(self.number, None)
            partition.close()

    async def _open(self, partition: Partition) -> None:
        context = self._context
        # A partition's last owner may have begun to copy its drivers to newly added partitions.
        await with_retries(context.log.recount)
        await with_retries(context.configs.refresh)
        await open_partition(partition, self._furthest)
        self._furthest = None
        await partition.write_settings()
        self._has_opened = self._is_open = True
        self._checkpoint_at = time.monotonic() + context.pace.shortest_period

    async def _turn(self, partition: Partition) -> None:
        if self._was_rebalanced:
            self._was_rebalanced = False
            await partition.report()  # another worker may have had it in between
            await with_retries(self._context.log.recount)
            partition.cursor.doubt()
        was_busy = await take_batch(partition, self._seconds_to_wait(partition))
        if was_busy:
            self._context.pace.note_batch()
        if (due := partition.heartbeat_due(is_idle=not was_busy)) and due <= time.time_ns():
            await partition.write_heartbeat()
        if partition.may_save:
            await self._save_some(partition)
        if time.monotonic() >= self._chores_at():
            await self._do_chores(partition)

    def _chores_at(self) -> float:
        return self._reported_at + min(CHORE_SECONDS, self._context.pace.shortest_period)

    def _seconds_to_wait(self, partition: Partition) -> float:
        if partition.is_checkpointing:
            return LULL_SECONDS if partition.may_save else _TOPIC_SECONDS
        seconds = self._chores_at() - time.monotonic()
        if (due := partition.heartbeat_due(is_idle=True)) is not None:
            seconds = min(seconds, (due - time.time_ns()) / SECOND)
        return max(seconds + _TIMER_SECONDS, LULL_SECONDS)

    async def _do_chores(self, partition: Partition) -> None:
        pace, now = self._context.pace, time.monotonic()
        if now >= self._audited_at + _AUDIT_SECONDS and not partition.is_checkpointing:
            self._audited_at = now
            await restore_lost_keys(partition)
        is_due = now >= self._checkpoint_at and not partition.is_checkpointing
        if is_due and not await partition.checkpoints.can_wait(pace, partition.position):
            self._saving_since, self._checkpoint_at = now, now + pace.shortest_period
            pace.begin(self.number)
            partition.begin_checkpoint()
        await partition.write_settings()
        await partition.write_schedules()
        await partition.write_expiry()
        partition.give_back_memory()
        await partition.report()
        self._reported_at = time.monotonic()

    async def _save_some(self, partition: Partition) -> None:
        pace = self._context.pace
        while partition.is_checkpointing and pace.may_slice():
            await partition.advance_checkpoint()
        if not partition.is_checkpointing:
            self._checkpoint_at = self._saving_since + pace.period()

    async def _pulse(self) -> None:
        while True:
            await asyncio.sleep(_SILENT_SECONDS)
            if time.monotonic() - self._reported_at > _SILENT_SECONDS:
                doing = "is busy with one batch or refit" if self._is_open else "is opening it"
                with suppress(Unavailable):
                    await self.partition.pulse(self._obstacle.cause or f"its worker {doing}")


async def _has_sent_out(partition: Partition) -> bool:
    """If not, the next owner makes those steps again from the last checkpoint."""
    if outbox := partition.outbox:
        until = time.monotonic() + _LEAVING_SECONDS
        while outbox.position < partition.position and time.monotonic() < until:
            await outbox.wait(_TOPIC_SECONDS)
    return outbox is None or outbox.position >= partition.position
