"""What settings, feeds, resets and imports do to a partition."""

from collections.abc import Mapping

from .. import records
from ..config import make_config
from ..envelope import unseal
from ..errors import StateError
from ..published import Past, StreamStatus
from ..ticks import check_symbol
from ..transfer import open_parcel
from .drivers import DriverBook
from .roster import Roster
from .stream import Stream


def reconfigure(roster: Roster, record: records.Settings) -> None:
    config = make_config(record.config)
    if (text := config.model_dump_json()) == roster.shared.config:
        return
    roster.shared.config, roster.outcome.reconfigured = text, True
    roster.use(config)
    for symbol in list(roster.streams):
        _adjust(roster, symbol)


def _adjust(roster: Roster, symbol: str) -> None:
    """Bring a stream as close to the configuration as can be done without losing anything."""
    stream = roster.touch(symbol)
    if stream.ledger.accepted:
        stream.adjust(roster.wanted(symbol))
    else:
        roster.start(symbol, stream.ledger.generation).ledger.rejected = stream.ledger.rejected


def begin_feed(roster: Roster, record: records.Feed) -> None:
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


def _attach(roster: Roster, symbol: str, drivers: tuple[str, ...]) -> None:
    for driver in roster.config.settings(symbol, drivers).drivers:
        roster.book(driver)
    roster.shared.attached.pop(symbol, None)
    if more := tuple(d for d in drivers if d not in roster.config.settings(symbol).drivers):
        roster.shared.attached[symbol] = more


def reset(roster: Roster, record: records.Reset) -> None:
    symbol, shared = record.symbol, roster.shared
    shared.attached.pop(symbol, None)
    if symbol in roster.books and not record.keep_driver:
        roster.changed_book(symbol).clear()
    if symbol in roster.streams or symbol in shared.isolated:
        shared.generations[symbol] = roster.take_down(symbol, record.generation)


def take_import(roster: Roster, record: records.Import) -> None:
    parcel = open_parcel(record.parcel)
    symbol = check_symbol(parcel.symbol)
    if not parcel.stream:
        values = unseal(parcel.driver, DriverBook) if parcel.driver else DriverBook(symbol)
        roster.changed_book(symbol).absorb(values)
        return
    old, stream = roster.streams.get(symbol), Stream.load(parcel.stream, roster.book)
    if stream.symbol != symbol:
        raise StateError(f"it holds {stream.symbol!r}, not {symbol!r}")
    if old is None and roster.is_full():
        raise StateError("the partition has max_streams streams already")
    parcel.past.behind = old is not None and old.ledger.gate.time > stream.ledger.gate.time
    roster.put_up(stream, roster.take_down(symbol, record.generation), parcel.past)
    _attach(roster, symbol, stream.settings.drivers)
    stream.adjust(roster.wanted(symbol))


def disown(roster: Roster, published: Mapping[str, StreamStatus]) -> None:
    """Start a new generation wherever readers have seen steps that cannot be replayed."""
    for symbol, status in published.items():
        stream = roster.streams.get(symbol)
        held = stream and (stream.ledger.generation, stream.ledger.step)
        if symbol in roster.shared.isolated or held == (status.generation, status.step):
            continue
        generation = roster.take_down(symbol, status.generation + 1)
        if stream is None:
            roster.shared.generations[symbol] = generation
        else:
            roster.put_up(stream, generation, Past(stream.ledger.step + 1))
