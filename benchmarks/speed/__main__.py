"""Runs the speed benchmarks, and prints them as Markdown."""

import argparse
import os
import platform
import sys
from pathlib import Path

from tickwise_models.forecaster import warm_up

from ..tables import print_table
from . import (
    disk,
    engine,
    first_start,
    kernels,
    latency,
    listings,
    live,
    outlets,
    panels,
    processes,
    reads,
    refits,
    settings,
    size,
    sizing,
    throughput,
)

GROUPS = {
    "live": live.many_streams,
    "release": live.against_release,
    "idle": live.idle,
    "engine": engine.against_river,
    "book": engine.book,
    "settings": settings.combined,
    "each-setting": settings.each,
    "posts": settings.posts,
    "estimators": engine.estimators,
    "streams": engine.many_streams,
    "refits": refits.longest_batch,
    "worker": throughput.one_worker,
    "workers": throughput.two_workers,
    "latency": latency.produce_to_forecast,
    "tail": latency.tail,
    "http": processes.http,
    "forecasts": reads.many_forecasts,
    "polls": reads.polls,
    "history": outlets.history,
    "topic": outlets.topic,
    "feed": outlets.feed,
    "listings": listings.first_pages,
    "backtest": processes.backtest,
    "all": panels.backtest_all,
    "reader": processes.reader,
    "start": processes.warm_start,
    "first": first_start.against_release,
    "size": size.one_stream,
    "disk": disk.bytes_a_tick,
    "growth": size.growth,
    "churn": size.churn,
    "sizing": sizing.sizing,
    "kernels": kernels.checks,
    "stages": kernels.stages,
}


def processor() -> str:
    described = Path("/proc/cpuinfo")
    lines = described.read_text().splitlines() if described.exists() else []
    names = [line.partition(":")[2].strip() for line in lines if line.startswith("model name")]
    return names[0] if names else platform.machine()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("groups", nargs="*", help=f"some of: {', '.join(GROUPS)}")
    parser.add_argument("--repeats", type=int, default=3)
    flags = parser.parse_args()
    if unknown := set(flags.groups) - GROUPS.keys():
        parser.error(f"there is no group {min(unknown)}")
    warm_up()
    rows = []

    def measured():  # each row is printed as soon as it is known
        for name in flags.groups or GROUPS:
            for row in GROUPS[name](flags.repeats):
                rows.append(row)
                yield row

    title = f"{processor()}, {os.cpu_count()} cores, Python {platform.python_version()}"
    print_table(title, ["what", "Tickwise", "peer", "ratio (range)", "target", ""], measured())
    sys.exit(any(row.verdict == "MISSED" for row in rows))


if __name__ == "__main__":
    main()
