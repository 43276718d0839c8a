"""Forecasts of variance to compare with. Each is made at a row, from that row and those before."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from arch import arch_model

FIRST, REFIT = 500, 250  # days
AHEAD = 10
LEVELS = (0.01, 0.05, 0.25, 0.5, 0.75, 0.95, 0.99)


class Garch(NamedTuple):
    next_day: np.ndarray
    ahead: np.ndarray  # of the sum of the next AHEAD changes
    quantiles: np.ndarray  # (rows, LEVELS): of the next change, from its own residuals


def gjr_garch(changes: np.ndarray) -> Garch:
    """`arch`'s, with no mean, refitted on all the past. `changes[0]` is not used."""
    model = arch_model(100 * changes[1:], "Zero", p=1, o=1, q=1, rescale=False)
    found = Garch(*np.full((2, len(changes)), np.nan), np.full((len(changes), len(LEVELS)), np.nan))
    for start in range(FIRST, len(changes), REFIT):
        fit = model.fit(last_obs=start, disp="off", show_warning=False)
        variances = fit.forecast(horizon=AHEAD, start=start - 1).variance.to_numpy()[:REFIT] / 1e4
        rows = slice(start, start + REFIT)
        found.next_day[rows], found.ahead[rows] = variances[:, 0], variances.sum(axis=1)
        found.quantiles[rows] = np.sqrt(variances[:, :1]) * np.nanquantile(fit.std_resid, LEVELS)
    return found


def ewma(changes: np.ndarray) -> np.ndarray:
    return pd.Series(changes**2).ewm(alpha=0.06, adjust=False).mean().to_numpy()


def har(changes: np.ndarray, ranges: np.ndarray) -> np.ndarray:
    """Corsi's (2009) regression on the log ranges of a day, a week and a month, refitted likewise.

    It is scaled to the squared changes of the past.
    """
    ranges = pd.Series(ranges).where(ranges > 0).ffill().bfill()
    means = [np.log((ranges**2).rolling(days, 1).mean()) for days in (1, 5, 22)]
    inputs, found = np.column_stack([np.ones(len(ranges)), *means]), np.full(len(ranges), np.nan)
    for start in range(FIRST, len(changes), REFIT):
        coef = np.linalg.lstsq(inputs[:start], inputs[1 : start + 1, 1])[0]
        fitted = np.exp(inputs @ coef)
        scale = np.mean(changes[1 : start + 1] ** 2 / fitted[:start])
        found[start : start + REFIT] = scale * fitted[start : start + REFIT]
    return found
