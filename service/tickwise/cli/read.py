"""`read`."""

import sys
from collections import deque
from typing import Annotated

import typer

from .options import File
from .reading import Files, reads_files
from .terminal import print_table

_SHOWN = 3  # ticks at each end
_MARKET = ("bid_size", "ask_size", "side")


@reads_files
def read(
    files: Files,
    file: File,
    symbol: Annotated[
        str | None, typer.Option(help="Name the series, or pick one of several.")
    ] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print one tick a line.")] = False,
) -> None:
    """Show how a file is understood."""
    from ..core.series import batched
    from ..core.ticks import tick_to_object
    from ..formats.records import encode_tick

    series = files.series(file, symbol, mixed=True)
    ticks = series.ticks()
    if as_json:
        for batch in batched(ticks, 10_000):
            sys.stdout.buffer.write(b"".join(encode_tick(tick) + b"\n" for tick in batch))
        return
    first = [tick_to_object(tick) for tick in next(batched(ticks, _SHOWN))]
    last = [tick_to_object(tick) for tick in deque(ticks, _SHOWN)]
    shown = {name for tick in first + last for name in tick}
    header = [name for name in ("symbol", "time", "known_at", "value", *_MARKET) if name in shown]
    gap = [dict.fromkeys(header, "...")] * (series.count > 2 * _SHOWN)
    print(f"{series.count:,} {f'{series.period} ' if series.period else ''}ticks\n")
    rows = [[str(tick.get(name, "")) for name in header] for tick in first + gap + last]
    print_table(header, rows, left=header.index("value"))
