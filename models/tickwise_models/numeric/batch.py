"""What the stages of a forecaster hand each other for a batch."""

from typing import NamedTuple

from .jit import layout
from .types import Floats, Records

MAX_SCALED = 5.0  # targets, inputs and forecasts are clipped at this many volatilities

# Bits of a step's `flags`.
OUTLIER = 1
REGIME = 2
DRIFT = 4

STEP = layout(
    floats="value span change target jump shift scale volatility "
    "forecast lower upper p_up p_down skill evidence price_evidence",
    ints="time zone_offset flags caution has_skill "
    "rule regime regime_time drift_time previous_regime",
)

# One series' rows in a batch, and how many bytes its block of state lies from its pool's first.
RUN = layout(ints="offset start stop")


class Batch(NamedTuple):
    """Steps of one or more series. Each series has one run of rows, in order.

    In `steps`, `span` is the high less the low, or 0. `change` is the transformed change that led
    to `value`, and `target` is that change over the previous step's `scale`, clipped; it is NaN if
    there was no scale. `scale` is the expected size of the next change, and `volatility` is the
    same but blind to spikes. `zone_offset` is the series' local time less UTC, and `caution` says
    why a forecast is not offered as skill, if it is not 0. After a jump, `jump` is the change from
    the level before it, and `shift` is the same at the step that accepts the new level.
    """

    steps: Records  # (steps,)
    inputs: Floats  # (steps, inputs): what is known at each step, in scaled units
    rule_coordinates: Floats  # (steps, dimensions): where each step lies among the fuzzy rules
    scaled: Floats  # (models, steps): each model's forecast of the next target
    forecasts: Floats  # (models, steps): the same as values
    weights: Floats  # (models + 1, steps): the blend as served, "no change" first

    def between(self, start: int, stop: int) -> "Batch":
        """A view of those rows."""
        rows = slice(start, stop)
        by_step = self.steps[rows], self.inputs[rows], self.rule_coordinates[rows]
        return Batch(*by_step, self.scaled[:, rows], self.forecasts[:, rows], self.weights[:, rows])


class Finding(NamedTuple):
    """An event that a watcher has found."""

    row: int  # in the batch, of the step that reports it
    kind: str
    time: int  # when it happened
    scale: str
    extreme_drivers: tuple[bool | None, ...]  # whether each driver was then extreme, if known
