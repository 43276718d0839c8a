"""How a backtest's forecasts are judged, independently of the engine's own running scores."""

import numpy as np
import pandas as pd

SKIPPED = 250  # steps


def scored(column: pd.Series) -> np.ndarray:
    """Leave out the first steps, and the last, whose outcome is unknown."""
    return column.to_numpy(float)[SKIPPED:-1]


def outcomes(table: pd.DataFrame) -> pd.Series:
    """The log change that followed each step, without the rounding noise of a mid."""
    return np.log(table["last"].shift(-1) / table["last"]).round(14)


def rmse_ratio(table: pd.DataFrame, column: str = "forecast") -> float:
    """The RMSE of log changes, over that of "no change"."""
    errors = scored(np.log(table["last"].shift(-1) / table[column]))
    return float(np.linalg.norm(errors) / np.linalg.norm(scored(outcomes(table))))


def rmse_ratio_with_skill(table: pd.DataFrame) -> float:
    """Over the steps with `has_skill`, in price units and uncapped. NaN if there are none."""
    claimed = table.assign(next=table["last"].shift(-1))[:-1].query("has_skill")
    ours, naive = (np.linalg.norm(claimed["next"] - claimed[c]) for c in ("forecast", "last"))
    return float(ours / naive) if naive else np.nan


def coverage(table: pd.DataFrame) -> float:
    return float(scored(table["last"].shift(-1).between(table["lower"], table["upper"])).mean())


def interval_score_ratio(table: pd.DataFrame) -> float:
    """Winkler's score of the 95% interval, over that of 1.96 EWMA deviations with decay 0.94."""
    following = outcomes(table)

    def score(lower: pd.Series, upper: pd.Series) -> float:
        outside = (lower - following).clip(lower=0) + (following - upper).clip(lower=0)
        return float(scored(upper - lower + 2 / 0.05 * outside).mean())

    band = 1.96 * np.sqrt((following.shift() ** 2).ewm(alpha=0.06, adjust=False).mean())
    ours = (np.log(table[side] / table["last"]) for side in ("lower", "upper"))
    return score(*ours) / score(-band, band)


def brier_ratio(table: pd.DataFrame, column: str) -> float:
    """The Brier score of `p_up` or `p_down`, over that of the running base rate."""
    happened = (outcomes(table) * {"p_up": 1, "p_down": -1}[column] > 0).astype(float)
    base_rate = happened.shift().expanding().mean()
    errors = [np.mean(scored(chance - happened) ** 2) for chance in (table[column], base_rate)]
    return float(errors[0] / errors[1])
