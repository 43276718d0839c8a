"""Whether a forecast has been beating "no change" by more than luck.

This is the Diebold-Mariano statistic on scaled squared errors, with exponential weights. Strong
evidence would outlive its cause by thousands of steps, so it is thrown away as soon as the latest
gains fall clearly short of it.
"""

import math

from ..numeric.jit import kernel, layout, record
from ..numeric.types import Record
from ..options import WINDOW

_LATEST = 100  # steps

_EVIDENCE = layout(floats="gain square latest_gain latest_square")


def new_evidence() -> Record:
    return record(_EVIDENCE)


@kernel
def learn(evidence: Record, target: float, forecast: float) -> None:
    gain = target**2 - (target - forecast) ** 2
    kept = 1.0 - 1.0 / WINDOW
    evidence.gain = kept * evidence.gain + gain
    evidence.square = kept * kept * evidence.square + gain * gain
    kept = 1.0 - 1.0 / _LATEST
    evidence.latest_gain = kept * evidence.latest_gain + gain
    evidence.latest_square = kept * kept * evidence.latest_square + gain * gain

    shortfall = 0.25 * evidence.gain * _LATEST / WINDOW - evidence.latest_gain
    lapsed = evidence.gain > 0.0 and shortfall > 2.5 * math.sqrt(evidence.latest_square + 1.0)
    if lapsed or evidence.square < 1e-100:
        evidence.gain = evidence.square = 0.0
    if evidence.latest_square < 1e-100:
        evidence.latest_gain = evidence.latest_square = 0.0


@kernel
def statistic(evidence: Record) -> float:
    """About standard normal with no skill. The 1 keeps tiny or faded gains from counting."""
    return float(evidence.gain / math.sqrt(evidence.square + 1.0))
