"""What keeps streams going when the log's clock is set back."""

import numpy as np

from tickwise_models.numeric.columns import running_maxima
from tickwise_models.numeric.types import Flags, Ints

from ..core.times import SECOND
from ..formats.published import Problem
from .bars import GRACE
from .holding import SET_BACK
from .losses import in_words
from .partition_state import PartitionState
from .table import NEVER


def stamps(state: PartitionState, numbers: Ints, appended: Ints) -> Ints:
    """The times for ticks that have none: the log's, but not before their stream's last such time.

    That would falsify bars, sessions, clock horizons and what was known of a driver when. So a
    stream with any of these gets the log's time as it is, and refuses the tick as late.
    """
    before = np.empty(len(numbers), np.int64)
    running_maxima(numbers, appended, state.table.stamped.copy(), before)
    if not (is_back := (appended < before) & state.table.counts_steps[numbers]).any():
        return appended
    is_driver = state.are_drivers(state.table.symbols[numbers].tolist())
    return np.where(is_back & ~is_driver, before, appended)


def problems(state: PartitionState) -> list[Problem]:
    return [
        Problem(
            "clock",
            f"the log's clock is {in_words(int(state.table.ahead[number]))} behind a time that it "
            "gave this stream. Ticks with no time are learned, but all bear that time until the "
            "clock reaches it. Check the clocks; to have true times now, reset or replace it",
            state.table.symbols[number],
        )
        for number in (state.table.ahead > SET_BACK).nonzero()[0].tolist()
    ]


def _stranded_bars(state: PartitionState, now: int) -> Flags:
    """Those that would stay open for longer than any tick logged by `now` could ask for."""
    table = state.table
    is_far = table.bar_due - 2 * (table.lateness + table.interval) > now + SET_BACK
    is_far &= table.bar_due != NEVER
    for number in is_far.nonzero()[0].tolist():
        bars = state.numbered[number].bars
        is_far[number] = bars and bars.end is not None and bars.due > bars.end + GRACE
    return is_far


def stranded_wait(state: PartitionState, now: int) -> int | None:
    """If ticks or bars wait for a clock far ahead of `now`, how long they should still wait."""
    waits = [state.lateness_of(symbol) for symbol in state.held.logged_after(now + SET_BACK)]
    if _stranded_bars(state, now).any():
        waits.append(SECOND)
    return min(waits, default=None)


def redate_bars(state: PartitionState, now: int) -> None:
    """A stranded bar gets one more interval, by the clock as it now is."""
    for symbol in state.table.symbols[_stranded_bars(state, now)].tolist():
        stream = state.touch(symbol)
        if (bars := stream.bars) and bars.end is not None:
            bars.due = max(bars.end, now + bars.interval) + GRACE
            stream.note_bars()
