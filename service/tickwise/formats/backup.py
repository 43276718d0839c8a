"""The file of `tickwise state export`: a zip of a manifest and one export for each symbol."""

import json
import os
import zipfile
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

from ..errors import NewerFormat, StateError
from .export import StreamExport, open_export

VERSION = 1
_MANIFEST = "manifest.json"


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


def read_backup(path: Path) -> Iterator[StreamExport]:
    try:
        with zipfile.ZipFile(path) as archive:
            manifest = json.loads(archive.read(_MANIFEST))
            if manifest["version"] > VERSION:
                raise NewerFormat("it", manifest["version"], VERSION)
            for index in range(len(manifest["symbols"])):
                yield open_export(archive.read(f"{index}.state"))
    except (zipfile.BadZipFile, KeyError, TypeError, ValueError) as error:
        problem = f"it is damaged, or is not from `tickwise state export`: {error}"
        raise StateError(f"{path}: {problem}") from None
    except StateError as error:
        raise StateError(f"{path}: {error}") from None
