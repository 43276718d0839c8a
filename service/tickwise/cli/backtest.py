"""`backtest`."""

import textwrap
from pathlib import Path
from typing import Annotated, Any

import typer

from .options import (
    Align,
    ConfigFile,
    Drivers,
    Exchange,
    Fee,
    File,
    Horizons,
    Json,
    Report,
    Sessions,
    check_output,
)
from .reading import Files, reads_files
from .terminal import notice, notice_compiling, print_json, print_table, progress_bar

_SCORES_NOTE = (
    'Skill is 1 - RMSE / RMSE of "no change" on the changes that the models learn, which are log '
    "changes by default. Errors of prices weigh more at high prices, so the two can disagree."
)


@reads_files
def backtest(
    files: Files,
    file: File,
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
    config: ConfigFile = None,
    forecasts: Annotated[
        Path | None, typer.Option(metavar="OUT.csv", help="Write every forecast here.")
    ] = None,
    report: Report = None,
    as_json: Json = False,
) -> None:
    """Run the service's own engine on files, and score it against "no change"."""
    for path in filter(None, (forecasts, report)):
        check_output(path, file)

    from ..core.config import Config, load_config
    from ..studies.backtest.run import run_backtest

    settings = load_config(config) if config else Config()
    series = files.series(file, symbol, driver, inputs_of=settings.inputs_of)
    drivers, names = files.drivers(driver), models and models.replace(" ", "").split(",")
    settings = settings.with_given(
        series.symbol, models=names, transform=transform, horizons=horizon or None, fee=fee
    ).with_given(series.symbol, calendar=calendar, session=session or None, align=align)
    notice_compiling()
    with progress_bar("Backtesting", sum(each.count for each in (series, *drivers))) as advance:
        result = run_backtest(series, drivers, settings, advance, latency=latency)
    for line in result.notices:
        notice(line)
    if forecasts:
        result.write_forecasts(forecasts)
    if report:
        result.write_report(report)
        notice(f"wrote {report}")
    if as_json:
        print_json(result.summary())
    else:
        _print_summary(result.summary())


def _print_summary(summary: dict[str, Any]) -> None:
    from ..studies.backtest import horizons, paid, tails
    from ..views.words import plain

    print(f"{summary['symbol']}: {summary['steps']:,} steps, {summary['scored']:,} scored\n")
    verdict = summary["verdict"]
    print(verdict["headline"], textwrap.fill(verdict["text"], 80), sep="\n")
    if not summary["scored"] or verdict["outcome"] == "doubtful":
        return
    print()
    print_table(
        ["model", "MAE of prices", "RMSE of prices", "MAPE of prices", "skill on changes"],
        [
            [
                name,
                plain(score["mae"], 5),
                plain(score["rmse"], 5),
                f"{score['mape']:.3f}%",
                f"{score['lifetime_skill'] or 0:+.2%}",
            ]
            for name, score in summary["scores"].items()
        ],
    )
    print("", textwrap.fill(_SCORES_NOTE, 80), sep="\n")
    print(f"\nThe {summary['level']:.0%} interval held {summary['coverage']:.1%} of next values.")
    if summary["interval_note"]:
        print(textwrap.fill(summary["interval_note"], 80))
    print(tails.volatility_words(summary))
    if summary["quantiles"]:
        print()
        print_table(list(tails.HEADER), tails.table_rows(summary["quantiles"]))
    if summary["horizons"]:
        print()
        print_table(list(horizons.HEADER), horizons.table_rows(summary["horizons"]))
    _print_risk(summary)
    trading = summary["trading"]
    print("", textwrap.fill(f"Would it have paid? {trading['headline']}", 80), sep="\n")
    if trading["results"]:
        print()
        print_table(list(paid.HEADER), paid.table_rows(trading))
        print()
    print(textwrap.fill(trading["text"], 80))


def _print_risk(summary: dict[str, Any]) -> None:
    from ..studies.backtest import tails
    from ..studies.backtest.risk.words import ahead_words

    for name, each in summary["horizons"].items():
        if rows := tails.table_rows(each["quantiles"]):
            print(f"\nQuantiles {ahead_words(name)}:")
            print_table(list(tails.HEADER), rows)
    if summary["quantiles"]:
        print()
        print_table(*tails.shortfall_table(summary))
        print("", textwrap.fill(tails.SHORTFALL_NOTE, 80), sep="\n")
    risk = summary["risk"]
    print("", textwrap.fill(risk["headline"], 80), sep="\n")
    for text in risk["findings"]:
        print(textwrap.fill(f"- {text}", 80, subsequent_indent="  ", break_on_hyphens=False))
    print(textwrap.fill(risk["text"], 80, break_on_hyphens=False))
