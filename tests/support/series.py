"""Invented series, and the real ones where TICKWISE_DATA names their folder."""

import os
from pathlib import Path

import numpy as np
import pytest
from scipy.signal import lfilter

START = 1_600_000_000  # seconds


def data_file(name):
    folder = os.environ.get("TICKWISE_DATA")
    if not folder:
        pytest.skip("TICKWISE_DATA does not name the folder of real data")
    return Path(folder, name)


def prices(changes, first=100.0):
    return first * np.exp(np.cumsum(changes))


def changes(count, seed=0, autocorrelation=0.0, size=0.01):
    noise = np.random.default_rng(seed).normal(0, size, count)
    return lfilter([1], [1, -autocorrelation], noise)


def predictable(count, seed=0):
    """The blend trusts its models on this series, so comparing blends compares models too."""
    return prices(changes(count, seed, autocorrelation=-0.5))


def as_ticks(symbol, values, start=START, gap=1, ids=False):
    ticks = [
        {"symbol": symbol, "time": start + gap * i, "value": float(value)}
        for i, value in enumerate(values)
    ]
    return [tick | {"id": str(tick["time"])} for tick in ticks] if ids else ticks


def write_csv(path, values, start=START, gap=1):
    times = np.datetime64(start, "s") + gap * np.arange(len(values))
    rows = [f"{time}Z,{float(value)!r}\n" for time, value in zip(times, values, strict=True)]
    path.write_text("time,value\n" + "".join(rows))
    return path
