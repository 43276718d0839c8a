"""Steps as the forecast topic has them: what does not depend on when a forecast is read."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from itertools import repeat
from typing import Any

import numpy as np

from tickwise_models.detail.rows import RowLayout
from tickwise_models.numeric.batch import Batch
from tickwise_models.numeric.types import Ints

from ..formats.fields import OF_FORECAST, OF_STEP
from ..formats.published import DriverReading, Event, Origins
from ..formats.steps import Made, Shape
from .forecast import describe_drivers
from .history import json_columns, json_horizons, json_structs
from .timeline import describe_event


def describe_records(
    batch: Batch,
    layout: RowLayout,
    origins: Origins,
    counts: Ints,
    events: Mapping[int, list[Event]],
    readings: Sequence[list[DriverReading]],
) -> list[Any]:
    """Each is a Struct, for msgspec to write as an object.

    `origins`, `counts` and `events` are by run. `readings` are by step, if there are drivers.
    """
    table, starts = (
        Made.of(batch).table(Shape.of(layout), OF_STEP, OF_FORECAST),
        counts.cumsum() - counts,
    )
    symbols, generations, firsts, levels = origins
    table.columns["level"] = np.repeat(levels, counts)
    detected = defaultdict(list)
    for run, own in events.items():
        for event in own:
            detected[int(starts[run] - firsts[run]) + event.step].append(describe_event(event))
    return json_structs(
        {
            "symbol": np.array(symbols, object).repeat(counts).tolist(),
            "generation": np.repeat(generations, counts).tolist(),
            "step": (np.arange(table.length) + (firsts - starts).repeat(counts)).tolist(),
            **json_columns(table, OF_STEP + OF_FORECAST, objects=json_structs),
            "transform": repeat(layout.transform, table.length),
            "models": _models(batch, layout.models),
            "drivers": map(describe_drivers, readings) if readings else repeat({}, table.length),
            "horizons": json_horizons(table, OF_FORECAST, json_structs),
            "events": map(detected.get, range(table.length), repeat(())),
        }
    )


def _models(batch: Batch, names: Sequence[str]) -> list[Any]:
    forecasts = batch.steps["value"].tolist(), *batch.forecasts.tolist()
    models = zip(("naive", *names), forecasts, batch.weights.tolist(), strict=True)
    return json_structs({name: json_structs({"forecast": f, "weight": w}) for name, f, w in models})
