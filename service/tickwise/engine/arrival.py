"""What is done with ticks as they arrive, before any is admitted: copies, and holding."""

from collections.abc import Collection, Sequence
from itertools import pairwise

from ..core.ticks import FILE_ID, parse_tick
from ..core.times import NO_TIME
from ..formats import records
from ..formats.batches import LoggedTicks, Message, decode_batch
from .clock import SET_BACK
from .partition_state import PartitionState

_LONGEST_HELD = 1024  # bytes; a longer message is held without the fields that are not read


def split_at_new_drivers(state: PartitionState, logged: LoggedTicks) -> list[LoggedTicks]:
    """A copy can make its symbol a driver, which it must not be for the rows before."""
    firsts = {logged.ticks.symbols[row]: row for row in reversed(logged.copies)}
    cuts = sorted(row for symbol, row in firsts.items() if row and symbol not in state.drivers)
    if not cuts:
        return [logged]
    return [_decoded(logged.messages[a:b]) for a, b in pairwise([0, *cuts, len(logged.messages)])]


def _decoded(messages: Sequence[Message]) -> LoggedTicks:
    (logged,) = decode_batch(messages)
    assert isinstance(logged, LoggedTicks)
    return logged


def find_repeated_copies(state: PartitionState, logged: LoggedTicks) -> set[int]:
    """The rows of the copies that are of no use: each that a worker has sent again, for one."""
    useless = set()
    for row, copy in logged.copies.items():
        symbol = logged.ticks.symbols[row]
        # A copy can overtake the settings that make its symbol a driver here.
        if symbol not in state.drivers and len(state.drivers) >= state.config.max_streams:
            useless.add(row)
            continue
        if symbol not in state.drivers:
            state.driver(symbol)
        if copy.offset is not None:
            copied_to = state.changed_driver(symbol).copied_to
            if copy.offset <= copied_to.get(copy.partition, -1):
                useless.add(row)
            else:
                copied_to[copy.partition] = copy.offset
    return useless


def hold_and_release(state: PartitionState, logged: LoggedTicks) -> LoggedTicks | None:
    """The ticks to admit in place of these, in order, if there are any."""
    ticks, held = logged.ticks, state.held
    going: list[Message] = []
    passed: set[int] = set()  # the places in `going` of those that were never held
    for row, (message, time) in enumerate(zip(logged.messages, ticks.times.tolist(), strict=True)):
        offset, appended, record = message
        going += held.release(appended)
        if row in logged.useless:
            state.controls += 1
            continue
        symbol, time = ticks.symbols[row], appended if time == NO_TIME else time
        is_from_file = (ticks.ids[row] or "").startswith(FILE_ID)  # sorted, and `feed` is waiting
        is_early = time > appended + state.max_skew
        if row in logged.refusals or not state.lateness_of(symbol) or is_from_file or is_early:
            passed.add(len(going))
            going.append(message)
            continue
        if row not in logged.copies and row not in logged.copied:
            if len(record) > _LONGEST_HELD:
                record = records.encode_tick(parse_tick(record))
            if symbol in state.drivers:  # the other partitions hold their copies themselves
                tick = parse_tick(record)
                tick.time = time
                state.outcome.to_copy.append((offset, tick))
        going += held.release_logged_after(symbol, appended + SET_BACK)
        going += held.hold(symbol, time, (offset, appended, record))
    return as_released(going, passed)


def as_released(messages: Sequence[Message], passed: Collection[int] = ()) -> LoggedTicks | None:
    """All but the `passed` rows have been held, and so were copied when they arrived."""
    if not messages:
        return None
    logged = _decoded(messages)
    logged.copied |= set(range(len(messages))).difference(passed)
    return logged
