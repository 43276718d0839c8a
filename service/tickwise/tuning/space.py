"""The settings that are searched, each mapped to the unit interval."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

from ..config import StreamSettings


class Knob(NamedTuple):
    table: str | None  # the model whose option it is
    name: str
    low: float
    high: float
    spacing: str = "even"  # or "ratio", or "memory" for a factor close to 1
    whole: bool = False

    def _warp(self, value: float) -> float:
        if self.spacing == "memory":
            return math.log(max(1 - value, 1e-12))
        return math.log(value) if self.spacing == "ratio" else value

    def position(self, settings: StreamSettings) -> float:
        value = getattr(getattr(settings, self.table) if self.table else settings, self.name)
        low, high = self._warp(self.low), self._warp(self.high)
        return min(max((self._warp(value) - low) / (high - low), 0.0), 1.0)

    def value(self, position: float) -> float:
        """Rounded, so that what is printed is exactly what was tried."""
        low, high = self._warp(self.low), self._warp(self.high)
        warped = low + position * (high - low)
        if self.spacing == "memory":
            return round(1 - float(f"{math.exp(warped):.2g}"), 12)
        value = math.exp(warped) if self.spacing == "ratio" else warped
        return round(value) if self.whole else float(f"{value:.3g}")


# The reservoir's ranges are those of Pergher (2022).
RADIUS, SCALE = Knob("esn", "spectral_radius", 0.1, 1.9), Knob("esn", "input_scale", 0.1, 1.9)
LEAK, SPARSITY = Knob("esn", "leak_rate", 0.05, 0.95), Knob("esn", "sparsity", 0.05, 0.95)

SEARCHED_MODELS = ("fuzzy", "esn", "ridge")
_KNOBS = [
    Knob(None, "lags", 1, 16, "ratio", whole=True),
    Knob("esn", "units", 10, 80, "ratio", whole=True),
    *(RADIUS, SCALE, LEAK, SPARSITY),
    *(Knob(model, "penalty", 0.1, 10_000, "ratio") for model in SEARCHED_MODELS),
    *(Knob(model, "forgetting", 0.99, 0.99999, "memory") for model in SEARCHED_MODELS),
]


def knobs_for(models: Sequence[str]) -> list[Knob]:
    return [knob for knob in _KNOBS if knob.table is None or knob.table in models]


def changes_at(knobs: Sequence[Knob], positions: Sequence[float]) -> dict[str, Any]:
    """A point of the search, as a stream's table in the configuration."""
    changes: dict[str, Any] = {}
    for knob, position in zip(knobs, positions, strict=True):
        table = changes.setdefault(knob.table, {}) if knob.table else changes
        table[knob.name] = knob.value(position)
    return changes
