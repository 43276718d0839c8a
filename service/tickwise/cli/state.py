"""`state export`, `state import`, `state adjust`, `state reset` and `state skip`."""

from collections.abc import Iterator
from pathlib import Path
from typing import Annotated

import typer

from ..errors import ConfigError, ServiceError
from .options import DEFAULT_URL, Key, Url, write_key
from .terminal import notice, progress_bar

app = typer.Typer(help="Back up, restore, adjust or forget streams.", no_args_is_help=True)

Backup = Annotated[Path, typer.Argument(metavar="FILE", help="The backup.")]
Symbols = Annotated[list[str] | None, typer.Option("--symbol", help="Only this one. Repeatable.")]


@app.command("export")
def export_backup(
    file: Backup, symbols: Symbols = None, url: Url = DEFAULT_URL, key: Key = None
) -> None:
    """Save what a running service has learned, with its history and events."""
    from ..formats.backup import write_backup
    from ..sources.admin import Admin

    with Admin(url, write_key(key)) as admin:
        readable, unreadable = ([], []) if symbols else admin.symbols()
        chosen = list(dict.fromkeys(symbols or sorted(readable + unreadable)))
        for symbol in unreadable:
            notice(f"the published forecast of {symbol} is damaged; its checkpoint is exported")
        for partition in admin.await_checkpoint():
            notice(f"partition {partition} has no fresh checkpoint: its latest steps are left out")
        with progress_bar("Exporting", len(chosen)) as advance:

            def exports() -> Iterator[tuple[str, bytes]]:
                for symbol in chosen:
                    try:
                        export, left_out = admin.export_stream(symbol)
                    except ServiceError as error:
                        stopped = f"the export stopped at {symbol}, and wrote no file: {error}"
                        raise ServiceError(stopped, error.status) from None
                    if left_out:
                        notice(f"{symbol} is exported without its {left_out}, which are damaged")
                    yield symbol, export
                    advance(1)

            count = write_backup(file, exports(), admin.config().model_dump(mode="json"))
    print(f"exported {count:,} stream{'s' * (count != 1)} to {file}")


@app.command("import")
def restore(
    file: Backup,
    symbols: Symbols = None,
    replace: Annotated[
        bool, typer.Option("--replace", help="Replace streams that the service already has.")
    ] = False,
    url: Url = DEFAULT_URL,
    key: Key = None,
) -> None:
    """Put a backup's streams into a running service, each as a new generation."""
    from ..sources import restoring
    from ..sources.admin import Admin

    chosen = restoring.choose(file, symbols or (), notice)
    with Admin(url, write_key(key)) as admin:
        config = restoring.check_service(admin, chosen, replace=replace)
        with progress_bar("Checking", len(chosen)) as advance:
            restoring.check_streams(admin, file, chosen, config, advance)
        with progress_bar("Importing", len(chosen)) as advance:
            restoring.send(admin, file, chosen, advance)
    print(f"imported {len(chosen):,} stream{'s' * (len(chosen) != 1)} from {file}")


@app.command()
def adjust(
    symbol: Annotated[str, typer.Argument(help="The stream to rescale.")],
    factor: Annotated[
        float, typer.Option(help="The new price over the old: 0.25 for a split of four for one.")
    ],
    url: Url = DEFAULT_URL,
    key: Key = None,
) -> None:
    """Rescale a stream for a split or a roll, before its first tick at the new level."""
    from ..formats.records import MAX_FACTOR
    from ..sources.admin import Admin
    from ..views.words import plain

    if not 1 / MAX_FACTOR <= factor <= MAX_FACTOR:
        raise ConfigError(
            f"--factor must be from {1 / MAX_FACTOR:f} to {MAX_FACTOR:,.0f}, not {factor:g}"
        )
    with Admin(url, write_key(key)) as admin:
        admin.adjust(symbol, factor)
        now = "".join(
            f"; its last value is now {plain(f.last, 7)}" for f in admin.forecasts([symbol])
        )
    print(f"{symbol} is multiplied by {factor:g}{now}")


@app.command()
def reset(
    patterns: Annotated[
        list[str], typer.Argument(metavar="PATTERN...", help='Symbols, or patterns like "ES*".')
    ],
    silent_for: Annotated[
        str | None, typer.Option(metavar="7d", help="Only those that have had no tick for so long.")
    ] = None,
    dry_run: Annotated[bool, typer.Option("--dry-run", help="Only show which they are.")] = False,
    yes: Annotated[bool, typer.Option("--yes", help="Do not ask, even on a terminal.")] = False,
    url: Url = DEFAULT_URL,
    key: Key = None,
) -> None:
    """Forget streams. The next tick of each starts a new generation, with the current settings."""
    from ..sources.admin import Admin
    from .forgetting import forget

    with Admin(url, write_key(key)) as admin:
        forget(admin, patterns, silent_for, dry_run=dry_run, may_ask=not yes)


@app.command()
def skip(
    partition: Annotated[int, typer.Argument(min=0, help="The partition that is halted.")],
    offset: Annotated[int, typer.Argument(min=0, help="The record that it is halted at.")],
    url: Url = DEFAULT_URL,
    key: Key = None,
) -> None:
    """Let a halted partition go on without a record that it cannot honour."""
    from ..sources.admin import Admin

    with Admin(url, write_key(key)) as admin:
        admin.skip(partition, offset)
    print(f"record {offset} of partition {partition} is skipped, and listed at /v1/rejects")
