"""The arguments and options that several commands share."""

import os
from pathlib import Path
from typing import Annotated

import typer

from ..errors import ConfigError

DEFAULT_URL = "http://127.0.0.1:8000"

File = Annotated[str, typer.Argument(metavar="FILE_OR_URL", help="A history of one series.")]
Sources = Annotated[
    list[str],
    typer.Argument(metavar="FILE_OR_URL...", help="A history of one series; with --all, of many."),
]
All = Annotated[
    bool, typer.Option("--all", help="Take every series of wide or long tables, or of many files.")
]
ConfigFile = Annotated[Path | None, typer.Option("--config", help="A TOML configuration.")]
Drivers = Annotated[
    list[str] | None,
    typer.Option("--driver", metavar="NAME=FILE", help="A driver's history. Repeatable."),
]
Horizons = Annotated[
    list[str] | None,
    typer.Option(
        "--horizon",
        metavar="10|1s",
        help="Also forecast so many steps, or so long, ahead. Repeatable.",
    ),
]
Fee = Annotated[
    float | None, typer.Option(help="Each way, as a share of the price: 0.0002 is 2 bp.")
]
Exchange = Annotated[
    str | None, typer.Option("--calendar", metavar="XNYS", help="The exchange's calendar.")
]
Sessions = Annotated[
    list[str] | None,
    typer.Option(
        "--session",
        metavar="09:30-16:00|calendar",
        help="Refuse the ticks outside these hours. Repeatable.",
    ),
]
Align = Annotated[
    str | None, typer.Option(metavar="midnight|open", help="Where bars are counted from.")
]
Json = Annotated[bool, typer.Option("--json", help="Print JSON.")]
Report = Annotated[
    Path | None, typer.Option(metavar="OUT.html", help="Write a report that works offline.")
]
Port = Annotated[int, typer.Option(min=0, max=65535, help="The API's port.")]
Url = Annotated[str, typer.Option(envvar="TICKWISE_URL", help="The running service.")]
Key = Annotated[
    str | None,
    typer.Option(
        envvar="TICKWISE_KEY", help="A write key. Default: the first of TICKWISE_WRITE_KEYS."
    ),
]
ReadKey = Annotated[str | None, typer.Option(envvar="TICKWISE_KEY", help="A read key.")]


def checked_symbol(symbol: str, flag: str) -> str:
    from ..core.ticks import check_symbol

    try:
        return check_symbol(symbol)
    except ValueError as error:
        raise ConfigError(f"{flag}: {error}") from None


def check_sources(sources: list[str], every: bool, symbol: str | None) -> None:
    """`every` is --all."""
    if len(sources) > 1 and not every:
        raise typer.BadParameter(f"{len(sources)} files were given; add --all to take them all")
    if every and symbol is not None:
        raise ConfigError("--symbol names one stream, and --all takes every one; leave one out")


def write_key(given: str | None) -> str | None:
    from ..core.environment import load_environment

    return given or load_environment().write_keys.get_secret_value().split(",")[0].strip() or None


def check_output(path: Path, source: Path | str) -> None:
    """Fail now if writing would fail later, and leave the path as it was."""
    if not path.exists():
        path.open("a").close()
        path.resolve().unlink()
    elif os.path.exists(source) and path.samefile(source):
        raise ConfigError(f"{path} is the input, and would be overwritten")
    elif not path.is_fifo():  # closing a pipe would end its reader
        path.open("a").close()
