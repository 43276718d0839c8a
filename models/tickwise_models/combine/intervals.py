"""Conformal intervals by quantile tracking (Angelopoulos, Candes and Tibshirani 2023).

The half-width, in units of the step's scale, grows after a miss and shrinks after a hit, by
amounts that balance only when the share of misses is 1 - level. That holds in the long run for
any distribution of errors, as long as the series moves at all.
"""

import math
from statistics import NormalDist

from ..numeric.jit import kernel, layout, record
from ..numeric.types import Record
from .outcome import Outcome

_HALTED = 200  # steps with no change

# `steps` counts whole independent outcomes, and `part` the rest. `size` is the mean size of the
# errors over that of normal ones, which only a horizon learns. `normal` is the width for those.
_INTERVAL = layout(floats="level width rate part size normal", ints="steps still")


def _normal_width(level: float) -> float:
    return NormalDist().inv_cdf(0.5 + level / 2)


def new_interval(level: float) -> Record:
    width = _normal_width(level)
    return record(_INTERVAL, level=level, width=width, rate=0.015, size=1.0, normal=width)


def set_level(interval: Record, level: float) -> float:
    """Aim at another level, from the width that normal errors would need. Return the factor."""
    factor = _normal_width(level) / _normal_width(interval["level"])
    if level != interval["level"]:
        interval["width"] *= factor
        interval["level"], interval["steps"], interval["normal"] = level, 0, _normal_width(level)
    return factor


@kernel
def restart(interval: Record) -> None:
    interval.width, interval.size, interval.steps = interval.normal, 1.0, 0


@kernel
def learn(interval: Record, outcome: Outcome, missed: bool) -> None:
    interval.still = 0 if outcome.is_live else interval.still + 1
    if is_halted(interval):  # or a halt would shrink the interval to nothing
        return
    interval.part += outcome.weight
    if interval.part >= 1.0:
        interval.steps, interval.part = interval.steps + 1, interval.part - 1.0
    rarity = max(0.05 / (1.0 - interval.level), 1.0)  # rarer misses must each count for more
    rate = max(interval.rate, 0.5 / math.sqrt(interval.steps + 50.0)) * math.sqrt(rarity)
    interval.width *= math.exp(min(rate, 0.5) * outcome.weight * (missed - (1.0 - interval.level)))
    interval.width = min(max(interval.width, 0.01), 100.0)


@kernel
def is_halted(interval: Record) -> bool:
    return bool(interval.still > _HALTED)


@kernel
def learn_size(interval: Record, error: float, weight: float) -> None:
    """With few outcomes the width can move but little, and a mean finds its level much sooner."""
    if not is_halted(interval):
        size = min(abs(error) * math.sqrt(math.pi / 2), 5.0 * interval.size)
        rate = weight * max(1.0 / (interval.steps + 3.0), 0.002)
        interval.size = min(max(interval.size + rate * (size - interval.size), 0.01), 100.0)
