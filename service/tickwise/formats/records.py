"""What the log holds: plain ticks from anyone, and Tickwise's own records.

Tickwise's records are JSON objects that start with `{"tickwise":` and a version. A log outlives a
release, so a field may be added here, with a default, but never renamed or dropped.

A worker halts at a version above its own, and refuses anything else that it cannot read as invalid.
So a record bears the lowest version whose workers would apply it just as this release does.
"""

from typing import Annotated, Any, ClassVar, Literal, TypeAlias

import msgspec
from msgspec import Struct

from ..core.hours import needs_calendars
from ..core.tick_fields import MAX_ID, Tick
from ..core.ticks import parse_tick, tick_to_object
from ..errors import BadTick, NewerFormat
from .revisions import Revision

VERSION = 3
MAX_FACTOR = 1e6
KEPT_MESSAGE = 512  # bytes of one that is refused
NO_ROOM = "its symbol is new, and the partition has max_streams streams already"
_MARK = b'{"tickwise":'


Generation: TypeAlias = Annotated[int, msgspec.Meta(lt=2**31)]


class _Control(Struct, tag_field="kind"):
    version: ClassVar[int] = 1


class Settings(_Control, tag="settings", omit_defaults=True):
    """The configuration from here on, and its calendars' schedules, which no tick may precede.

    It does nothing unless its revision is later than the partition's. Earlier releases gave none.
    """

    version: ClassVar[int] = 2  # a worker of version 1 would refuse the settings that it lacks

    config: dict[str, Any]
    schedules: tuple[bytes, ...] = ()
    revision: Revision | None = None


class Reschedule(_Control, tag="reschedule"):
    """A calendar's schedule from here on, unless it ends sooner than the one in use."""

    version: ClassVar[int] = 3

    schedule: bytes


class Feed(_Control, tag="feed"):
    """History from a file follows. These drivers join those that the configuration names."""

    symbol: str
    drivers: tuple[str, ...] = ()


class Heartbeat(_Control, tag="heartbeat"):
    """Time has passed: release the held ticks, and close the bars, that are due."""


class Expire(_Control, tag="expire"):
    """Forget the streams that have by now been silent for their `expire_after`."""

    version: ClassVar[int] = 3


class Reset(_Control, tag="reset"):
    """Forget a stream. Its next generation is at least `generation`."""

    symbol: str
    generation: Generation = 0
    keep_driver: bool = False  # whether its values stay, for the streams that it drives
    heard_by: int | None = None  # it does nothing if a tick has come after this log time


class Import(_Control, tag="import"):
    """Take an export: its stream replaces the symbol's, and its driver's values join those here."""

    version: ClassVar[int] = 3  # an earlier worker would refuse the export inside, and go on

    export: bytes = msgspec.field(name="parcel")
    generation: Generation = 0


class Adjust(_Control, tag="adjust"):
    """Multiply all that has been learned of a symbol's values. A repeat of an `id` does nothing."""

    version: ClassVar[int] = 2

    symbol: str
    factor: Annotated[float, msgspec.Meta(ge=1 / MAX_FACTOR, le=MAX_FACTOR)]
    id: Annotated[str, msgspec.Meta(max_length=MAX_ID)]


class Part(_Control, tag="part"):
    """A slice of a large record. Those with one `id` come in order, and the last applies it."""

    version: ClassVar[int] = 3

    id: Annotated[str, msgspec.Meta(pattern=r"^[0-9a-f]{1,64}\Z")]
    index: Annotated[int, msgspec.Meta(ge=0)]
    count: int
    text: str


class Copied(_Control, tag="copied"):
    """A driver's tick, whose producer has written its copies to the other partitions."""

    tick: msgspec.Raw


class Copy(_Control, tag="copy"):
    """A driver's tick from another partition. A worker's copy also names the source's offset."""

    tick: msgspec.Raw
    partition: int
    offset: int | None = None


class Unrouted(_Control, tag="unrouted"):
    """What a router or an API did not put in the log, to be listed among the rejects."""

    reason: Literal["invalid", "source_gap", "too_many_streams"]
    detail: str
    symbol: str | None = None
    message: str = ""


Control: TypeAlias = (
    Settings
    | Reschedule
    | Feed
    | Heartbeat
    | Expire
    | Reset
    | Import
    | Adjust
    | Part
    | Copied
    | Copy
    | Unrouted
)


class _Envelope(Struct):
    tickwise: int
    record: msgspec.Raw


_encode = msgspec.json.Encoder().encode
_open_envelope = msgspec.json.Decoder(_Envelope).decode
_decode_control = msgspec.json.Decoder(Control).decode


def encode_tick(tick: Tick) -> bytes:
    return _encode(tick_to_object(tick))


def _version(record: Control) -> int:
    if isinstance(record, Reset) and record.heard_by is not None:
        return 3
    if isinstance(record, Settings):
        if record.revision:
            return 3
        streams = record.config.get("streams")
        tables = [
            record.config.get("defaults"),
            *(streams.values() if isinstance(streams, dict) else ()),
        ]
        if any(isinstance(table, dict) and needs_calendars(table) for table in tables):
            return 3
    return record.version


def encode_control(record: Control) -> bytes:
    return _encode({"tickwise": _version(record), "record": record})


def is_own(data: bytes) -> bool:
    return data.startswith(_MARK)


def decode(data: bytes) -> Tick | Control:
    """Read a record. Raise BadTick if it is nothing that any release would understand."""
    return decode_own(data) or parse_tick(data)


def decode_own(data: bytes) -> Control | None:
    """The same, but None for one that is not Tickwise's."""
    if not is_own(data):
        return None
    try:
        envelope = _open_envelope(data)
    except (ValueError, RecursionError):
        return None
    if envelope.tickwise > VERSION:
        raise NewerFormat("a record in the log", envelope.tickwise, VERSION)
    try:
        record: Control = _decode_control(envelope.record)
    except (ValueError, RecursionError) as error:
        raise BadTick(None, f"it is not a valid control record: {error}") from None
    return record
