"""JSON and JSON Lines."""

import json
import re
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from itertools import islice
from typing import Any, TextIO

import msgspec

from ..errors import FileError
from .header import LOOKED_AT, find_layout
from .limits import MAX_CELLS, MIB, LineTooLong, check_shape, check_whole, rows_at_once, some_lines
from .stamps import counted_time, is_date
from .table import Chunk, Table, cell_text, columns_of
from .zones import ZONE_LABEL

_CHUNK_LINES = 20_000
REMARKS = re.compile(r"^[ \t]*(//|#|```).*", re.MULTILINE)  # no line of JSON starts so


def read_json(open_text: Callable[[], TextIO], key: str | None) -> Table:
    head: list[str] = []
    with open_text() as file, suppress(LineTooLong):  # a document may be all on one line
        for line in some_lines(file, LOOKED_AT):
            head += [line] if REMARKS.sub("", line).strip() else []
    parsed = [_parse_line(line) for line in head] if len(head) > 1 else []
    if (
        parsed
        and not head[0].lstrip().startswith(("[{", "[["))
        and parsed[0] is not None
        and sum(p is not None for p in parsed) > len(head) / 2
    ):
        return _from_lines(open_text)
    _check_size(open_text)
    with open_text() as file:
        try:
            document = json.loads(REMARKS.sub("", file.read()))
        except ValueError as error:
            raise FileError(f"it is not valid JSON: {error}") from None
    table = _from_records(_find_records(document, key))
    table.zones += _zone_fields(document, 0)
    return table


def _check_size(open_text: Callable[[], TextIO]) -> None:
    size = values = 0
    with open_text() as file:
        while block := file.read(MIB):
            size += len(block)
            check_whole(size, "a JSON document")
            # Each value follows one of these marks.
            if (values := values + sum(map(block.count, ",[{"))) > MAX_CELLS:
                raise FileError(
                    f"a JSON document is loaded whole, and this has more values than the limit of "
                    f"{MAX_CELLS:,}; JSON Lines can be of any length"
                )


def _zone_fields(node: Any, depth: int) -> Iterator[str]:
    if isinstance(node, list) and len(node) == 1:
        node = node[0]
    for name, child in islice(node.items(), 100) if isinstance(node, dict) and depth < 4 else ():
        if isinstance(child, str) and ZONE_LABEL.search(name):
            yield child
        yield from _zone_fields(child, depth + 1)


def _parse_line(line: str) -> Any:
    for decode in (msgspec.json.decode, json.loads):  # the second reads NaN
        try:
            parsed = decode(line.rstrip().removesuffix(","))
        except (ValueError, RecursionError):
            continue
        return parsed if isinstance(parsed, dict | list) else None
    return None


def _flat(record: Any, prefix: str = "") -> dict[str, str]:
    if isinstance(record, list):
        check_shape(0, len(record))
        return {f"\0{index}": cell_text(cell) for index, cell in enumerate(record)}
    flat = {}
    for name, cell in record.items() if isinstance(record, dict) else ():
        if isinstance(cell, dict) and prefix.count("\n") < 4:
            flat.update(_flat(cell, f"{prefix}{name}\n"))
        elif name in ("bids", "asks") and isinstance(cell, list):
            best = cell[0] if cell else {}
            fields = (
                dict(zip(("price", "size"), best, strict=False)) if isinstance(best, list) else best
            )
            flat.update(_flat(fields, f"{name}[0]."))
        else:
            flat[f"{prefix}{name}"] = cell_text(cell)
    return flat


def _labels(names: list[str]) -> list[list[str]]:
    """A nested field has a label for each level, and a place in a list has none."""
    return [[] if name.startswith("\0") else name.split("\n") for name in names]


def _chunk(first_row: int, records: list[dict[str, str]], names: list[str]) -> Chunk:
    check_shape(len(records), len(names))
    rows = [[record.get(name, "") for name in names] for record in records]
    return Chunk(first_row, columns_of(rows, len(names)))


def _names(records: Iterable[dict[str, str]]) -> list[str]:
    names: dict[str, str] = {}
    for record in records:
        names |= record
        check_shape(0, len(names))
    return list(names)


def _from_lines(open_text: Callable[[], TextIO]) -> Table:
    def record(line: str) -> dict[str, str]:
        parsed = _parse_line(line)
        # What does not parse goes in the first column, to be counted as a row with no time.
        return _flat(parsed) if parsed is not None else dict.fromkeys(names[:1], line.strip()[:1])

    def chunks() -> Iterator[Chunk]:
        with open_text() as file:
            row = 1
            while lines := list(some_lines(file, rows_at_once(_CHUNK_LINES, len(names)))):
                yield _chunk(row, list(map(record, lines)), names)
                row += len(lines)

    with open_text() as file:
        names = _names(_flat(_parse_line(line)) for line in islice(file, _CHUNK_LINES))
    return Table(_labels(names), chunks)


def _from_records(records: list[Any]) -> Table:
    if all(isinstance(record, list) for record in records):  # the first rows may be a header
        check_shape(0, max(map(len, records)))
        return from_grid([[cell_text(cell) for cell in record] for record in records])
    flat = [_flat(record) for record in records]
    chunk = _chunk(1, flat, _names(flat))
    return Table(_labels(_names(flat)), lambda: [chunk])


def from_grid(rows: list[list[str]]) -> Table:
    layout = find_layout(rows[:LOOKED_AT])
    chunk = Chunk(layout.start + 1, columns_of(rows[layout.start :], len(layout.labels)))
    notes = [f"left out {layout.titles} row{'s' * (layout.titles > 1)} of titles"]
    titles = [" ".join(row) for row in rows[: layout.start]]
    return Table(layout.labels, lambda: [chunk], None, notes if layout.titles else [], titles)


def _find_records(document: Any, key: str | None) -> list[Any]:
    """The longest table in a document, wherever it is and however it is laid out."""
    found = dict(_tables(document, "", 0))
    if key is not None:
        found = {path: rows for path, rows in found.items() if key in (path, *path.split("."))}
    longest = max(map(len, found.values()), default=0)
    paths = [path for path, rows in found.items() if len(rows) == longest]
    if not longest:
        raise FileError("it holds no list of records" + (f" under {key!r}" if key else ""))
    paths = [path for path in paths if path.endswith("prices")] or paths
    if len(paths) > 1:
        raise FileError(f"it holds several tables ({', '.join(paths[:8])}); pass --sheet KEY")
    return found[paths[0]]


def _tables(node: Any, path: str, depth: int) -> Iterator[tuple[str, list[Any]]]:
    if depth > 6:
        return
    if isinstance(node, list) and node and isinstance(node[0], dict | list):
        yield path, node
        if len(node) == 1:
            yield from _tables(node[0], path, depth + 1)
    elif isinstance(node, dict) and node:
        if (rows := _keyed_table(node)) is not None:
            yield path, rows
            return
        if not depth and any(is_date(cell_text(cell)) for cell in node.values()):
            yield "the document", [node]  # JSON Lines of one line
        for name, child in node.items():
            yield from _tables(child, f"{path}.{name}".lstrip("."), depth + 1)


def _is_time(key: str) -> bool:
    return is_date(key) or (len(key) >= 8 and counted_time(key) is not None)


def _keyed_table(node: dict[str, Any]) -> list[Any] | None:
    """The rows of an object that is a table: by time, by column, or as pandas splits one."""
    names = node.get("columns", node.get("column_names"))
    if isinstance(names, list) and isinstance(node.get("data"), list):
        index = node.get("index") or [None] * len(node["data"])
        pairs = zip(index, node["data"], strict=False)
        return [{"": key, **dict(zip(map(str, names), row, strict=False))} for key, row in pairs]
    if all(map(_is_time, node)) or (len(node) > 1 and all(map(str.isdigit, node))):
        return [
            {"": key, **(cell if isinstance(cell, dict) else {"value": cell})}
            for key, cell in node.items()
        ]
    inner = list(node.values())
    if all(isinstance(c, dict) and c and _keyed_by_row(c) for c in inner):
        keys = dict.fromkeys(key for column in inner for key in column)
        check_shape(len(keys), len(node))
        return [{"": key, **{name: node[name].get(key) for name in node}} for key in keys]
    if any(map(_is_column, inner)):
        columns = dict(_columns(node, 0))
        length = max(map(len, columns.values()))
        columns = {name: cells for name, cells in columns.items() if len(cells) == length}
        if len(columns) > 1:
            return [
                dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)
            ]
    return None


def _keyed_by_row(column: dict[str, Any]) -> bool:
    plain = not any(isinstance(cell, dict | list) for cell in column.values())
    return plain and all(key.isdigit() or _is_time(key) for key in column)


def _is_column(node: Any) -> bool:
    return isinstance(node, list) and bool(node) and not isinstance(node[0], dict | list)


def _columns(node: Any, depth: int) -> Iterator[tuple[str, list[Any]]]:
    if isinstance(node, list) and len(node) == 1:
        node = node[0]
    for name, child in node.items() if isinstance(node, dict) and depth < 4 else ():
        yield from [(name, child)] if _is_column(child) else _columns(child, depth + 1)
