"""Whether a forecast has been beating "no change" by more than luck.

This is the Diebold-Mariano statistic on scaled squared errors, with exponential weights.
"""

import math

from .jit import Record, kernel, layout, record
from .options import WINDOW

_EVIDENCE = layout(floats="gain square")


def new_evidence() -> Record:
    return record(_EVIDENCE)


@kernel
def learn(evidence: Record, target: float, forecast: float) -> None:
    gain = target**2 - (target - forecast) ** 2
    kept = 1.0 - 1.0 / WINDOW
    evidence.gain = kept * evidence.gain + gain
    evidence.square = kept * kept * evidence.square + gain * gain
    if evidence.square < 1e-100:
        evidence.gain = evidence.square = 0.0


@kernel
def statistic(evidence: Record) -> float:
    """About standard normal with no skill. The 1 keeps tiny or faded gains from counting."""
    return float(evidence.gain / math.sqrt(evidence.square + 1.0))
