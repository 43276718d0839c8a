"""Sends history to a running service, and finds out what became of it."""

from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple

from ..core.config import DRIVER_CAPACITY, Config
from ..core.panel import some_of
from ..core.series import Series, batched, driver_names, merge
from ..core.tick_fields import Tick
from ..core.times import EARLIEST, parse_time
from ..errors import ServiceError
from ..schemas import Accepted, StreamStatus
from .admin import Admin
from .comparing import Comparison, compare

_BATCH = 5000
NO_ROOM = "would go past max_streams; raise that, or reset the streams that have ended"


class Tally(NamedTuple):
    """What became of one symbol's ticks."""

    symbol: str
    learned: int
    known: int  # already learned, from an earlier feed
    refused: dict[str, int]
    step: int


class FeedRefused(ServiceError):
    """The service's stream cannot take this history, and nothing was sent."""


class Unlearned:
    """Tells which ticks to send. Ids come from values, so a rounded row would seem new."""

    def __init__(self, symbol: str, found: Comparison) -> None:
        self._symbol, self._found, self.left_out = symbol, found, 0

    def __call__(self, tick: Tick) -> bool:
        at_end = tick.time == self._found.last_time and tick.symbol == self._symbol
        if at_end and self._found.learned_then[tick.value] > 0:
            self._found.learned_then[tick.value] -= 1
            self.left_out += 1
            return False
        return True


def feed(
    admin: Admin,
    series: Series,
    drivers: Sequence[Series],
    config: Config,
    progress: Callable[[int], None],
    notice: Callable[[str], None],
) -> list[Tally]:
    """The stream's tally, then each driver's."""
    everything, names = [series, *drivers], driver_names(series, drivers)
    admin.begin_feed(series.symbol, names)
    before = [admin.stream_status(each.symbol) for each in everything]
    is_new = check_feed(admin, series, drivers, before, config)
    note_revisions(admin, drivers, before[1:], config, notice)
    send_all(admin, filter(is_new, merge(drivers, [series], config, ids=True)), progress)
    return [
        tally_of(each, status, admin.stream_status(each.symbol), is_new.left_out * (each is series))
        for each, status in zip(everything, before, strict=True)
    ]


def check_feed(
    admin: Admin,
    series: Series,
    drivers: Sequence[Series],
    before: Sequence[StreamStatus | None],
    config: Config,
) -> Unlearned:
    """Raises FeedRefused. `before` has the stream's status, then each driver's."""
    names = [driver.symbol for driver in drivers]
    if before[0] and (lacking := [name for name in names if name not in before[0].drivers]):
        raise FeedRefused(
            f"{series.symbol} has already learned without the driver {lacking[0]}, so nothing "
            "was sent; use --replace to learn it afresh from these files. To keep what it has "
            "learned, add the driver with `tickwise config apply`"
        )
    for driver, status in zip(drivers, before[1:], strict=True):
        if _has_forgotten(driver, status, series, before[0]):
            raise FeedRefused(
                f"the driver {driver.symbol} is live, and no longer holds the values that "
                f"{series.symbol} would need, so nothing was sent; use --replace"
            )
    found = compare(admin, series, before[0], config.settings(series.symbol))
    if found.difference:
        raise FeedRefused(
            f"{found.difference}. Nothing was sent; use --replace to learn it afresh from the file"
        )
    return Unlearned(series.symbol, found)


def note_revisions(
    admin: Admin,
    drivers: Sequence[Series],
    statuses: Sequence[StreamStatus | None],
    config: Config,
    notice: Callable[[str], None],
) -> None:
    for driver, status in zip(drivers, statuses, strict=True):
        if difference := compare(admin, driver, status, config.settings(driver.symbol)).difference:
            notice(f"{difference}. To take the changes, feed {driver.symbol} with --replace")


def _has_forgotten(
    driver: Series, of_driver: StreamStatus | None, series: Series, of_series: StreamStatus | None
) -> bool:
    """Whether the service has had too many of a driver's values since the stream's next tick."""
    if of_driver is None or of_driver.accepted <= DRIVER_CAPACITY:
        return False
    if all(rows.times[-1] <= reached(of_series) for rows in series.rows()):
        return False  # it has no next tick, as when it ended long before its driver
    needed_from = max(reached(of_series), int(next(iter(series.rows())).times[0]))
    held_to = reached(of_driver)
    since = sum(((r.times >= needed_from) & (r.times <= held_to)).sum() for r in driver.rows())
    return bool(since > DRIVER_CAPACITY // 2)


def reached(status: StreamStatus | None) -> int:
    """The time of a stream's last tick."""
    return parse_time(status.last_tick.isoformat()) if status and status.last_tick else EARLIEST - 1


def send_all(admin: Admin, ticks: Iterable[Tick], progress: Callable[[int], None]) -> None:
    """Raises ServiceError at the end, with the symbols that max_streams had no room for."""
    positions, refused = dict[str, int](), dict[str, None]()
    for batch in batched(ticks, _BATCH):
        if some := [
            tick for tick in batch if tick.symbol not in refused
        ]:  # or it would have a hole
            sent = admin.send_ticks(some)
            positions |= sent.positions
            refused |= dict.fromkeys(sent.refused)
        progress(len(batch))
    admin.settle(Accepted(accepted=0, positions=positions))
    if refused:
        raise ServiceError(f"{some_of(list(refused))} {NO_ROOM}", 422, list(refused))


def tally_of(
    series: Series, before: StreamStatus | None, after: StreamStatus | None, left_out: int
) -> Tally:
    learned = (after.accepted if after else 0) - (before.accepted if before else 0)
    refused = Counter(after.rejected if after else {}) - Counter(before.rejected if before else {})
    # Ticks that are refused before their stream exists are counted by no stream.
    if (unaccounted := series.count - left_out - learned - refused.total()) > 0:
        refused["other"] = unaccounted
    known = left_out + refused.pop("duplicate", 0)
    return Tally(series.symbol, learned, known, dict(refused), after.step if after else 0)
