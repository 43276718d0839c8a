"""`feed --replace`: learns a stream here, from files, and swaps it into a running service."""

from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

from ..core.config import Config
from ..core.series import Series, merge
from ..core.tick_fields import Tick
from ..core.times import format_time
from ..formats.export import MAX_ROWS, StreamExport
from ..formats.history import Rows, count_rows, cut, history_rows, pack_past
from ..formats.published import KEPT_EVENTS, Event, Past
from ..formats.steps import Made
from .admin import Admin
from .feeding import reached, send_all
from .replay import Replay


class Replaced(NamedTuple):
    learned: int
    step: int
    generation: int
    notices: list[str]


def replace(
    admin: Admin,
    series: Series,
    drivers: Sequence[Series],
    config: Config,
    progress: Callable[[int], None],
) -> Replaced:
    replay = Replay(series, drivers, config, live=True)
    rows: list[Rows] = []
    events: list[Event] = []
    kept = min(config.settings(series.symbol).history, MAX_ROWS)
    for learned in replay.run(progress):
        rows.append(history_rows(Made.of(learned.batch), learned.layout))
        rows = cut(rows, count_rows(rows) - kept)
        events = (events + learned.events)[-KEPT_EVENTS:]
    stream, notices = replay.stream(), replay.notices()

    # Drivers keep their own streams, and gain only the values that they lack.
    for driver in drivers:
        admin.import_stream(
            StreamExport(driver.symbol, driver=replay.engine.drivers[driver.symbol].save())
        )
        send_all(admin, _unseen(admin, driver, config), lambda _: None)
    if (latest := reached(admin.stream_status(series.symbol))) > stream.latest:
        notices.append(
            f"{series.symbol} had ticks up to {format_time(latest)}, but the file ends at "
            f"{format_time(stream.latest)}: its forecast is stale until its next tick"
        )
    past = Past(stream.step - count_rows(rows) + 1, events=tuple(events), parts=pack_past(rows))
    as_driver = replay.engine.drivers.get(series.symbol)
    export = StreamExport(
        series.symbol, stream.save(), past, as_driver.save() if as_driver else b""
    )
    return Replaced(stream.accepted, stream.step, admin.import_stream(export), notices)


def _unseen(admin: Admin, driver: Series, config: Config) -> Iterator[Tick]:
    latest = reached(admin.stream_status(driver.symbol))
    return (tick for tick in merge([driver], [], config, ids=True) if (tick.time or 0) > latest)
