"""What is published of each stream, as fields of its partition's `streams` hash.

| field's name | holds | sent |
|---|---|---|
| the symbol | a header, the forecaster's row, then any tail | at each step |
| with `\\nc` | the counts | at each tick |
| with `\\ns` | the rest of the status | when it changes |
| with `\\n0`, `\\n1`... | the parts of its fuzzy rules | when they change |

Two more hold the streams' hours: see `hours.py`.
All that a batch changes is one atomic write, so fields that are read together are of one step.
"""

import math
import struct
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import partial
from typing import Any, NamedTuple

import msgspec
import numpy as np
from msgspec import Struct
from xxhash import xxh3_64_intdigest

from tickwise_models.detail.rows import RowLayout, RowReader
from tickwise_models.detail.structs import ForecastDetail, Refitted
from tickwise_models.inputs.market import edge
from tickwise_models.inputs.registry import Inputs

from ..core.calendar import Calendar
from ..core.times import DAY, EARLIEST, MINUTE
from ..errors import StateError
from .former_drivers import without_former
from .health import Hindrance
from .published import Adjustment, DriverReading, Snapshot, StreamStatus

COUNTS_SUFFIX, STATUS_SUFFIX = "\nc", "\ns"
STALE_REASONS = (None, "old", "refusing")
_MARKETS = {None: "", True: "-open", False: "-closed"}
_CLOCKS_APART = 5 * MINUTE  # a forecast from further ahead has an age that cannot be known
_OF_DAMAGE = struct.error, msgspec.DecodeError, ArithmeticError, LookupError, TypeError, ValueError

HEADER = np.dtype(
    [
        ("layout", "<u8"),  # its field in the `layouts` hash
        ("generation", "<u4"),
        ("regime_changes", "<u4"),
        ("published_at", "<i8"),
        ("stale_at", "<i8"),  # like `published_at`, by the wall clock
        ("stale_reason", "u1"),  # why it was stale when published: an index into STALE_REASONS
    ]
)
_HEADER = struct.Struct("<QIIqqB")
LAYOUT_BYTES = HEADER["layout"].itemsize
COUNTS = np.dtype(
    [("generation", "<u4"), *((name, "<i8") for name in ("step", "accepted", "latest", "heard"))]
)


class Tail(Struct, array_like=True, omit_defaults=True, gc=False):
    """What has no fixed size. A stream with none of it has no tail."""

    drivers: list[DriverReading] = []
    refitted: dict[str, Refitted] = {}
    vacant: list[int] = []  # the places of the drivers that have left, which `drivers` skips
    lacks_terms: bool = False  # a driver that the forecast was made with has lost its place


class StatusRest(Struct, gc=False):
    rejected: dict[str, int]
    drivers: tuple[str, ...]
    history: int
    pending: list[str]
    ignored: dict[str, int] = {}
    adjustments: list[Adjustment] = []
    kept: dict[str, Any] = {}
    attached: tuple[str, ...] = ()


_decode_tail = msgspec.msgpack.Decoder(Tail).decode


@contextmanager
def reading(symbol: str, unreadable: list[str] | None = None) -> Iterator[None]:
    """Raise StateError if a stream's rows are damaged, or add it to the list if one is given."""
    try:
        yield
    except (*_OF_DAMAGE, StateError) as error:
        if unreadable is None and isinstance(error, StateError):
            raise
        if unreadable is None:
            raise StateError(
                f"what is published of {symbol!r} is damaged ({error}). Restart its worker, and "
                "its next step publishes it again"
            ) from error
        unreadable.append(symbol)


def pack_layout(layout: RowLayout) -> tuple[int, bytes]:
    """A layout's id, which is a digest of it, and its stored form."""
    data = msgspec.msgpack.encode(layout)
    return xxh3_64_intdigest(data), data


def open_layout(data: bytes) -> RowReader:
    return RowReader(msgspec.msgpack.decode(data, type=RowLayout))


def layout_id(row: bytes) -> int:
    return int(_HEADER.unpack_from(row)[0])


def read_tail(data: bytes) -> Tail:
    return _decode_tail(data) if data else Tail()


def _tail(reader: RowReader, row: bytes) -> Tail:
    return read_tail(row[_HEADER.size + reader.size :])


def is_current(published_at: Any, stale_at: Any, now: int) -> Any:
    """Those two are numbers, or both are columns."""
    return (published_at <= now + _CLOCKS_APART) & (now <= stale_at)


class ForecastValues(NamedTuple):
    numbers: dict[str, Any]  # as `RowReader.forecast` gives them, with `transform` and each `edge`
    models: Sequence[str]
    drivers: list[DriverReading]


class StoredForecast(NamedTuple):
    """A forecast whose numbers are unpacked only if they are asked for."""

    symbol: str
    generation: int
    published_at: int
    stale_at: int
    stale_from_start: str | None  # the reason
    values: Callable[[], ForecastValues]
    summary: Callable[[], dict[str, Any]]  # as `RowReader.summary` gives it
    calendar: Calendar | None = None
    hindrance: Hindrance | None = None  # of its partition, as it was read

    def market_open(self, now: int) -> bool | None:
        return None if self.calendar is None else self.calendar.is_open(now)

    def is_resuming(self, now: int) -> bool:
        """Whether it went stale over a break, and the market has only just opened again.

        The first step after a break gets as long, from the open, as this one got from its time.
        """
        if self.calendar is None or not (self.stale_reason(now) and self.market_open(now)):
            return False
        opened = self.calendar.reopening(self.published_at, max(self.stale_at, self.published_at))
        if opened is None or self.stale_from_start == "refusing":
            return False
        time: int = self.values().numbers["time"]
        most = max(self.stale_at - self.published_at, 0) + DAY  # for a replay, whose times are old
        return now <= opened + min(self.stale_at - time, most)

    def stale_reason(self, now: int) -> str | None:
        is_fresh = is_current(self.published_at, self.stale_at, now)
        return self.stale_from_start or (None if is_fresh else "silent")

    def stale_cause(self, now: int) -> str | None:
        """The reason, unless the worker or the market's hours are behind that."""
        if (reason := self.stale_reason(now)) is None:
            return None
        if self.hindrance:
            return self.hindrance.kind
        if reason != "refusing" and self.market_open(now) is False:
            return "closed"
        return "resuming" if self.is_resuming(now) else reason

    def etag(self, now: int) -> str:
        cause, market = self.stale_cause(now) or 0, _MARKETS[self.market_open(now)]
        return f'"{self.generation}-{self.published_at:x}-{cause}{market}"'


def read_forecast(
    symbol: str,
    reader: RowReader,
    row: bytes,
    calendar: Calendar | None = None,
    hindrance: Hindrance | None = None,
) -> StoredForecast:
    _, generation, _, published_at, stale_at, index = _HEADER.unpack_from(row)
    readers = partial(_values, reader, row), partial(_summary, reader, row)
    times, reason = (published_at, stale_at), STALE_REASONS[index]
    return StoredForecast(symbol, generation, *times, reason, *readers, calendar, hindrance)


def _summary(reader: RowReader, row: bytes) -> dict[str, Any]:
    _tail(reader, row)  # a damaged stream is not listed as sound
    return reader.summary(row[_HEADER.size :])


def _values(reader: RowReader, row: bytes) -> ForecastValues:
    numbers = reader.forecast(row[_HEADER.size :])
    numbers["transform"] = reader.layout.transform
    for own in (numbers, *numbers["horizons"].values()):
        if not math.isnan((levels := own["break_even"])[0]):
            own["edge"] = float(edge(own["forecast"], own["last"], *levels))
    return ForecastValues(numbers, reader.layout.models, _tail(reader, row).drivers)


def read_snapshot(symbol: str, reader: RowReader, row: bytes, rules: Sequence[bytes]) -> Snapshot:
    _, generation, regime_changes, *_ = _HEADER.unpack_from(row)
    tail = _tail(reader, row)
    detail = reader.detail(row[_HEADER.size :], rules, tail.refitted)
    return new_snapshot(symbol, generation, regime_changes, reader.layout, tail, detail)


def new_snapshot(
    symbol: str,
    generation: int,
    regime_changes: int,
    layout: RowLayout,
    tail: Tail,
    detail: ForecastDetail,
) -> Snapshot:
    drivers = tail.drivers
    inputs = Inputs(layout.lags, tuple(driver.symbol for driver in drivers), layout.added_inputs)
    if tail.vacant or tail.lacks_terms:
        detail = without_former(detail, inputs, tail.vacant, tail.lacks_terms)
    return Snapshot(
        symbol,
        generation,
        layout.transform,
        layout.antecedent,
        inputs,
        drivers,
        detail,
        regime_changes,
    )


def read_status(counts: bytes, rest: bytes) -> StreamStatus:
    counts += bytes(COUNTS["heard"].itemsize)  # an earlier release left it out
    generation, step, accepted, latest, heard = np.frombuffer(counts, COUNTS, 1).item()
    more = msgspec.msgpack.decode(rest, type=StatusRest)
    return StreamStatus(
        generation=generation,
        step=step,
        accepted=accepted,
        last_tick=latest if latest >= EARLIEST else None,
        heard=heard,
        **msgspec.structs.asdict(more),
    )


def read_statuses(fields: Mapping[str, bytes]) -> dict[str, StreamStatus]:
    """Of every stream in a `streams` hash that can be read."""
    found = {}
    for symbol in (
        name.removesuffix(COUNTS_SUFFIX) for name in fields if name.endswith(COUNTS_SUFFIX)
    ):
        with reading(symbol, []):
            found[symbol] = read_status(
                fields[symbol + COUNTS_SUFFIX], fields[symbol + STATUS_SUFFIX]
            )
    return found
