"""The forecast that bots poll."""

from collections.abc import Callable, Iterable
from typing import Any

from ..core.times import MILLISECOND, format_time
from ..formats.fields import OF_FORECAST, OF_STEP, Kind, PublishedField
from ..formats.published import DriverReading
from ..formats.rows import StoredForecast
from ..schemas import StreamSummary
from .staleness import stale_detail
from .words import known

_AS_JSON: dict[Kind, Callable[[Any], Any]] = {
    "number": known,
    "id": lambda number: number or None,
    "levels": lambda values: {level: known(value) for level, value in values.items()},
    "time": format_time,
    "flag": bool,
    "text": lambda text: text,
}


def _writer(fields: Iterable[PublishedField]) -> Callable[[dict[str, Any]], dict[str, Any]]:
    """A field that an earlier release did not publish is null, or has no levels."""
    own = [(each.name, _AS_JSON[each.kind], each.kind == "levels") for each in fields]
    return lambda numbers: {
        name: write(numbers[name]) if name in numbers else {} if has_levels else None
        for name, write, has_levels in own
    }


_of_step, _of_horizon = _writer(OF_STEP + OF_FORECAST), _writer(OF_FORECAST)
_of_summary = _writer(f for f in OF_STEP + OF_FORECAST if f.name in StreamSummary.model_fields)


def describe_reading(stored: StoredForecast, now: int) -> dict[str, Any]:
    reason = stored.stale_reason(now)
    return {
        "stale": bool(reason),
        "stale_reason": reason,
        "stale_detail": reason and stale_detail(stored, now),
        "market_open": stored.market_open(now),
    }


def _described(stored: StoredForecast, step: int, own: dict[str, Any], now: int) -> dict[str, Any]:
    return {
        "symbol": stored.symbol,
        "generation": stored.generation,
        "step": step,
        **own,
        "published_at": format_time(stored.published_at - stored.published_at % MILLISECOND),
        **describe_reading(stored, now),
    }


def describe_forecast(stored: StoredForecast, now: int) -> dict[str, Any]:
    numbers, names, drivers = stored.values()
    models = zip(("naive", *names), numbers["forecasts"], numbers["weights"], strict=True)
    answer = _described(stored, numbers["step"], _of_step(numbers), now)
    answer["models"] = {name: {"forecast": own, "weight": weight} for name, own, weight in models}
    answer["drivers"] = describe_drivers(drivers)
    answer["horizons"] = {name: _of_horizon(own) for name, own in numbers["horizons"].items()}
    return answer


def summarise_forecast(stored: StoredForecast, now: int) -> dict[str, Any]:
    """A few of those fields, at a fraction of the cost."""
    numbers = stored.summary()
    return _described(stored, numbers["step"], _of_summary(numbers), now)


def describe_drivers(
    readings: Iterable[DriverReading], write_time: Callable[[int], str] = format_time
) -> dict[str, Any]:
    return {
        symbol: {"status": status, "value": value, "time": None if at is None else write_time(at)}
        for symbol, status, value, at in readings
    }
