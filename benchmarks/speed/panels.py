"""`backtest --all` of many daily series, beside one series with as many rows."""

import subprocess
import sys
from collections.abc import Iterator
from pathlib import Path

import pandas as pd
from tests.support.processes import environment, tickwise_command
from tests.support.series import write_csv

from ..tables import verdict
from .rows import Row, compared, shown
from .workload import prices, scratch

_SERIES, _DAYS = 500, 20 * 252
_MOST_MEMORY = 2000  # MB

# A child's peak memory starts from its parent's, so a small process stands between.
_MEASURE = """
import resource, subprocess, sys, time
began = time.perf_counter()
subprocess.run(sys.argv[1:], check=True, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
usage = resource.getrusage(resource.RUSAGE_CHILDREN)
print(time.perf_counter() - began, usage.ru_utime + usage.ru_stime, usage.ru_maxrss / 1024)
"""


def _cost(*arguments: Path | str) -> list[float]:
    """Seconds by the clock, seconds of CPU, and peak memory in MB."""
    command = [sys.executable, "-c", _MEASURE, *tickwise_command("backtest", *arguments)]
    return list(map(float, subprocess.check_output(command, env=environment()).split()))


def backtest_all(repeats: int) -> Iterator[Row]:
    days = pd.bdate_range("2004-01-01", periods=_DAYS, name="date")
    table = pd.DataFrame({f"S{n}": prices(_DAYS, n) for n in range(_SERIES)}, days)
    with scratch() as folder:
        one = write_csv(folder / "one.csv", prices(_SERIES * _DAYS))
        table.to_csv(wide := folder / "wide.csv")
        rows = table.rename_axis(columns="symbol").stack().rename("close")
        rows.to_csv(long := folder / "long.csv")
        _cost(write_csv(folder / "short.csv", prices(100)))  # so that the libraries are cached
        rounds = [(_cost(one), _cost(wide, "--all"), _cost(long, "--all")) for _ in range(repeats)]
    alone, *layouts = (list(zip(*side, strict=True)) for side in zip(*rounds, strict=True))
    for layout, (seconds, cpu, memory) in zip(("wide", "long"), layouts, strict=True):
        what = f"`backtest --all` of {_SERIES} daily series, {layout}, beside one of as many rows"
        yield compared(what, seconds, alone[0], "s", at_most=2)
        yield compared("the same, CPU time", cpu, alone[1], "s", at_most=2)
        peaks = shown(max(memory), "MB"), shown(max(alone[2]), "MB")
        is_met = max(memory) < _MOST_MEMORY
        yield Row("the same, peak memory", *peaks, "", f"< {_MOST_MEMORY:,} MB", verdict(is_met))
