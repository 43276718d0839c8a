"""One date, or one time of day, as people write it."""

import datetime
import re
import unicodedata
from functools import cache, lru_cache
from typing import NamedTuple
from zoneinfo import available_timezones

from ..core.times import DAY, HOUR, MINUTE, SECOND

# English, Portuguese, Spanish, French, German and Italian.
_MONTH_NAMES = (
    "january janeiro enero janvier januar gennaio",
    "february fevereiro febrero fevrier februar febbraio",
    "march marco marzo mars marz mrz",
    "april abril avril aprile",
    "may maio mayo mai maggio",
    "june junho junio juin juni giugno",
    "july julho julio juillet juli luglio",
    "august agosto aout",
    "september setembro septiembre septembre settembre",
    "october outubro octubre octobre oktober ottobre",
    "november novembro noviembre novembre",
    "december dezembro diciembre decembre dezember dicembre",
)
_MONTHS = {
    name[:length]: month
    for month, names in enumerate(_MONTH_NAMES, start=1)
    for name in names.split()
    for length in (3, 4, len(name))
    if name[:length] != "jui"
}
_FILLER = re.compile(
    r"(mon|tues?|wed(nes)?|thu(rs?)?|fri|sat(ur)?|sun)(day)?|st|nd|rd|th|de|del|of|at|m|t|年|月|日"
    r"|seg(unda)?|ter(ca)?|qua(rta)?|qui(nta)?|sex(ta)?|sab(ado)?|dom(ingo)?|feira"
)
_NOT_IN_A_DATE = re.compile(r"[^\w\s./,'\u2013-]|(?<!\d)\d{3}(?!\d)")
_TOKENS = re.compile(r"[0-9]+|[^\W\d_]+")
_CLOCK = re.compile(
    r"(\d{1,2})[:h](\d\d)(?::(\d\d)(?:[.,:](\d{1,12}))?)?\s*(?:([ap])\.?m\b\.?)?\s*(.*)", re.I
)
_COMPACT_CLOCK = re.compile(r"(\d\d)(\d\d)(\d\d)?[.,]?(\d{1,9})?()([z+-].*|)", re.I)
_OFFSET = re.compile(r"(?:UTC|GMT)?\s*([-+\u2212])(\d{1,2}):?(\d\d)?(?:\s*[(\[A-Z].*)?")
# Only abbreviations with one meaning: CST, IST and BST each have several.
_ZONE_HOURS = {"Z": 0, "UTC": 0, "GMT": 0, "EST": -5, "EDT": -4, "PST": -8, "PDT": -7}
_ZONE_HOURS |= {"CET": 1, "CEST": 2, "EET": 2, "EEST": 3, "BRT": -3, "BRST": -2, "JST": 9}
_EPOCH_DAY = datetime.date(1970, 1, 1).toordinal()


def folded(text: str) -> str:
    """Lower case, with no accents."""
    letters = unicodedata.normalize("NFKD", text.lower())
    return "".join(letter for letter in letters if not unicodedata.combining(letter))


@lru_cache(maxsize=65_536)
def readings(text: str) -> dict[str, int]:
    """The days since 1970 that a text could mean, by date order, or under "" if it is sure."""
    if _NOT_IN_A_DATE.search(text):
        return {}
    numbers, month, quarter = [], None, False
    for token in _TOKENS.findall(folded(text)[:60]):
        if token[0].isdigit():
            numbers.append(token)
        elif token in _MONTHS and month is None:
            month = _MONTHS[token]
        elif token == "q":
            quarter = True
        elif not _FILLER.fullmatch(token):
            return {}
    if month is not None:
        options = _with_month_name(numbers, month)
    elif quarter and len(numbers) == 2:
        number, year = sorted(numbers, key=len)
        options = {"": (year, 3 * int(number) - 2, 1)}
    else:
        options = _with_numbers_only(numbers)
    days = {order: _days(*parts) for order, parts in options.items()}
    return {order: day for order, day in days.items() if day is not None}


def _with_month_name(numbers: list[str], month: int) -> dict[str, tuple[str, int, int]]:
    match numbers:
        case [year]:
            return {"": (year, month, 1)}
        case [year, day] if len(year) == 4:
            return {"": (year, month, int(day))}
        case [day, year]:
            return {"": (year, month, int(day))}
    return {}


def _with_numbers_only(numbers: list[str]) -> dict[str, tuple[str, int, int]]:
    match numbers:
        case [digits] if len(digits) in (4, 6, 8) and "18" <= digits[:2] <= "22":
            return {"": (digits[:4], int(digits[4:6] or 1), int(digits[6:] or 1))}
        case [year, month] if len(year) == 4 and len(month) <= 2:
            return {"": (year, int(month), 1)}
        case [month, year] if len(year) == 4 and len(month) <= 2:
            return {"": (year, int(month), 1)}
        case [year, month, day] if len(year) == 4:
            return {"": (year, int(month), int(day))}
        case [first, second, last]:
            a, b = int(first), int(second)
            year_first = {"ymd": (first, b, int(last))} if len(last) <= 2 else {}
            return {"dmy": (last, b, a), "mdy": (last, a, b), **year_first}
    return {}


def _days(year: str, month: int, day: int) -> int | None:
    number = int(year)
    if len(year) == 2:  # the latest such year that is not beyond the next
        latest = datetime.date.today().year + 1
        number = latest - (latest - number) % 100
    if not (1701 <= number <= 2238 and month <= 12 and day <= 31):
        return None
    try:
        return datetime.date(number, month, day).toordinal() - _EPOCH_DAY
    except ValueError:
        return None


def lacks_day_or_year(text: str) -> bool:
    """Whether it is like "Mar-20", which could be a month of 2020 or a day of any year."""
    return bool(re.fullmatch(r"[^\W\d]+\W+\d\d|\d\d\W+[^\W\d]+", text))


@cache
def known_zones() -> set[str]:
    return available_timezones()


class Clock(NamedTuple):
    time: int  # since midnight
    offset: int | None  # from UTC, if it is stated
    zone: str = ""  # a name that gives no offset by itself


def read_clock(text: str) -> Clock | None:
    match = _CLOCK.fullmatch(text) or _COMPACT_CLOCK.fullmatch(text)
    if not match:
        return None
    hours, minutes, seconds, fraction, half, zone = match.groups("")
    hour = int(hours) % 12 + 12 * (half.lower() == "p") if half else int(hours)
    time = hour * HOUR + int(minutes) * MINUTE + int(seconds or 0) * SECOND
    if time > DAY or int(minutes) > 59 or int(seconds or 0) > 60:
        return None
    time += int(fraction[:9].ljust(9, "0"))
    if not zone:
        return Clock(time, None)
    if zone.upper() in _ZONE_HOURS:
        return Clock(time, _ZONE_HOURS[zone.upper()] * HOUR)
    if offset := _OFFSET.fullmatch(zone):
        size = int(offset[2]) * HOUR + int(offset[3] or 0) * MINUTE
        return Clock(time, size if offset[1] == "+" else -size)
    return Clock(time, None, zone) if zone[0].isalpha() else None
