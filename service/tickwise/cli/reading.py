"""The flags of every command that reads files, and the reading itself."""

import functools
import inspect
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from ..errors import ConfigError, FileError
from .options import checked_symbol
from .terminal import notice

if TYPE_CHECKING:
    from ..core.series import Series

_FLAGS = {
    "column": ("NAME", "The column to forecast, by name or by number; or BID,ASK for their mid."),
    "where": ("COLUMN:TEXT", "Read only the rows that have this text in this column."),
    "time_column": ("NAME", "The column of times, or its parts with commas between."),
    "date_order": ("dmy|mdy|ymd", "How to read a date such as 01/02/2024."),
    "decimal": (".|,", "The decimal mark."),
    "zone": ("ZONE", "The zone of times that state none, such as America/Sao_Paulo."),
    "sheet": ("NAME", "The sheet of a workbook, or the file in a zip."),
    "encoding": ("NAME", "The text encoding."),
    "inputs": ("A,B", "Columns of your own inputs, in place of the setting."),
}


@dataclass
class Files:
    """Reads a command's files. A flag is for the main file, or as NAME=VALUE for a driver's."""

    flags: dict[str, list[str]]

    def series(
        self, path: Path, symbol: str | None, drivers: list[str] | None = None, **more: Any
    ) -> "Series":
        """The main file. `drivers` are the command's --driver values."""
        named = tuple(f"{name}=" for name, _ in map(_split_driver, drivers or ()))
        hints = {
            f: v for f, values in self.flags.items() for v in values if not v.startswith(named)
        }
        return _read(path, symbol and checked_symbol(symbol, "--symbol"), hints, **more)

    def drivers(self, given: list[str] | None) -> "list[Series]":
        return [self.driver(*_split_driver(pair)) for pair in given or ()]

    def driver(self, name: str, path: Path) -> "Series":
        hints = {
            flag: value.removeprefix(f"{name}=")
            for flag, values in self.flags.items()
            for value in values
            if value.startswith(f"{name}=")
        }
        try:
            return _read(path, name, hints)
        except FileError as error:
            if " --" not in str(error):
                raise
            raise FileError(
                f"{error} (for this file, start the flag's value with {name}=)"
            ) from None


def _split_driver(pair: str) -> tuple[str, Path]:
    """Both sides may hold "=", as in EURUSD=X=EURUSD=X.csv, so split where the rest is a file."""
    splits = [
        (pair[:i], Path(pair[i + 1 :]).expanduser()) for i, c in enumerate(pair) if c == "=" and i
    ]
    if not splits:
        raise ConfigError(f"--driver takes NAME=FILE, not {pair!r}")
    name, path = next((split for split in splits if split[1].exists()), splits[0])
    return checked_symbol(name, "--driver"), path


def _read(path: Path, symbol: str | None, hints: dict[str, str], **more: Any) -> "Series":
    from ..files import Hints, read

    series = read(path, symbol, Hints(**hints), **more)
    for note in series.notes:
        notice(f"{path.name}: {note}")
    return series


def reads_files(command: Callable[..., None]) -> Callable[..., None]:
    """Give a command the reader's flags, in place of its parameter `files`."""

    @functools.wraps(command)
    def with_flags(**arguments: Any) -> None:
        command(files=Files({name: arguments.pop(name) or [] for name in _FLAGS}), **arguments)

    own = [p for p in inspect.signature(command).parameters.values() if p.name != "files"]
    flags = [
        inspect.Parameter(
            name,
            inspect.Parameter.KEYWORD_ONLY,
            default=None,
            annotation=Annotated[list[str] | None, typer.Option(metavar=metavar, help=text)],
        )
        for name, (metavar, text) in _FLAGS.items()
    ]
    with_flags.__signature__ = inspect.Signature(own + flags)  # type: ignore[attr-defined]
    with_flags.__annotations__ = {p.name: p.annotation for p in own + flags}
    return with_flags
