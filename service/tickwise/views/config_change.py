"""What a new configuration would do to each stream."""

from collections.abc import Mapping
from typing import Any

from ..core.config import Config, describe_unmatched
from ..core.settings import StreamSettings
from ..core.times import parse_duration
from ..formats.published import StreamStatus


def describe_change(
    old: Config, new: Config, statuses: Mapping[str, StreamStatus], now: int
) -> dict[str, Any]:
    streams, known = [], dict[tuple[str, str, bool], tuple[list[str], list[str]]]()
    for symbol, status in statuses.items():
        has = old.settings(symbol, status.attached).changed(status.kept)
        wanted = new.settings(symbol, status.attached)
        if (key := (has.text, wanted.text, not status.accepted)) not in known:
            result = has.adjusted(wanted) if status.accepted else wanted
            known[key] = _differences(has, result), result.conflicts(wanted)
        applied, pending = known[key]
        warnings = _losses(has, wanted, status, now)
        if "drivers" in applied:
            warnings += [f"it loses the driver {d}" for d in has.drivers if d not in wanted.drivers]
        warnings += filter(None, [new.tables.describe_clash(symbol)])
        if applied or pending or warnings or status.pending:
            change = {"applied": applied, "pending": pending, "warnings": warnings}
            streams.append({"symbol": symbol, **change})
    notices = [
        f"{name} goes from {getattr(old, name)} to {getattr(new, name)}"
        for name in ("max_clock_skew", "max_streams")
        if getattr(old, name) != getattr(new, name)
    ]
    if names := _differences(old.defaults, new.defaults):
        notices.append(f"the defaults change in {', '.join(names)}")
    notices += describe_unmatched(new.unmatched(statuses))
    notices += [
        f"the driver {driver} has no stream, so it may add nothing until it ticks"
        for driver in sorted(new.all_drivers() - old.all_drivers() - statuses.keys())
    ]
    return {"streams": streams, "unaffected": len(statuses) - len(streams), "notices": notices}


def _differences(old: StreamSettings, new: StreamSettings) -> list[str]:
    names = StreamSettings.model_fields
    return [name for name in names if getattr(old, name) != getattr(new, name)]


def _losses(
    has: StreamSettings, wanted: StreamSettings, status: StreamStatus, now: int
) -> list[str]:
    expiry = wanted.expire_after
    if expiry and status.heard and now - status.heard >= parse_duration(expiry):
        return [f"it is forgotten at once, as it has been silent for over {expiry}"]
    if not status.step:
        return []
    staying = {each[1:] for each in wanted.options.horizons}
    found = [
        f"it forgets what the horizon {each.name} has learned"
        for each in has.options.horizons
        if each[1:] not in staying
    ]
    if (dropped := min(status.step, has.history) - wanted.history) > 0:
        found.append(f"its history loses its oldest {dropped:,} steps")
    return found
