"""No profit from nothing: the example bot, `edge` and the chances, on dressed martingales."""

import argparse
import runpy
import sys
from itertools import product
from pathlib import Path
from types import SimpleNamespace
from typing import NamedTuple

import numpy as np
import pandas as pd

import tickwise
from tickwise.studies.backtest.trace import differ

from .dresses import DRESSES, TERMS, Market
from .tables import print_table, verdict

HORIZONS = (None, "10", "1s")
MOST_TRADED = 0.01
MOST_MISCALIBRATED = 0.02  # beyond what sampling explains
_GROUPS = 10
_OVERLAP = 20  # steps, in a block whose luck is taken to be its own

decide = runpy.run_path(str(Path(__file__).parents[1] / "examples" / "bot.py"))["decide"]


class Result(NamedTuple):
    """Of one feed at one horizon."""

    traded: float  # the share of steps at which the bot wants a position
    positive: float  # the share with a positive edge
    miscalibrated: float  # the worse of `p_up` and `p_down`
    paid: bool  # by the backtest


def share_traded(table: pd.DataFrame, horizon: str | None) -> float:
    """The bot is shown each step as a fresh forecast."""
    suffix, trades = f"@{horizon}" if horizon else "", 0
    columns = [table[name + suffix] for name in ("forecast", "has_skill", "edge")]
    rows = zip(table["last"], table["lower"].notna(), *columns, strict=True)
    for last, ready, forecast, has_skill, edge in rows:
        aim = {"forecast": forecast, "has_skill": has_skill, "edge": edge if edge == edge else None}
        horizons = {horizon: SimpleNamespace(**aim)}
        shown = SimpleNamespace(stale=False, ready=ready, last=last, horizons=horizons, **aim)
        trades += not decide(shown, horizon).startswith("flat")
    return trades / len(table)


def outcomes(table: pd.DataFrame, horizon: str | None) -> np.ndarray:
    """The value that each forecast aimed at, or NaN if the feed has ended or paused by then."""
    if horizon is None or horizon.isdigit():
        return table["last"].shift(-int(horizon or 1)).to_numpy()
    times = table["time"].astype("int64").to_numpy()
    closing = times.searchsorted(times + pd.Timedelta(horizon).value, "right")
    is_open = np.append(np.diff(times) < pd.Timedelta("30min").value, False)[closing - 1]
    return np.where(is_open, table["last"].to_numpy()[closing - 1], np.nan)


def miscalibration(chances: np.ndarray, happened: np.ndarray) -> float:
    """The mean gap between chance and frequency, over ten bands of chance.

    Each gap is first reduced by two of its standard errors, which allow for overlap.
    """
    bands = np.minimum((_GROUPS * chances).astype(int), _GROUPS - 1)
    blocks, total = np.arange(len(chances)) // _OVERLAP, 0.0
    for band in np.unique(bands):
        inside = bands == band
        errors = (happened - chances)[inside]
        noise = np.linalg.norm(np.bincount(blocks[inside], errors - errors.mean()))
        total += max(abs(errors.sum()) - 2 * noise, 0.0)
    return total / len(chances)


def measure(frame: pd.DataFrame) -> dict[str | None, Result]:
    result = tickwise.backtest(frame, horizons=[name for name in HORIZONS if name])
    table, trading, found = result.forecasts, result.summary()["trading"]["results"], {}
    for horizon in HORIZONS:
        suffix, last, met = (
            f"@{horizon}" if horizon else "",
            table["last"],
            outcomes(table, horizon),
        )
        rows = (table[f"p_up{suffix}"].notna() & ~np.isnan(met)).to_numpy()
        moves = np.where(differ(last.to_numpy(), met), met - last, 0.0)[rows]
        ups, downs = (table[name + suffix].to_numpy()[rows] for name in ("p_up", "p_down"))
        found[horizon] = Result(
            share_traded(table, horizon),
            float((table[f"edge{suffix}"] > 0).mean()),
            max(miscalibration(ups, moves > 0), miscalibration(downs, moves < 0)),
            bool(trading) and trading[horizon or "next"]["outcome"] == "yes",
        )
    return found


def holds(result: Result) -> bool:
    is_flat = max(result.traded, result.positive) <= MOST_TRADED and not result.paid
    return is_flat and result.miscalibrated <= MOST_MISCALIBRATED


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("dresses", nargs="*", help=f"of: {', '.join(DRESSES)}")
    parser.add_argument("--steps", type=int, default=20_000)
    parser.add_argument("--seeds", type=int, default=3)
    flags, rows = parser.parse_args(), []
    for name in flags.dresses or DRESSES:
        feeds = product(range(flags.seeds), TERMS.values(), (False, True))
        found = [
            measure(DRESSES[name](Market(flags.steps, seed, terms, sizes)))
            for seed, (_, terms, sizes) in enumerate(feeds)
        ]
        every = [result for feed in found for result in feed.values()]
        traded, positive, _, _ = np.max(every, axis=0)
        gaps = [f"{max(feed[ahead].miscalibrated for feed in found):.3f}" for ahead in HORIZONS]
        cells = f"{traded:.2%}", f"{positive:.2%}", str(sum(result.paid for result in every))
        rows.append([name, *cells, *gaps, verdict(all(map(holds, every)))])
    header = ["dress", "bot trades", "edge > 0", "paid", "chances: next", "10 steps", "1s", ""]
    print_table("The worst feed of each dress", header, rows)
    sys.exit(any(row[-1] == verdict(False) for row in rows))


if __name__ == "__main__":
    main()
