"""`events`."""

import dataclasses
import textwrap
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from .options import Json, check_output
from .reading import Files, reads_files
from .terminal import notice, print_json, print_table

if TYPE_CHECKING:
    from ..studies.events.summary import Table


@reads_files
def events(
    files: Files,
    paths: Annotated[list[Path], typer.Argument(metavar="FILE...", help="One history a file.")],
    epu: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="An uncertainty index. --column EPU=NAME picks one."),
    ] = None,
    labels: Annotated[
        Path | None, typer.Option(metavar="FILE", help="The dates of known events, one a line.")
    ] = None,
    start: Annotated[
        str | None, typer.Option(metavar="DATE", help="The first year, month, date or time.")
    ] = None,
    end: Annotated[str | None, typer.Option(metavar="DATE", help="The last, included.")] = None,
    tolerance: Annotated[
        int, typer.Option(min=0, metavar="ROWS", help="How far a flag may be from its label.")
    ] = 1,
    report: Annotated[
        Path | None, typer.Option(metavar="OUT.html", help="Write a report that works offline.")
    ] = None,
    as_json: Json = False,
) -> None:
    """Find variance breaks, level shifts and spikes, and compare them with uncertainty."""
    if report:
        for source in filter(None, (*paths, epu, labels)):
            check_output(report, source)

    from ..studies.events.inputs import align, parse_bounds, read_dates
    from ..studies.events.study import run_study
    from ..studies.events.summary import ranking_table, span, summarise, tables

    bounds = parse_bounds(start, end)
    dates = read_dates(labels) if labels else None
    index = files.driver("EPU", epu) if epu else None
    histories = [files.series(path, None, [f"EPU={epu}"] if epu else None) for path in paths]
    symbols, studies = [series.symbol for series in histories], []
    for path, series in zip(paths, histories, strict=True):
        name = series.symbol if symbols.count(series.symbol) == 1 else str(path)
        aligned = align(dataclasses.replace(series, symbol=name), index, *bounds)
        for note in aligned.notes:
            notice(f"{path.name}: {note}")
        studies.append(run_study(aligned, dates, tolerance=tolerance))
    if paths[1:] and not (epu or labels):
        notice("give --epu or --labels to rank the series by their sensitivity to uncertainty")
    if report:
        from ..studies.events.report import render

        report.write_text(render(studies), "utf-8")
        notice(f"wrote {report}")
    if as_json:
        print_json(summarise(studies))
        return
    for study in studies:
        print(f"{study.series.symbol}: {span(study)}\n")
        for table in tables(study):
            _print(table)
    if ranking := ranking_table(studies):
        _print(ranking)


def _print(table: "Table") -> None:
    print(table.title)
    print_table(table.header, table.rows)
    print(textwrap.fill(table.note, 80) + "\n" * bool(table.note))
