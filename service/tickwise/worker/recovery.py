"""Opens a partition, and deals with whatever the log or Redis turns out to have lost."""

import asyncio
import logging
import time

from ..core.panel import some_of
from ..core.retries import with_retries
from ..engine import Engine
from ..engine.books import Unbalanced
from ..errors import NewerFormat, StateError
from ..formats import published_v1
from ..formats.envelope import ENGINE_FIELD
from ..formats.published import StreamStatus
from ..formats.rows import STATUS_SUFFIX, read_statuses
from ..store.reader import Reader
from ..store.writer import FORMAT, Fingerprint, Head, LostHead, Write
from .beginning import first_engine
from .partition import Partition
from .publication import Publisher

_NAMED = 20  # streams in one message
_WAY_OUT = "Restore what is missing, or start a worker with --accept-loss to go on without it"

_logger = logging.getLogger("tickwise")


async def open_partition(partition: Partition, furthest: Fingerprint | None) -> None:
    """Take the partition from its last owner, and resume from its checkpoint.

    `furthest` is the last record that this worker has published of it.
    """
    head: Head | LostHead | None
    try:
        head = await with_retries(partition.writer.claim)
    except LostHead as error:
        head = error
    report = await with_retries(Reader(partition.context.store).partition, partition.number)
    partition.status.take_over(report.status)
    await with_retries(partition.directory.add_partition, partition.number)
    try:
        if isinstance(head, LostHead):
            await _resume_without_head(partition, head)
        else:
            await (_resume(partition, head) if head else _begin(partition))
    except StateError as error:
        partition.halt("checkpoint", f"its checkpoint cannot be used, and is kept: {error}")
    if furthest and not partition.halted and await partition.cursor.has_lost(furthest):
        partition.status.note_loss(
            "Redis went back to an older copy, and the log has lost records that were "
            f"learned, up to offset {furthest.offset}. Send the latest ticks again"
        )
    await with_retries(partition.directory.add_drivers, list(partition.engine.drivers))
    if partition.loaded and partition.outbox is None:  # it can take seconds, so drivers come first
        await partition.open_outbox()
    if partition.loaded and partition.position == partition.published:
        await rejoin_readers(partition)
    await partition.report()


async def _begin(partition: Partition) -> None:
    """The first checkpoint fixes the configuration that the first records are learned with."""
    start, _ = await partition.cursor.bounds()
    if start:
        partition.status.note_loss(
            f"partition {partition.number} had no state, and its log begins at offset {start}, so "
            "the records before that are not learned. If they were wanted, send them again"
        )
    partition.engine, partition.loaded = await first_engine(partition), True
    partition.publisher = Publisher(partition.engine)
    await partition.start_from(start)


async def _resume(partition: Partition, head: Head) -> None:
    partition.position = partition.checkpoints.position = head.checkpoint
    partition.published, partition.copy_base = head.published, head.copy_base
    last = partition.cursor.last = head.last_record
    if head.format > FORMAT:
        raise NewerFormat("it", head.format, FORMAT)
    partition.engine = await _load(partition, await partition.checkpoints.load(head))
    partition.position, partition.loaded = partition.checkpointed, True
    if last and last.offset < partition.position:
        partition.position = partition.published  # the offsets between them hold no record
    keys = partition.writer.keys
    of_format_1 = await with_retries(partition.writer.field_names, keys.v1_statuses)
    partition.publisher = await _publisher(partition, of_format_1)
    partition.was_format_1 = bool(of_format_1)
    if head.format < FORMAT:  # before anything newer is written: an older worker halts at this
        write = Write(keys)
        write.set_head(format=FORMAT, fingerprint_of=last.offset if last else "")
        await with_retries(partition.writer.commit, write)
    await partition.skips.load()
    await partition.copies.load()
    await partition.open_outbox()
    start, _ = await partition.cursor.bounds()
    if head.log != (kind := partition.context.log.kind):
        partition.cursor.last = None
        await handle_gap(partition, f"its checkpoint is for a {head.log} log, not {kind}")
    elif start > partition.position:
        await handle_gap(
            partition, f"its checkpoint is at {partition.position}, but the log starts at {start}"
        )


async def _resume_without_head(partition: Partition, error: LostHead) -> None:
    if not partition.context.accept_loss:
        raise StateError(f"{error}. {_WAY_OUT}")
    head = Head(FORMAT, partition.context.log.kind, 0, 0, None, None, 0)
    partition.engine = await _load(partition, await partition.checkpoints.load(head))
    partition.publisher, partition.loaded = await _publisher(partition, []), True
    await partition.skips.load()
    await partition.copies.load()
    await _go_on_after(partition, str(error), everything=True)


async def _publisher(partition: Partition, of_format_1: list[str]) -> Publisher:
    layouts = await with_retries(partition.writer.read_hash, partition.writer.keys.layouts)
    return Publisher(partition.engine, of_format_1, layouts)


async def _load(partition: Partition, fields: dict[str, bytes]) -> Engine:
    try:
        return await asyncio.wrap_future(partition.thread.submit(Engine.load, fields))
    except StateError as error:
        if not partition.context.accept_loss:
            raise StateError(f"{error}. {_WAY_OUT}") from None
        lost = f"its checkpoint cannot be read: {error}; going on without it"
        _logger.warning(lost, extra={"partition": partition.number})
    write = Write(partition.writer.keys)
    write.command("HSET", write.keys.checkpoint, "unreadable", fields.get(ENGINE_FIELD, b""))
    await with_retries(partition.writer.commit, write)
    return Engine.load(fields | {ENGINE_FIELD: partition.engine.save()[ENGINE_FIELD]})


async def handle_gap(partition: Partition, what: str) -> None:
    """The log does not continue from the checkpoint: halt, or go on if that was allowed."""
    if partition.context.accept_loss:
        await _go_on_after(partition, what)
    else:
        partition.halt("gap", f"{what}. {_WAY_OUT}")


async def _go_on_after(partition: Partition, loss: str, *, everything: bool = False) -> None:
    start = await partition.cursor.first_unlearned(partition.position)
    _logger.warning(f"{loss}; going on from {start}", extra={"partition": partition.number})
    await _disown(partition, everything=everything)
    # Other partitions ignore a copy whose offset they have passed, and a new log starts at 0.
    partition.copy_base = max(time.time_ns(), partition.copy_base + partition.published)
    partition.cursor.last = partition.suspects.guilty = None
    await partition.start_from(start, is_new_log=True)
    await _list_symbols(partition)


async def _disown(partition: Partition, *, everything: bool = False) -> bool:
    symbols = partition.engine.disown(await _published_statuses(partition), everything)
    if symbols:
        partition.status.note_loss(
            f"{some_of(symbols, _NAMED)}: what was published could not be learned "
            "again, so a new generation has begun from the last checkpoint. Repeat any reset, "
            "adjustment or import that came after it"
        )
    return bool(symbols)


async def _published_statuses(partition: Partition) -> dict[str, StreamStatus]:
    keys = partition.writer.keys
    old = await with_retries(partition.writer.read_hash, keys.v1_statuses)
    new = await with_retries(partition.writer.read_hash, keys.streams)
    statuses = {symbol: published_v1.read_status(data) for symbol, data in old.items()}
    return statuses | read_statuses(new)


async def rejoin_readers(partition: Partition) -> None:
    """At the published position, make sure that the engine has what readers were shown."""
    partition.publisher.resume()
    # The release that published them may have read some of the ticks otherwise.
    may_differ = partition.was_format_1 or not partition.status.has_totals_of(partition.engine)
    if may_differ and not partition.halted and await _disown(partition):
        await partition.start_from(partition.position)
    elif await _has_lost_rows(partition):
        _note_lost_key(partition, partition.writer.keys.streams)
        partition.engine.touch_everything()
        outcome = partition.engine.flush()
        outcome.reshaped.update(partition.engine.streams)
        await with_retries(partition.writer.commit, partition.publication(outcome))
    # An earlier release published no hours, and Redis may have lost them.
    if partition.publisher.add_hours(write := Write(partition.writer.keys)):
        await with_retries(partition.writer.commit, write)
    await _list_symbols(partition)


async def _list_symbols(partition: Partition) -> None:
    await partition.homes.register(partition.engine.streams)
    ended, partition.replayed_ends = partition.replayed_ends, set()
    ended.update(partition.engine.shared.generations)
    await partition.homes.release(
        ended.difference(partition.engine.streams, partition.engine.shared.isolated)
    )


async def restore_lost_keys(partition: Partition) -> None:
    """Redis can evict a key, or be told to delete it. No checkpoint may be under way."""
    await partition.report()  # it is fenced if another worker has been writing
    if await partition.homes.restore():
        _note_lost_key(partition, partition.context.store.keys.symbols)
    if not partition.loaded or partition.position < partition.published:
        return
    if await partition.checkpoints.has_lost_pages():
        _note_lost_key(partition, partition.writer.keys.checkpoint)
        partition.engine.touch_everything()
        partition.checkpoints.begin(partition.engine.begin_checkpoint(), partition.position)
        await partition.checkpoints.finish()
    if await _has_lost_rows(partition):  # only a state that has just been loaded sends every rule
        await partition.report()
        raise Unbalanced("Redis has lost what was published")


async def _has_lost_rows(partition: Partition) -> bool:
    """A stream's status is sent only when it changes, so a tick would not bring it back."""
    sample, key = next(iter(partition.engine.streams), None), partition.writer.keys.streams
    if sample is None or partition.was_format_1:
        return False
    return not await with_retries(partition.writer.has_field, key, sample + STATUS_SUFFIX)


def _note_lost_key(partition: Partition, key: str) -> None:
    partition.status.note_loss(
        f"Redis lost the key {key}, which is being written again. Histories and events that it "
        "lost are gone. Check that maxmemory-policy is noeviction"
    )
