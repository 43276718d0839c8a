"""A column of times: dates with or without a time of day, epochs, or spreadsheet day numbers."""

import re
from collections.abc import Iterable, Sequence
from decimal import Decimal
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from ..core.times import DAY, EARLIEST, LATEST, MILLISECOND, epoch_unit
from ..errors import FileError
from .dates import known_zones, lacks_day_or_year, read_clock, readings
from .hints import DATE_ORDERS
from .numbers import bare
from .table import TYPED, Column, as_array, as_text

MISSING = np.iinfo(np.int64).min

_DATE_AND_CLOCK = (
    r"(?s)^(?P<date>.*?)(?:(?:[T\s,_]+|D)(?P<clock>\d{1,2}[:h]\d\d.*?|\d{6}[\d.,Z+-]*))?\s*$"
)
_SPLIT = re.compile(_DATE_AND_CLOCK)
_COUNT = re.compile(r"-?\d+([.,]\d+)?([eE]\+?\d{1,2})?")
_SPREADSHEET_1970 = 25_569


class Stamps(NamedTuple):
    times: NDArray[np.int64]  # MISSING where there is none
    timed: NDArray[np.bool_]  # those that are not midnight where they were written
    zoneless: bool  # some have a time of day but no zone


def is_date(text: str) -> bool:
    """Whether a cell is plainly a date. A bare number could be anything, and is not."""
    text = bare(text)
    match = _SPLIT.fullmatch(text)
    return bool(match and not _COUNT.fullmatch(text) and readings(match["date"]))


def counted_time(text: str) -> int | None:
    """The time that a bare number would be."""
    if not _COUNT.fullmatch(text):
        return None
    text = re.sub(r"^(\d{8})[.,]0+$", r"\1", text)  # a date in a column of floats
    if len(text) in (12, 14, 17) and "19" <= text[:2] <= "20":  # as an epoch, 1976 or the 2030s
        day, clock = readings(text[:8]).get(""), read_clock(text[8:])
        return None if day is None or clock is None else day * DAY + clock.time
    if len(text) in (4, 6, 8) and "" in readings(text) and text.isdigit():
        return readings(text)[""] * DAY
    number = Decimal(text.replace(",", "."))
    if 10_000 <= number < 80_000:
        return round((number - _SPREADSHEET_1970) * DAY / MILLISECOND) * MILLISECOND
    time = int(number * epoch_unit(abs(number)))
    return time if (abs(number) >= 80_000 or not number) and EARLIEST <= time <= LATEST else None


def joined(columns: Sequence[Column]) -> Column:
    """The parts of a time as one column."""
    if len(columns) == 1 and not pa.types.is_floating(columns[0].type):
        return columns[0]
    texts = [pc.utf8_trim_whitespace(as_text(c)) for c in columns]
    return pc.binary_join_element_wise(*texts, " ")


def _split(column: Column) -> tuple[Column, Column]:
    """The dates and the times of day, each as indices into its distinct texts."""
    text = pc.utf8_trim(as_text(column), "=\"' \t\u00a0\ufeff")
    parts = pc.extract_regex(text, _DATE_AND_CLOCK)
    return parts.field("date").dictionary_encode(), parts.field("clock").dictionary_encode()


def _as_iso(column: Column) -> Column | None:
    """The quick way, for a column that is all typed, or all ISO 8601 in UTC or with no zone."""
    if pa.types.is_timestamp(column.type):
        return pc.cast(column, pa.timestamp("ns", column.type.tz))
    if pa.types.is_date(column.type):
        return pc.cast(column, pa.timestamp("ns"))
    if pa.types.is_string(column.type):
        zone = "UTC" if pc.all(pc.ends_with(column, "Z")).as_py() else None
        try:
            return pc.cast(column, pa.timestamp("ns", zone))
        except pa.ArrowInvalid:
            pass
    return None


def decide_order(columns: Iterable[Column]) -> tuple[str, str | None]:
    """The one date order that all the dates allow, and a note if there was a choice."""
    seen: dict[str, dict[str, int]] = {}
    for column in columns:
        if _as_iso(column) is not None:
            continue
        texts = [t for t in _split(column)[0].dictionary.to_pylist() if not _COUNT.fullmatch(t)]
        _refuse_yearless(texts)
        seen |= {text: days for text in texts if (days := readings(text)) and "" not in days}
    if not seen:
        return "", None
    orders = [order for order in DATE_ORDERS if all(order in days for days in seen.values())]
    if not orders:
        one, other = (
            next(text for text, days in seen.items() if order not in days)
            for order in ("dmy", "mdy")
        )
        raise FileError(f"{one!r} and {other!r} fit no one date order; pass --date-order")
    runs = {order: np.array([days[order] for days in seen.values()]) for order in orders}
    if "ymd" in runs and len(runs) > 1:  # with two-digit years, the closer run of dates is the one
        spans = {order: np.abs(np.diff(run)).sum() for order, run in runs.items()}
        others = min(span for order, span in spans.items() if order != "ymd")
        orders = ["ymd"] if spans["ymd"] < others else orders[:-1]
    example = next(iter(seen))
    if len(orders) > 1:
        orders = [order for order in orders if _is_monthly(runs[order])] or orders
    if len(orders) > 1 and "." not in example:  # dates with dots are day first everywhere
        raise FileError(
            f"dates such as {example!r} could have the day or the month first; "
            "pass --date-order dmy or --date-order mdy"
        )
    words = {"dmy": "day", "mdy": "month", "ymd": "year"}
    return orders[0], f"dates such as {example!r} have the {words[orders[0]]} first"


def _is_monthly(days: NDArray[np.int64]) -> bool:
    """Whether they step by the same number of months across a new year, as no run of days does."""
    months = days.astype("datetime64[D]").astype("datetime64[M]").astype(int)
    steps = set(np.diff(months).tolist())
    return len(days) > 2 and len(steps) == 1 and abs(*steps) < 12 and len(set(months // 12)) > 1


def _refuse_yearless(texts: list[str]) -> None:
    short = [readings(text)[""] for text in texts if lacks_day_or_year(text) and readings(text)]
    if len(short) > 1 and np.median(np.abs(np.diff(short))) > 360:
        raise FileError(f"dates such as {texts[0]!r} have no year")


class NeedsOrder(Exception):
    """The dates are not ISO 8601, so their order must be decided first."""


def read_stamps(column: Column, order: str | None, zone: str | None) -> Stamps:
    if (iso := _as_iso(column)) is not None:
        local = _numbers(pc.local_timestamp(iso) if iso.type.tz else iso)
        if iso.type.tz:
            return _stamps(_numbers(iso), local, np.zeros(len(local), bool), zone)
        return _stamps(local, local, np.ones(len(local), bool), zone)
    if (epochs := _as_epochs(column)) is not None:
        return _stamps(epochs, epochs, np.zeros(len(epochs), bool), zone)
    if order is None:
        raise NeedsOrder

    dates, clocks = _split(column)
    days = _read_dates(dates.dictionary.to_pylist(), order)
    read = [_read_time(text, zone) for text in clocks.dictionary.to_pylist()]
    times = np.array([each[:2] for each in read], np.int64)
    day, of_epoch = days[dates.indices.to_numpy()].T
    time, offset = times[clocks.indices.to_numpy()].T
    found, naive = (day != MISSING) & (time != MISSING), offset == MISSING
    local = np.where(found, day + time, MISSING)
    utc = np.where(naive | ~found, local, local - offset)
    for name in {each[2] for each in read} - {""}:
        named = found & np.array([each[2] == name for each in read])[clocks.indices.to_numpy()]
        utc[named], naive[named] = _in_zone(local[named], name), False
    return _stamps(utc, local, naive & (of_epoch == 0), zone)


def _numbers(timestamps: Column) -> NDArray[np.int64]:
    numbers = as_array(pc.cast(timestamps, pa.int64()), MISSING)
    return np.where((numbers >= EARLIEST) & (numbers <= LATEST), numbers, MISSING)


def _as_epochs(column: Column) -> NDArray[np.int64] | None:
    """The quick way, for whole epochs of one unit between 2001 and 2030."""
    try:
        counts = pc.cast(column, pa.int64()).to_numpy()
    except (pa.ArrowInvalid, pa.ArrowNotImplementedError):
        return None
    unit = epoch_unit(int(counts.max()))
    plain = int(counts.min()) * unit >= 10**18 and int(counts.max()) * unit < 19 * 10**17
    return counts * unit if plain else None


def _read_dates(texts: Sequence[str], order: str) -> NDArray[np.int64]:
    """Among dates like 20240131, one like 20240231 is a mistake, and not a second of 1970."""
    days = np.array([_read_date(text, order) for text in texts], np.int64)
    are_eight = np.array([len(text) == 8 and text.isdigit() for text in texts], bool)
    are_epochs = are_eight & (days[:, 1] == 1)
    if are_epochs.sum() < 0.8 * are_eight.sum():
        days[are_epochs, 0] = MISSING
    return days


def _read_date(text: str, order: str) -> tuple[int, bool]:
    """A time, and whether it was an epoch, which is in UTC whatever zone is given."""
    if _COUNT.fullmatch(text):
        if re.fullmatch(r"\d[.,]\d{1,5}[eE]\+?\d+", text) and not text.endswith(TYPED):
            raise FileError(f"a spreadsheet has rounded its times, as in {text!r}; export it again")
        time = counted_time(text)
        return (MISSING, False) if time is None else (time, is_epoch(text, time))
    days = readings(text)
    day = days.get("", days.get(order))
    return MISSING if day is None else day * DAY, False


def is_epoch(text: str, time: int) -> bool:
    number = Decimal(text.replace(",", "."))
    return time == int(number * epoch_unit(abs(number)))


def _read_time(text: str, zone: str | None) -> tuple[int, int, str]:
    """The time since midnight; and the offset from UTC, or a zone such as US/Eastern."""
    clock = read_clock(text or "00:00")
    if clock is None:
        return MISSING, MISSING, ""
    if clock.zone and clock.zone in known_zones():
        return clock.time, MISSING, clock.zone
    if clock.zone and zone is None:
        raise FileError(f"the time zone {clock.zone!r} is not clear; pass --zone")
    return clock.time, MISSING if clock.offset is None else clock.offset, ""


def _stamps(
    utc: NDArray[np.int64], local: NDArray[np.int64], naive: NDArray[np.bool_], zone: str | None
) -> Stamps:
    found = utc != MISSING
    timed, naive = found & (local % DAY != 0), naive & found
    if zone is not None and naive.any():
        utc = utc.copy()
        utc[naive] = _in_zone(local[naive], zone)
    return Stamps(utc, timed, zone is None and bool((naive & timed).any()))


def _in_zone(local: NDArray[np.int64], zone: str) -> NDArray[np.int64]:
    """In the hour that a zone has twice, the rows' own order shows where the second begins."""
    import pandas as pd

    index = pd.DatetimeIndex(local.astype("datetime64[ns]"))
    options = {"nonexistent": "shift_forward"}
    try:
        placed = index.tz_localize(zone, ambiguous="infer", **options)
    except ValueError:
        placed = index.tz_localize(zone, ambiguous=np.ones(len(index), bool), **options)
    return np.asarray(placed.asi8)
