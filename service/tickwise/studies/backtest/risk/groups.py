"""The states in which forecasts are judged. Breaks and jumps are found without the models."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from tickwise_models.numeric.types import Flags, Floats, Ints

from ....core.times import DAY, HOUR, MINUTE
from .outcomes import Outcomes

BREAKS = ("with no break", "across a short break", "across a night", "across a weekend or holiday")
_SHORT, _NIGHT, _CLOSED_DAY = 1, 2, 3
_SHORTEST_BREAK, _SHORTEST_NIGHT, _LONGEST_NIGHT = 15 * MINUTE, 5 * HOUR, 28 * HOUR

_WEEKDAYS = ("Monday", "Tuesday", "Wednesday", "Thursday", "Friday", "Saturday", "Sunday")
_TENTHS = ("lowest", "2nd", "3rd", *(f"{n}th" for n in range(4, 10)), "highest")
_MOST_TIMES = 12  # groups in a day

JUMP = 5  # times the root mean square of the moves before it
AFTER_JUMP = 20  # steps
_USUAL_MOVES, _FEWEST_MOVES = 100, 20


class Grouping(NamedTuple):
    by: str
    names: tuple[str, ...]
    labels: NDArray[np.integer]  # an index into `names` for each row or outcome, or -1


def find_breaks(times: Ints) -> NDArray[np.int8]:
    """For each row, the kind of break that it ended, as an index into BREAKS.

    A break is a missing bar, or among ticks a silence twenty times as long as most.
    """
    kinds, gaps = np.zeros(len(times), np.int8), np.diff(times)
    if not (pace := _pace(gaps)) or pace > 3 * DAY:
        return kinds
    if pace > 20 * HOUR:
        kinds[1:][gaps > 1.5 * pace] = _CLOSED_DAY
        return kinds
    is_regular = np.mean(np.abs(gaps - pace) < 0.05 * pace) >= 0.5
    longest = 1.5 * pace if is_regular else 20 * np.quantile(gaps[gaps > 0], 0.75)
    (rows,) = (gaps > max(longest, _SHORTEST_BREAK)).nonzero()
    kinds[rows + 1] = _SHORT + np.digitize(gaps[rows], [_SHORTEST_NIGHT, _LONGEST_NIGHT])
    return kinds


def _pace(gaps: Ints) -> int:
    """The usual gap. With two bars a day, it is the shorter one."""
    gaps = gaps[gaps > 0]
    return int(np.quantile(gaps, 0.4, method="lower")) if len(gaps) else 0


def find_jumps(changes: Floats, is_night: Flags) -> Flags:
    """A night's move is compared with those of other nights."""
    jumps = np.zeros(len(changes), bool)
    for kind in (is_night, ~is_night):
        (rows,) = (kind & (np.abs(changes) > 0)).nonzero()
        if len(rows) > _FEWEST_MOVES:
            sizes = np.abs(changes[rows])
            squares = np.square(sizes / sizes.max())
            sums = _trailing_sums(squares[:-1], _USUAL_MOVES)
            counts = np.arange(1, len(rows)).clip(max=_USUAL_MOVES)
            jumps[rows[1:]] = (squares[1:] * counts > JUMP**2 * sums) & (counts >= _FEWEST_MOVES)
    return jumps


def _trailing_sums(numbers: Floats, count: int) -> Floats:
    """Of each number and those before it, `count` in all.

    Differences of a running sum would lose the small numbers after a wild one.

    >>> _trailing_sums(np.array([1e30, 1, 2, 3, 4, 5]), 3).tolist()
    [1e+30, 1e+30, 1e+30, 6.0, 9.0, 12.0]
    """
    if count == 1:
        return numbers
    half = count // 2
    halves = _trailing_sums(numbers, half)
    sums = halves.copy()
    sums[half:] += halves[:-half]
    if count % 2:
        sums[count - 1 :] += numbers[: 1 - count]
    return sums


class States:
    """What was so at each row of a history. `offsets` are its local times less UTC."""

    def __init__(self, times: Ints, offsets: Ints, changes: Floats, is_open: Flags) -> None:
        self._is_open, self._breaks = is_open, np.zeros(len(times), np.int8)
        self._breaks[is_open] = find_breaks(times[is_open])
        pace, span = _pace(np.diff(times)), int(times[-1]) - int(times[0])
        is_intraday = pace <= 20 * HOUR
        # A bare date is that date in every zone.
        local = times + (offsets if is_intraday else offsets * (times % DAY != 0))
        self._by_clock = []
        if is_intraday and span >= 2 * HOUR:
            self._by_clock.append(_times_of_day(local, pace))
        if pace <= 3 * DAY and span >= 7 * DAY:
            names = tuple(f"on {day}s" for day in _WEEKDAYS)
            self._by_clock.append(Grouping("weekday", names, (local // DAY + 3) % 7))
        self._after_jump = np.zeros(len(times), bool)
        (jumps,) = find_jumps(changes, (self._breaks >= _NIGHT) & is_intraday).nonzero()
        self._after_jump[(jumps[:, None] + np.arange(AFTER_JUMP)).clip(max=len(times) - 1)] = True

    def groups(self, outcomes: Outcomes) -> Iterator[tuple[str, str, Ints]]:
        """What each is grouped by, its name, and its outcomes. None but the first has them all.

        Filler is in none of them: a closed market stays inside any interval.
        """
        is_open = self._is_open[outcomes.met]
        if not (size := np.count_nonzero(is_open)):
            return
        yield "all", "overall", is_open.nonzero()[0]
        for by, names, labels in self._groupings(outcomes, is_open):
            small = np.where(is_open, labels.astype(np.int8), np.int8(-1))
            for label, name in enumerate(names):
                if 0 < len(members := (small == label).nonzero()[0]) < size:
                    yield by, name, members

    def _groupings(self, outcomes: Outcomes, is_open: Flags) -> Iterator[Grouping]:
        made, longest = outcomes.made, np.zeros(len(outcomes.made), np.int8)
        for kind in (_SHORT, _NIGHT, _CLOSED_DAY):
            if (is_kind := self._breaks == kind).any():
                so_far = is_kind.cumsum()
                longest[so_far[outcomes.met] > so_far[made]] = kind
        yield Grouping("break", BREAKS, longest)
        for grouping in self._by_clock:
            yield grouping._replace(labels=grouping.labels[made])
        edges = np.quantile(outcomes.volatilities[is_open], np.arange(1, 10) / 10)
        names = tuple(f"in the {tenth} tenth of volatility" for tenth in _TENTHS)
        yield Grouping("volatility", names, edges.searchsorted(outcomes.volatilities))
        yield Grouping("jump", ("after a jump",), self._after_jump[made].astype(np.int8) - 1)


def _times_of_day(local: Ints, pace: int) -> Grouping:
    """In half hours, hours or two hours: the finest of which the series fills few enough."""
    halves = local % DAY // (30 * MINUTE)
    (filled,) = np.bincount(halves).nonzero()
    width = next(
        width
        for width in (1, 2, 4)
        if width == 4 or (width * 30 * MINUTE >= pace and len(set(filled // width)) <= _MOST_TIMES)
    )
    clock = [f"{half // 2:02}:{half % 2 * 30:02}" for half in range(0, 49, width)]
    names = tuple(f"at {clock[i]}-{clock[i + 1]}" for i in range(len(clock) - 1))
    return Grouping("time of day", names, halves // width)
