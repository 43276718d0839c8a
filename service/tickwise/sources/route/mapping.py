"""Turns a source record into ticks, or into reports of why it cannot be."""

import hashlib
import json
import re
from contextlib import suppress
from typing import Any, NamedTuple, TypeAlias
from zoneinfo import ZoneInfo

from ...core.tick_fields import LENIENT, SENT_FIELDS, TIME, TIMESTAMP, Tick
from ...core.ticks import tick_from_object
from ...core.times import MILLISECOND
from ...errors import BadTick
from ...formats.records import KEPT_MESSAGE, Unrouted
from .decoding.connect_json import is_envelope, read_payload
from .decoding.decoder import Decoder, SourceRecord
from .decoding.schemas import Schemas
from .decoding.values import Unreadable, Unset, date
from .paths import Finder, find, plain
from .routes import Route
from .selection import PassedOver, is_change_event, is_deletion, matches, refuse_cancel
from .tick_times import in_zone, likely_type

Mapped: TypeAlias = Tick | Unrouted | PassedOver

_TOPIC_IN_ID = 64  # characters; a topic's name can be longer than an id
_TIMES = frozenset(name for name, (kind, _) in SENT_FIELDS.items() if kind in (TIME, TIMESTAMP))
_NEVER_ZERO = _TIMES | {"bid", "ask", "high", "low"}
_SPARED = set(LENIENT) - {"inputs"}  # these cost no tick
_BASE64 = re.compile(r"(?=.)([A-Za-z0-9+/]{4})*([A-Za-z0-9+/]{2}==|[A-Za-z0-9+/]{3}=)?")


class _Context(NamedTuple):
    """What the ticks of one record share."""

    record: SourceRecord
    around: Any  # the document, if they are in an array inside it
    is_change_event: bool


class Mapper:
    """The result depends on the record alone, so a record read twice gives the same ticks."""

    def __init__(self, route: Route, schemas: Schemas | None = None) -> None:
        self._route = route
        self.decoder = Decoder(route.topic, route.format, route.symbol_from_key, schemas)
        self._zone = ZoneInfo(route.zone) if route.zone else None
        self._paths, self._finder = route.tick_paths(), Finder(route.types)
        self._starts = [  # the keys at which each field's paths can start
            (name, paths, {key for path in paths for key in (path, path.partition(".")[0])})
            for name, paths in self._paths.items()
        ]
        needed = ("time", "value") if route.fields.value else ("time", "bid", "ask")
        self._required = [name for name in needed if getattr(route.fields, name)]
        steps = [path.split(".") for path in route.all_paths()]
        self._names_payload = any(path[0] == "payload" for path in steps)
        self._reads_old_rows = any("before" in path[:2] for path in steps)
        self._judged = {path.rpartition(".")[2] for path in route.where}
        self._name = route.topic
        if len(self._name) > _TOPIC_IN_ID:
            self._name = hashlib.sha256(self._name.encode()).hexdigest()[:32]

    def map(self, record: SourceRecord) -> list[Mapped]:
        route, record_id = self._route, f"{self._name}/{record.partition}/{record.offset}"
        if record.value is None:
            return [PassedOver(route.topic, "tombstone")]
        document = None
        try:
            document = payload = self.decoder.value(record.value, record.headers)
            if is_envelope(document):
                payload = read_payload(document)
                document = document | {"payload": payload} if self._names_payload else payload
            if payload is None:  # how some converters write one
                return [PassedOver(route.topic, "tombstone")]
            if is_deletion(payload) and not self._reads_old_rows:
                return [PassedOver(route.topic, "deletion")]
            array = find(document, route.array) if route.array else document
            if not isinstance(array, list):
                if route.array and matches(route.where, self._finder, document, None):
                    raise BadTick(route.array, "it is missing, or not an array")
                context = _Context(record, None, is_change_event(payload))
                return [self._element(document, context, record_id)]
        except BadTick as error:
            return [self._report(error, record, document, "")]
        context = _Context(record, document if route.array else None, is_change_event(payload))
        mapped: list[Mapped] = []
        for index, element in enumerate(array):
            try:
                mapped.append(self._element(element, context, f"{record_id}/{index}"))
            except BadTick as error:
                mapped.append(self._report(error, record, element, f", element {index}"))
        return mapped

    def _element(self, element: Any, context: _Context, tick_id: str) -> Tick | PassedOver:
        if not matches(self._route.where, self._finder, element, context.around):
            return PassedOver(self._route.topic, "where")
        if not isinstance(element, dict | list):
            raise BadTick(None, "a tick must be a JSON object")
        fields = {"id": tick_id} | self._fields(element, context)
        doubted = self._read_times(fields, context)
        try:
            tick = tick_from_object(fields)
        except BadTick as error:
            raise self._explained(error, fields) from None
        if doubted:
            name, kind = doubted
            advice = self._advice(name, kind) + ', or "timestamp-seconds" if it is an epoch'
            raise BadTick(name, f"{fields[name]} would be a time in 1970. {advice}", tick.symbol)
        if tick.bid is None:  # a cancelled order leaves a true quote
            refuse_cancel(element, self._judged, tick.symbol)
        if tick.time is None:
            tick.time = _record_time(context.record)
        return tick

    def _fields(self, element: Any, context: _Context) -> dict[str, Any]:
        route, first = self._route, self._finder.first
        fields, unset = {}, {}
        is_alone = isinstance(element, dict) and context.around is None
        keys = set(element) if is_alone else None
        for name, paths, starts in self._starts:
            if keys is not None and starts.isdisjoint(keys):  # most are, and a search is slower
                continue
            if isinstance(found := first(paths, element, context.around), Unset):
                unset[name] = found.default
            elif found is not None:
                fields[name] = found
        if unset:
            fields |= self._true_zeros(unset, fields)
        if route.fields.inputs:
            inputs = route.fields.inputs.items()
            fields["inputs"] = {n: plain(first(p, element, context.around)) for n, p in inputs}
        if route.sides and (side := fields.get("side")) is not None:
            word = side if isinstance(side, str) else json.dumps(side, default=str)
            fields["side"] = route.sides.get(word, "")
        fields["symbol"] = self._symbol(fields.get("symbol"), context.record)
        for name in self._required:
            if name not in fields:
                raise BadTick(name, "it is missing")
        for name, found in fields.items():
            if isinstance(found, Unreadable) and name not in _SPARED:
                raise BadTick(name, found.problem)
        return fields

    def _true_zeros(self, unset: dict[str, Any], sent: dict[str, Any]) -> dict[str, Any]:
        """Of the fields that Protobuf did not send, those for which its default is a value."""
        absent, has_quote = set(_NEVER_ZERO), "bid" in sent or "ask" in sent
        if not has_quote:
            absent |= {"bid_size", "ask_size"}
        if not self._route.fields.value and (has_quote or "price" in sent):
            absent |= {"value", "price"}
        return {n: zero for n, zero in unset.items() if n not in absent and zero not in ("", b"")}

    def _read_times(self, fields: dict[str, Any], context: _Context) -> tuple[str, str] | None:
        """Returns the field that is no epoch, if there is one, and its likely type."""
        doubted = None
        for name in sorted(fields.keys() & _TIMES):
            kind = likely_type(fields[name]) if name in ("time", "known_at") else None
            if kind == "date" and context.is_change_event:
                fields[name] = date(fields[name])
            elif kind:
                doubted = name, kind
            fields[name] = in_zone(fields[name], self._zone)
        return doubted

    def _symbol(self, found: Any, record: SourceRecord) -> Any:
        if self._route.symbol:
            return self._route.symbol
        if self._route.symbol_from_key:
            with suppress(UnicodeDecodeError, KeyError):  # as it is written, with any quotes
                return self._route.rename[(record.key or b"").decode()]
            found = self._from_key(record)
        if type(found) is int:  # an instrument number
            found = str(found)
        return self._route.rename.get(found, found) if isinstance(found, str) else found

    def _from_key(self, record: SourceRecord) -> Any:
        try:
            key = self.decoder.key(record.key or b"", record.headers)
        except BadTick as error:
            raise BadTick("symbol", error.problem) from None
        if self._route.key_field:
            return plain(find(key, self._route.key_field))
        if isinstance(key, dict) and len(key) != 1:
            names = ascii(sorted(key))[:200]
            raise BadTick("symbol", f"it has the fields {names}: name one in the route's key_field")
        return plain(next(iter(key.values())) if isinstance(key, dict) else key)

    def _explained(self, error: BadTick, fields: dict[str, Any]) -> BadTick:
        given = fields.get(error.field or "")
        is_packed = isinstance(given, bytes) or (
            isinstance(given, str) and _BASE64.fullmatch(given)
        )
        if error.field and is_packed and error.problem.startswith("expected float"):
            advice = self._advice(error.field, "decimal(2)")
            problem = (
                f"{error.problem}. It may be a Kafka Connect decimal. {advice}, with its scale"
            )
            return BadTick(error.field, problem, error.symbol)
        if error.field in _TIMES and "has no zone" in error.problem:
            advice = 'Give the route the zone of its clock, such as zone = "America/New_York"'
            return BadTick(error.field, f"{given!r:.42} has no zone. {advice}", error.symbol)
        return error

    def _advice(self, field: str, kind: str) -> str:
        return f'Give the route types = {{ "{self._paths[field][0]}" = "{kind}" }}'

    def _report(self, error: BadTick, record: SourceRecord, decoded: Any, element: str) -> Unrouted:
        field = error.field
        if field == "symbol" and self._route.symbol_from_key:
            field = "symbol (the key)"
        elif field and self._paths.get(field, (field,)) != (field,):
            field = f"{field} ({' or '.join(self._paths[field])})"
        where = f"topic {self._route.topic}, partition {record.partition}, offset {record.offset}"
        problem = f"{field}: {error.problem}" if field else error.problem
        message = record.value or b""
        if self._route.format != "json" and decoded is not None:
            with suppress(RecursionError):
                message = json.dumps(decoded, default=_shown).encode()
        symbol = error.symbol if error.symbol and error.symbol.isprintable() else None
        text = message[:KEPT_MESSAGE].decode(errors="backslashreplace")
        return Unrouted("invalid", f"{where}{element}: {problem}", symbol, text)


def _shown(value: Any) -> Any:
    return value.default if isinstance(value, Unset) else repr(value)


def _record_time(record: SourceRecord) -> int:
    """The log's own time will not do: it would differ when the tick is sent again."""
    if record.milliseconds is None or not 0 <= record.milliseconds < 8 * 10**12:
        raise BadTick("time", "it is missing, and the record has no usable timestamp")
    return record.milliseconds * MILLISECOND
