"""The flags of every command that reads files, and the reading itself."""

import functools
import inspect
import os
import re
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from ..errors import ConfigError, FileError
from .options import checked_symbol
from .terminal import notice, progress_bar

if TYPE_CHECKING:
    from ..core.panel import Panel
    from ..core.series import Series
    from ..files.assembly import InputsOf

_FLAGS = {
    "column": ("NAME", "The column to forecast, by name or by number; or BID,ASK for their mid."),
    "where": ("COLUMN:TEXT", "Read only the rows that have this text in this column."),
    "values": (
        "returns|percent|log-returns|prices",
        "What the values are. Returns are compounded.",
    ),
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
    is_quiet: bool = False  # it does not say how each was understood
    _in_panel: "dict[tuple[str, str], Series]" = field(default_factory=dict)  # by symbol and source

    def series(
        self, path: Path | str, symbol: str | None, drivers: list[str] | None = None, **more: Any
    ) -> "Series":
        """The main file. `drivers` are the command's --driver values."""
        hints = self._main_hints(drivers)
        return self._read(path, symbol and checked_symbol(symbol, "--symbol"), hints, **more)

    def panel(
        self, sources: list[str], drivers: list[str] | None, inputs_of: "InputsOf"
    ) -> "Panel":
        """Every series of the main files. One that is given twice is read once."""
        from ..files import Hints, PanelReader, name_of
        from ..files.urls import file_name, is_url, shown

        reader = PanelReader(Hints(**self._main_hints(drivers)), inputs_of)
        distinct = {_identity(source): source for source in sources}
        with progress_bar("Reading", len(distinct)) as advance:
            for identity, source in distinct.items():
                title = shown(source) if is_url(source) else source
                try:
                    with _local(source) as path:
                        found = reader.read(path, title)
                    self._in_panel |= {(each.symbol, identity): each for each in found}
                except FileError as error:
                    if len(distinct) == 1:
                        raise
                    name = name_of(file_name(source) if is_url(source) else source)
                    reader.fail(name, title, error)
                advance(1)
        panel = reader.panel()
        for note in panel.notes:
            notice(note)
        return panel

    def _main_hints(self, drivers: list[str] | None) -> dict[str, str]:
        named = tuple(f"{name}=" for name, _ in map(_split_driver, drivers or ()))
        return {f: v for f, values in self.flags.items() for v in values if not v.startswith(named)}

    def drivers(self, given: list[str] | None) -> "list[Series]":
        return [self.driver(*_split_driver(pair)) for pair in given or ()]

    def driver(self, name: str, path: Path | str) -> "Series":
        hints = {
            flag: value.removeprefix(f"{name}=")
            for flag, values in self.flags.items()
            for value in values
            if value.startswith(f"{name}=")
        }
        if not hints and (series := self._in_panel.get((name, _identity(path)))):
            return series
        try:
            return self._read(path, name, hints, is_driver=True)
        except FileError as error:
            if " --" not in str(error):
                raise
            raise FileError(
                f"{error} (for this file, start the flag's value with {name}=)"
            ) from None

    def _read(
        self, source: Path | str, symbol: str | None, hints: dict[str, str], **more: Any
    ) -> "Series":
        from ..files import Hints, read

        with _local(source) as path:
            series = read(path, symbol, Hints(**hints), **more)
        for note in () if self.is_quiet else series.notes:
            notice(f"{path.name}: {note}")
        return series


def _identity(source: Path | str) -> str:
    from ..files.urls import is_url

    return str(source) if is_url(source) else os.path.realpath(source)


@contextmanager
def _local(source: Path | str) -> Iterator[Path]:
    """The file itself, or a download of it that errors call by its URL."""
    from ..files.urls import file_name, is_url, shown

    if not is_url(source):
        yield Path(source)
        return
    from ..core.environment import load_environment
    from ..files.download import download

    url, limits = str(source), load_environment()
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, file_name(url))
        try:
            download(url, path, limits.max_download_bytes, limits.download_seconds)
            yield path
        except FileError as error:
            raise FileError(f"{shown(url)}: {str(error).removeprefix(f'{path}: ')}") from None


def _split_driver(pair: str) -> tuple[str, Path | str]:
    """Both sides may hold "=", as in EURUSD=X=EURUSD=X.csv, so split where the rest is a file."""
    if found := re.fullmatch(r"(.+?)=(https?://.*)", pair, re.IGNORECASE):
        return checked_symbol(found[1], "--driver"), found[2]
    splits = [
        (pair[:i], Path(pair[i + 1 :]).expanduser()) for i, c in enumerate(pair) if c == "=" and i
    ]
    if not splits:
        raise ConfigError(f"--driver takes NAME=FILE, not {pair!r}")
    name, path = next((split for split in splits if split[1].exists()), splits[0])
    return checked_symbol(name, "--driver"), path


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
