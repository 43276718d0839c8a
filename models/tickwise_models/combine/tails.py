"""Which errors the tails learn from.

Those over a break have a shape of their own, so they have their own interval and distribution. One
that a jump made is held back until it is known whether that was a bad print.
"""

from typing import NamedTuple

from ..numeric.jit import kernel, layout, record
from ..numeric.types import Floats, Record
from ..numeric.vectors import clip
from . import quantiles
from .intervals import new_interval
from .outcome import Outcome
from .quantiles import Errors, new_errors

_FAR = 4.0  # deviations
_RARE, _BEYOND_RARE = 0.005, 1.25

_HELD = layout(floats="error weight", ints="across")


class Across(NamedTuple):
    interval: Record
    errors: Errors


def new_across(level: float) -> Across:
    return Across(new_interval(level), new_errors())


def new_held() -> Record:
    return record(_HELD)


@kernel
def hold(held: Record, outcome: Outcome, error: float) -> bool:
    """Return whether the error has been held back."""
    if not (outcome.is_doubted and abs(error) > _FAR):
        return False
    held.weight += outcome.weight
    held.error += outcome.weight / held.weight * (error - held.error)
    held.across = outcome.across
    return True


@kernel
def release(held: Record, shares: Floats, was_bad: bool) -> tuple[float, float]:
    """The error to learn, and its weight.

    A bad print counts as just beyond the rare errors, so only frequent ones move the tails.
    """
    error, weight = held.error, held.weight
    if was_bad:
        rare, _ = quantiles.quantile(shares, _RARE if error < 0.0 else 1.0 - _RARE)
        error = clip(error, max(_BEYOND_RARE * abs(rare), _FAR))
    held.error = held.weight = 0.0
    return error, weight
