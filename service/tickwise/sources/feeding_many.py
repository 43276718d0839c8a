"""`feed --all`: sends every series of a panel, so that each ends as its own backtest does."""

import heapq
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import chain, zip_longest
from operator import attrgetter

from ..core.config import Config
from ..core.panel import Failure, Panel, failure_of, some_of
from ..core.series import Rows, Series, driver_names, driver_notices, merge
from ..core.tick_fields import Tick
from ..errors import ConfigError, FileError, ServiceError
from .admin import Admin
from .feeding import (
    NO_ROOM,
    FeedRefused,
    Tally,
    Unlearned,
    check_feed,
    note_revisions,
    send_all,
    tally_of,
)

_ROWS_AT_ONCE = 250  # of each series, since all are turned into ticks side by side


@dataclass
class Plan:
    """The streams to feed, each after those that drive it, and the drivers of each."""

    streams: dict[str, Series]
    drivers: dict[str, list[Series]]
    failed: list[Failure]
    notices: list[str] = field(default_factory=list)

    @classmethod
    def of(cls, panel: Panel, shared: Sequence[Series], config: Config) -> "Plan":
        for driver in shared:
            if (own := panel.series.get(driver.symbol)) and not _are_same(own, driver):
                raise ConfigError(
                    f"{driver.symbol} is both a driver and one of the series, with different rows; "
                    "a service has one stream of each name, so give the driver another"
                )
        shared = [panel.series.get(driver.symbol, driver) for driver in shared]
        plan = cls({}, {}, list(panel.failed))
        for symbol, series in panel.series.items():
            try:
                driver_names(series, drivers := panel.drivers_of(symbol, shared, config))
                plan.drivers[symbol] = drivers
            except (ConfigError, FileError) as error:
                plan.failed.append(failure_of(symbol, error))
        plan.streams = {symbol: panel.series[symbol] for symbol in _drivers_first(plan.drivers)}
        for each in list(plan.failed):
            if each.symbol in panel.series:
                plan._drop_dependants(each.symbol)
        plan.notices = driver_notices(list(plan.all_drivers().values()), config)
        return plan

    def all_drivers(self) -> dict[str, Series]:
        return {each.symbol: each for symbol in self.streams for each in self.drivers[symbol]}

    def drop(self, symbol: str, error: Exception) -> None:
        """The streams that it drives go too: they could not end as their backtests do."""
        del self.streams[symbol]
        self.failed.append(failure_of(symbol, error))
        self._drop_dependants(symbol)

    def _drop_dependants(self, symbol: str) -> None:
        for other in list(self.streams):
            if other in self.streams and any(d.symbol == symbol for d in self.drivers[other]):
                self.drop(other, ServiceError(f"its driver {symbol} failed, so nothing was sent"))


def feed_many(
    admin: Admin,
    plan: Plan,
    config: Config,
    progress: Callable[[int], None],
    notice: Callable[[str], None],
) -> list[Tally]:
    """The streams' tallies, then the other drivers'. A stream that is refused leaves the plan."""
    given = plan.all_drivers() | plan.streams
    for symbol in plan.streams:  # first, so that a driver is known as one before any tick of it
        admin.begin_feed(symbol, [driver.symbol for driver in plan.drivers[symbol]])
    before = {symbol: admin.stream_status(symbol) for symbol in given}
    unlearned: dict[str, Unlearned] = {}
    for symbol, series in list(plan.streams.items()):
        if symbol in plan.streams:
            drivers = plan.drivers[symbol]
            statuses = [before[each.symbol] for each in (series, *drivers)]
            try:
                unlearned[symbol] = check_feed(admin, series, drivers, statuses, config)
            except FeedRefused as error:
                plan.drop(symbol, error)
    others = [each for name, each in plan.all_drivers().items() if name not in plan.streams]
    note_revisions(admin, others, [before[each.symbol] for each in others], config, notice)
    if tied := _tied(plan, config):
        notice(
            f"{some_of(tied)}: in a circle of streams that drive each other, these miss a driver's "
            "value of the same instant, which their own backtests see; use --replace to learn "
            "each as its backtest does, or give the drivers a `delay`"
        )

    # A new stream needs each value of its drivers, even one that the driver's own stream has.
    is_new = {s: not (status and status.accepted) for s, status in before.items()}
    needed = {d.symbol for s in plan.streams if is_new[s] for d in plan.drivers[s]}

    def ticks(series: Series) -> Iterator[Tick]:
        own = merge([], [_in_pieces(series)], config, ids=True)
        is_whole = series.symbol in needed or series.symbol not in plan.streams
        return own if is_whole else filter(unlearned[series.symbol], own)

    # A partition holds only a driver's latest values, so all that it drives go beside it, by time.
    linked = plan.all_drivers().keys() | {s for s in plan.streams if plan.drivers[s]}
    together = [*others, *(each for s, each in plan.streams.items() if s in linked)]
    alone = (ticks(each) for s, each in plan.streams.items() if s not in linked)
    merged = heapq.merge(*map(ticks, together), key=attrgetter("time"))
    try:
        send_all(admin, chain(merged, chain.from_iterable(alone)), progress)
    except ServiceError as error:
        if not error.refused:
            raise
        for symbol in filter(plan.streams.__contains__, error.refused):
            del plan.streams[symbol]  # it is no driver, as those are never refused
            plan.failed.append(Failure(symbol, f"it {NO_ROOM}"))
    left_out = {symbol: each.left_out for symbol, each in unlearned.items()}
    return [
        tally_of(each, before[each.symbol], after, left_out.get(each.symbol, 0))
        for each in (*plan.streams.values(), *others)
        for after in [admin.stream_status(each.symbol)]
    ]


def _drivers_first(drivers: Mapping[str, Sequence[Series]]) -> list[str]:
    """The same symbols, each after its drivers, as far as circles allow."""
    ordered: dict[str, None] = {}
    seen, stack = set(), [(symbol, False) for symbol in reversed(list(drivers))]
    while stack:
        symbol, is_ready = stack.pop()
        if is_ready:
            ordered[symbol] = None
        elif symbol in drivers and symbol not in seen:
            seen.add(symbol)
            stack += [(symbol, True), *((each.symbol, False) for each in drivers[symbol])]
    return list(ordered)


def _tied(plan: Plan, config: Config) -> list[str]:
    """The streams that go before a driver of theirs whose values are known at once."""
    place = {symbol: index for index, symbol in enumerate(plan.streams)}
    return [
        symbol
        for symbol in plan.streams
        if any(
            place.get(each.symbol, -1) > place[symbol]
            and not (each.period or config.settings(each.symbol).delay)
            for each in plan.drivers[symbol]
        )
    ]


def _are_same(one: Series, other: Series) -> bool:
    pairs = zip_longest(one.ticks(), other.ticks())
    key = attrgetter("time", "value", "known_at")
    return one is other or (one.count == other.count and all(key(a) == key(b) for a, b in pairs))


def _in_pieces(series: Series) -> Series:
    def rows() -> Iterator[Rows]:
        for part in series.rows():
            for start in range(0, len(part.times), _ROWS_AT_ONCE):
                yield part.between(start, start + _ROWS_AT_ONCE)

    return replace(series, rows=rows)
