"""The forecast that bots poll, and when it goes stale."""

from typing import Any

from ..core.config import StreamSettings
from ..core.times import DAY, MILLISECOND, MINUTE, SECOND, format_time, parse_duration
from ..formats.published import DriverReading, Snapshot
from .words import known

_STALE_PACES = 4
_NEVER_STALE_WITHIN = 10 * SECOND


def describe_forecast(snapshot: Snapshot, published_at: int) -> dict[str, Any]:
    """All of the forecast but `stale`, which depends on when it is read."""
    outlook = snapshot.outlook
    models = {"naive": {"forecast": outlook.last, "weight": outlook.naive_weight}}
    for name, member in outlook.members.items():
        models[name] = {"forecast": member.forecast, "weight": member.weight}
    return {
        "symbol": snapshot.symbol,
        "generation": snapshot.generation,
        "step": outlook.step,
        "time": format_time(outlook.time),
        "published_at": format_time(published_at - published_at % MILLISECOND),
        "ready": outlook.ready,
        "last": outlook.last,
        "forecast": outlook.forecast,
        "lower": known(outlook.lower),
        "upper": known(outlook.upper),
        "level": outlook.level,
        "p_up": known(outlook.p_up),
        "p_down": known(outlook.p_down),
        "skill": known(outlook.skill),
        "has_skill": outlook.has_skill,
        "rule": outlook.rule or None,
        "regime": outlook.regime or None,
        "models": models,
        "drivers": {reading.symbol: _describe_driver(reading) for reading in snapshot.drivers},
    }


def _describe_driver(reading: DriverReading) -> dict[str, Any]:
    time = None if reading.time is None else format_time(reading.time)
    return {"status": reading.status, "value": reading.value, "time": time}


def stale_after(snapshot: Snapshot, settings: StreamSettings) -> int:
    """How long after it is published a forecast goes stale."""
    if settings.stale_after is not None:
        return parse_duration(settings.stale_after)
    pace = snapshot.outlook.pace
    if settings.interval is not None:
        pace = max(pace, parse_duration(settings.interval))
    elif snapshot.outlook.step == 1:
        return MINUTE
    return min(max(int(_STALE_PACES * pace), _NEVER_STALE_WITHIN), 3660 * DAY)
