"""What is done with ticks as they arrive, before any is admitted: copies, and holding."""

from itertools import pairwise
from operator import itemgetter

import numpy as np

from tickwise_models.numeric.reordering import DROP, HOLD, PASS
from tickwise_models.numeric.types import Flags, Ints

from ..core.times import NO_TIME
from ..formats import records
from ..formats.batches import LoggedTicks
from .order import are_from_files
from .partition_state import PartitionState

_LONGEST_HELD = 1024  # bytes; a longer message is held without the fields that are not read


def split_at_new_drivers(state: PartitionState, logged: LoggedTicks) -> list[LoggedTicks]:
    """A copy can make its symbol a driver, which it must not be for the rows before."""
    firsts = {logged.ticks.symbols[row]: row for row in reversed(logged.copies)}
    cuts = sorted(row for symbol, row in firsts.items() if row and symbol not in state.drivers)
    if not cuts:
        return [logged]
    return [logged.between(*part) for part in pairwise([0, *cuts, len(logged.messages)])]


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


def list_for_copying(state: PartitionState, logged: LoggedTicks, rows: Ints, times: Ints) -> None:
    """Those of these drivers' ticks that the other partitions have not been sent."""
    if len(rows := rows[~logged.is_copied[rows]]):
        ticks = logged.ticks[rows]
        ticks.times, offsets = times[rows], (logged.messages[row][0] for row in rows.tolist())
        state.outcome.to_copy += zip(offsets, ticks.ticks(), strict=True)


def hold_and_release(state: PartitionState, logged: LoggedTicks) -> LoggedTicks | None:
    """The ticks to admit in place of these, in order, if there are any."""
    ticks, appended = logged.ticks, logged.appended
    times = np.where(ticks.times == NO_TIME, appended, ticks.times)
    for row in logged.refusals:
        ticks.symbols[row] = ""  # it could be anything
    keys = state.held.keys_of(ticks.symbols)
    is_held = (state.held.lateness(keys) > 0) & (times <= appended + state.max_skew)
    is_held &= ~are_from_files(ticks.ids)  # they are sorted, and `feed` is waiting
    is_held[[*logged.refusals, *logged.useless]] = False
    if max(map(len, map(itemgetter(2), logged.messages))) > _LONGEST_HELD:
        _shorten(logged, is_held & ~logged.is_copied)
    if state.drivers:  # the other partitions hold their copies themselves
        rows = (is_held & state.are_drivers(ticks.symbols)).nonzero()[0]
        list_for_copying(state, logged, rows, times)
    logged.is_copied |= is_held
    actions = np.where(is_held, HOLD, PASS)
    actions[list(logged.useless)] = DROP
    state.controls += len(logged.useless)
    return state.held.hold(logged, keys, times, actions)


def _shorten(logged: LoggedTicks, may_shorten: Flags) -> None:
    logged.messages = messages = list(logged.messages)
    is_long = [len(message[2]) > _LONGEST_HELD for message in messages]
    rows = (may_shorten & is_long).nonzero()[0]
    for row, tick in zip(rows.tolist(), logged.ticks[rows].ticks(), strict=True):
        tick.ignored = logged.ignored.get(row, ())
        messages[row] = *messages[row][:2], records.encode_tick(tick)
