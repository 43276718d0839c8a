"""Takes a partition's batches from the log, learns them, and publishes what they led to."""

import asyncio
import logging
from bisect import bisect_left
from operator import itemgetter

from ..core.panel import some_of
from ..core.retries import with_retries
from ..engine import Outcome
from ..errors import NewerFormat
from ..formats.batches import Message, decode_batch, first_newer
from ..ticklog.base import Polled
from .cursor import LogGap, fingerprint
from .partition import Partition
from .recovery import handle_gap, rejoin_readers
from .skipping import BadRecord

_INLINE_RECORDS = 1000  # a larger batch is learned on a thread, so that the event loop stays alive
_NAMED = 20  # streams in one message

_logger = logging.getLogger("tickwise")


async def take_batch(partition: Partition, seconds: float) -> bool:
    """Apply what comes within that time, and return whether anything did."""
    if partition.halted:
        await asyncio.sleep(seconds)
        if partition.halted_at and await partition.skips.is_asked(partition.halted_at[0]):
            await _skip(partition, partition.halted_at)
        return False
    if outbox := partition.outbox:
        await outbox.check()
        if outbox.is_full:
            await outbox.wait(seconds)
            return False
    try:
        polled = await partition.cursor.read(partition.position, seconds)
    except LogGap as gap:
        await partition.report()  # a Redis that went back in time explains it too
        await handle_gap(partition, str(gap))
        return False
    if polled:
        await _apply(partition, polled)
    return polled is not None


async def _apply(partition: Partition, polled: Polled) -> None:
    """In one piece, unless it reaches past a replay or holds a record that may be bad."""
    messages = polled.messages
    while partition.position < polled.read_to and not partition.halted:
        bad = partition.suspects.guilty
        if bad and messages and bad.offset == partition.position == messages[0][0]:
            await _meet(partition, bad, messages[0])
            continue
        is_replay = partition.position < partition.published
        stop = min(polled.read_to, partition.published) if is_replay else polled.read_to
        stop = partition.suspects.limit(partition.position, stop)
        stop = partition.outbox.limit(partition.position, stop) if partition.outbox else stop
        count = bisect_left(messages, stop, key=itemgetter(0))
        partition.applying, piece = range(partition.position, stop), messages[:count]
        try:
            await (_replay if is_replay else _advance)(partition, piece, stop)
            messages = messages[count:]
        except NewerFormat as error:
            offset = first_newer(partition.skips.replaced(piece))
            partition.suspects.guilty = BadRecord(offset, f"{error}. Upgrade this worker")
        partition.applying = range(0)


async def _meet(partition: Partition, bad: BadRecord, message: Message) -> None:
    if partition.context.accept_loss:
        await _skip(partition, message)
        return
    way_out = f"`tickwise state skip {partition.number} {bad.offset}` goes on without it"
    partition.halt("record", f"record {bad.offset} cannot be honoured: {bad.why}. {way_out}")
    partition.halted_at = message


async def _skip(partition: Partition, message: Message) -> None:
    await partition.skips.add(message)
    _logger.warning(f"record {message[0]} is skipped", extra={"partition": partition.number})
    partition.halted = partition.halted_at = partition.suspects.guilty = None
    partition.cursor.doubt()


async def _replay(partition: Partition, messages: list[Message], read_to: int) -> None:
    """Learn again what was published before a restart."""
    outcome = await _learn(partition, messages)
    partition.replayed_ends.update(outcome.restarted)
    await _send_out(partition, outcome)
    partition.position = read_to
    if partition.position == partition.published:
        await rejoin_readers(partition)


async def _advance(partition: Partition, messages: list[Message], read_to: int) -> None:
    outcome = await _learn(partition, messages)
    # 1. Copies go first. If the worker dies now they are sent again, and repeats are ignored.
    if outcome.reconfigured:
        await with_retries(partition.directory.add_drivers, list(partition.engine.drivers))
    if outcome.to_copy:
        await partition.copies.send(
            [(partition.copy_base + at, tick) for at, tick in outcome.to_copy]
        )
    # 2. New symbols are listed before they are published, so that none is ever unfindable.
    table = partition.engine.state.table
    if len(new := outcome.touched[~table.is_listed[outcome.touched]]):
        await partition.homes.register(table.symbols[new].tolist())
        table.is_listed[new] = True
    # 3. The forecasts and the position that they reflect are one write.
    partition.position = partition.published = read_to
    if messages:
        partition.cursor.last = fingerprint(messages[-1])
    partition.status.count_latencies(messages)
    await with_retries(partition.writer.commit, partition.publication(outcome))
    await _send_out(partition, outcome)
    if outcome.expired:
        named = some_of(outcome.expired, _NAMED)
        text = f"forgot {len(outcome.expired):,} after their expire_after: {named}"
        _logger.info(text, extra={"partition": partition.number})
    # 4. A symbol that was reset is unlisted only once its forecast is gone.
    await partition.homes.release(outcome.restarted.keys() - partition.engine.streams.keys())


async def _send_out(partition: Partition, outcome: Outcome) -> None:
    """Give the forecast topic the steps of the records in hand, unless it has them."""
    outbox, offsets = partition.outbox, partition.applying
    if outbox is None or offsets.stop <= outbox.position:
        return
    if len(offsets) > _INLINE_RECORDS:
        records = await asyncio.wrap_future(partition.thread.submit(outbox.encode, outcome))
    else:
        records = outbox.encode(outcome)
    outbox.add(offsets.start, offsets.stop, records)


async def _learn(partition: Partition, messages: list[Message]) -> Outcome:
    engine, messages = partition.engine, partition.skips.replaced(messages)
    if len(messages) > _INLINE_RECORDS:
        await asyncio.wrap_future(partition.thread.submit(engine.apply, messages))
    elif engine.may_wait(batch := decode_batch(messages)):
        await asyncio.wrap_future(
            partition.thread.submit(engine.apply_decoded, batch, len(messages))
        )
    else:
        engine.apply_decoded(batch, len(messages))
    return engine.flush()
