"""Detects a series' events, and scores them against labels beside simpler ways of flagging."""

from typing import NamedTuple

import numpy as np

from tickwise_models.msed.baselines import BASELINES
from tickwise_models.msed.detection import Detection, detect_events
from tickwise_models.msed.labels import PERCENTILE, annotated, envelope
from tickwise_models.msed.scoring import Score, score, score_chance
from tickwise_models.numeric.types import Ints

from ...errors import FileError
from .inputs import Aligned, period_starts


class Comparison(NamedTuple):
    scores: dict[str, Score]  # by method; "random" has as many flags as "candidates"
    labels: Ints
    p_value: float  # of the candidates' score, among random flags'

    @property
    def sensitivity(self) -> float:
        """F1 alone would favour whichever series has the most flags."""
        return self.scores["candidates"].f1 - self.scores["random"].f1


class Study(NamedTuple):
    series: Aligned
    is_log: bool
    detection: Detection
    tolerance: int
    comparisons: dict[str, Comparison]  # by the way of labelling


def run_study(
    series: Aligned, dates: Ints | None = None, *, tolerance: int, percentile: float = PERCENTILE
) -> Study:
    labels = {}
    if dates is not None:
        labels["annotated"] = annotated(series.times, period_starts(dates, series.period))
        if not len(labels["annotated"]):
            raise FileError(f"none of the labelled dates lies in the span of {series.symbol}")
    if series.epu is not None:
        labels["envelope"] = envelope(series.epu, percentile)

    is_log = bool((series.values > 0).all())
    levels = np.log(series.values) if is_log else series.values
    detection = detect_events(levels)
    flags = {
        "candidates": [event.row for event in detection.candidates],
        "confirmed": [event.row for event in detection.events],
        **{name: detect(levels).tolist() for name, detect in BASELINES.items() if labels},
        "everything": list(range(len(levels))),
    }
    comparisons = {}
    for name, rows in labels.items():
        scores = {method: score(each, rows.tolist(), tolerance) for method, each in flags.items()}
        scores["random"], p_value = score_chance(
            flags["candidates"], rows.tolist(), tolerance, len(levels)
        )
        comparisons[name] = Comparison(scores, rows, p_value)
    return Study(series, is_log, detection, tolerance, comparisons)
