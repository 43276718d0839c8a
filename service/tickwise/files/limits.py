"""Limits on what a file may ask of memory and time. They are far above real use."""

import io
from collections.abc import Iterator
from typing import IO, Any

from ..errors import FileError

MIB = 2**20
MAX_LINE = 16_000_000  # characters
MAX_COLUMNS = 20_000
MAX_CELLS = 25_000_000  # in memory at once, counting the empty ones
MAX_WHOLE = 256 * MIB  # of a JSON document or a workbook, which is loaded whole
MAX_RATIO = 200  # of unpacked to packed size, once the first is over MAX_WHOLE
JSON_DEPTH = 100  # it is always read this deep; the interpreter's stack sets the true limit


class LineTooLong(FileError):
    def __init__(self) -> None:
        super().__init__(f"a line is longer than the limit of {MAX_LINE:,} characters")


def check_shape(rows: int, columns: int) -> None:
    if columns > MAX_COLUMNS:
        raise FileError(f"it has {columns:,} columns, and the limit is {MAX_COLUMNS:,}")
    if rows * columns > MAX_CELLS:
        raise FileError(
            f"{rows:,} rows of {columns:,} columns are over the limit of {MAX_CELLS:,} cells, "
            "counting the empty ones"
        )


def check_ratio(unpacked: int, packed: int) -> None:
    if unpacked > max(MAX_WHOLE, MAX_RATIO * packed):
        raise FileError(
            f"it unpacks to over {MAX_WHOLE // MIB} MiB and over the limit of {MAX_RATIO} times "
            "its size"
        )


def check_whole(size: int, kind: str) -> None:
    if size > MAX_WHOLE:
        raise FileError(
            f"{kind} is loaded whole, and this is over the limit of {MAX_WHOLE // MIB} MiB; "
            "CSV, JSON Lines and Parquet can be of any length"
        )


def rows_at_once(usual: int, columns: int) -> int:
    """Fewer of a wide table."""
    return min(usual, MAX_CELLS // 5 // max(columns, 1))


def some_lines(file: IO[str], count: int) -> Iterator[str]:
    """The next `count` lines, or fewer if they are very long."""
    size = 0
    while count and size < MAX_LINE and (line := file.readline()):
        count, size = count - 1, size + len(line)
        yield line


class Text(io.TextIOWrapper):
    """Text whose lines are not read past the limit."""

    def readline(self, size: int = MAX_LINE + 1, /) -> str:  # type: ignore[override]
        if len(line := super().readline(size)) > MAX_LINE:
            raise LineTooLong
        return line


class Unpacked(io.RawIOBase):
    """The content of a compressed file of `packed` bytes, which is not read past the limit."""

    def __init__(self, content: IO[bytes], packed: int) -> None:
        self._content, self._packed = content, packed

    def readinto(self, buffer: Any) -> int:
        check_ratio(self._content.tell(), self._packed)
        block = self._content.read(len(buffer))
        buffer[: len(block)] = block
        return len(block)

    def seek(self, offset: int, whence: int = io.SEEK_SET, /) -> int:
        while whence == io.SEEK_END and self.read(MIB):  # to find the end is to unpack it all
            pass
        return self._content.seek(offset, whence)

    def tell(self) -> int:
        return self._content.tell()

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def close(self) -> None:
        self._content.close()
        super().close()
