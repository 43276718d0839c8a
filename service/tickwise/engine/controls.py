"""What settings, schedules, feeds, resets and imports do to a partition."""

from collections.abc import Mapping

from ..core.config import make_config
from ..core.schedule import open_schedule
from ..core.ticks import check_symbol
from ..errors import StateError
from ..formats import records
from ..formats.export import open_export
from ..formats.published import Past, StreamStatus
from .drivers import DriverHistory, load_driver
from .partition_state import PartitionState
from .stream import load_stream


def is_current(state: PartitionState, record: records.Settings) -> bool:
    """The API and the workers may each write a revision, so one can come twice, or late."""
    return record.revision is None or record.revision.follows(state.shared.revision)


def reconfigure(state: PartitionState, record: records.Settings) -> None:
    if not is_current(state, record):
        return
    config, shared = make_config(record.config), state.shared
    schedules = list(map(open_schedule, record.schedules))
    if config.text == shared.config:
        shared.revision = record.revision or shared.revision
        state.take_schedules(schedules)
        for symbol, stream in list(state.streams.items()):
            if "drivers" in stream.pending_settings:  # perhaps only since the state was loaded
                _bring_up_to_date(state, symbol)
        return
    shared.config, shared.revision, state.outcome.reconfigured = config.text, record.revision, True
    logs = {symbol: driver.log for symbol, driver in state.drivers.items()}
    state.use(config)
    state.take_schedules(schedules)
    for symbol, was_log in logs.items():
        _follow_transform(state, symbol, was_log)
    for symbol, attached in list(state.shared.attached.items()):
        _attach(state, symbol, attached)  # one that the configuration names is now its to remove
    for symbol in list(state.streams):
        _bring_up_to_date(state, symbol)
    state.note_calendars()


def reschedule(state: PartitionState, record: records.Reschedule) -> None:
    state.take_schedules([open_schedule(record.schedule)])


def _bring_up_to_date(state: PartitionState, symbol: str) -> None:
    """Bring a stream as close to the configuration as can be done without losing anything."""
    stream = state.touch(symbol)
    if stream.accepted:
        stream.clash = state.config.tables.describe_clash(symbol)
        state.reconfigure(stream)
    else:
        heard, new = state.table.heard[stream.number], state.start(symbol, stream.generation)
        new.rejected, state.table.heard[new.number] = stream.rejected, heard


def begin_feed(state: PartitionState, record: records.Feed) -> None:
    symbol = check_symbol(record.symbol)
    stream = state.streams.get(symbol)
    is_new = stream is None or not stream.accepted
    if record.drivers and is_new and len(state.shared.attached) < state.config.max_streams:
        _attach(state, symbol, record.drivers)
        if stream is not None:
            _bring_up_to_date(state, symbol)
    for name in (symbol, *record.drivers):
        if name in state.streams:
            state.touch(name).order.in_span = False


def _attach(state: PartitionState, symbol: str, drivers: tuple[str, ...]) -> None:
    for driver in state.config.settings(symbol, drivers).drivers:
        state.driver(driver)
    named = state.config.settings(symbol).drivers
    state.attach(symbol, tuple(driver for driver in drivers if driver not in named))


def reset(state: PartitionState, record: records.Reset) -> None:
    symbol, shared = record.symbol, state.shared
    number = state.numbers.get(symbol)
    if record.heard_by is not None and (
        number is None or state.table.heard[number] > record.heard_by
    ):
        return
    state.attach(symbol, ())
    if symbol in state.drivers and not record.keep_driver:
        _clear_driver(state, symbol)
    if symbol in state.streams or symbol in shared.isolated:
        shared.generations[symbol] = state.end_generation(symbol, record.generation)
        state.forget_old_resets()


def _clear_driver(state: PartitionState, symbol: str) -> None:
    driver = state.changed_driver(symbol)
    was_log = driver.log
    driver.clear()
    state.configure_driver(driver)
    _follow_transform(state, symbol, was_log)


def _follow_transform(state: PartitionState, symbol: str, was_log: bool) -> None:
    """If a driver has taken a new transform, so do the streams that it drives."""
    if state.drivers[symbol].log != was_log:
        for stream, index in state.dependants(symbol):
            if forecaster := state.touch(stream.symbol).forecaster:
                forecaster.restart_driver(index, "difference" if was_log else "log")


def take_import(state: PartitionState, record: records.Import) -> None:
    export = open_export(record.export)
    symbol = check_symbol(export.symbol)
    if not export.stream:
        values = load_driver(export.driver) if export.driver else DriverHistory(symbol)
        wants_log = state.config.settings(symbol).transform == "log"
        if values.values and values.log == wants_log != state.driver(symbol).log:
            _clear_driver(state, symbol)  # it has been replaced, with the transform that waited
        state.changed_driver(symbol).absorb(values)
        return
    try:
        old, parts = state.streams.get(symbol), load_stream(export.stream)
    except StateError as error:
        raise StateError(f"the state of {symbol} cannot be loaded: {error}") from None
    if parts.progress.symbol != symbol:
        raise StateError(f"it holds {parts.progress.symbol!r}, not {symbol!r}")
    if old is None and state.is_full():
        raise StateError(f"{symbol} is new, and the partition has max_streams streams already")
    # This raises, while the old stream is still there, if the settings cannot be combined.
    parts.settings.adjusted(state.config.settings(symbol, parts.settings.drivers))
    export.past.behind = old is not None and old.latest > parts.progress.order.time
    generation, parts.progress.heard = state.end_generation(symbol, record.generation), state.now
    stream = state.begin_generation(parts, generation, export.past)
    _attach(state, symbol, stream.settings.drivers)
    state.reconfigure(stream)


def disown(
    state: PartitionState, published: Mapping[str, StreamStatus], *, everything: bool
) -> list[str]:
    """Start a new generation wherever readers have seen what cannot be replayed, and say where."""
    disowned = []
    for symbol in sorted({*published, *state.streams} - state.shared.isolated.keys()):
        stream, status = state.streams.get(symbol), published.get(symbol)
        held = stream and (stream.generation, stream.step, stream.adjustments)
        seen = status and (status.generation, status.step, status.adjustments)
        if held == seen and not everything:
            continue
        disowned.append(symbol)
        parts = load_stream(stream.save()) if stream else None
        generation = state.end_generation(symbol, status.generation + 1 if status else 1)
        if parts is None:
            state.shared.generations[symbol] = generation
        else:
            past = Past(parts.progress.step + 1)
            state.reconfigure(state.begin_generation(parts, generation, past), keep_drivers=True)
    return disowned
