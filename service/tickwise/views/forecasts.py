"""Many forecasts at once. Their JSON is the same as that of `describe_forecast`."""

from collections.abc import Callable, Iterable, Sequence
from itertools import repeat
from typing import Any

import numpy as np

from ..core.times import MILLISECOND
from ..formats.fields import OF_FORECAST, OF_STEP
from ..formats.forecast_rows import ForecastColumns, ForecastRows
from ..formats.rows import read_tail
from .forecast import describe_drivers, describe_reading
from .history import json_columns, json_horizons, json_structs, json_times


def describe_forecasts(stored: ForecastRows, now: int) -> list[Any]:
    """Objects for msgspec to encode. Call it inside `reading`."""
    columns, layout, count = ForecastColumns(stored), stored.reader.layout, len(stored.rows)
    table, alike = columns.table(), columns.alike(now)
    published_at = (columns.header["published_at"] // MILLISECOND * MILLISECOND).tolist()
    distinct = {index: describe_reading(stored.one(index), now) for index in set(alike)}
    readings = [distinct[index] for index in alike]
    forecasts, weights = (each.tolist() for each in columns.models())
    models = {
        name: json_structs({"forecast": own, "weight": weight})
        for name, own, weight in zip(("naive", *layout.models), forecasts, weights, strict=True)
    }
    return json_structs(
        {
            "symbol": stored.symbols,
            "generation": columns.header["generation"].tolist(),
            "step": columns.steps().tolist(),
            **json_columns(table, OF_STEP + OF_FORECAST, None, json_structs),
            "transform": repeat(layout.transform, count),
            "published_at": map(_time_writer(published_at), published_at),
            **{name: [each[name] for each in readings] for name in readings[0]},
            "models": json_structs(models),
            "drivers": _drivers(columns.tails()),
            "horizons": json_horizons(table, OF_FORECAST, json_structs),
        }
    )


def _drivers(tails: Sequence[bytes]) -> Iterable[dict[str, Any]]:
    """Streams that share their drivers often have the same tail."""
    readings = {tail: read_tail(tail).drivers for tail in set(tails)}
    write = _time_writer(at for own in readings.values() for _, _, _, at in own if at is not None)
    described = {tail: describe_drivers(own, write) for tail, own in readings.items()}
    return map(described.__getitem__, tails)


def _time_writer(times: Iterable[int]) -> Callable[[int], str]:
    """As `format_time`, for those times only."""
    distinct = list(set(times))
    return dict(zip(distinct, json_times(np.array(distinct, np.int64)), strict=True)).__getitem__
