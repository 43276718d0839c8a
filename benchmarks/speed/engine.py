"""The engine and the estimators, in one process with no I/O."""

import time
from collections.abc import Iterator
from functools import partial
from itertools import islice
from typing import Any

import numpy as np
from reservoirpy.nodes import RLS, Reservoir
from river import rules

import tickwise_models
from tickwise.core.columns import TickColumns
from tickwise.core.config import Config, make_config
from tickwise.core.series import batched
from tickwise.core.times import SECOND
from tickwise.demo.book import simulate
from tickwise.engine import Engine
from tickwise.store.keys import PartitionKeys
from tickwise.store.writer import Write
from tickwise.worker.memory import settle_memory
from tickwise.worker.publication import Publisher

from .peers import river_pipeline
from .rows import Row, compared, in_turns
from .workload import HORIZONS, START, interleaved, prices, samples


def _engine_and_river(count: int = 400_000) -> tuple[float, float]:
    """They alternate every 40 ms or so, since the machine's speed drifts within a second.

    Each side gets its input ready: columns here, as the decoder gives them, and dicts there.
    """
    times = START + SECOND * np.arange(count)
    ticks = TickColumns.bare(["A"] * count, times, np.array(prices(count)))
    batches = [ticks[start : start + 1000] for start in range(0, count, 1000)]
    engine, model, given = Engine(Config()), river_pipeline(), samples(1000)
    now, ours, theirs = time.time_ns(), 0.0, 0.0
    for turn in batched(batches, 8):
        began = time.perf_counter()
        for batch in turn:
            engine.take(batch, now)
            engine.flush()
        ours += time.perf_counter() - began
        theirs += _learn_all(model, given)
    return 1e6 * ours / count, theirs / (len(batches) / 8)


def _learn_all(model: Any, given: list[tuple[dict[str, float], float]]) -> float:
    """µs a sample."""
    began = time.perf_counter()
    for x, y in given:
        model.predict_one(x)
        model.learn_one(x, y)
    return 1e6 * (time.perf_counter() - began) / len(given)


def _one_by_one(make: Any, count: int = 20_000) -> float:
    model, given = make(), samples(count)
    for x, y in given[:100]:  # past any warm-up, and so past compiling
        model.learn_one(x, y)
    return _learn_all(model, given)


def _rules_and_reservoir(count: int = 10_000) -> float:
    """reservoirpy gets the whole batch in one call, which is its fastest way."""
    given = samples(count)
    x, y = np.array([list(x.values()) for x, _ in given]), np.array([[y] for _, y in given])
    began = time.perf_counter()
    RLS().partial_fit(np.hstack([x, Reservoir(20, seed=0).run(x)]), y)
    return 1e6 * (time.perf_counter() - began) / count + _one_by_one(rules.AMRules, count)


def against_river(repeats: int) -> Iterator[Row]:
    rounds = [(*_engine_and_river(), _rules_and_reservoir()) for _ in range(repeats)]
    ours, linear, both = zip(*rounds, strict=True)
    yield compared("the default engine, beside river's pipeline", ours, linear, "µs", faster_by=6)
    yield compared("the same, beside AMRules and reservoirpy", ours, both, "µs", faster_by=50)


def estimators(repeats: int) -> Iterator[Row]:
    for name in ("EvolvingFuzzy", "EchoStateNetwork"):
        makers = (getattr(tickwise_models, name), river_pipeline)
        ours, peer = in_turns(repeats, *(partial(_one_by_one, make) for make in makers))
        yield compared(
            f"`{name}`, a sample a call, beside that pipeline", ours, peer, "µs", faster_by=1
        )


def _batches(streams: int, per_batch: int = 20) -> float:
    """Decoding, learning and encoding what is published, for streams that are warm."""
    settle_memory()
    engine, now, seconds = Engine(Config()), time.time_ns(), []
    publisher = Publisher(engine)
    for first, steps in [(0, 60), *((60 + n * per_batch, per_batch) for n in range(3))]:
        messages = [(0, now, record) for _, record in interleaved(streams, steps, first)]
        began = time.perf_counter()
        engine.apply(messages)
        publisher.add(Write(PartitionKeys("ticks", 0)), engine.flush(), now)
        seconds.append(time.perf_counter() - began)
    return 1e6 * float(np.mean(seconds[1:])) / (streams * per_batch)


def many_streams(repeats: int) -> Iterator[Row]:
    many, few = in_turns(repeats, partial(_batches, 10_000), partial(_batches, 1000))
    yield compared("a tick among 10,000 streams, beside 1,000", many, few, "µs", at_most=1.3)


def _with_and_without_a_book(count: int = 150_000) -> tuple[float, float]:
    """The same mids on both sides, in turns of 1,000."""
    book = TickColumns.of(list(islice(simulate(START), count)))
    sides = [
        (Engine(make_config({"defaults": {"horizons": HORIZONS}})), book),
        (Engine(Config()), TickColumns.bare(book.symbols, book.times, book.values)),
    ]
    now, seconds = time.time_ns(), np.zeros((count // 1000, 2))
    for turn, spent in enumerate(seconds):
        for side, (engine, ticks) in enumerate(sides):
            began = time.perf_counter()
            engine.take(ticks[1000 * turn : 1000 * (turn + 1)], now)
            engine.flush()
            spent[side] = time.perf_counter() - began
    return tuple(1000 * seconds[1:].mean(axis=0))  # the first turn may compile


def book(repeats: int) -> Iterator[Row]:
    ours, bare = zip(*(_with_and_without_a_book() for _ in range(repeats)), strict=True)
    what = "the engine with a book and three horizons, beside its prices alone"
    yield compared(what, ours, bare, "µs", at_most=3)
