"""A partition as the fields of a checkpoint, and back."""

import logging
from collections.abc import Mapping

from ..core.config import Config
from ..errors import StateError
from ..formats.envelope import DRIVER_FIELD, ENGINE_FIELD, STREAM_FIELD, seal, unseal
from .drivers import DriverHistory
from .partition_state import PartitionState, Shared
from .stream import Stream

_logger = logging.getLogger("tickwise")


def save(roster: PartitionState) -> dict[str, bytes]:
    fields = {ENGINE_FIELD: seal(roster.shared)}
    for symbol in roster.unsaved_streams - roster.shared.isolated.keys():
        stream = roster.streams.get(symbol)
        fields[STREAM_FIELD + symbol] = stream.save() if stream else b""
    for symbol in roster.unsaved_books:
        fields[DRIVER_FIELD + symbol] = seal(roster.books[symbol])
    roster.unsaved_streams, roster.unsaved_books = set(), set()
    return fields


def load(fields: Mapping[str, bytes]) -> PartitionState:
    shared = unseal(fields.get(ENGINE_FIELD, b""), Shared)
    try:
        roster = PartitionState(Config.model_validate_json(shared.config))
    except ValueError:
        raise StateError("its configuration is not one that this release reads") from None
    roster.shared = shared
    for name, data in sorted(fields.items()):  # so drivers come before the streams that they drive
        if name.startswith(DRIVER_FIELD):
            _load_book(roster, name.removeprefix(DRIVER_FIELD), data)
        elif name.startswith(STREAM_FIELD):
            _load_stream(roster, name.removeprefix(STREAM_FIELD), data)
    roster.unsaved_books.clear()
    return roster


def _load_book(roster: PartitionState, symbol: str, data: bytes) -> None:
    try:
        roster.books[symbol] = unseal(data, DriverHistory)
    except StateError as error:
        roster.book(symbol)  # its streams say that it is missing until its next tick
        _logger.error(f"a driver's checkpoint cannot be read: {error}", extra={"symbol": symbol})


def _load_stream(roster: PartitionState, symbol: str, data: bytes) -> None:
    if symbol in roster.shared.isolated:
        return
    try:
        roster.streams[symbol] = Stream.load(data, roster.book)
    except StateError as error:
        roster.isolate(symbol, f"its checkpoint cannot be read: {error}")
    else:
        roster.streams[symbol].adjust(roster.wanted(symbol))
