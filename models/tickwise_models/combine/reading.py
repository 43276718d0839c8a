"""Reads an outlook off a forecaster's state."""

import math
from collections.abc import Mapping

from ..detail.structs import ForecastDetail, Member, Score
from ..inputs.features import Features
from ..numeric.batch import STEP, Model
from ..numeric.jit import Floats, Records
from .ensemble import Ensemble


def read_outlook(
    features: Features,
    ensemble: Ensemble,
    models: Mapping[str, Model],
    steps: Records,
    inputs: Floats,
    place: Floats,
) -> ForecastDetail:
    step = dict(zip(STEP.names or (), steps.item(0), strict=True))
    totals, series = ensemble.latest, features.series
    ready = not math.isnan(step["lower"])
    forecasts, scaled = ensemble.forecasts.tolist(), ensemble.blend.forecasts.tolist()
    weights = ensemble.blend.weights.tolist() if ready else [1.0] + [0.0] * len(models)
    recent = float(totals["recent_steps"])
    return ForecastDetail(
        step=int(totals["steps"]),
        time=step["time"],
        ready=ready,
        last=step["value"],
        forecast=step["forecast"],
        lower=step["lower"],
        upper=step["upper"],
        level=float(ensemble.interval["level"]),
        p_up=step["p_up"],
        p_down=step["p_down"],
        skill=step["skill"],
        evidence=step["evidence"],
        has_skill=bool(step["has_skill"]),
        rule=step["rule"],
        regime=step["regime"],
        regime_time=step["regime_time"],
        pace=float(features.seasons.clock["pace"]),
        scale=step["scale"],
        inputs=inputs.tolist(),
        driver_changes=features.drivers["change"].tolist(),
        place=place.tolist(),
        place_units=(float(series["volatility_noise"]), float(series["trend_noise"])),
        naive_weight=weights[0],
        members={
            name: Member(forecasts[k], weights[k], scaled[k], model.explain(), model.rules())
            for k, (name, model) in enumerate(models.items(), start=1)
        },
        scores=list(map(Score._make, ensemble.scores.tolist())),
        scored=int(totals["scored"]),
        hits=int(totals["hits"]),
        recent_coverage=float(totals["recent_hits"]) / recent if recent else math.nan,
    )
