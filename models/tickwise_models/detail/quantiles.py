"""Quantiles are kept in volatilities, and turned into values by whoever reads them."""

from typing import Any

import numpy as np


def quantile_name(level: float) -> str:
    return repr(level)


def quantile_values(forecast: Any, volatility: Any, scaled: Any, is_log: bool) -> Any:
    """The values that lie so many volatilities from a forecast. Any of them may be an array."""
    change = volatility * np.asarray(scaled, float)
    return forecast * np.exp(change.clip(-50, 50)) if is_log else forecast + change
