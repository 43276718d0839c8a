"""Sends history to a running service, and finds out what became of it."""

from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple

from .admin import Admin
from .config import Config
from .errors import ConfigError, ServiceError
from .schemas import Accepted, StreamStatus
from .series import Series, batched, merge
from .ticks import Tick

_BATCH = 5000


class Tally(NamedTuple):
    """What became of one symbol's ticks."""

    symbol: str
    learned: int
    known: int  # already learned, from an earlier feed
    refused: dict[str, int]
    step: int


def feed(
    admin: Admin,
    series: Series,
    drivers: Sequence[Series],
    config: Config,
    progress: Callable[[int], None],
) -> list[Tally]:
    """The stream's tally, then each driver's."""
    everything, names = [series, *drivers], [driver.symbol for driver in drivers]
    if len({series.symbol, *names}) <= len(names):
        raise ConfigError("the stream and each of its drivers need different names")
    admin.begin_feed(series.symbol, names)
    before = [admin.stream_status(each.symbol) for each in everything]
    if before[0] and (lacking := [name for name in names if name not in before[0].drivers]):
        raise ServiceError(
            f"{series.symbol} has already learned without the driver {lacking[0]}, so nothing "
            "was sent; use --replace to learn it afresh from these files"
        )
    send_all(admin, merge(drivers, [series], config, ids=True), progress)
    return [
        _tally(each, status, admin.stream_status(each.symbol))
        for each, status in zip(everything, before, strict=True)
    ]


def send_all(admin: Admin, ticks: Iterable[Tick], progress: Callable[[int], None]) -> None:
    positions: dict[str, int] = {}
    for batch in batched(ticks, _BATCH):
        positions |= admin.send_ticks(batch)
        progress(len(batch))
    admin.settle(Accepted(accepted=0, positions=positions))


def _tally(series: Series, before: StreamStatus | None, after: StreamStatus | None) -> Tally:
    learned = (after.accepted if after else 0) - (before.accepted if before else 0)
    refused = Counter(after.rejected if after else {}) - Counter(before.rejected if before else {})
    # Ticks that are refused before their stream exists are counted by no stream.
    if (unaccounted := series.count - learned - refused.total()) > 0:
        refused["other"] = unaccounted
    known = refused.pop("duplicate", 0)
    return Tally(series.symbol, learned, known, dict(refused), after.step if after else 0)
