"""`expire_after`: forgets the streams that have been silent, by the log's clock."""

import numpy as np

from tickwise_models.numeric.types import Ints

from ..formats import records
from .controls import reset
from .partition_state import PartitionState
from .table import NEVER

_MOST_AT_ONCE = 2000  # so that no write is large; the worker soon asks again


def _candidates(state: PartitionState) -> Ints:
    """One that has an open bar or held ticks has yet to learn them."""
    table = state.table
    may_expire = (table.expire_after > 0) & (table.bar_due == NEVER)
    if may_expire.any():
        may_expire[[state.numbers[s] for s in state.held.symbols() if s in state.numbers]] = False
    return np.flatnonzero(may_expire)


def is_due(state: PartitionState, now: int) -> bool:
    """Whether an `Expire` at that log time would do anything."""
    if not len(numbers := _candidates(state)):
        return False
    table = state.table
    silences = now - table.heard[numbers]
    return bool(((silences >= table.expire_after[numbers]) | (table.heard[numbers] == 0)).any())


def expire(state: PartitionState, _: records.Expire) -> None:
    numbers, table = _candidates(state), state.table
    state.touch_all(undated := numbers[table.heard[numbers] == 0])
    table.heard[undated] = state.now  # an earlier release saved them, so their silence starts here
    due = numbers[state.now - table.heard[numbers] >= table.expire_after[numbers]]
    # Not in the order of their numbers, which a restart changes.
    longest = sorted(zip(table.heard[due].tolist(), table.symbols[due].tolist(), strict=True))
    symbols = [symbol for _, symbol in longest[:_MOST_AT_ONCE]]
    in_use = _drivers_in_use(state, set(symbols)) if state.drivers.keys() & symbols else set()
    for symbol in symbols:
        reset(state, records.Reset(symbol, keep_driver=symbol in in_use))
    state.shared.expired += len(symbols)
    state.outcome.expired += symbols


def _drivers_in_use(state: PartitionState, leaving: set[str]) -> set[str]:
    """A monthly index is silent for weeks, and its last value still counts."""
    staying = (stream for symbol, stream in state.streams.items() if symbol not in leaving)
    return state.config.all_drivers().union(*(stream.settings.drivers for stream in staying))
