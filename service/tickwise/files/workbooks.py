"""Spreadsheets: xlsx, xlsb, xls and ods."""

import os
import pickle
import re
import subprocess
import sys
import tempfile
import zipfile
from collections.abc import Generator
from contextlib import closing
from pathlib import Path
from typing import IO, Any, cast

from ..errors import FileError
from .documents import from_grid
from .header import LOOKED_AT, is_data
from .limits import MIB, check_shape, check_whole
from .table import Table, cell_text

_LEAST_MEMORY, _MEMORY_RATIO = 300 * MIB, 100  # for loading: so much, and so many times its size
_LIMIT = f"the limit of {_LEAST_MEMORY // MIB} MiB plus {_MEMORY_RATIO} times its size"
_STRAY = "; a stray cell far from the table can cause this (Ctrl+End finds it)"


def check_workbook(archive: zipfile.ZipFile) -> None:
    members = archive.infolist()
    unpacked, packed = sum(m.file_size for m in members), sum(m.compress_size for m in members)
    if unpacked > _memory_for(packed):
        raise FileError(f"it unpacks to {unpacked // MIB:,} MiB, which is over {_LIMIT}")


def _memory_for(size: int) -> int:
    return _LEAST_MEMORY + _MEMORY_RATIO * size


def read_workbook(file: IO[bytes], sheet: str | None) -> Table:
    names: list[str] = []
    grids: dict[str, list[list[str]]] = {}
    with closing(_records(file, sheet)) as records:
        for kind, content in records:
            if kind == "error":
                raise FileError(f"it is not a spreadsheet that can be read: {content}")
            if kind == "names":
                names = content
                if sheet is not None and sheet not in names:
                    raise FileError(f"it has no sheet {sheet!r}, only {', '.join(names)}")
            elif kind == "sheet":
                name, height, width = content
                try:
                    check_shape(height, width)
                except FileError as error:
                    raise FileError(f"the sheet {name!r}: {error}{_STRAY}") from None
                grid = grids[name] = []
            else:
                grid += (list(map(cell_text, row)) for row in content)
    if not grids:
        raise FileError("it has no sheets")
    sizes = {name: sum(map(is_data, grid[:LOOKED_AT])) for name, grid in grids.items()}
    full = [name for name, size in sizes.items() if size >= min(3, max(sizes.values()))]
    if len(full) > 1 and any(sizes.values()):
        raise FileError(f"several sheets hold data ({', '.join(full)}); pass --sheet NAME")
    table = from_grid(grids[full[0]])
    if len(names) > 1:
        table.notes.insert(0, f"read the sheet {full[0]!r}")
    return table


def _records(file: IO[bytes], sheet: str | None) -> Generator[tuple[str, Any], None, None]:
    """What the loader, a process of its own, makes of the file."""
    with tempfile.TemporaryFile() as copy, tempfile.TemporaryFile() as errors:
        while block := file.read(MIB):
            copy.write(block)
            check_whole(copy.tell(), "a workbook")
        memory = _memory_for(copy.tell())
        copy.seek(0)
        loader = [sys.executable, "-P", str(Path(__file__).with_name("workbook_loader.py"))]
        with subprocess.Popen(
            [*loader, str(memory), *([sheet] if sheet else [])],
            stdin=copy,
            stdout=subprocess.PIPE,
            stderr=errors,
            env=os.environ | {"PYTHONPATH": os.pathsep.join(filter(None, sys.path))},
        ) as process:
            try:
                while True:
                    yield pickle.load(cast(IO[bytes], process.stdout))
            except (EOFError, pickle.UnpicklingError):
                status = process.wait()
            finally:
                process.kill()
        errors.seek(0)
        said = errors.read().decode(errors="replace").strip()
    if status and re.search("memory allocation|MemoryError|capacity overflow", said):
        raise FileError(f"loading it takes more memory than {_LIMIT}{_STRAY}")
    if status:
        yield "error", said.rpartition("\n")[2] or f"its loader ended with status {status}"
