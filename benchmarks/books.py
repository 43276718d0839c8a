"""Accuracy on order books and trades, at several horizons, beside three peers."""

import sys
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd
from river import linear_model, optim
from sklearn.ensemble import HistGradientBoostingRegressor
from tests.support.books import as_frame, learn, outcomes, random_book

import tickwise
from tickwise.studies.backtest import paid
from tickwise_models.numeric.batch import Batch

from .datasets import TICKS, data_folder
from .tables import print_table, verdict

SKIPPED = 1000
HORIZONS = (1, 10, "1s", "10s", "1m")
TARGETS = {
    "BAC quotes": (0.91, 0.92, 0.92),
    "IBM quotes": (0.965, 0.97, 0.97),
    "AMZN quotes": (0.945, 0.975, 0.975),
    "Binance spot quotes": (0.985, 0.91, 0.92),
    "Binance spot trades": (0.995, 0.92),
    "Binance futures trades": (1.0, 0.95),
    "Mt. Gox trades": (0.955, 0.955),
}
_NIGHT = 8 * 3600 * 10**9
_RIVER_RATES = (0.00002, 0.0001, 0.0005)


class Task(NamedTuple):
    """One horizon of one series. A forecast's outcome can be learned from row `known` on."""

    batch: Batch
    moves: np.ndarray  # NaN where the history or the day ends first
    known: np.ndarray

    def ratio(self, expected: np.ndarray) -> float:
        errors = np.stack([self.moves - expected, self.moves])[:, SKIPPED:]
        return float(np.sqrt(np.divide(*np.nansum(errors**2, axis=1))))

    @property
    def unit(self) -> np.ndarray:
        """Ours, in which the peers get their inputs and their target."""
        return self.batch.steps["scale"] * self.batch.steps["value"]

    @property
    def targets(self) -> np.ndarray:
        """Clipped as ours are, though at a size that is known only in hindsight."""
        scaled = self.moves / np.where(self.unit > 0, self.unit, np.nan)
        most = 5 * max(1.25 * np.nanmean(np.abs(scaled[SKIPPED:])), 1)
        return np.clip(scaled, -most, most)


def task(frame: pd.DataFrame, batch: Batch, horizon: int | str) -> Task:
    times, values, rows = batch.steps["time"], batch.steps["value"], np.arange(len(frame))
    if isinstance(horizon, int):
        known = rows + horizon
    else:
        known = times.searchsorted(times + pd.Timedelta(horizon.replace("m", "min")).value, "right")
    moves = outcomes(frame["time"], values, horizon) - values
    moves[times[np.minimum(known, rows[-1])] - times > _NIGHT] = np.nan
    return Task(batch, moves, known)


def weighted_mid(frame: pd.DataFrame) -> np.ndarray:
    imbalance = (frame["bid_size"] - frame["ask_size"]) / (frame["bid_size"] + frame["ask_size"])
    return (imbalance * (frame["ask"] - frame["bid"]) / 2).to_numpy()


def river_linear(job: Task, rate: float) -> np.ndarray:
    model = linear_model.LinearRegression(optim.SGD(rate), intercept_lr=0)
    samples = [dict(enumerate(row)) for row in job.batch.inputs.tolist()]
    targets, known, expected, learned = job.targets.tolist(), job.known.tolist(), [], 0
    for row, sample in enumerate(samples):
        while known[learned] <= row:
            if not np.isnan(targets[learned]):
                model.learn_one(samples[learned], targets[learned])
            learned += 1
        expected.append(model.predict_one(sample))
    return job.unit * expected


def boosting(job: Task) -> np.ndarray:
    """Refitted on all the past whenever that has grown by half."""
    inputs, targets, expected, start = (
        job.batch.inputs,
        job.targets,
        np.zeros(len(job.moves)),
        SKIPPED,
    )
    while start < len(inputs):
        stop, past = start + start // 2, (job.known <= start) & np.isfinite(targets)
        model = HistGradientBoostingRegressor(
            learning_rate=0.05, max_depth=4, min_samples_leaf=100, early_stopping=False
        )
        if past.any():
            expected[start:stop] = model.fit(inputs[past], targets[past]).predict(
                inputs[start:stop]
            )
        start = stop
    return job.unit * expected


def with_peers(name: str, frame: pd.DataFrame, batch: Batch) -> Iterator[list[str]]:
    served = batch.steps, *batch.horizons
    for horizon, ours, target in zip(HORIZONS, served, TARGETS[name], strict=False):
        job = task(frame, batch, horizon)
        ratio = job.ratio(ours["forecast"] - batch.steps["value"])
        peers = [job.ratio(weighted_mid(frame)) if "bid" in frame else np.inf]
        peers.append(min(job.ratio(river_linear(job, rate)) for rate in _RIVER_RATES))
        peers.append(job.ratio(boosting(job)))
        shown = [f"{peer:.3f}" if peer < np.inf else "" for peer in peers]
        figures = f"{ratio:.3f}", f"≤ {target:g}", *shown, f"{ratio / min(peers) - 1:+.1%}"
        yield [name, _ahead(horizon), *figures, verdict(ratio <= target)]


def _ahead(horizon: int | str) -> str:
    return "next tick" if horizon == 1 else f"{horizon} ticks" if horizon == 10 else str(horizon)


def by_horizon(name: str, frame: pd.DataFrame, batch: Batch, overlaps: list[float]) -> list[str]:
    cells, met = [], True
    for horizon, ours, overlap in zip(
        HORIZONS, (batch.steps, *batch.horizons), overlaps, strict=True
    ):
        job = task(frame, batch, horizon)
        ratio, scored = job.ratio(ours["forecast"] - batch.steps["value"]), np.isfinite(job.moves)
        scored[:SKIPPED], actual = False, batch.steps["value"] + job.moves
        coverage = ((ours["lower"] <= actual) & (actual <= ours["upper"]))[scored].mean()
        independent = scored.sum() / overlap
        met &= ratio <= 1.005 and (independent < 200 or abs(coverage - 0.95) <= 0.02)
        few = f" of {independent:.0f}" if independent < 200 else ""
        cells.append(f"{ratio:.3f}, {coverage:.1%}{few}")
    return [name, *cells, verdict(met)]


def random_walks(seeds: int = 20) -> Iterator[list[str]]:
    for moving in (1.0, 0.02):
        batches = (
            learn(random_book(100_000, seed, moving), *HORIZONS[1:])[1] for seed in range(seeds)
        )
        shares = np.array(
            [[s["has_skill"].mean() for s in (b.steps, *b.horizons)] for b in batches]
        )
        cells = [
            f"{mean:.2%} ({most:.1%})"
            for mean, most in zip(shares.mean(0), shares.max(0), strict=True)
        ]
        yield [f"{moving:.0%}", *cells, verdict(shares.mean(0).max() <= 0.02)]


def trading(name: str, frame: pd.DataFrame) -> Iterator[list[str]]:
    result = tickwise.backtest(frame, horizons=["1s", "10s"], latency="5ms")
    yield from ([name, *row] for row in paid.table_rows(result.summary()["trading"])[1:])


def main() -> None:
    compared, held, traded = [], [], []
    for name in TARGETS:
        frame = as_frame(pd.read_csv(data_folder() / "ticks" / f"{TICKS[name]}.csv.gz"))
        forecaster, batch = learn(frame, *HORIZONS[1:])
        overlaps = [1.0, *(each.overlap for each in forecaster.detail().horizons.values())]
        compared += with_peers(name, frame, batch)
        held.append(by_horizon(name, frame, batch, overlaps))
        traded += trading(name, frame) if "bid" in frame else ()
    peers = ["weighted mid", "river linear", "boosting", "over the best"]
    aheads, walks = list(map(_ahead, HORIZONS)), list(random_walks())
    print_table("RMSE ratios", ["series", "ahead", "Tickwise", "target", *peers, ""], compared)
    print_table("RMSE ratio and coverage", ["series", *aheads, ""], held)
    print_table("has_skill on random walks (worst)", ["ticks that move", *aheads, ""], walks)
    print_table("With no fee, and 5 ms of latency", ["series", *paid.HEADER], traded)
    sys.exit(any(row[-1] == verdict(False) for row in (*compared, *held, *walks)))


if __name__ == "__main__":
    main()
