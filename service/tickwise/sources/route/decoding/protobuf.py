"""Protobuf, read with Google's library by the descriptors that wrote it."""

from collections.abc import Callable
from typing import Any

from google.protobuf.empty_pb2 import Empty
from google.protobuf.json_format import MessageToDict
from google.protobuf.message import DecodeError
from google.protobuf.message_factory import GetMessageClass

from ....core.times import SECOND
from .protobuf_files import load_files
from .registry import Schema
from .values import Unset, decimal, scaled, single, timestamp

_MAX_INDEXES = 100  # as deep as messages nest


class ProtobufReader:
    def __init__(self, schema: Schema) -> None:
        self._pool, self._file = load_files(schema)
        self._classes: dict[tuple[int, ...], Any] = {}
        self._fields: dict[Any, list[tuple[str, Callable[[Any], Any]]]] = {}  # of each message

    def __call__(self, body: bytes) -> Any:
        indexes, start = _indexes(body)
        if indexes not in self._classes:
            self._classes[indexes] = self._class(indexes)
        try:
            message = self._classes[indexes].FromString(body[start:])
        except DecodeError:
            raise ValueError(_fault(body[start:])) from None
        return self._document(message)

    def _class(self, indexes: tuple[int, ...]) -> Any:
        names, messages = [self._file.package], self._file.message_type
        for index in indexes:
            if not 0 <= index < len(messages):
                raise ValueError(f"the schema has no message at the indexes {list(indexes)}")
            names.append(messages[index].name)
            messages = messages[index].nested_type
        return GetMessageClass(self._pool.FindMessageTypeByName(".".join(filter(None, names))))

    def _document(self, message: Any) -> Any:
        descriptor = message.DESCRIPTOR
        if read := _WELL_KNOWN.get(descriptor.full_name):
            return read(message)
        if descriptor not in self._fields:
            self._fields[descriptor] = [(f.name, self._field(f)) for f in descriptor.fields]
        return {name: read(message) for name, read in self._fields[descriptor]}

    def _field(self, field: Any) -> Callable[[Any], Any]:
        """What reads that field of a message."""
        name, read = field.name, self._value(field)
        if field.message_type and field.message_type.GetOptions().map_entry:
            read = self._value(field.message_type.fields_by_name["value"])
            return lambda m: {str(key): read(v) for key, v in sorted(getattr(m, name).items())}
        if field.is_repeated:
            return lambda message: [read(value) for value in getattr(message, name)]
        if field.has_presence:
            default = read(field.default_value) if field.has_default_value else None
            return lambda m: read(getattr(m, name)) if m.HasField(name) else default
        unset = Unset(read(field.default_value))
        return lambda message: read(value) if (value := getattr(message, name)) else unset

    def _value(self, field: Any) -> Callable[[Any], Any]:
        if field.message_type:
            return self._document
        if field.enum_type:
            names = {value.number: value.name for value in reversed(field.enum_type.values)}
            return lambda number: names.get(number, number)
        return single if field.type == field.TYPE_FLOAT else lambda value: value


def _fault(body: bytes) -> str:
    """The library does not say. With no schema, only the fields' tags and lengths can be wrong."""
    try:
        Empty.FromString(body)
    except DecodeError:
        return "it ends too soon, or its bytes are damaged"
    return "a field does not hold what the schema says"


def _indexes(body: bytes) -> tuple[tuple[int, ...], int]:
    """Which of the file's messages it is, and where it starts. No indexes means the first."""
    count, at = _zigzag(body, 0)
    if not 0 <= count <= _MAX_INDEXES:
        raise ValueError("its message indexes are damaged")
    indexes = []
    for _ in range(count):
        index, at = _zigzag(body, at)
        indexes.append(index)
    return tuple(indexes) or (0,), at


def _zigzag(body: bytes, start: int) -> tuple[int, int]:
    number = 0
    for place, byte in enumerate(body[start : start + 5]):
        number |= (byte & 0x7F) << 7 * place
        if byte < 0x80:
            return (number >> 1) ^ -(number & 1), start + place + 1
    raise ValueError(
        "it ends too soon" if len(body) < start + 5 else "its message indexes are damaged"
    )


_WRAPPED = ("Double", "Int64", "UInt64", "Int32", "UInt32", "Bool", "String", "Bytes")
_WELL_KNOWN: dict[str, Callable[[Any], Any]] = {
    "google.protobuf.Timestamp": lambda m: timestamp(m.seconds * SECOND + m.nanos, 1),
    "google.protobuf.FloatValue": lambda m: single(m.value),
    **{f"google.protobuf.{kind}Value": lambda m: m.value for kind in _WRAPPED},
    **{f"google.protobuf.{k}": MessageToDict for k in ("Struct", "Value", "ListValue")},
    "google.type.Date": lambda m: f"{m.year:04}-{m.month:02}-{m.day:02}",
    "google.type.Decimal": lambda m: m.value,
    "google.type.Money": lambda m: scaled(m.units * 10**9 + m.nanos, 9),
    "confluent.type.Decimal": lambda m: decimal(m.value or b"\0", m.scale),
}
