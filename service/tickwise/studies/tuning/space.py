"""The settings that are searched, each mapped to the unit interval."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

from ...core.config import StreamSettings


class Parameter(NamedTuple):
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
RADIUS, SCALE = (
    Parameter("esn", "spectral_radius", 0.1, 1.9),
    Parameter("esn", "input_scale", 0.1, 1.9),
)
LEAK, SPARSITY = Parameter("esn", "leak_rate", 0.05, 0.95), Parameter("esn", "sparsity", 0.05, 0.95)

SEARCHED_MODELS = ("fuzzy", "esn", "ridge")
_PARAMETERS = [
    Parameter(None, "lags", 1, 16, "ratio", whole=True),
    Parameter("esn", "units", 10, 80, "ratio", whole=True),
    *(RADIUS, SCALE, LEAK, SPARSITY),
    *(Parameter(model, "penalty", 0.1, 10_000, "ratio") for model in SEARCHED_MODELS),
    *(Parameter(model, "forgetting", 0.99, 0.99999, "memory") for model in SEARCHED_MODELS),
]


def parameters_for(models: Sequence[str]) -> list[Parameter]:
    return [
        parameter
        for parameter in _PARAMETERS
        if parameter.table is None or parameter.table in models
    ]


def changes_at(parameters: Sequence[Parameter], positions: Sequence[float]) -> dict[str, Any]:
    """A point of the search, as a stream's table in the configuration."""
    changes: dict[str, Any] = {}
    for parameter, position in zip(parameters, positions, strict=True):
        table = changes.setdefault(parameter.table, {}) if parameter.table else changes
        table[parameter.name] = parameter.value(position)
    return changes
