"""The default engine's ticks per second, beside river's linear pipeline on 12 features."""

import statistics
import time

import numpy as np
from river import linear_model, preprocessing

from tickwise.config import Config
from tickwise.engine import Engine
from tickwise.series import batched
from tickwise.ticks import Tick

COUNT = 50_000


def engine_seconds(values: list[float]) -> float:
    batches = list(batched((Tick("A", i * 10**9, v) for i, v in enumerate(values)), 1000))
    engine, now = Engine(Config()), time.time_ns()
    began = time.perf_counter()
    for ticks in batches:
        for tick in ticks:
            engine.take(tick, now)
        engine.flush()
    return time.perf_counter() - began


def river_seconds(changes: list[float]) -> float:
    rows = [{f"lag{j}": changes[i - j] for j in range(1, 13)} for i in range(len(changes))]
    model = preprocessing.StandardScaler() | linear_model.LinearRegression()
    began = time.perf_counter()
    for x, y in zip(rows, changes, strict=True):
        model.predict_one(x)
        model.learn_one(x, y)
    return time.perf_counter() - began


def main() -> None:
    changes = np.random.default_rng(0).normal(0, 0.01, COUNT)
    values = np.exp(changes.cumsum()).tolist()
    engine_seconds(values[:10])
    runs = [(engine_seconds(values), river_seconds(changes.tolist())) for _ in range(5)]
    ours, theirs = (1e6 * statistics.median(side) / COUNT for side in zip(*runs, strict=True))
    print(f"engine {ours:.2f} µs a tick, river {theirs:.2f} µs: {theirs / ours:.1f} times")


if __name__ == "__main__":
    main()
