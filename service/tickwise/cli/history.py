"""`tickwise history`."""

import sys
from pathlib import Path
from typing import Annotated

import typer

from ..errors import ConfigError, FileError
from .options import DEFAULT_URL, ReadKey, Url
from .terminal import notice


def history(
    symbol: str,
    out: Annotated[
        Path | None, typer.Option(help="A .csv or .parquet file. Default: print CSV.")
    ] = None,
    start: Annotated[str | None, typer.Option(help="A date, or a time with its zone.")] = None,
    end: Annotated[str | None, typer.Option(help="A date is its whole day, in UTC.")] = None,
    horizon: Annotated[str | None, typer.Option(help="Default: the next step.")] = None,
    adjusted: Annotated[
        bool, typer.Option("--adjusted/--as-served", help="Rescale by any adjustment since.")
    ] = True,
    url: Url = DEFAULT_URL,
    key: ReadKey = None,
) -> None:
    """Save what a running service said at each step that it still keeps."""
    from ..client import Client

    form = out.suffix.lower().removeprefix(".") if out else "csv"
    if form not in ("csv", "parquet"):
        raise ConfigError("--out: give a name that ends in .csv or .parquet")
    with Client(url, key, timeout=120) as client:
        data = client.history_file(
            symbol, form, start=start, end=end, horizon=horizon, adjusted=adjusted
        )
        if start and not client.history(symbol, limit=1, end=start):
            notice(f"no step up to {start} is kept, so this begins with the first that is")
    if out is None:
        sys.stdout.buffer.write(data)
        return
    try:
        out.write_bytes(data)
    except OSError as error:
        raise FileError(f"{out} cannot be written: {error.strerror}") from None
