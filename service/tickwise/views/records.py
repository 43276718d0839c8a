"""Steps as the forecast topic has them: what does not depend on when a forecast is read."""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from functools import lru_cache
from itertools import repeat
from typing import Any

import msgspec
import numpy as np

from tickwise_models.detail.quantiles import quantile_name
from tickwise_models.detail.rows import RowLayout
from tickwise_models.numeric.batch import Batch
from tickwise_models.numeric.types import Ints

from ..formats.fields import OF_FORECAST, OF_STEP, PublishedField
from ..formats.published import DriverReading, Event, Origins
from ..formats.steps import Made, Shape, StepTable
from .forecast import describe_drivers
from .history import json_columns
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
    horizons = {name: _objects(_columns(table, OF_FORECAST, name)) for name in table.horizons}
    detected = defaultdict(list)
    for run, own in events.items():
        for event in own:
            detected[int(starts[run] - firsts[run]) + event.step].append(describe_event(event))
    return _objects(
        {
            "symbol": np.array(symbols, object).repeat(counts).tolist(),
            "generation": np.repeat(generations, counts).tolist(),
            "step": (np.arange(table.length) + (firsts - starts).repeat(counts)).tolist(),
            **_columns(table, OF_STEP + OF_FORECAST),
            "transform": repeat(layout.transform, table.length),
            "models": _models(batch, layout.models),
            "drivers": map(describe_drivers, readings) if readings else repeat({}, table.length),
            "horizons": _objects(horizons) if horizons else repeat({}, table.length),
            "events": map(detected.get, range(table.length), repeat(())),
        }
    )


def _models(batch: Batch, names: Sequence[str]) -> list[Any]:
    forecasts = batch.steps["value"].tolist(), *batch.forecasts.tolist()
    models = zip(("naive", *names), forecasts, batch.weights.tolist(), strict=True)
    return _objects({name: _objects({"forecast": f, "weight": w}) for name, f, w in models})


def _columns(
    table: StepTable, fields: Sequence[PublishedField], horizon: str | None = None
) -> dict[str, Iterable[Any]]:
    columns, names = dict[str, Iterable[Any]](), list(map(quantile_name, table.levels))
    for field in fields:
        if (
            field.kind == "levels"
            and names
            and (values := table.served(field, horizon)) is not None
        ):
            columns[field.name] = _objects(dict(zip(names, values.T.tolist(), strict=True)))
        else:
            columns |= json_columns(table, [field], horizon)
    return columns


def _objects(columns: Mapping[str, Iterable[Any]]) -> list[Any]:
    """One for each row. They are several times quicker to make than dictionaries."""
    return list(map(_object_type(tuple(columns)), *columns.values()))


@lru_cache(maxsize=1024)
def _object_type(keys: tuple[str, ...]) -> Any:
    names = {f"field{number}": key for number, key in enumerate(keys)}
    return msgspec.defstruct("Object", list(names), rename=names, gc=False)
