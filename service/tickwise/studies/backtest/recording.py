"""Keeps what a backtest needs of each batch, which is under half of it."""

from collections.abc import Iterable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np

from tickwise_models.inputs.market import ASK, BID
from tickwise_models.numeric.batch import SERVED, SERVED_ONCE, Batch
from tickwise_models.numeric.types import Floats

from ...core.config import StreamSettings
from ...core.series import Series
from ...engine import Learned
from ...formats.published import Snapshot
from ...sources.replay import Replay
from ..threads import LONG
from .trace import Trace

_KEPT = np.dtype(
    [
        *((name, "<i8") for name in ("time", "zone_offset")),
        *(
            (name, "<f8")
            for name in (
                "value",
                "change",
                "scale",
                "volatility",
                "deviation",
                *SERVED,
                *SERVED_ONCE,
            )
        ),
        *((name, "<i4") for name in ("rule", "regime")),
        *((name, "<i2") for name in ("has_skill", "caution", "marks", "regime_code")),
    ]
)

_FOR_SUMMARY = (
    *("time", "zone_offset", "value", "change", "deviation", "forecast", "lower", "upper"),
    *("has_skill", "caution", "marks", "regime_code"),
)


def record(
    replay: Replay,
    run: Iterable[Learned],
    series: Series,
    settings: StreamSettings,
    summary_only: bool = False,
) -> Trace:
    """Follow a run of that replay to its end. A summary alone needs half the memory."""
    recording, copying = None, None
    with ThreadPoolExecutor(1) as thread:  # it copies one batch while the next is learned
        for learned in run:
            recording = recording or _Recording(learned.batch, series.count, summary_only)
            if series.count < LONG:
                recording.add(learned.batch)
                continue
            if copying:
                copying.result()
            copying = thread.submit(recording.add, learned.batch)
    if copying:
        copying.result()
    stream = replay.stream()
    snapshot = stream.snapshot()
    assert snapshot is not None
    assert recording is not None
    trace = recording.trace(snapshot, settings)
    return replace(trace, calendar=stream.calendar, doubts=list(series.doubts))


class _Recording:
    """It is filled in place: a stream has no more steps than `most`, and pieces would be copied."""

    def __init__(self, like: Batch, most: int, summary_only: bool) -> None:
        self._names = list(_FOR_SUMMARY if summary_only else _KEPT.names or ())
        self._steps, self._count = np.empty(most, [(name, _KEPT[name]) for name in self._names]), 0
        of_models = 0 if summary_only else most
        self._coordinates = np.empty((of_models, like.rule_coordinates.shape[1]))
        self._forecasts = np.empty((len(like.forecasts), of_models))
        self._weights = np.empty((len(like.weights), of_models))
        self._horizons = np.empty((len(like.horizons), most), like.horizons.dtype)
        self._quantiles = np.empty((*like.quantiles.shape[:2], most), np.float32)
        self._shortfalls = np.empty_like(self._quantiles)
        self._quotes: Floats | None = None

    def add(self, batch: Batch) -> None:
        rows = slice(self._count, self._count + len(batch.steps))
        self._count = rows.stop
        self._steps[rows] = batch.steps[self._names]
        self._horizons[:, rows] = batch.horizons
        if len(self._coordinates):
            self._coordinates[rows] = batch.rule_coordinates
            self._forecasts[:, rows], self._weights[:, rows] = batch.forecasts, batch.weights
        self._quantiles[..., rows], self._shortfalls[..., rows] = batch.quantiles, batch.shortfalls
        if len(batch.break_even):
            if self._quotes is None:
                self._quotes = np.full((len(self._steps), 2 + batch.break_even.shape[1]), np.nan)
            self._quotes[rows] = np.hstack([batch.market[:, [BID, ASK]], batch.break_even])

    def trace(self, snapshot: Snapshot, settings: StreamSettings) -> Trace:
        rows, detail = slice(self._count), snapshot.detail
        return Trace(
            snapshot,
            self._steps[rows],
            dict(zip(detail.members, self._forecasts[:, rows], strict=True)),
            self._weights[:, rows],
            self._coordinates[rows],
            settings,
            None if self._quotes is None else self._quotes[rows],
            dict(zip(detail.horizons, self._horizons[:, rows], strict=True)),
            dict(zip((None, *detail.horizons), self._quantiles[..., rows], strict=True)),
            dict(zip((None, *detail.horizons), self._shortfalls[..., rows], strict=True)),
        )
