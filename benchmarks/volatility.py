"""Volatility and quantiles, beside GJR-GARCH, a HAR regression on ranges, and an EWMA."""

import sys
from collections.abc import Iterator
from importlib import import_module

import numpy as np
import pandas as pd

import tickwise
from tickwise.studies.verdict import diebold_mariano
from tickwise_models.forecaster import Forecaster
from tickwise_models.options import Options

from .datasets import data_folder, load
from .tables import print_table, verdict
from .volatility_peers import AHEAD, FIRST, LEVELS, ewma, gjr_garch, har

CONFIG = {"defaults": {"horizons": [AHEAD], "quantiles": LEVELS}}
BARS = {"WIN 15 min": "win_m15_2014_2022.csv", "EUR/USD 1 min": "eurusd_m1_mt5.csv"}
OTHERS = ("WTI", "EUR/USD", "USD/JPY", "USD/BRL", "VIX")  # closes alone


def _days(file: str, first: str | None = None) -> pd.DataFrame:
    frame = pd.read_csv(data_folder() / file, index_col="Date").dropna(subset="Close")
    return frame.set_axis(pd.to_datetime(frame.index, utc=True, format="ISO8601"))[first:]


def seven_series() -> dict[str, pd.DataFrame]:
    return {
        "S&P 500": import_module("arch.data.sp500").load(),
        "Nasdaq": import_module("arch.data.nasdaq").load(),
        "Ibovespa from 2000": _days("ibovespa_daily_yahoo.csv", "2000"),
        "Dow Jones": _days("dji_daily_2000_2020.csv"),
        "Shanghai": _days("shanghai_daily_1997_2021.csv"),
        "BTC": _days("btc_usd_daily_yfinance.csv"),
        "ETH": _days("eth_usd_daily_yfinance.csv"),
    }


def changes_of(values: pd.Series) -> np.ndarray:
    return np.log(values / values.shift()).fillna(0).to_numpy()


def qlike(changes: np.ndarray, variances: np.ndarray, ahead: int = 1) -> np.ndarray:
    """Of each forecast from row FIRST on, against the sum of the squared changes that followed."""
    realised = np.convolve(changes**2, np.ones(ahead), "valid")[FIRST + 1 :]
    variances = np.asarray(variances)[FIRST:-ahead]
    return realised / variances + np.log(variances)


def pinball(changes: np.ndarray, quantiles: np.ndarray) -> float:
    misses, levels = changes[FIRST + 1 :, None] - quantiles[FIRST:-1], np.array(LEVELS)
    return float(np.maximum(levels * misses, (levels - 1) * misses).mean())


def measure(days: pd.DataFrame) -> dict[str, float]:
    changes = changes_of(days["Close"])
    garch, table = gjr_garch(changes), tickwise.backtest(days, config=CONFIG).forecasts
    next_day = {
        "next day": table["volatility"] ** 2,
        "closes alone": tickwise.backtest(days["Close"]).forecasts["volatility"] ** 2,
        "EWMA": ewma(changes),
    }
    if "High" in days:
        next_day["HAR"] = har(changes, np.log(days["High"] / days["Low"]).to_numpy())
    row = {
        n: (qlike(changes, v) - qlike(changes, garch.next_day)).mean() for n, v in next_day.items()
    }
    losses = (qlike(changes, v, AHEAD) for v in (table[f"volatility@{AHEAD}"] ** 2, garch.ahead))
    row["ten days"] = np.subtract(*losses).mean()
    quantiles = np.log(
        table[[f"q{level}" for level in LEVELS]].div(table["last"], axis=0)
    ).to_numpy()
    row["pinball"] = pinball(changes, quantiles) / pinball(changes, garch.quantiles)
    below = (changes[FIRST + 1 :, None] < quantiles[FIRST:-1]).mean(axis=0)
    return row | {"below 1%": 100 * below[0], "below 5%": 100 * below[1]}


def over_baseline(file: str) -> float:
    """The baseline is the fixed moving average, with the factors for the time and for breaks."""
    table = tickwise.backtest(data_folder() / file).forecasts
    steps = Forecaster(Options()).run(table["time"].astype("int64"), table["last"]).steps
    changes = changes_of(table["last"])
    baseline = steps["baseline"] ** 2 + steps["night"]
    return float((qlike(changes, table["volatility"] ** 2) - qlike(changes, baseline)).mean())


def over_the_truth(seed: int) -> float:
    changes = np.random.default_rng(seed).normal(0, 0.01, 5000)
    closes = pd.Series(100 * np.exp(changes.cumsum()), pd.bdate_range("2000", periods=len(changes)))
    variances = tickwise.backtest(closes).forecasts["volatility"] ** 2
    return float((qlike(changes, variances) - qlike(changes, np.full(len(changes), 1e-4))).mean())


def with_drivers(series: dict[str, pd.DataFrame]) -> Iterator[list[str]]:
    files = {"EPU": "epu_brazil_monthly.xlsx", "USD/BRL": "usdbrl_daily_bcb_sgs10813.json"}
    known = {name: data_folder() / file for name, file in files.items()}
    known["VIX"] = load("VIX").shift(freq="21h")  # a bare date would count as known a day late
    index = series["S&P 500"]["2014":].shift(freq="21h")
    cases = [("Ibovespa from 2000", names) for names in (["EPU"], ["USD/BRL"], ["EPU", "USD/BRL"])]
    for name, drivers in (*cases, ("S&P 500 from 2014", ["VIX"])):
        days = series.get(name, index)
        changes = changes_of(days["Close"])
        tables = (
            tickwise.backtest(days, drivers={d: known[d] for d in some}, config=CONFIG).forecasts
            for some in (drivers, [])
        )
        losses = [
            (
                qlike(changes, t["volatility"] ** 2),
                qlike(changes, t[f"volatility@{AHEAD}"] ** 2, AHEAD),
            )
            for t in tables
        ]
        next_day, ten_days = (ours - bare for ours, bare in zip(*losses, strict=True))
        test = diebold_mariano(next_day)
        cells = f"{next_day.mean():+.4f}", f"{test.p_value:.2f}", f"{ten_days.mean():+.4f}"
        yield [name, " and ".join(drivers), *cells]


def targets(found: pd.DataFrame) -> Iterator[tuple[str, float, float]]:
    """What, its upper bound, and what was measured."""
    bounds = {
        "next day": (-0.01, -0.04),
        "closes alone": (0, -0.015),
        "ten days": (0, -0.025),
        "pinball": (1, 0.992),
    }
    for name, (worst, median) in bounds.items():
        yield f"{name}, worst", worst, found[name].max()
        yield f"{name}, median", median, found[name].median()
    for level, bound in ((1, 0.3), (5, 0.5)):
        yield (
            f"below {level}%, worst miss in points",
            bound,
            (found[f"below {level}%"] - level).abs().max(),
        )
    for name, file in BARS.items():
        yield f"{name}, QLIKE less the baseline's", 0, over_baseline(file)
    noise = [over_the_truth(seed) for seed in range(20)]
    yield "5,000 days of Gaussian noise, QLIKE less the truth's, mean of 20", 0.01, np.mean(noise)


def main() -> None:
    series = seven_series()
    others = {coin: _days(f"{coin.lower()}_usd_daily_yfinance.csv") for coin in ("ADA", "DOGE")}
    others |= {name: load(name).to_frame("Close") for name in OTHERS}
    found = pd.DataFrame({name: measure(days) for name, days in (series | others).items()}).T
    found = found[
        ["next day", "closes alone", "HAR", "EWMA", "ten days", "pinball", "below 1%", "below 5%"]
    ]
    forms = ["+.3f"] * 5 + [".3f", ".2f", ".2f"]
    rows = (
        [
            name,
            *("" if np.isnan(x) else format(x, form) for x, form in zip(row, forms, strict=True)),
        ]
        for name, row in found.iterrows()
    )
    print_table("Beside GJR-GARCH", ["series", *found.columns], rows)
    header = ["series", "drivers", "next day", "p", "ten days"]
    print_table("What drivers add to QLIKE", header, with_drivers(series))
    met = [
        [what, f"≤ {bound:g}", f"{measured:.4f}", verdict(measured <= bound)]
        for what, bound, measured in targets(found.loc[list(series)])
    ]
    print_table("Targets", ["what", "target", "measured", ""], met)
    sys.exit(any(row[-1] == verdict(False) for row in met))


if __name__ == "__main__":
    main()
