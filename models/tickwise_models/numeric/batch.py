"""What the stages of a forecaster hand each other for a batch, and what a model must offer."""

from typing import Any, NamedTuple, Protocol

from ..detail.structs import RuleSet, Terms
from .jit import Floats, Records, layout

MAX_SCALED = 5.0  # targets, inputs and forecasts are clipped at this many volatilities

# Bits of a step's `flags`.
OUTLIER = 1
REGIME = 2
DRIFT = 4

STEP = layout(
    floats="value span change target scale volatility "
    "forecast lower upper p_up p_down skill evidence",
    ints="time flags has_skill rule regime regime_time drift_time",
)


class Batch(NamedTuple):
    """Consecutive steps of one series.

    In `steps`, `span` is the high less the low, or 0. `change` is the transformed change that led
    to `value`, and `target` is that change over the previous step's `scale`, clipped; it is NaN if
    there was no scale. `scale` is the expected size of the next change, and `volatility` is the
    same but blind to spikes.
    """

    steps: Records  # (steps,)
    inputs: Floats  # (steps, inputs): what is known at each step, in scaled units
    rule_coordinates: Floats  # (steps, dimensions): where each step lies among the fuzzy rules
    scaled: Floats  # (models, steps): each model's forecast of the next target
    forecasts: Floats  # (models, steps): the same as values
    weights: Floats  # (models + 1, steps): the blend as served, "no change" first


class Model(Protocol):
    """A member of the blend."""

    @property
    def state(self) -> Any:
        """All that it knows, as nested named tuples of arrays and records."""

    def run(self, batch: Batch, out: Floats) -> None:
        """For each step: learn its target, then write the forecast of the next one to `out`."""

    def explain(self) -> Terms:
        """The latest forecast as a sum."""

    def rules(self) -> RuleSet | None:
        """Its rules, if it has any."""


class Finding(NamedTuple):
    """An event that a watcher has found."""

    row: int  # in the batch, of the step that reports it
    kind: str
    time: int  # when it happened
    scale: str
    extreme_drivers: tuple[bool | None, ...]  # whether each driver was then extreme, if known


class Watcher(Protocol):
    """Looks for events in a series, and forecasts nothing."""

    @property
    def state(self) -> Any: ...

    def run(self, batch: Batch, drivers: Floats) -> list[Finding]:
        """`drivers` (steps, drivers) holds each driver's value as of each step, or NaN."""
