"""A newcomer's wait, with nothing compiled, beside that of an earlier release."""

import subprocess
import time
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import httpx
from tests.support.processes import Process, environment, eventually, free_port, tickwise_command
from tests.support.releases import Release
from tests.support.series import write_csv

from .rows import Row, compared, in_turns
from .workload import prices, scratch

_RELEASE = "7c0c9fa"


def _cold(folder: Path, source: dict[str, str]) -> dict[str, str]:
    return environment() | source | {"NUMBA_CACHE_DIR": str(folder / "kernels")}


def _backtest(source: dict[str, str]) -> float:
    with scratch() as folder:
        command = tickwise_command("backtest", write_csv(folder / "A.csv", prices(5000)))
        began = time.perf_counter()
        subprocess.run(command, check=True, capture_output=True, env=_cold(folder, source))
        return time.perf_counter() - began


def _demo(source: dict[str, str]) -> float:
    port = free_port()

    def has_forecast() -> bool:
        try:
            return client.get(f"http://127.0.0.1:{port}/v1/forecasts/SP500").is_success
        except httpx.TransportError:
            assert demo.is_running()
            return False

    with scratch() as folder, httpx.Client(trust_env=False) as client:
        command, began = tickwise_command("demo", "--port", port), time.perf_counter()
        with Process(command, folder / "demo.log", _cold(folder, source)) as demo:
            eventually(has_forecast, 600, every=0.2)
            seconds = time.perf_counter() - began
            demo.stop(60)
    return seconds


def against_release(repeats: int) -> Iterator[Row]:
    sources = {}, {"PYTHONPATH": Release(_RELEASE).path}
    for what, wait in ("the first `backtest`", _backtest), ("`demo`'s first forecast", _demo):
        ours, theirs = in_turns(repeats, *(partial(wait, source) for source in sources))
        yield compared(f"{what}, beside release {_RELEASE}", ours, theirs, "s", at_most=0.5)
