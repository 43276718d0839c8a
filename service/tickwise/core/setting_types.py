"""How each kind of setting is written, and checked."""

from typing import Annotated, Any

from pydantic import AfterValidator, BeforeValidator

from tickwise_models.options import ModelName
from tickwise_models.options.horizons import Horizon

from .calendar import check_zone
from .hours import read_calendar, read_session
from .tick_fields import MAX_SYMBOL
from .ticks import are_symbols, check_symbol
from .times import HOUR, parse_duration


def _check_duration(text: str) -> str:
    parse_duration(text)
    return text


def _check_delay(text: str) -> str:
    try:
        return text if text == "any" else _check_duration(text)
    except ValueError as error:
        raise ValueError(f'{error}, or "any"') from None


def _check_lateness(text: str) -> str:
    if parse_duration(text) > HOUR:
        raise ValueError(f"{text!r} is longer than an hour")
    return text


def _read_expiry(given: Any) -> Any:
    if not isinstance(given, str):
        return given
    try:
        if given != "never" and not parse_duration(given):
            raise ValueError("it must be longer than zero")
    except ValueError as error:
        raise ValueError(f'{error}, or "never"') from None
    return None if given == "never" else given


def parse_horizon(given: Any) -> Horizon:
    """Steps, as a number or its digits, or clock time.

    >>> parse_horizon("10"), parse_horizon("1 ms").name
    (Horizon(name='10', length=10, is_clock=False), '1ms')
    """
    if not isinstance(given, str):
        return Horizon.of_steps(given)
    if (name := given.replace(" ", "")).isascii() and name.isdigit():
        return Horizon.of_steps(int(name[:20]))
    try:
        length = parse_duration(name)
    except ValueError as error:
        raise ValueError(f"{error}, or a number of steps") from None
    if not length:
        raise ValueError("a horizon must be longer than zero")
    return Horizon(name, length, True)


def _check_horizon(given: Any) -> int | str:
    horizon = parse_horizon(given)
    return horizon.name if horizon.is_clock else horizon.length


def _in_order(levels: tuple[float, ...]) -> tuple[float, ...]:
    return tuple(sorted(set(levels)))


def _check_input(name: str) -> str:
    if not are_symbols([name]):
        raise ValueError(f"a name is printable text of 1 to {MAX_SYMBOL} characters")
    return name


def _zero_as_duration(given: Any) -> Any:
    return "0s" if given in (0, "0") and not isinstance(given, bool) else given


def _without_naive(names: Any) -> Any:
    return [name for name in names if name != "naive"] if isinstance(names, list) else names


Symbol = Annotated[str, AfterValidator(check_symbol)]
Duration = Annotated[str, AfterValidator(_check_duration)]
Delay = Annotated[str, AfterValidator(_check_delay)]
Expiry = Annotated[str | None, BeforeValidator(_read_expiry)]
Lateness = Annotated[str, BeforeValidator(_zero_as_duration), AfterValidator(_check_lateness)]
Models = Annotated[tuple[ModelName, ...], BeforeValidator(_without_naive)]
GivenHorizon = Annotated[int | str, BeforeValidator(_check_horizon)]
Levels = Annotated[tuple[float, ...], AfterValidator(_in_order)]
InputName = Annotated[str, AfterValidator(_check_input)]
Zone = Annotated[str, AfterValidator(check_zone)]
CalendarName = Annotated[str | None, BeforeValidator(read_calendar)]
Sessions = Annotated[str | tuple[str, ...] | None, BeforeValidator(read_session)]
