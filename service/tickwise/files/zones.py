"""The time zone that a file states: in its metadata, a title, a label, or a column."""

import re
from collections.abc import Iterator

import pyarrow.compute as pc

from .choice import Choice
from .dates import known_zones
from .table import Table, as_text

ZONE_LABEL = re.compile(r"time[ _]?zone|^tz$|^zone$|fuso", re.IGNORECASE)

# Unlike a title that only says when the file was saved.
_ABOUT_A_ZONE = re.compile(r"(?i)time ?zone|\btz\b|times (are )?in|fuso")
_NAME = re.compile(r"[A-Z][A-Za-z]+(?:/[\w+-]+){1,2}")
_OFFSET = re.compile(r"\b(?:UTC|GMT)\s*(?:([-+])(\d\d?)(?::?00)?(?![\d:]))?(?!\s*[-+]\d)")
_WORDS = {r"\b(ET|Eastern)\b": "America/New_York", r"\bJST\b": "Asia/Tokyo"}
_WORDS |= {r"\b(UTC|GMT)\s*\+0?5:?30\b": "Asia/Kolkata"}
# IST, CST and BST are left out, since each has several meanings.
_ABBREVIATIONS = {
    "EST": "America/New_York",
    "EDT": "America/New_York",
    "CT": "America/Chicago",
    "BRT": "America/Sao_Paulo",
    "CET": "Europe/Berlin",
    "CEST": "Europe/Berlin",
    "EET": "Europe/Athens",
    "MSK": "Europe/Moscow",
    "HKT": "Asia/Hong_Kong",
    "SGT": "Asia/Singapore",
    "KST": "Asia/Seoul",
}


def stated_zone(table: Table, choice: Choice) -> str | None:
    return next(filter(None, map(_zone_in, _statements(table, choice))), None)


def _statements(table: Table, choice: Choice) -> Iterator[str]:
    yield from (table.name(index) for index in choice.time)
    first = next(iter(table.chunks()))
    for index, column in enumerate(first.columns):
        if ZONE_LABEL.search(table.name(index)):
            zones = pc.value_counts(as_text(column)).to_pylist()
            yield from (each["values"] for each in zones if each["counts"] > 0.9 * len(column))
    yield from filter(_ABOUT_A_ZONE.search, table.titles)
    yield from table.zones


def _zone_in(text: str) -> str | None:
    if names := [name for name in _NAME.findall(text) if name in known_zones()]:
        return str(names[0])
    if offset := _OFFSET.search(text):
        sign, hours = offset.groups("0")
        name = f"Etc/GMT{'-' if sign == '+' else '+'}{int(hours)}"  # whose signs are reversed
        return (name if name in known_zones() else None) if int(hours) else "UTC"
    if short := [word for word in re.findall(r"[A-Za-z]+", text) if word in _ABBREVIATIONS]:
        return _ABBREVIATIONS[short[0]]
    return next((zone for words, zone in _WORDS.items() if re.search(words, text)), None)
