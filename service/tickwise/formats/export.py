"""One symbol's state on its way out of a service or into one: an export, or a warmed stream."""

import zlib
from typing import NamedTuple

import msgspec
from msgspec import Struct

from ..errors import StateError
from .envelope import seal, unseal
from .published import HISTORY_ROW, Past

MAX_ROWS = 10_000  # of history: an export must fit in one Kafka record
_MAX_OPENED = 256 * 2**20


class StreamExport(Struct):
    """`stream` and `driver` are checkpoint fields, or empty if the symbol is not one."""

    symbol: str
    stream: bytes = b""
    past: Past = msgspec.field(default_factory=Past)
    driver: bytes = b""

    def pack(self) -> bytes:
        return zlib.compress(seal(self))


def open_export(data: bytes) -> StreamExport:
    try:
        export = unseal(zlib.decompressobj().decompress(data, _MAX_OPENED), StreamExport)
    except zlib.error:
        raise StateError("it is damaged, or is not Tickwise state") from None
    if len(export.past.history) % HISTORY_ROW.itemsize:
        raise StateError("its history is damaged")
    return export


class _Ledger(Struct):
    symbol: str
    generation: int
    step: int


class _Saved(Struct):
    settings: str
    ledger: _Ledger


class _Settings(Struct):
    drivers: list[str]


class Label(NamedTuple):
    symbol: str
    generation: int
    step: int
    drivers: list[str]


def read_label(stream: bytes) -> Label:
    """What a saved stream is, found without building its models."""
    saved = unseal(stream, _Saved)
    try:
        drivers = msgspec.json.decode(saved.settings, type=_Settings).drivers
    except ValueError:
        raise StateError("its settings are damaged") from None
    return Label(saved.ledger.symbol, saved.ledger.generation, saved.ledger.step, drivers)
