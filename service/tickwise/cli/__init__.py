"""The `tickwise` command. Each command imports what it needs, so that `--help` is quick."""

import atexit
import gc
import os
import sys
from importlib.metadata import version
from typing import Annotated

import typer

from ..errors import TickwiseError
from . import (
    backtest,
    config,
    connect,
    demo,
    events,
    feed,
    history,
    read,
    route,
    rules,
    servers,
    state,
    status,
    tune,
)

app = typer.Typer(
    help="Streaming, explained forecasts for live market ticks.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)
for command in (
    demo.demo,
    servers.serve,
    servers.api,
    servers.worker,
    status.status,
    route.route,
    connect.connect,
    feed.feed,
    backtest.backtest,
    read.read,
    rules.rules,
    history.history,
    events.events,
    tune.tune,
):
    app.command()(command)
app.add_typer(config.app, name="config")
app.add_typer(state.app, name="state")


def _print_version(asked: bool) -> None:
    if asked:
        print(f"tickwise {version('tickwise')}")
        raise typer.Exit


@app.callback()
def _options(
    _: Annotated[
        bool, typer.Option("--version", callback=_print_version, help="Print the version.")
    ] = False,
) -> None:
    pass


def main() -> None:
    # The matrices are small: more threads would only spin, and take the cores from other work.
    os.environ.setdefault("OMP_NUM_THREADS", "1")
    gc.set_threshold(100_000)  # imports and batches make many objects, and few cycles
    atexit.register(gc.freeze)  # or the libraries' many objects would all be walked at exit
    try:
        app(prog_name="tickwise")
    except TickwiseError as error:
        sys.exit(f"error: {error}")
    except BrokenPipeError:
        sys.exit(1)
    except OSError as error:
        sys.exit(
            f"error: {error.filename}: {error.strerror}" if error.filename else f"error: {error}"
        )
