"""Times and durations. Inside Tickwise both are whole nanoseconds, and times count from 1970."""

import re
from datetime import UTC, datetime, timedelta
from decimal import Decimal
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    import numpy as np
    from numpy.typing import NDArray

MILLISECOND = 1_000_000
SECOND = 1000 * MILLISECOND
MINUTE = 60 * SECOND
HOUR = 60 * MINUTE
DAY = 24 * HOUR

EARLIEST, LATEST = -(8_500_000_000 * SECOND), 8_500_000_000 * SECOND  # the years 1700 to 2239
NO_TIME = -(2**63)  # in a column of times

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_NAIVE_EPOCH = datetime(1970, 1, 1)
_NUMBER = re.compile(r"-?[0-9]{1,20}(\.[0-9]{1,20})?")
_NANOSECONDS = re.compile(r"[0-9]{1,3}")
_DURATION = re.compile(r"([0-9]{1,12}(?:\.[0-9]{1,9})?) ?(ms|s|m|h|d|w)")
_UNITS = {"w": 7 * DAY, "d": DAY, "h": HOUR, "m": MINUTE, "s": SECOND, "ms": MILLISECOND}


def parse_time(given: str | float) -> int:
    """Read RFC 3339, a date, or an epoch in seconds, milli-, micro- or nanoseconds.

    >>> parse_time("2020-03-23T21:30:00+05:30") == parse_time(1584979200)
    True
    """
    if not isinstance(given, str):
        time = _from_epoch(given)
    elif given[4:5] == "-":
        time = _from_text(given)
    elif _NUMBER.fullmatch(given):
        time = _from_epoch(Decimal(given))
    else:
        raise ValueError(f"{given[:40]!r} is neither RFC 3339 nor an epoch")
    if not EARLIEST <= time <= LATEST:
        raise ValueError("it lies outside the years 1700 to 2239")
    return time


def epoch_unit(size: float | Decimal) -> int:
    """The nanoseconds in one unit of an epoch of this size."""
    if size < 100_000_000_000:
        return SECOND
    return MILLISECOND if size < 10**14 else 1000 if size < 10**17 else 1


def _from_epoch(number: float | Decimal) -> int:
    if isinstance(number, float):
        if not abs(number) < 1e19:
            raise ValueError("it is not a finite epoch")
        number = Decimal(repr(number))  # the digits that were sent, not their binary neighbour
    return int(number * epoch_unit(abs(number)))


def _from_text(text: str) -> int:
    try:
        moment = datetime.fromisoformat(text.upper())
    except ValueError:
        raise ValueError(f"{text[:40]!r} is not a valid RFC 3339 time") from None
    if moment.tzinfo is None:
        if len(text) > 10:
            raise ValueError(f"{text[:40]!r} has no zone: end it with Z or an offset like -03:00")
        moment = moment.replace(tzinfo=UTC)
    since = moment - _EPOCH
    time = since.days * DAY + since.seconds * SECOND + since.microseconds * 1000
    if len(text) > 27 and text[19] == "." and text[20:27].isdigit():
        digits = _NANOSECONDS.match(text, 26)
        time += int(digits[0].ljust(3, "0")) if digits else 0
    return time


def format_time(time: int) -> str:
    """RFC 3339 in UTC, with as many digits as it takes.

    >>> format_time(1584979200_250_000_000)
    '2020-03-23T16:00:00.250Z'
    """
    seconds, fraction = divmod(time, SECOND)
    text = (_NAIVE_EPOCH + timedelta(0, seconds)).isoformat()
    if not fraction:
        return text + "Z"
    digits = 3 if fraction % MILLISECOND == 0 else 6 if fraction % 1000 == 0 else 9
    return f"{text}.{f'{fraction:09}'[:digits]}Z"


def format_times(times: "NDArray[np.int64]") -> list[str]:
    """RFC 3339 for a whole column, each time as `format_time` would write it."""
    groups = next(count for count in range(4) if not (times % 1000 ** (3 - count)).any())
    unit, size = ("s", "ms", "us", "ns")[groups], 1000 ** (3 - groups)
    stamps = (times // size).astype(f"datetime64[{unit}]").astype("S29")
    text = b"Z ".join([*stamps.tolist(), b""])
    for _ in range(groups):
        text = text.replace(b"000Z", b"Z")
    return text.replace(b".Z", b"Z").decode().split()


def parse_duration(text: str) -> int:
    """Read a duration such as "500ms", "1m" or "45d"."""
    match = _DURATION.fullmatch(text.strip())
    if not match:
        raise ValueError(f'{text!r} is not a duration: write one like "30s", "15m", "4h" or "45d"')
    duration = int(Decimal(match[1]) * _UNITS[match[2]])
    if duration > 3660 * DAY:
        raise ValueError(f"{text!r} is longer than ten years")
    return duration
