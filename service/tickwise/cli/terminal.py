"""Notices and progress go to standard error, and results to standard output."""

import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from functools import cache
from typing import TYPE_CHECKING, Any

from ..errors import TickwiseError

if TYPE_CHECKING:
    from rich.progress import Progress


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
    """From now on, say so if the models have to be compiled, and how far that has come."""
    from tickwise_models.numeric.compiling import Compiling

    Compiling(notice, _CompilingBar().show if sys.stderr.isatty() else None)


def draw_compiling() -> None:
    """The same for a command with a worker, which logs the words itself."""
    from tickwise_models.numeric.compiling import Compiling

    if sys.stderr.isatty():
        Compiling(lambda _: None, _CompilingBar().show)


class _CompilingBar:
    def __init__(self) -> None:
        self._drawn, self._share = ExitStack(), 0.0
        self._advance: Callable[[float], None] | None = None

    def show(self, share: float | None) -> None:
        if share is None:
            self._drawn.close()
            self._advance, self._share = None, 0.0
            return
        if self._advance is None:
            self._advance = self._drawn.enter_context(progress_bar("Compiling", 1))
        self._advance(share - self._share)
        self._share = share


@cache
def _bars() -> "Progress":
    """There is one display, since a compile can begin while another bar is drawn."""
    from rich.console import Console
    from rich.progress import Progress

    return Progress(console=Console(stderr=True), transient=True)


@contextmanager
def progress_bar(title: str, total: int) -> Iterator[Callable[[float], None]]:
    """Yield a function that advances a bar, which is drawn only on a terminal."""
    if not sys.stderr.isatty():
        yield lambda _: None
        return
    bars = _bars()
    task = bars.add_task(title, total=total)
    bars.start()
    try:
        yield lambda count: bars.advance(task, count)
    finally:
        if len(bars.tasks) == 1:
            bars.stop()
            _bars.cache_clear()
        bars.remove_task(task)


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
