"""The ticks that are measured on, and the servers that they go through."""

import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import yaml
from msgspec.json import encode
from tests.support.books import quotes
from tests.support.kafka import ApacheKafka
from tests.support.programs import ROOT
from tests.support.servers import Redis

from tickwise.core.times import SECOND, format_time

from .peers import FEATURES

START = 1_600_000_000 * SECOND
HORIZONS = [10, "1s", "1m"]


def changes(count: int, seed: int = 0) -> np.ndarray:
    """Volatility that wanders, as a market's does, so that there are several rules to update."""
    random = np.random.default_rng(seed)
    volatility = np.exp(0.6 * np.sin(np.arange(count) / 300) + 0.4 * np.sin(np.arange(count) / 77))
    return 1e-3 * volatility * random.standard_t(6, count)


def prices(count: int, seed: int = 0) -> list[float]:
    return (100 * np.exp(changes(count, seed).cumsum())).round(5).tolist()


def samples(count: int) -> list[tuple[dict[str, float], float]]:
    lagged = np.lib.stride_tricks.sliding_window_view(1000 * changes(count + 12), 13).tolist()
    return [(dict(zip(FEATURES, row, strict=False)), row[-1]) for row in lagged]


def book_records(streams: int, steps: int) -> list[tuple[str, bytes]]:
    """As `interleaved`, of simulated quotes with sizes, at about 25 a second."""
    books = [quotes(steps, seed) for seed in range(min(streams, 20))]
    return [
        (f"S{s}", encode(books[s % 20][i] | {"symbol": f"S{s}"}))
        for i in range(steps)
        for s in range(streams)
    ]


def interleaved(streams: int, steps: int, first_step: int = 0) -> list[tuple[str, bytes]]:
    """Keys and JSON records, with RFC 3339 times."""
    columns = [prices(steps, first_step + seed) for seed in range(min(streams, 100))]
    symbols, records = [f"S{s}" for s in range(streams)], []
    for i in range(steps):
        time = format_time(START + (first_step + i) * SECOND)
        records += [
            (symbol, encode({"symbol": symbol, "time": time, "value": columns[s % 100][i]}))
            for s, symbol in enumerate(symbols)
        ]
    return records


@contextmanager
def scratch() -> Iterator[Path]:
    with tempfile.TemporaryDirectory() as folder:
        yield Path(folder)


@contextmanager
def servers() -> Iterator[tuple[Path, Redis, ApacheKafka]]:
    """Both have the settings of docker-compose.yml."""
    composed = yaml.safe_load((ROOT / "docker-compose.yml").read_text())["services"]["redis"]
    with (
        scratch() as folder,
        Redis(folder / "redis", *composed["command"][1:]) as redis,
        ApacheKafka(folder / "kafka") as broker,
    ):
        yield folder, redis, broker
