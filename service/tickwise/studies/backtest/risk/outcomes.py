"""Each forecast of risk beside what then happened."""

from typing import NamedTuple

import numpy as np

from tickwise_models.numeric.types import Flags, Floats, Ints

from ....core.config import parse_horizon
from ..trace import Trace, as_index, differ


class Outcomes(NamedTuple):
    """One entry a forecast, in order. Sizes are transformed changes from the point forecast."""

    made: Ints  # rows of the history
    met: Ints
    starts: Ints  # by the horizon's own clock
    ends: Ints
    errors: Floats
    moved: Flags  # whether the value changed at all
    missed: Flags  # by the interval
    volatilities: Floats
    quantiles: dict[float, Floats]  # by level, in volatilities
    shortfalls: dict[float, Floats]

    def beyond(self, level: float) -> Flags:
        """Below a quantile under 0.5, and else above."""
        bounds = self.volatilities * self.quantiles[level]
        return self.errors < bounds if level < 0.5 else self.errors > bounds


def tail_share(level: float) -> float:
    """How often a quantile should be passed."""
    return round(min(level, 1 - level), 12)


def outcomes_of(trace: Trace, horizon: str | None) -> Outcomes:
    """Of a horizon, or of the next step."""
    aims, served, steps = trace.aims(horizon), trace.served(horizon), trace.steps
    made, met = aims.made, aims.met
    starts, ends = made, met
    if horizon is not None and (ahead := parse_horizon(horizon)).is_clock:
        starts = steps["time"][made]
        ends = starts + ahead.length
    at_made, levels = as_index(made), trace.settings.quantiles
    values = np.ascontiguousarray(steps["value"][as_index(met)])
    forecasts, volatilities = (
        np.ascontiguousarray(served[name][at_made]) for name in ("forecast", "deviation")
    )
    return Outcomes(
        made,
        met,
        starts,
        ends,
        trace.changes(forecasts, values),
        differ(steps["value"][at_made], values),
        (values < served["lower"][at_made]) | (values > served["upper"][at_made]),
        volatilities,
        dict(zip(levels, trace.scaled_quantiles[horizon][:, at_made], strict=True)),
        dict(zip(levels, trace.scaled_shortfalls[horizon][:, at_made], strict=True)),
    )
