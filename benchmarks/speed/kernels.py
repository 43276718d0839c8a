"""What the compiled kernels are like, and where a tick's time goes."""

import re
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from statistics import median

import numba
import numpy as np

from tickwise.core.config import Config
from tickwise.core.times import SECOND
from tickwise.engine import Engine
from tickwise.formats.records import decode
from tickwise.store.keys import PartitionKeys
from tickwise.store.writer import Write
from tickwise.worker.publication import add_outcome
from tickwise_models.combine import ensemble
from tickwise_models.forecaster import Forecaster
from tickwise_models.inputs import features
from tickwise_models.members import esn
from tickwise_models.numeric import ridge
from tickwise_models.numeric.jit import OPTIONS
from tickwise_models.options import EsnOptions, Options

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
        compiled = numba.njit(**OPTIONS)(function)  # afresh: cached code cannot be inspected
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

    def on_threads(count: int) -> float:
        with ThreadPoolExecutor(count) as pool:
            runs = [Forecaster(Options()).run for _ in range(2)]
            return _seconds(lambda: list(pool.map(lambda run: run(times, values), runs)))

    two, one = in_turns(repeats, lambda: on_threads(2), lambda: on_threads(1))
    yield compared(
        "two streams on two threads, beside one: the GIL is released", two, one, "s", faster_by=1.3
    )


def _kernel_times() -> dict[str, float]:
    batch = Forecaster(Options()).run(SECOND * np.arange(_COUNT), prices(_COUNT))
    fresh = Forecaster(Options())
    return {
        "inputs and volatility": _seconds(
            features.prepare, fresh.features, batch, np.zeros((_COUNT, 0))
        ),
        **{
            f"`{n}`": _seconds(m.run, batch, out)
            for (n, m), out in zip(fresh.models.items(), batch.scaled, strict=True)
        },
        "blend, interval and scores": _seconds(ensemble.combine, fresh.ensemble, batch),
    }


def _python_times() -> tuple[dict[str, float], dict[str, float]]:
    """For each tick; and for each stream, whatever the batch holds."""
    records, now = [record for _, record in interleaved(100, _COUNT // 100)], time.time_ns()
    engine, ticks = Engine(Config()), list(map(decode, records))
    each_tick = {
        "decoding JSON": _seconds(lambda: [decode(record) and None for record in records]),
        "admission": _seconds(lambda: [engine.take(tick, now) for tick in ticks]),
    }
    engine.flush()
    engine.apply((0, now, record) for _, record in interleaved(100, 1, _COUNT))
    outcomes = []
    each_stream = {
        "calling the kernels": _seconds(lambda: outcomes.append(engine.flush())),
        "encoding what is published": _seconds(
            add_outcome, Write(PartitionKeys("t", 0)), outcomes[0], now
        ),
    }
    engine.save()
    each_stream["encoding a checkpoint"] = _seconds(
        lambda: [s.save() for s in engine.streams.values()]
    )
    return each_tick, each_stream


def stages(repeats: int) -> Iterator[Row]:
    runs = [(*_python_times(), _kernel_times()) for _ in range(repeats)]
    for part, (unit, count) in ((0, ("tick", _COUNT)), (2, ("tick", _COUNT)), (1, ("stream", 100))):
        for name in runs[0][part]:
            cost = 1e6 * median(run[part][name] for run in runs) / count
            yield Row(f"each {unit}: {name}", shown(cost, "µs"))
