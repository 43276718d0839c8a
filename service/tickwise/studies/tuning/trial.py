"""Runs one choice of settings through the engine, and returns its errors."""

import dataclasses
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from tickwise_models.numeric.types import Floats

from ...core.config import Config
from ...core.series import Rows, Series
from ...sources.replay import Replay
from ..aims import Aims, horizon_aims


class Errors(NamedTuple):
    """Of the transformed changes, for each step but the last. With no outcome, they are 0."""

    naive: Floats
    blend: Floats
    models: dict[str, Floats]
    aims: Aims | None = None  # of a horizon's forecasts, which overlap

    def after(self, steps: int) -> "Errors":
        models = {name: errors[steps:] for name, errors in self.models.items()}
        return Errors(self.naive[steps:], self.blend[steps:], models)

    def gains_over(self, other: "Errors", first: int) -> Floats:
        """From that step on. Those of forecasts that overlap are summed by block."""
        gains = other.blend**2 - self.blend**2
        if self.aims is None:
            return gains[first:]
        aims = Aims(*(column[self.aims.made >= first] for column in self.aims))
        return aims.by_block(gains[aims.made])

    def ratio(self, errors: Floats) -> float:
        """An RMSE over that of "no change"."""
        return float(np.linalg.norm(errors) / np.linalg.norm(self.naive))


def rows_between(series: Series, start: int, stop: int) -> Series:
    """Those rows of a series, held in memory."""
    parts, first = [], 0
    for rows in series.rows():
        kept = slice(max(start - first, 0), max(stop - first, 0))
        first += len(rows.times)
        if len(rows.times[kept]):
            parts.append(Rows(*(_cut(column, kept) for column in rows)))
    return dataclasses.replace(series, count=stop - start, rows=lambda: parts)


def _cut(column: Any, rows: slice) -> Any:
    if isinstance(column, dict):
        return {name: _cut(each, rows) for name, each in column.items()}
    return None if column is None else column[rows].copy()


def run_trial(
    series: Series, drivers: Sequence[Series], config: Config, changes: dict[str, Any]
) -> Errors:
    """Of the stream's one horizon, or of the next step if it has none."""
    replay = Replay(series, drivers, config.with_stream(series.symbol, **changes))
    batches = [learned.batch for learned in replay.run(lambda _: None)]
    settings = replay.stream().settings
    steps = np.concatenate([batch.steps for batch in batches])
    made, aims, models = np.arange(len(steps) - 1), None, settings.models
    met, served, own = made + 1, steps, [batch.forecasts for batch in batches]
    if settings.horizons:
        served = np.concatenate([batch.horizons[0] for batch in batches])
        aims = horizon_aims(steps, served, settings.options.horizons[0], replay.stream().calendar)
        own = [batch.horizon_forecasts[0] for batch in batches]
        made, met, models = aims.made, aims.met, settings.options.horizon_models
    forecasts = np.vstack([steps["value"], served["forecast"], np.hstack(own)])[:, made]
    actual, errors = steps["value"][met], np.zeros((len(forecasts), len(steps) - 1))
    is_log = settings.transform == "log"
    errors[:, made] = np.log(actual / forecasts) if is_log else actual - forecasts
    return Errors(errors[0], errors[1], dict(zip(models, errors[2:], strict=True)), aims)
