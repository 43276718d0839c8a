"""Runs one choice of settings through the engine, and returns its errors."""

import dataclasses
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from tickwise_models.numeric.types import Floats

from ...core.config import Config
from ...core.series import Rows, Series
from ...sources.replay import Replay


class Errors(NamedTuple):
    """Of the transformed changes: one for each step but the last, whose outcome is unknown."""

    naive: Floats
    blend: Floats
    models: dict[str, Floats]

    def after(self, steps: int) -> "Errors":
        models = {name: errors[steps:] for name, errors in self.models.items()}
        return Errors(self.naive[steps:], self.blend[steps:], models)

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
            parts.append(Rows(*(c if c is None else c[kept].copy() for c in rows)))  # type: ignore[arg-type]
    return dataclasses.replace(series, count=stop - start, rows=lambda: parts)


def run_trial(
    series: Series, drivers: Sequence[Series], config: Config, changes: dict[str, Any]
) -> Errors:
    replay = Replay(series, drivers, config.with_stream(series.symbol, **changes))
    batches = [learned.batch for learned in replay.run(lambda _: None)]
    settings = replay.stream().settings
    steps = np.concatenate([batch.steps for batch in batches])
    forecasts = np.vstack([steps["forecast"], np.hstack([batch.forecasts for batch in batches])])
    last, following = steps["value"][:-1], steps["value"][1:]
    made = np.vstack([last, forecasts[:, :-1]])
    naive, blend, *own = (
        np.log(following / made) if settings.transform == "log" else following - made
    )
    return Errors(naive, blend, dict(zip(settings.models, own, strict=True)))
