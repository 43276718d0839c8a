"""What settings, feeds, resets and imports do to a partition."""

from collections.abc import Mapping

from ..core.config import make_config
from ..core.ticks import check_symbol
from ..errors import StateError
from ..formats import records
from ..formats.envelope import unseal
from ..formats.export import open_export
from ..formats.published import Past, StreamStatus
from .drivers import DriverHistory
from .partition_state import PartitionState
from .stream import Stream


def reconfigure(roster: PartitionState, record: records.Settings) -> None:
    config = make_config(record.config)
    if (text := config.model_dump_json()) == roster.shared.config:
        return
    roster.shared.config, roster.outcome.reconfigured = text, True
    roster.use(config)
    for symbol in list(roster.streams):
        _adjust(roster, symbol)


def _adjust(roster: PartitionState, symbol: str) -> None:
    """Bring a stream as close to the configuration as can be done without losing anything."""
    stream = roster.touch(symbol)
    if stream.ledger.accepted:
        stream.adjust(roster.wanted(symbol))
    else:
        roster.start(symbol, stream.ledger.generation).ledger.rejected = stream.ledger.rejected


def begin_feed(roster: PartitionState, record: records.Feed) -> None:
    symbol = check_symbol(record.symbol)
    stream = roster.streams.get(symbol)
    is_new = stream is None or not stream.ledger.accepted
    if record.drivers and is_new and len(roster.shared.attached) < roster.config.max_streams:
        _attach(roster, symbol, record.drivers)
        if stream is not None:
            _adjust(roster, symbol)
    for name in (symbol, *record.drivers):
        if name in roster.streams:
            roster.touch(name).ledger.gate.in_span = False


def _attach(roster: PartitionState, symbol: str, drivers: tuple[str, ...]) -> None:
    for driver in roster.config.settings(symbol, drivers).drivers:
        roster.book(driver)
    roster.shared.attached.pop(symbol, None)
    if more := tuple(d for d in drivers if d not in roster.config.settings(symbol).drivers):
        roster.shared.attached[symbol] = more


def reset(roster: PartitionState, record: records.Reset) -> None:
    symbol, shared = record.symbol, roster.shared
    shared.attached.pop(symbol, None)
    if symbol in roster.books and not record.keep_driver:
        roster.changed_book(symbol).clear()
    if symbol in roster.streams or symbol in shared.isolated:
        shared.generations[symbol] = roster.end_generation(symbol, record.generation)


def take_import(roster: PartitionState, record: records.Import) -> None:
    export = open_export(record.export)
    symbol = check_symbol(export.symbol)
    if not export.stream:
        values = unseal(export.driver, DriverHistory) if export.driver else DriverHistory(symbol)
        roster.changed_book(symbol).absorb(values)
        return
    old, stream = roster.streams.get(symbol), Stream.load(export.stream, roster.book)
    if stream.symbol != symbol:
        raise StateError(f"it holds {stream.symbol!r}, not {symbol!r}")
    if old is None and roster.is_full():
        raise StateError("the partition has max_streams streams already")
    export.past.behind = old is not None and old.ledger.gate.time > stream.ledger.gate.time
    roster.begin_generation(stream, roster.end_generation(symbol, record.generation), export.past)
    _attach(roster, symbol, stream.settings.drivers)
    stream.adjust(roster.wanted(symbol))


def disown(roster: PartitionState, published: Mapping[str, StreamStatus]) -> None:
    """Start a new generation wherever readers have seen steps that cannot be replayed."""
    for symbol, status in published.items():
        stream = roster.streams.get(symbol)
        held = stream and (stream.ledger.generation, stream.ledger.step)
        if symbol in roster.shared.isolated or held == (status.generation, status.step):
            continue
        generation = roster.end_generation(symbol, status.generation + 1)
        if stream is None:
            roster.shared.generations[symbol] = generation
        else:
            roster.begin_generation(stream, generation, Past(stream.ledger.step + 1))
