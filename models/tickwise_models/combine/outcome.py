"""What a forecast turned out to aim at, and how much that counts."""

from typing import NamedTuple


class Outcome(NamedTuple):
    """One step ahead, `forecasts` and `weight` are 1 and `overlap` is 0."""

    value: float
    change: float  # transformed
    target: float  # the change over the forecast's scale, clipped; NaN if it had none
    forecasts: int  # how many this one stands for
    weight: float  # the share of an independent outcome that they make
    aging: float  # the share of a step by which the records fade
    overlap: float  # how far it is the same outcome as the one before, from 0 to 1
    is_live: bool  # the market is not halted, whether or not the value moved
    across: bool = False  # a break lay between the forecast and the value
    is_doubted: bool = False  # the value is a jump, which may be a bad print
