"""Standardised columns, with an optional Yeo-Johnson transform (Yeo and Johnson 2000) first.

A column's scale is fitted on its first values and then fixed. One that kept moving would change
the meaning of every weight and rule already learned.
"""

import math

import numpy as np

from ..numeric.jit import entry, kernel, layout
from ..numeric.types import Floats, Record, Records
from ..numeric.vectors import clip

_COLUMN = layout(floats="power mean scatter deviation", ints="count needed")
_POWERS = (-2.0, 4.0)  # beyond these, large values collapse to one number or overflow
_FARTHEST = 1e6  # deviations


def new_columns(count: int, warmup: int) -> Records:
    """Columns that settle after `warmup` values. With 0, values pass through as they are."""
    columns = np.zeros(count, _COLUMN)
    columns["power"], columns["needed"] = 1.0, warmup
    columns["deviation"] = warmup == 0
    return columns


def fit_power(values: Floats) -> float:
    """The Yeo-Johnson exponent of greatest likelihood. NaN marks an absent value."""
    from scipy.stats import yeojohnson_normmax  # slow to import, and rarely needed

    present = values[~np.isnan(values)]
    if len(np.unique(present)) < 3:
        return 1.0
    with np.errstate(all="ignore"):
        return float(np.clip(yeojohnson_normmax(present), *_POWERS))


@kernel
def yeo_johnson(value: float, power: float) -> float:
    if power == 1.0:
        return value
    exponent, log = power if value >= 0.0 else 2.0 - power, math.log1p(abs(value))
    size = math.expm1(min(exponent * log, 300.0)) / exponent if exponent != 0.0 else log
    return math.copysign(size, value)


@kernel
def observe(columns: Records, row: Floats) -> None:
    """Fit the columns that have not settled. One that has never moved has no scale yet."""
    for j in range(len(row)):
        column = columns[j]
        if (column.count < column.needed or column.deviation == 0.0) and not math.isnan(row[j]):
            value = yeo_johnson(row[j], column.power)
            offset = value - column.mean
            column.count += 1
            column.mean += offset / column.count
            column.scatter += offset * offset * (column.count - 1) / column.count
            column.deviation = math.sqrt(column.scatter / column.count)


@kernel
def scale(column: Record, value: float) -> float:
    """The standardised value. An absent one (NaN) counts as the mean."""
    if math.isnan(value) or column.deviation == 0.0:
        return 0.0
    if column.needed == 0:
        return value
    return clip((yeo_johnson(value, column.power) - column.mean) / column.deviation, _FARTHEST)


@kernel
def unscale(column: Record, scaled: float) -> float:
    """The inverse of `scale`, for a column whose power is 1."""
    return float(column.mean + column.deviation * scaled)


@entry
def calibrate(columns: Records, rows: Floats) -> None:
    for i in range(len(rows)):
        observe(columns, rows[i])
