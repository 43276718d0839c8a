"""Avro, read with fastavro by the schema that wrote it."""

import io
import json
from collections.abc import Iterator
from typing import Any

import fastavro
from fastavro import _read_py
from fastavro.io.binary_decoder import BinaryDecoder
from fastavro.read import LOGICAL_READERS

from .registry import Schema
from .values import CONNECT_DECIMAL, NAMED_TYPES, decimal, single

# fastavro's own logical types stop at microseconds, lack Debezium's, and fail a whole record for
# one date out of range. So each type that needs reading is marked as this one instead.
_OURS = "tickwise"
_KINDS = ["null", "boolean", "int", "long", "float", "double", "bytes", "string"]
_KINDS += ["record", "error", "enum", "array", "map", "fixed"]
_MOST_ITEMS = 1_000_000
_STRUCTURE = ("type", "name", "namespace", "symbols", "size", "items", "values")


class AvroReader:
    def __init__(self, schema: Schema) -> None:
        named: dict[str, Any] = {}
        for text in schema.references.values():
            fastavro.parse_schema(_marked(json.loads(text)), named)
        self._is_raw = json.loads(schema.text) in ("bytes", {"type": "bytes"})
        # fastavro keeps the named types only for a record, so a union or a plain type goes in one.
        whole = {"name": "value", "type": _marked(json.loads(schema.text))}
        wrapper = {"type": "record", "name": "TickwiseWrapper", "fields": [whole]}
        self._schema = fastavro.parse_schema(wrapper, named)
        # The compiled reader has no limit of depth, so one deep record would crash the process.
        is_recursive = any(name in _held(each, named, set()) for name, each in named.items())
        self._read: Any = (_read_py if is_recursive else fastavro).schemaless_reader
        self._named = named
        if any(_has_free_items(each, named) for each in named.values()):
            self._read = self._read_counting

    def _read_counting(self, stream: io.BytesIO, schema: Any, _: None) -> Any:
        named = {"writer": self._named, "reader": {}}
        return _read_py.read_data(_CountingDecoder(stream), schema, named)  # type: ignore[no-untyped-call]

    def __call__(self, body: bytes) -> Any:
        if self._is_raw:  # Confluent's serializers write these with no length
            return body
        stream = io.BytesIO(body)
        try:
            record = self._read(stream, self._schema, None)
        except EOFError:
            raise ValueError("it ends too soon") from None
        except RecursionError:
            raise ValueError("it is nested too deeply") from None
        except IndexError:
            raise ValueError("it ends too soon, or a union or an enum is out of range") from None
        if left := len(body) - stream.tell():
            raise ValueError(f"{left:,} bytes are left over")
        return record["value"]


class _CountingDecoder(BinaryDecoder):
    """Items of no bytes never reach a record's end, so a damaged count would fill the memory."""

    _left = _MOST_ITEMS

    def iter_array(self) -> Iterator[None]:
        for _ in super().iter_array():  # type: ignore[no-untyped-call]
            self._left -= 1
            if self._left < 0:
                raise ValueError(f"its arrays claim more than {_MOST_ITEMS:,} items")
            yield


def _has_free_items(schema: Any, named: dict[str, Any]) -> bool:
    if isinstance(schema, dict) and "items" in schema and _is_free(schema["items"], named, set()):
        return True
    return any(_has_free_items(each, named) for each in _inner(schema))


def _is_free(schema: Any, named: dict[str, Any], seen: set[str]) -> bool:
    """Whether a value of it takes no bytes."""
    if isinstance(schema, str):
        is_new = schema in named and schema not in seen
        return schema == "null" or (is_new and _is_free(named[schema], named, seen | {schema}))
    if isinstance(schema, dict) and "fields" in schema:
        return all(_is_free(each, named, seen) for each in _inner(schema))
    return isinstance(schema, dict) and (schema["type"] == "null" or schema.get("size") == 0)


def _inner(schema: Any) -> list[Any]:
    if not isinstance(schema, dict):
        return schema if isinstance(schema, list) else []
    fields = [field["type"] for field in schema.get("fields", ())]
    return fields + [schema[key] for key in ("items", "values") if key in schema]


def _held(schema: Any, named: dict[str, Any], found: set[str]) -> set[str]:
    """Adds the named types that a parsed schema refers to, at any depth, to `found`."""
    inner = _inner(schema)
    if isinstance(schema, str) and schema in named and schema not in found:
        found.add(schema)
        inner = [named[schema]]
    for each in inner:
        _held(each, named, found)
    return found


def _marked(schema: Any) -> Any:
    """Defaults are left out: a writer's are never used, and fastavro is stricter than Java."""
    if isinstance(schema, list):
        return [_marked(branch) for branch in schema]
    if schema == "float":
        schema = {"type": "float"}
    if not isinstance(schema, dict):
        return schema
    kind = schema["type"]
    if kind not in _KINDS:  # a name or a schema, in braces that add nothing
        return _marked(kind)
    marked = {key: schema[key] for key in _STRUCTURE if key in schema}
    for key in marked.keys() & {"items", "values"}:
        marked[key] = _marked(schema[key])
    name = schema.get("logicalType") or schema.get("connect.name")
    if kind in ("record", "error"):
        fields = schema["fields"]
        marked["fields"] = [{"name": f["name"], "type": _marked(f["type"])} for f in fields]
        if aliases := {old: f["name"] for f in fields for old in f.get("aliases", ())}:
            marked |= {"logicalType": _OURS, _OURS: aliases}
    elif kind in ("bytes", "fixed") and name in ("decimal", CONNECT_DECIMAL):
        stated = schema.get("connect.parameters", {}).get("scale", 0)
        marked |= {"logicalType": _OURS, _OURS: schema.get("scale", stated)}
    elif kind == "float" or (kind in ("int", "long") and name in NAMED_TYPES):
        marked |= {"logicalType": _OURS, _OURS: name}
    return marked


def _with_aliases(record: dict[str, Any], schema: dict[str, Any], _: Any) -> dict[str, Any]:
    """A field that was renamed goes by its old names too, so a route need not change with it."""
    return {old: record[new] for old, new in schema[_OURS].items()} | record


_READERS: dict[tuple[str, ...], Any] = {
    ("record", "error"): _with_aliases,
    ("bytes", "fixed"): lambda data, schema, _: decimal(data, schema[_OURS]),
    ("int", "long"): lambda count, schema, _: NAMED_TYPES[schema[_OURS]](count),
    ("float",): lambda number, *_: single(number),
}
for _table in (LOGICAL_READERS, vars(_read_py)["LOGICAL_READERS"]):
    _table.update({f"{kind}-{_OURS}": read for kinds, read in _READERS.items() for kind in kinds})
