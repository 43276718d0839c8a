"""What a backtest records, for its verdict and its report."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from tickwise_models.detail.quantiles import quantile_values
from tickwise_models.inputs.market import edge
from tickwise_models.numeric.types import Flags, Floats, Ints, Records

from ...core.calendar import Calendar
from ...core.config import StreamSettings, parse_horizon
from ...formats.fields import OF_FORECAST, OF_STEP
from ...formats.published import Snapshot
from ...formats.steps import Made, Shape, StepTable
from ..aims import Aims, horizon_aims, next_step_aims


class Source(NamedTuple):
    """A series that was read."""

    symbol: str
    rows: int
    refused: int
    notes: list[str]


@dataclass(frozen=True)
class Trace:
    """What the engine did at each step."""

    snapshot: Snapshot  # as of the last
    steps: Records
    forecasts: dict[str, Floats]  # each model's and each peer's own
    weights: Floats  # (models + 1, steps): "no change" first
    rule_coordinates: Floats  # (steps, dimensions)
    settings: StreamSettings
    quotes: Floats | None  # by step: the bid, the ask, and two break-even levels for each aim
    horizons: dict[str, Records]
    scaled_quantiles: dict[str | None, NDArray[np.float32]]  # by horizon: (levels, steps)
    scaled_shortfalls: dict[str | None, NDArray[np.float32]]  # likewise
    doubts: list[str] = field(default_factory=list)  # that the file is one series in order
    calendar: Calendar = field(default_factory=Calendar)

    @property
    def zone(self) -> str:
        return self.calendar.zone

    @cached_property
    def scored(self) -> Aims:
        """Of the forecasts of the next step."""
        return next_step_aims(self.steps)

    @property
    def made(self) -> Records:
        """The steps whose forecasts were scored."""
        return self.steps[as_index(self.scored.made)]

    @property
    def met(self) -> Records:
        """The steps that those forecasts aimed at."""
        return self.steps[as_index(self.scored.met)]

    def served(self, horizon: str | None) -> Records:
        """The forecasts of a horizon, or of the next step."""
        return self.steps if horizon is None else self.horizons[horizon]

    def table(self) -> StepTable:
        """Every published field."""
        tails = (list(each.values()) for each in (self.scaled_quantiles, self.scaled_shortfalls))
        break_even = np.empty((0, 2)) if self.quotes is None else self.quotes[:, 2:]
        made = Made(self.steps, list(self.horizons.values()), next(tails), next(tails), break_even)
        shape = tuple(self.horizons), self.settings.quantiles, self.snapshot.transform == "log"
        return made.table(Shape(*shape), OF_STEP, OF_FORECAST)

    def aims(self, horizon: str | None) -> Aims:
        """Of the forecasts that were scored."""
        if horizon is None:
            return self.scored
        ahead = self.horizons[horizon]
        return horizon_aims(self.steps, ahead, parse_horizon(horizon), self.calendar)

    def volatilities(self, horizon: str | None) -> Floats:
        served = self.served(horizon)
        return np.where(np.isnan(served["lower"]), np.nan, served["deviation"])

    def quantiles(self, horizon: str | None) -> dict[float, Floats]:
        return self._as_values(horizon, self.scaled_quantiles[horizon])

    def shortfalls(self, horizon: str | None) -> dict[float, Floats]:
        return self._as_values(horizon, self.scaled_shortfalls[horizon])

    def _as_values(self, horizon: str | None, scaled: NDArray[np.float32]) -> dict[float, Floats]:
        given = self.served(horizon)["forecast"], self.volatilities(horizon)
        found = quantile_values(*given, scaled, self.snapshot.transform == "log")
        return dict(zip(self.settings.quantiles, found, strict=True))

    def edges(self, horizon: str | None) -> Floats:
        if self.quotes is None:
            return np.full(len(self.steps), np.nan)
        forecasts = self.served(horizon)["forecast"]
        first = 2 + 2 * (None, *self.horizons).index(horizon)
        edges: Floats = edge(forecasts, self.steps["value"], *self.quotes[:, first : first + 2].T)
        return edges

    def changes(self, before: Floats, after: Floats) -> Floats:
        """Transformed."""
        changes = np.log(after / before) if self.snapshot.transform == "log" else after - before
        return np.where(differ(before, after), changes, 0.0)

    def expected_changes(self) -> Floats:
        """The blend's scored forecasts, as transformed changes."""
        return self.changes(self.made["value"], self.made["forecast"])


def as_index(rows: Ints) -> Ints | slice:
    """Rows nearly always follow one another, and a slice then takes them with no copy."""
    is_whole = len(rows) and (np.diff(rows) == 1).all()
    return slice(rows[0], rows[-1] + 1) if is_whole else rows


def differ(before: Floats, after: Floats) -> Flags:
    """Two mids of equal quotes can differ by rounding, which is no change."""
    return np.abs(after - before) > 4e-16 * np.abs(before)
