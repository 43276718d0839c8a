"""Whether a forecast has been beating "no change" by more than luck.

This is the Diebold-Mariano statistic on scaled squared errors, with exponential weights. Strong
evidence would outlive its cause by thousands of steps, so it is thrown away as soon as the latest
gains fall clearly short of it.

Forecasts that overlap share their luck. So the variance of their gains takes in the products of
neighbouring ones too, as in Newey and West (1987), with weights that fade by the horizon's clock.
"""

import math

from ..numeric.jit import kernel, layout, record
from ..numeric.types import Record
from ..options import WINDOW
from .outcome import Outcome

_LATEST = 100  # steps

# `shared` sums the earlier gains, each by how much it overlaps the latest.
_EVIDENCE = layout(floats="gain square latest_gain latest_square shared")


def new_evidence() -> Record:
    return record(_EVIDENCE)


@kernel
def learn(evidence: Record, outcome: Outcome, forecast: float) -> None:
    learn_gain(evidence, outcome, outcome.target**2 - (outcome.target - forecast) ** 2)


@kernel
def learn_gain(evidence: Record, outcome: Outcome, gain: float) -> None:
    """The same for any loss: `gain` is how much lower the forecast's was."""
    gain *= outcome.weight
    shared = outcome.overlap * evidence.shared if abs(evidence.shared) > 1e-100 else 0.0
    square, evidence.shared = gain * (gain + 2.0 * shared), shared + gain
    kept = 1.0 - outcome.aging / WINDOW
    evidence.gain = kept * evidence.gain + gain
    evidence.square = kept * kept * evidence.square + square
    kept = 1.0 - outcome.aging / _LATEST
    evidence.latest_gain = kept * evidence.latest_gain + gain
    evidence.latest_square = max(kept * kept * evidence.latest_square + square, 0.0)

    shortfall = 0.25 * evidence.gain * _LATEST / WINDOW - evidence.latest_gain
    lapsed = evidence.gain > 0.0 and shortfall > 2.5 * math.sqrt(evidence.latest_square + 1.0)
    if lapsed or evidence.square < 1e-100:
        evidence.gain = evidence.square = evidence.shared = 0.0
    if evidence.latest_square < 1e-100:
        evidence.latest_gain = evidence.latest_square = 0.0


@kernel
def forget(evidence: Record) -> None:
    evidence.gain = evidence.square = evidence.shared = 0.0
    evidence.latest_gain = evidence.latest_square = 0.0


@kernel
def statistic(evidence: Record) -> float:
    """About standard normal with no skill. The 1 keeps tiny or faded gains from counting."""
    return float(evidence.gain / math.sqrt(evidence.square + 1.0))
