"""Backtests every series in a folder, and pickles each one's forecasts and events."""

import pickle
import sys
from pathlib import Path

import tickwise

COLUMNS = ["time", "forecast", "fuzzy", "esn"]  # not `p_up`, which the releases did not calibrate
WIDE = {"all_country": "Brazil", "stocks_daily_wide": "AMZN"}  # the column to take of each


def backtests(folder):
    for path in sorted([*folder.glob("*.*"), *folder.glob("ticks/*"), *folder.glob("exports/*")]):
        column = next(({"column": name} for part, name in WIDE.items() if part in path.name), {})
        try:
            series = tickwise.read(path, **column)
            # The release learned prices alone from these, so that is what is compared.
            yield (
                path.name,
                tickwise.backtest(series.to_pandas() if path.parent.name == "ticks" else series),
            )
        except tickwise.FileError:
            assert path.name in ("SOURCES.md", "expected.csv"), path
    drivers = {
        "FX": folder / "usdbrl_daily_bcb_sgs10813.json",
        "EPU": folder / "epu_brazil_monthly.xlsx",
    }
    config = {"defaults": {"models": ["fuzzy", "esn", "tree", "tsk", "ridge"], "multiscale": True}}
    yield (
        "every model",
        tickwise.backtest(folder / "ibovespa_daily_yahoo.csv", drivers=drivers, config=config),
    )
    yield (
        "bars",
        tickwise.backtest(folder / "ibm_trades.csv.gz", config={"defaults": {"interval": "10s"}}),
    )


def ordinary_steps(result):
    """How many come before the first jump, filler, night or crossed quote.

    From there on, the release was wrong.
    """
    steps = result._trace.steps if hasattr(result, "_trace") else None
    if steps is None or "caution" not in steps.dtype.names:
        return None
    is_odd = steps["caution"] != 0
    if "marks" in steps.dtype.names:
        from tickwise_models.numeric.batch import AFTER_BREAK, CORRECTS, DAYS, RESTARTS, SURGES

        is_odd |= steps["marks"] & (AFTER_BREAK | DAYS) == AFTER_BREAK
        is_odd |= steps["marks"] & (CORRECTS | RESTARTS | SURGES) != 0
    if (quotes := getattr(result._trace, "quotes", None)) is not None:
        is_odd |= quotes[:, 0] > quotes[:, 1]
    return int(min(is_odd.nonzero()[0], default=len(steps)))


if __name__ == "__main__":
    found = {
        name: (result.forecasts[COLUMNS], result.summary()["events"], ordinary_steps(result))
        for name, result in backtests(Path(sys.argv[1]))
    }
    Path(sys.argv[2]).write_bytes(pickle.dumps(found))
