"""`backtest`."""

from itertools import product
from pathlib import Path
from typing import Annotated, Any

import typer

from .loading import loading_meanwhile
from .memory import reuse_memory
from .options import (
    Align,
    All,
    ConfigFile,
    Drivers,
    Exchange,
    Fee,
    Horizons,
    Json,
    Report,
    Sessions,
    Sources,
    check_output,
    check_sources,
)
from .reading import Files, reads_files
from .terminal import notice, notice_compiling, print_json, progress_bar


@reads_files
def backtest(
    files: Files,
    sources: Sources,
    every_series: All = False,
    symbol: Annotated[
        str | None, typer.Option(help="The stream's name, as the configuration has it.")
    ] = None,
    driver: Drivers = None,
    models: Annotated[str | None, typer.Option(metavar="A,B", help="The models to blend.")] = None,
    transform: Annotated[
        str | None, typer.Option(metavar="log|difference", help="How a change is measured.")
    ] = None,
    horizon: Horizons = None,
    fee: Fee = None,
    calendar: Exchange = None,
    session: Sessions = None,
    align: Align = None,
    latency: Annotated[
        str | None, typer.Option(metavar="5ms", help="How long an order takes to arrive.")
    ] = None,
    until: Annotated[
        str | None, typer.Option(metavar="DATE", help="Stop after this day, or at this time.")
    ] = None,
    ablate: Annotated[
        bool, typer.Option("--ablate", help="Test what each driver and input adds.")
    ] = False,
    config: ConfigFile = None,
    forecasts: Annotated[
        Path | None, typer.Option(metavar="OUT.csv", help="Write every forecast here.")
    ] = None,
    report: Report = None,
    as_json: Json = False,
) -> None:
    """Run the service's own engine on files, and score it against "no change"."""
    check_sources(sources, every_series, symbol)
    for path, source in product(filter(None, (forecasts, report)), sources):
        check_output(path, source)

    reuse_memory()
    from ..core.config import Config, load_config

    settings = load_config(config) if config else Config()
    names = models and models.replace(" ", "").split(",")
    flags: dict[str, Any] = {"models": names, "transform": transform, "fee": fee}
    flags |= {"horizons": horizon or None, "calendar": calendar}
    flags |= {"session": session or None, "align": align}
    if every_series:
        from ..studies.backtest.many import run_backtests
        from .backtest_all import show_backtests

        panel = files.panel(sources, driver, settings.inputs_of)
        given = panel, files.drivers(driver), settings, flags
        notice_compiling()
        with progress_bar(f"Backtesting {len(panel.series):,} series", 1) as advance:
            results = run_backtests(*given, advance, latency=latency, until=until, ablate=ablate)
        show_backtests(results, forecasts, report, as_json)
        return
    with loading_meanwhile():
        series = files.series(sources[0], symbol, driver, inputs_of=settings.inputs_of)
        drivers = files.drivers(driver)
    from ..studies.backtest.ablation.words import NOTHING
    from ..studies.backtest.run import run_backtest
    from .backtest_summary import print_summary

    unmatched = settings.unmatched_notices(series.symbol, (each.symbol for each in drivers))
    settings = settings.with_given(series.symbol, **flags)
    notice_compiling()
    with progress_bar("Backtesting", 1) as advance:
        result = run_backtest(
            series,
            drivers,
            settings,
            advance,
            latency=latency,
            until=until,
            ablate=ablate,
            summary_only=not (forecasts or report),
        )
    result.notices.extend(unmatched)
    for line in result.notices:
        if as_json or line != NOTHING:  # the summary says that itself
            notice(line)
    if forecasts:
        result.write_forecasts(forecasts)
    if report:
        result.write_report(report)
        notice(f"wrote {report}")
    if as_json:
        print_json(result.summary())
    else:
        print_summary(result._summary())
