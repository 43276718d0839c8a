"""What the compiled kernels are like, and where a tick's time goes."""

import re
import time
from collections import Counter
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from statistics import median
from typing import Any

import numba
import numpy as np

from tickwise.core.config import Config
from tickwise.core.series import batched
from tickwise.core.times import SECOND
from tickwise.engine import Engine
from tickwise.engine.admission import Admission
from tickwise.engine.learning import learn
from tickwise.formats.batches import decode_batch
from tickwise.formats.pages import Pages
from tickwise.store.keys import PartitionKeys
from tickwise.store.writer import Write
from tickwise.worker.publication import Publisher
from tickwise_models.forecaster import Forecaster
from tickwise_models.horizons import next_step
from tickwise_models.inputs import features
from tickwise_models.members import esn
from tickwise_models.numeric import ridge
from tickwise_models.numeric.compiler import EntryCompiler
from tickwise_models.numeric.jit import OPTIONS
from tickwise_models.options import EsnOptions, Options
from tickwise_models.pool.pool import COMPILED, new_runs

from ..tables import verdict
from .rows import Row, compared, in_turns, shown
from .workload import interleaved, prices

_COUNT = 200_000
_PACKED = re.compile(r"\b(v?(fn?m(add|sub)\d*|mul|add|div)pd)\b|\bfml[as]\b.*\.2d")


def _seconds(work: Callable[..., object], *arguments: object) -> float:
    began = time.perf_counter()
    work(*arguments)
    return time.perf_counter() - began


def checks(repeats: int) -> Iterator[Row]:
    network, x = esn.new_network(EsnOptions(), 9), np.ones(9)
    calls = {
        "the ridge update": (ridge.learn, network.readout, 0, network.extended, 1.0, 1.0),
        "the reservoir": (esn.advance, network, x, network.extended),
    }
    for name, (function, *arguments) in calls.items():
        # Afresh, since cached code cannot be inspected.
        compiled = numba.njit(**OPTIONS, pipeline_class=EntryCompiler)(function)
        compiled(*arguments)
        code = compiled.inspect_asm(compiled.signatures[0])
        packed, allocations = len(_PACKED.findall(code)), code.count("NRT_MemInfo_alloc")
        found = f"{packed} vector instructions, {allocations} allocations"
        yield Row(
            f"machine code of {name}",
            found,
            "",
            "",
            "some, none",
            verdict(packed > allocations == 0),
        )

    times, values = SECOND * np.arange(_COUNT), np.array(prices(_COUNT))

    def learn_all(forecaster: Forecaster) -> None:
        for start in range(0, _COUNT, 4000):  # a longer run would use threads of its own
            forecaster.run(times[start : start + 4000], values[start : start + 4000])

    def on_threads(count: int) -> float:
        with ThreadPoolExecutor(count) as pool:
            streams = [Forecaster(Options()) for _ in range(2)]
            return _seconds(lambda: list(pool.map(learn_all, streams)))

    two, one = in_turns(repeats, lambda: on_threads(2), lambda: on_threads(1))
    yield compared(
        "two streams on two threads, beside one: the GIL is released", two, one, "s", faster_by=1.3
    )


def _kernel_times() -> dict[str, float]:
    batch = Forecaster(Options()).run(SECOND * np.arange(_COUNT), prices(_COUNT))
    states, runs = Forecaster(Options()).states, new_runs(0, np.array([_COUNT]))
    times = {
        "inputs": _seconds(features.prepare, states["features"], runs, batch, np.zeros((_COUNT, 0)))
    }
    for name, out in zip(Options().models, batch.scaled, strict=True):
        terms = states[f"scratch.{name}"]
        times[f"`{name}`"] = _seconds(COMPILED[name].run, states[name], terms, runs, batch, out)
    times["volatility, blend, interval and scores"] = _seconds(
        next_step.run, states["ensemble"], states["risk"], runs, batch
    )
    return {name: seconds / _COUNT for name, seconds in times.items()}


def _live_times(streams: int = 500, warm: int = 300, batches: int = 50) -> dict[str, float]:
    """With one tick for each stream in a batch."""
    now, engine, pages = time.time_ns(), Engine(Config()), Pages()
    messages = [(0, now, record) for _, record in interleaved(streams, warm + batches)]
    engine.apply(messages[: streams * warm])
    publisher, spent = Publisher(engine), Counter()

    def checkpoint() -> None:
        for name, data in engine.begin_checkpoint():
            pages.changes(name, data)

    def timed(stage: str, work: Callable[..., Any], *arguments: object) -> Any:
        began, result = time.perf_counter(), work(*arguments)
        spent[stage] += (time.perf_counter() - began) / (streams * batches)
        return result

    checkpoint()
    publisher.add(Write(PartitionKeys("ticks", 0)), engine.flush(), now)
    for batch in batched(messages[streams * warm :], streams):
        (logged,) = timed("decoding JSON", decode_batch, batch)
        admitted = timed("admission", Admission, engine.state, logged.ticks, logged.appended)
        timed("learning", learn, engine.state, admitted.steps)
        write = Write(PartitionKeys("ticks", 0))
        timed("packing what is published", publisher.add, write, engine.flush(), now)
    return {**spent, "a stream's checkpoint": _seconds(checkpoint) / streams}


def stages(repeats: int) -> Iterator[Row]:
    for title, measure in (("live", _live_times), ("in a long run", _kernel_times)):
        runs = [measure() for _ in range(repeats)]
        for name in runs[0]:
            yield Row(f"{title}: {name}", shown(1e6 * median(run[name] for run in runs), "µs"))
