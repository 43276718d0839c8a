"""`tune`."""

from typing import TYPE_CHECKING, Annotated

import typer

from .options import ConfigFile, Drivers, File, Report, check_output
from .reading import Files, reads_files
from .terminal import notice, notice_compiling, progress_bar

if TYPE_CHECKING:
    from ..studies.tuning.search import HeatMap


@reads_files
def tune(
    files: Files,
    file: File,
    symbol: Annotated[str | None, typer.Option(help="The stream's name.")] = None,
    driver: Drivers = None,
    horizon: Annotated[
        str | None, typer.Option(metavar="10|1s", help="Tune for this, not for the next step.")
    ] = None,
    config: ConfigFile = None,
    evaluations: Annotated[int, typer.Option(min=2, help="How many settings to try.")] = 150,
    rows: Annotated[
        int, typer.Option(min=1, help="Use only this many of the latest rows.")
    ] = 20_000,
    seed: Annotated[int, typer.Option(min=0, max=2**31)] = 0,
    report: Report = None,
) -> None:
    """Search a stream's settings, test the winner on unseen steps, and print it as TOML."""
    if report:
        check_output(report, file)

    from ..core.config import Config, load_config
    from ..core.series import driver_notices
    from ..studies.tuning.search import MAP_TRIALS, Search
    from ..studies.tuning.trial import rows_between
    from ..studies.tuning.wording import as_toml

    settings = load_config(config) if config else Config()
    series = files.series(file, symbol, driver, inputs_of=settings.inputs_of)
    drivers = files.drivers(driver)
    if series.count > rows:
        notice(f"using the last {rows:,} of {series.count:,} rows (see --rows)")
    series = rows_between(series, max(series.count - rows, 0), series.count)
    for line in driver_notices(drivers, settings):
        notice(line)
    notice_compiling()
    with progress_bar("Searching", evaluations + MAP_TRIALS) as advance:
        tuning = Search(series, drivers, settings, advance, horizon).run(evaluations, seed)
    for heat_map in tuning.maps:
        _draw(heat_map)
    if report:
        from ..studies.tuning.report import render

        report.write_text(render(tuning), encoding="utf-8")
        notice(f"wrote {report}")
    print(as_toml(tuning))


def _draw(found: "HeatMap") -> None:
    from rich.console import Console
    from rich.table import Table
    from rich.text import Text

    notice(f'\nESN RMSE over "no change": {found.down.name} down, {found.across.name} across')
    table = Table("", *(f"{value:g}" for value in found.columns), box=None)
    best, spread = found.ratios.min(), found.ratios.max() - found.ratios.min() or 1
    for value, ratios in zip(found.rows, found.ratios, strict=True):
        heats = [round(255 * (1 - (ratio - best) / spread)) for ratio in ratios]
        styles = [f"black on rgb({255 - heat // 2},{150 + heat // 3},130)" for heat in heats]
        table.add_row(
            f"{value:g}", *(Text(f"{r:.4f}", s) for r, s in zip(ratios, styles, strict=True))
        )
    Console(stderr=True).print(table)
