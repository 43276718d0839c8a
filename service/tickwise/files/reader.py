"""Reads a path or a pandas object, and turns whatever goes wrong into one kind of error."""

import csv
import lzma
import os
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

import pyarrow as pa

from ..core.series import Series
from ..errors import FileError
from .assembly import InputsOf, read_table
from .hints import Hints
from .limits import JSON_DEPTH
from .sources import open_table
from .table import Table
from .typed import read_pandas
from .vendors import recognised

_DAMAGE = (EOFError, zipfile.BadZipFile, zlib.error, lzma.LZMAError, csv.Error, pa.ArrowException)
_NO_HINTS = Hints()


def read(
    source: Any,
    symbol: str | None = None,
    hints: Hints = _NO_HINTS,
    *,
    mixed: bool = False,
    is_driver: bool = False,
    inputs_of: InputsOf = lambda _: (),
) -> Series:
    """Read a path, or a pandas Series or DataFrame, or raise FileError.

    `symbol` names the series, and picks it where the source has several. With `mixed`, a source
    with several symbols is read whole instead. `inputs_of` gives a symbol's `inputs` setting.
    A driver is not forecast, so its values may be returns.
    """
    with opened(source, hints) as (table, name):
        return read_table(table, symbol, name, hints, mixed, inputs_of, is_driver)


@contextmanager
def opened(source: Any, hints: Hints) -> Iterator[tuple[Table, str]]:
    """Its table, and its own name if it has one. Errors inside are given its title."""
    is_path = isinstance(source, str | os.PathLike)
    if not (is_path or hasattr(source, "iloc")):
        raise FileError(f"a source is a path, a Series or a DataFrame, not {type(source).__name__}")
    title = str(source) if is_path else "the pandas object"
    try:
        with ExitStack() as stack:
            table = open_table(Path(source), hints, stack) if is_path else read_pandas(source)
            yield recognised(table), name_of(source)
    except FileError as error:
        raise FileError(f"{title}: {error}") from None
    except RecursionError:
        raise FileError(
            f"{title}: it is nested deeper than the limit of {JSON_DEPTH} levels"
        ) from None
    except OSError as error:
        raise FileError(f"{title}: {error.strerror or f'it is damaged: {error}'}") from None
    except _DAMAGE as error:
        raise FileError(
            f"{title}: it is damaged or cut short: {' '.join(str(error).split())}"
        ) from None


def name_of(source: Any) -> str:
    if isinstance(source, str | os.PathLike):
        return _stem(Path(source))
    return name if isinstance(name := getattr(source, "name", None), str) else ""


def _stem(path: Path) -> str:
    return (
        Path(path.stem).stem if path.suffix.lower() in (".gz", ".zip", ".bz2", ".xz") else path.stem
    )
