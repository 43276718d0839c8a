"""Turns a source record into ticks, or into reports of why it cannot be."""

import hashlib
import json
from datetime import datetime
from typing import Any, NamedTuple
from zoneinfo import ZoneInfo

from ...core.ticks import Tick, parse_json, tick_from_object
from ...core.times import MILLISECOND, SECOND, format_time, parse_time
from ...errors import BadTick
from ...formats.records import Unrouted
from .routes import Route

_KEPT_MESSAGE = 512  # bytes
_TOPIC_IN_ID = 64  # characters; a topic's name can be longer than an id


class SourceRecord(NamedTuple):
    partition: int
    offset: int
    milliseconds: int | None
    key: bytes | None
    value: bytes


def find(document: Any, path: str) -> Any:
    """What is at a dotted path, or None. A name that itself has dots is tried first.

    >>> find({"bids": [["5.07", "100"]]}, "bids.0.0")
    '5.07'
    """
    if isinstance(document, dict) and path in document:
        return document[path]
    name, dot, rest = path.partition(".")
    if isinstance(document, dict):
        inner = document.get(name)
    elif isinstance(document, list) and name.isdecimal() and int(name) < len(document):
        inner = document[int(name)]
    else:
        return None
    return find(inner, rest) if dot else inner


def _find_all(paths: dict[str, str], element: Any, around: Any) -> dict[str, Any]:
    """What is not in an array's element may be in the record around it."""
    fields = {}
    for name, path in paths.items():
        found = find(element, path)
        if found is None and around is not None:
            found = find(around, path)
        if found is not None:
            fields[name] = found
    return fields


class Mapper:
    """The result depends on the record alone, so a record read twice gives the same ticks."""

    def __init__(self, route: Route) -> None:
        self._route = route
        self._zone = ZoneInfo(route.zone) if route.zone else None
        fields = route.fields
        self._paths = {name: path or name for name, path in fields if name != "inputs"}
        self._paths |= {name: name for name in ("price", "timestamp", "ts", "inputs")}
        unnamed_quotes = [name for name in ("bid", "ask") if not getattr(fields, name)]
        # Where the route says what the value is, a stray "price" or "bid" must not stand in.
        if fields.value:
            del self._paths["price"]
            self._paths = {n: p for n, p in self._paths.items() if n not in unnamed_quotes}
        elif fields.bid or fields.ask:
            del self._paths["price"], self._paths["value"]
        needed = ("time", "value") if fields.value else ("time", "bid", "ask")
        self._required = [name for name in needed if getattr(fields, name)]
        self._name = route.topic
        if len(self._name) > _TOPIC_IN_ID:
            self._name = hashlib.sha256(self._name.encode()).hexdigest()[:32]

    def map(self, record: SourceRecord) -> list[Tick | Unrouted]:
        record_id = f"{self._name}/{record.partition}/{record.offset}"
        try:
            document = parse_json(record.value)
            array = find(document, self._route.array) if self._route.array else document
            if not isinstance(array, list):
                if self._route.array:
                    raise BadTick(self._route.array, "it is missing, or not an array")
                return [self._tick(document, None, record, record_id)]
        except BadTick as error:
            return [self._report(error, record, "")]
        around = document if self._route.array else None
        mapped: list[Tick | Unrouted] = []
        for index, element in enumerate(array):
            try:
                mapped.append(self._tick(element, around, record, f"{record_id}/{index}"))
            except BadTick as error:
                mapped.append(self._report(error, record, f", element {index}"))
        return mapped

    def _tick(self, element: Any, around: Any, record: SourceRecord, tick_id: str) -> Tick:
        if not isinstance(element, dict | list):
            raise BadTick(None, "a tick must be a JSON object")
        fields = {"id": tick_id} | _find_all(self._paths, element, around)
        if self._route.fields.inputs:
            fields["inputs"] = _find_all(self._route.fields.inputs, element, around)
        if self._route.sides and (side := fields.get("side")) is not None:
            word = side if isinstance(side, str) else json.dumps(side)
            fields["side"] = self._route.sides.get(word, "")
        fields["symbol"] = self._symbol(fields.get("symbol"), record.key)
        for name in self._required:
            if name not in fields:
                raise BadTick(name, "it is missing")
        if self._zone is not None:
            for name in fields.keys() & {"time", "timestamp", "ts", "known_at"}:
                fields[name] = _in_zone(fields[name], self._zone)
        tick = tick_from_object(fields)
        if tick.time is None:
            tick.time = _record_time(record)
        return tick

    def _symbol(self, found: Any, key: bytes | None) -> Any:
        if self._route.symbol:
            return self._route.symbol
        if self._route.symbol_from_key:
            try:
                found = (key or b"").decode()
            except UnicodeDecodeError:
                raise BadTick("symbol", "it is not UTF-8 text") from None
        if type(found) is int:  # an instrument number
            found = str(found)
        return self._route.rename.get(found, found) if isinstance(found, str) else found

    def _report(self, error: BadTick, record: SourceRecord, element: str) -> Unrouted:
        field = error.field
        if field == "symbol" and self._route.symbol_from_key:
            field = "symbol (the key)"
        elif field and self._paths.get(field, field) != field:
            field = f"{field} ({self._paths[field]})"
        where = f"topic {self._route.topic}, partition {record.partition}, offset {record.offset}"
        problem = f"{field}: {error.problem}" if field else error.problem
        message = record.value[:_KEPT_MESSAGE].decode(errors="backslashreplace")
        symbol = error.symbol if error.symbol and error.symbol.isprintable() else None
        return Unrouted("invalid", f"{where}{element}: {problem}", symbol, message)


def _record_time(record: SourceRecord) -> int:
    """The log's own time will not do: it would differ when the tick is sent again."""
    if record.milliseconds is None or not 0 <= record.milliseconds < 8 * 10**12:
        raise BadTick("time", "it is missing, and the record has no usable timestamp")
    return record.milliseconds * MILLISECOND


def _in_zone(given: Any, zone: ZoneInfo) -> Any:
    """A local time or date as UTC. Anything else is left for the tick's own checks."""
    if not (isinstance(given, str) and given[4:5] == "-"):
        return given
    try:
        offset = zone.utcoffset(moment := datetime.fromisoformat(given.upper()))
        if moment.tzinfo is not None or offset is None:
            return given
        as_if_utc = parse_time(given + "Z" if len(given) > 10 else given)
    except ValueError:
        return given
    return format_time(as_if_utc - int(offset.total_seconds()) * SECOND)
