"""Notices and progress go to standard error, and results to standard output."""

import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

from ..errors import TickwiseError


def notice(text: str) -> None:
    print(text, file=sys.stderr)


def end_with_failures(failed: Sequence[tuple[str, str]], count: int, verb: str) -> None:
    """Name each series that failed, of `count`, and then fail the command if any did."""
    sys.stdout.flush()
    for symbol, error in failed:
        notice(f"{symbol}: not {verb}: {error}")
    if failed:
        raise TickwiseError(f"{len(failed):,} of {count:,} series could not be {verb}")


def notice_compiling() -> None:
    """From now on, say so if the models have to be compiled."""
    from tickwise_models.numeric.compiling import Compiling

    Compiling(notice)


@contextmanager
def progress_bar(title: str, total: int) -> Iterator[Callable[[float], None]]:
    """Yield a function that advances a bar, which is drawn only on a terminal."""
    if not sys.stderr.isatty():
        yield lambda _: None
        return
    from rich.console import Console
    from rich.progress import Progress

    with Progress(console=Console(stderr=True), transient=True) as progress:
        task = progress.add_task(title, total=total)
        yield lambda count: progress.advance(task, count)


def print_table(
    header: Sequence[str], rows: Sequence[Sequence[str]], left: int = 1, *, whole: bool = False
) -> None:
    """The first `left` columns are aligned left, and the rest right.

    With `whole`, no cell is wrapped or cut to fit the terminal.
    """
    from rich import box
    from rich.console import Console
    from rich.table import Table

    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=whole)
    for index, title in enumerate(header):
        table.add_column(title, justify="left" if index < left else "right")
    for row in rows:
        table.add_row(*row)
    Console(markup=False, highlight=False, emoji=False, width=10_000 if whole else None).print(
        table
    )


def print_json(content: Any) -> None:
    import msgspec

    print(msgspec.json.encode(content).decode())


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"
