"""The two Ibovespa experiments of Souza (2024), with an ARIMAX(p,1,1) for each fuzzy rule.

Run `python -m benchmarks.fuzzy_paper`, with TICKWISE_DATA naming the folder of the data.
Throughout, row t of a forecast is the forecast *of* day t, made by the rule active on day t - 1.
"""

import argparse
import os
import sys
import warnings
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from statsmodels.tools.sm_exceptions import ConvergenceWarning
from statsmodels.tsa.statespace.sarimax import SARIMAX
from statsmodels.tsa.stattools import pacf

from tickwise_models.forecaster import Forecaster
from tickwise_models.numeric.types import Floats
from tickwise_models.options import FuzzyOptions, Options

Ints = NDArray[np.int64]

INDEX_FILE, DOLLAR_FILE = "ibovespa_daily_yahoo.csv", "usdbrl_daily_bcb_sgs10813.json"
EXPERIMENTS = {"I": ["usd"], "II": ["usd", "ma3", "ma7"]}
WINDOW = 100  # the paper's memory horizon; the first window is only learned from
BEFORE_BREAK = 15  # the paper borrows 10 to 20 samples for a new rule
MAX_ORDER = 9  # the paper's largest
LAGGED, SAME_DAY = "ARIMAX, lagged", "ARIMAX, same-day (leak)"
METRICS = ("MAE", "RMSE", "MAPE %", "sMAPE %")


class Regimes(NamedTuple):
    """What Tickwise knows at the close of each day."""

    rule: Ints
    since: Ints  # the row of the break that led to the rule, or the day's own if there was none
    next_value: Floats  # the RLS consequents' forecast


class Result(NamedTuple):
    rule: Ints  # the rule that forecast each day
    forecasts: dict[str, Floats]
    fits: int
    unconverged: int


def read_data(folder: Path) -> pd.DataFrame:
    """The trading days of 2009-2022, with the latest USD/BRL rate and averages as of each."""
    close = pd.read_csv(folder / INDEX_FILE, index_col="Date", parse_dates=True)["Close"].dropna()
    rates = pd.read_json(folder / DOLLAR_FILE)
    usd = rates["valor"].set_axis(pd.to_datetime(rates["data"], format="%d/%m/%Y"))
    return with_inputs(close, usd).loc["2009":"2022"]


def with_inputs(close: pd.Series, usd: pd.Series) -> pd.DataFrame:
    inputs = {
        "usd": usd.sort_index().reindex(close.index, method="ffill"),
        "ma3": close.rolling(3).mean(),
        "ma7": close.rolling(7).mean(),
    }
    return pd.DataFrame({"close": close, **inputs}).dropna()


def find_regimes(days: pd.DataFrame, inputs: list[str], separation: float) -> Regimes:
    fuzzy = FuzzyOptions(separation=separation)
    options = Options(antecedent="levels", models=("fuzzy",), fuzzy=fuzzy)
    times = days.index.as_unit("ns").asi8
    batch = Forecaster(options, drivers=["log"] * len(inputs)).run(
        times, days["close"].to_numpy(), days[inputs].to_numpy()
    )
    steps = batch.steps
    since = np.where(steps["regime"] == steps["rule"], steps["regime_time"], times)
    return Regimes(steps["rule"], np.searchsorted(times, since), batch.forecasts[0])


def choose_order(changes: Floats) -> int:
    """The last lag whose partial autocorrelation is outside the 95% band, and at least 1."""
    lags = min(MAX_ORDER, len(changes) // 10)  # a short window cannot support many terms
    outside = np.abs(pacf(changes, lags, method="ywm")) > 1.96 / np.sqrt(len(changes))
    return max(1, int(np.flatnonzero(outside)[-1]))


def forecast_block(changes: Floats, inputs: Floats, known: int) -> tuple[Floats, bool]:
    """Fit on the first `known` samples, then forecast each later one from those before it.

    Also return whether the optimiser converged.
    """
    # Index points and exchange rates differ by five orders of magnitude, which stalls L-BFGS.
    unit, input_units = changes[:known].std(), inputs[:known].std(axis=0)
    y, x = changes / unit, inputs / np.where(input_units > 0, input_units, 1.0)
    spec = {"order": (choose_order(y[:known]), 0, 1), "concentrate_scale": True}
    with warnings.catch_warnings():
        # Unusable starting values are replaced by zeros, and convergence is counted instead.
        warnings.filterwarnings("ignore", "Non-(stationary|invertible) starting|Too few obs")
        warnings.simplefilter("ignore", ConvergenceWarning)
        fit = SARIMAX(y[:known], x[:known], **spec).fit(disp=False, cov_type="none")
    filtered = SARIMAX(y, x, **spec).filter(fit.params, return_ssm=True)
    return unit * filtered.forecasts[0, known:], bool(fit.mle_retvals["converged"])


def arimax(
    close: Floats, inputs: Floats, regimes: Regimes, lag: int, refit: int
) -> tuple[Floats, list[bool]]:
    """Forecast each day after the first window from inputs `lag` days old, and list convergence.

    The series is differenced before it is split among the rules, so a rule that returns after a
    gap does not see the gap as one day's change.
    """
    changes = np.diff(close, prepend=np.nan)
    input_changes = pd.DataFrame(inputs).diff().shift(lag).to_numpy()
    forecasts, converged = np.full(len(close), np.nan), []
    scored = np.arange(WINDOW, len(close))
    for rule in np.unique(regimes.rule[scored - 1]):
        own = scored[regimes.rule[scored - 1] == rule]
        start = max(2, regimes.since[own[0] - 1] - BEFORE_BREAK)  # lagged changes begin at row 2
        samples = np.concatenate([np.arange(start, own[0]), own])
        for at in range(len(samples) - len(own), len(samples), refit):
            past, block = samples[:at][-WINDOW:], samples[at : at + refit]
            rows = np.concatenate([past, block])
            change, success = forecast_block(changes[rows], input_changes[rows], len(past))
            forecasts[block] = close[block - 1] + change
            converged.append(success)
    return forecasts, converged


def run_experiment(days: pd.DataFrame, inputs: list[str], separation: float, refit: int) -> Result:
    """Every method's forecasts of the days after the first window."""
    close, exogenous = days["close"].to_numpy(), days[inputs].to_numpy()
    regimes = find_regimes(days, inputs, separation)
    eves = slice(WINDOW - 1, -1)
    forecasts = {"No change": close[eves], "Tickwise RLS": regimes.next_value[eves]}
    converged: list[bool] = []
    for name, lag in ((LAGGED, 1), (SAME_DAY, 0)):
        values, successes = arimax(close, exogenous, regimes, lag, refit)
        forecasts[name] = values[WINDOW:]
        converged += successes
    return Result(regimes.rule[eves], forecasts, len(converged), converged.count(False))


def errors(actual: Floats, forecast: Floats) -> tuple[float, float, float, float]:
    """The METRICS, with MAPE over the actual value and sMAPE with its factor 2."""
    miss = np.abs(actual - forecast)
    return (
        miss.mean(),
        np.sqrt(np.mean(miss**2)),
        100 * np.mean(miss / np.abs(actual)),
        200 * np.mean(miss / (np.abs(actual) + np.abs(forecast))),
    )


def print_table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    for row in (header, ["---"] * len(header), *rows):
        print("|", " | ".join(map(str, row)), "|")
    print()


def report(scored: pd.Series, result: Result) -> None:
    groups: Mapping[str, NDArray[np.bool_]] = {
        "all": np.ones(len(scored), bool),
        **{str(rule): result.rule == rule for rule in np.unique(result.rule)},
    }
    spans, scores = [], []
    for rule, mask in groups.items():
        first, last = scored.index[mask][[0, -1]].date
        spells = np.count_nonzero(np.diff(mask.astype(int), prepend=0) == 1)
        spans.append((rule, mask.sum(), first, last, spells))
        for method, values in result.forecasts.items():
            mae, rmse, mape, smape = errors(scored.to_numpy()[mask], values[mask])
            scores.append(
                (rule, method, f"{mae:.1f}", f"{rmse:.1f}", f"{mape:.3f}", f"{smape:.3f}")
            )
    print_table(("Rule", "Days", "First", "Last", "Spells"), spans)
    print_table(("Rule", "Method", *METRICS), scores)
    print(f"{result.unconverged} of {result.fits} fits stopped before converging.\n", flush=True)


def main(arguments: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description="Reproduce the evolving-fuzzy paper.")
    parser.add_argument("--refit", type=int, default=20, help="days of a rule between its fits")
    parser.add_argument("--separation", type=float, default=2.0, help="the clustering's c")
    args = parser.parse_args(arguments)
    if args.refit < 1:
        parser.error("--refit must be at least 1")
    if not 0.1 <= args.separation <= 100:
        parser.error("--separation must be between 0.1 and 100")
    folder = os.environ.get("TICKWISE_DATA")
    if not folder:
        sys.exit(f"Set TICKWISE_DATA to the folder that holds {INDEX_FILE} and {DOLLAR_FILE}.")
    for name in (INDEX_FILE, DOLLAR_FILE):
        if not Path(folder, name).is_file():
            sys.exit(f"{name} is not in TICKWISE_DATA ({folder}).")

    days = read_data(Path(folder))
    print(f"{len(days)} days, of which the first {WINDOW} are not scored. c = {args.separation:g}.")
    print(f"Each rule's ARIMAX is refitted every {args.refit} of its days.\n")
    for name, inputs in EXPERIMENTS.items():
        print(f"## Experiment {name}: {', '.join(inputs)}\n")
        result = run_experiment(days, inputs, args.separation, args.refit)
        report(days["close"].iloc[WINDOW:], result)


if __name__ == "__main__":
    main()
