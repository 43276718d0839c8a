"""The file of `tickwise state export`: a zip of a manifest and one export for each symbol."""

import json
import os
import zipfile
import zlib
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

from ..errors import NewerFormat, StateError
from .export import MAX_BYTES, StreamExport, open_export

VERSION = 1
_MANIFEST = "manifest.json"
# RuntimeError is how zipfile meets a flag or a method that it does not know.
_OF_DAMAGE = (
    zipfile.BadZipFile,
    zlib.error,
    EOFError,
    OSError,
    KeyError,
    RuntimeError,
    TypeError,
    ValueError,
)


def write_backup(path: Path, exports: Iterable[tuple[str, bytes]], config: dict[str, Any]) -> int:
    """Return how many symbols were written. An earlier file stays until this one is whole."""
    unfinished, symbols = path.with_name(f"{path.name}.part"), []
    try:
        with unfinished.open("wb") as file:
            with zipfile.ZipFile(file, "w") as archive:
                for index, (symbol, export) in enumerate(exports):
                    archive.writestr(f"{index}.state", export)
                    symbols.append(symbol)
                manifest = {"version": VERSION, "symbols": symbols, "config": config}
                archive.writestr(_MANIFEST, json.dumps(manifest, indent=1))
            file.flush()
            os.fsync(file.fileno())
        unfinished.replace(path)
    finally:
        unfinished.unlink(missing_ok=True)
    return len(symbols)


class Member(NamedTuple):
    export: StreamExport
    packed: bytes


def read_backup(path: Path) -> Iterator[Member]:
    file = path.open("rb")  # from here on, an OSError is a damaged offset or a failing disk
    try:
        with file, zipfile.ZipFile(file) as archive:
            manifest = json.loads(archive.read(_MANIFEST))
            if manifest["version"] > VERSION:
                raise NewerFormat("it", manifest["version"], VERSION)
            for index, symbol in enumerate(manifest["symbols"]):
                yield _read_member(archive, f"{index}.state", symbol)
    except _OF_DAMAGE as error:
        problem = f"it is damaged, or is not from `tickwise state export`: {error}"
        raise StateError(f"{path}: {problem}") from None
    except StateError as error:
        raise StateError(f"{path}: {error}") from None


def _read_member(archive: zipfile.ZipFile, name: str, symbol: str) -> Member:
    try:
        with archive.open(name) as file:
            packed = file.read(MAX_BYTES + 1)
        return Member(open_export(packed), packed)
    except _OF_DAMAGE as error:
        raise StateError(f"{symbol}: it is damaged: {error}") from None
    except StateError as error:
        raise StateError(f"{symbol}: {error}") from None
