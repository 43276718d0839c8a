"""`feed --all`."""

from functools import cache
from typing import TYPE_CHECKING

from ..errors import ConfigError, FileError, ServiceError
from .reading import Files
from .tallies import print_replaced, print_tally
from .terminal import end_with_failures, notice, notice_compiling, progress_bar

if TYPE_CHECKING:
    from ..core.config import Config
    from ..sources.admin import Admin
    from ..sources.feeding_many import Plan


def feed_all(
    admin: "Admin",
    files: Files,
    sources: list[str],
    drivers: list[str] | None,
    replace: bool,
    url: str,
) -> None:
    from ..sources.feeding_many import Plan

    get_config = cache(admin.config)  # asked once a file has opened, so a wrong path is said first
    panel = files.panel(sources, drivers, lambda symbol: get_config().inputs_of(symbol))
    plan = Plan.of(panel, files.drivers(drivers), get_config())
    for line in plan.notices:
        notice(line)
    if replace:
        _replace(admin, plan, get_config())
    else:
        _feed(admin, plan, get_config(), url)
    end_with_failures(plan.failed, len(panel.series) + len(panel.failed), "fed")


def _feed(admin: "Admin", plan: "Plan", config: "Config", url: str) -> None:
    from ..core.panel import Failure
    from ..sources.feeding_many import feed_many

    total = sum(each.count for each in (plan.all_drivers() | plan.streams).values())
    with progress_bar(f"Feeding {len(plan.streams):,} series", total) as advance:
        tallies = feed_many(admin, plan, config, advance, notice)
    late = {tally.symbol for tally in tallies if "late" in tally.refused}
    for tally in tallies:
        print_tally(tally)
        if tally.symbol not in plan.streams:
            continue
        names = tally.symbol, *(driver.symbol for driver in plan.drivers[tally.symbol])
        if ahead := next(filter(late.__contains__, names), None):
            rest = f", but {tally.learned:,} newer rows were learned" * bool(tally.learned)
            why = (
                f"{ahead} is already past some of this history, which was refused as late{rest}; "
                "use --replace to learn it afresh from these files"
            )
            plan.failed.append(Failure(tally.symbol, why))
        elif not (tally.learned or tally.known):
            plan.failed.append(Failure(tally.symbol, "nothing was learned"))
    if any(tally.refused for tally in tallies):
        notice(f"{url}/v1/rejects says why ticks were refused")


def _replace(admin: "Admin", plan: "Plan", config: "Config") -> None:
    """One stream at a time, each with its drivers, so that each is swapped in whole."""
    from ..core.panel import failure_of, grouped
    from ..sources.replacing import replace

    notice_compiling()
    total = sum(each.count for s, own in plan.streams.items() for each in (own, *plan.drivers[s]))
    replaced, lines = [], []
    try:
        with progress_bar(f"Learning {len(plan.streams):,} series", total) as advance:
            for symbol, series in plan.streams.items():
                try:
                    done = replace(admin, series, plan.drivers[symbol], config, advance)
                except (ConfigError, FileError, ServiceError) as error:
                    if isinstance(error, ServiceError):
                        admin.status()  # if the service is gone, the rest would fail too
                        if error.status in (401, 403):
                            raise
                    plan.failed.append(failure_of(symbol, error))
                else:
                    replaced.append((series, done))
                    lines += [(symbol, text) for text in done.notices]
    finally:
        for line in grouped(lines):
            notice(line)
        for series, done in replaced:
            print_replaced(series, done)
