"""Someone else's online model, run beside ours on the same inputs and scored in the same way."""

import math
from typing import Any

import numpy as np

from tickwise_models.combine.scores import CAP
from tickwise_models.detail.structs import Score
from tickwise_models.inputs.registry import Inputs
from tickwise_models.numeric.batch import MAX_SCALED, Batch
from tickwise_models.numeric.types import Floats, Records
from tickwise_models.options import WINDOW

from ...core.config import StreamSettings
from ...errors import ConfigError
from ...views.words import unique_names
from ..aims import next_step_aims


class Peer:
    """A river regressor gets our scaled inputs and target. A river forecaster gets the target."""

    def __init__(self, model: Any, settings: StreamSettings) -> None:
        self._is_regressor = hasattr(model, "predict_one")
        if not (hasattr(model, "learn_one") and (self._is_regressor or hasattr(model, "forecast"))):
            raise ConfigError(f"a peer must be a river regressor or forecaster, not {model!r:.60}")
        self._model, self._settings = model, settings
        self._x: dict[str, float] = {}
        self._scaled: list[float | None] = []

    def run(self, batch: Batch, known: Inputs) -> None:
        model, names = self._model, unique_names(known.all)[: batch.inputs.shape[1]]
        for target, inputs in zip(
            batch.steps["target"].tolist(), batch.inputs.tolist(), strict=True
        ):
            x, self._x = self._x, dict(zip(names, inputs, strict=True))
            if math.isnan(target):
                self._scaled.append(None)
            elif self._is_regressor:
                model.learn_one(x, target)
                self._scaled.append(model.predict_one(self._x))
            else:
                model.learn_one(target)
                self._scaled.append(model.forecast(1)[0])

    def _changes(self, steps: Records) -> Floats:
        """Its forecasts of the transformed change, clipped and warmed up as ours are."""
        scaled = np.nan_to_num(np.array(self._scaled, float), posinf=0, neginf=0)
        scaled[np.isnan(steps["lower"])] = 0
        changes: Floats = scaled.clip(-MAX_SCALED, MAX_SCALED) * steps["scale"]
        return changes

    def forecasts(self, steps: Records) -> Floats:
        last, changes = steps["value"], self._changes(steps)
        is_log = self._settings.transform == "log"
        values: Floats = last * np.exp(changes.clip(-50, 50)) if is_log else last + changes
        return values

    def score(self, steps: Records) -> Score:
        made, met, _ = next_step_aims(steps)
        actual, forecast = steps["value"][met], self.forecasts(steps)[made]
        error, sizes = np.abs(actual - forecast), np.abs(actual) + np.abs(forecast)
        miss = np.abs(steps["change"][met] - self._changes(steps)[made])
        recency = (1 - 1 / WINDOW) ** np.arange(len(miss))[::-1]
        return Score(
            float(error.sum()),
            float(error @ error),
            float((error[actual != 0] / np.abs(actual[actual != 0])).sum()),
            float(2 * (error[error > 0] / sizes[error > 0]).sum()),
            float(miss @ miss),
            float(recency @ np.minimum(miss, CAP * steps["volatility"][made]) ** 2),
        )
