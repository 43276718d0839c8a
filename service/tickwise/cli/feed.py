"""`feed`."""

import signal
import time
from contextlib import suppress
from functools import cache, partial
from typing import TYPE_CHECKING, Annotated

import typer

from ..errors import ConfigError, FileError, ServiceError
from .feed_all import feed_all
from .options import DEFAULT_URL, All, Drivers, Key, Sources, Url, check_sources, write_key
from .reading import Files, reads_files
from .tallies import print_replaced, print_tally
from .terminal import notice, notice_compiling, progress_bar

if TYPE_CHECKING:
    from ..core.config import Config
    from ..core.series import Series
    from ..sources.admin import Admin
    from ..sources.feeding import Tally

_RETRY_SECONDS = 300.0


@reads_files
def feed(
    files: Files,
    sources: Sources,
    symbol: Annotated[
        str | None, typer.Option(help="The stream that the file is the history of.")
    ] = None,
    every_series: All = False,
    driver: Drivers = None,
    replace: Annotated[
        bool,
        typer.Option("--replace", help="Learn the stream afresh from these files, and swap it in."),
    ] = False,
    every: Annotated[
        str | None, typer.Option(metavar="6h", help="Read them again so often, for new rows.")
    ] = None,
    url: Url = DEFAULT_URL,
    key: Key = None,
) -> None:
    """Send history to a running service, and report what was learned. Safe to repeat."""
    from ..core.series import driver_notices
    from ..sources import feeding
    from ..sources.admin import Admin

    check_sources(sources, every_series, symbol)
    if every_series:
        if every is not None:
            raise ConfigError(
                "--every follows one stream, so it cannot go with --all; "
                "run feed --all again instead, which learns only what is new"
            )
        with Admin(url, write_key(key)) as admin:
            feed_all(admin, files, sources, driver, replace, url)
        return
    if symbol is None:
        raise typer.BadParameter("Missing option '--symbol'; or add --all to feed every series")
    file = sources[0]
    if every is not None and replace:
        raise ConfigError("--every learns only what is new, so run --replace before it, alone")
    with Admin(url, write_key(key)) as admin:
        if every is not None:
            _follow(admin, files, file, symbol, driver, every)
            return
        series, drivers, config = _read(admin, files, file, symbol, driver)
        total = sum(each.count for each in (series, *drivers))
        for line in driver_notices(drivers, config):
            notice(line)
        if replace:
            from ..sources import replacing

            notice_compiling()
            with progress_bar("Learning", total) as advance:
                done = replacing.replace(admin, series, drivers, config, advance)
            for line in done.notices:
                notice(line)
            print_replaced(series, done)
            return
        with progress_bar("Feeding", total) as advance:
            tallies = feeding.feed(admin, series, drivers, config, advance, notice)

    for tally in tallies:
        print_tally(tally)
    if late := _late_history(tallies):
        raise ServiceError(late)
    if not (tallies[0].learned or tallies[0].known):
        raise ServiceError(f"nothing was learned; {url}/v1/rejects says why")
    if any(tally.refused for tally in tallies):
        notice(f"{url}/v1/rejects says why ticks were refused")


def _read(
    admin: "Admin", files: Files, file: str, symbol: str, drivers: list[str] | None
) -> "tuple[Series, list[Series], Config]":
    """The service is asked only once the file has opened, so that a wrong path is said first."""
    get_config = cache(admin.config)
    series = files.series(file, symbol, drivers, inputs_of=lambda s: get_config().inputs_of(s))
    return series, files.drivers(drivers), get_config()


def _late_history(tallies: "list[Tally]") -> str | None:
    late = [tally.symbol for tally in tallies if "late" in tally.refused]
    if not late:
        return None
    return (
        f"{late[0]} is already past some of this history, which was refused as late; "
        f"use --replace to learn {tallies[0].symbol} afresh from these files"
    )


def _follow(
    admin: "Admin", files: Files, file: str, symbol: str, drivers: list[str] | None, every: str
) -> None:
    """Until it is stopped. Only a failure of the first round, such as a wrong URL, ends it."""
    from ..core.series import driver_notices
    from ..core.times import SECOND, parse_duration
    from ..sources.following import Follower

    try:
        seconds = parse_duration(every) / SECOND
    except ValueError as error:
        raise ConfigError(f"--every: {error}") from None
    follower = Follower(admin, notice)
    read = partial(_read, admin, files, file, symbol, drivers)
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    with suppress(KeyboardInterrupt):
        series, driver_series, config = read()
        for line in driver_notices(driver_series, config):
            notice(line)
        tallies = follower.learn(series, driver_series, config, time.time_ns())
        for tally in tallies:
            print_tally(tally)
        if late := _late_history(tallies):  # a driver's revised row is late too, and stops nothing
            notice(late)
        files.is_quiet, pause = True, seconds
        while True:
            time.sleep(pause)
            try:
                tallies, pause = follower.learn(*read(), time.time_ns()), seconds
            except (FileError, ServiceError) as error:
                tallies, pause = [], min(seconds, _RETRY_SECONDS)
                notice(f"{error}; trying again in {pause:g} s")
            for tally in tallies:
                if tally.learned or tally.refused:
                    print_tally(tally)
