"""Opens a file as a table, going by what is in it and not by its name."""

import bz2
import codecs
import gzip
import io
import lzma
import math
import re
import shutil
import tempfile
import zipfile
from collections.abc import Callable
from contextlib import ExitStack
from pathlib import Path
from typing import IO, Any, TextIO

from ..errors import FileError
from .cotahist import is_cotahist, read_cotahist
from .delimited import read_delimited
from .documents import REMARKS, read_json
from .hints import Hints
from .limits import MAX_WHOLE, MIB, LineTooLong, Text, Unpacked
from .names import role_of
from .table import Table
from .typed import read_feather, read_parquet
from .workbooks import check_workbook, read_workbook

Opener = Callable[[], IO[bytes]]

_COMPRESSED: dict[bytes, Any] = {b"\x1f\x8b": gzip, b"BZh9": bz2, b"\xfd7zX": lzma}
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}
_CODE_PAGES = {"cp1252": "Windows-1252", "gb18030": "GBK", "cp932": "Shift JIS", "cp949": "EUC-KR"}
_FIRST_BYTES = 4 * MIB
_WORKBOOK_MEMBERS = {"xl/workbook.xml", "xl/workbook.bin", "content.xml"}


def open_table(path: Path, hints: Hints, stack: ExitStack) -> Table:
    """The table can be read until `stack` closes."""
    if path.exists() and not path.is_file() and not path.is_dir():  # a pipe can be read only once
        kept = Path(stack.enter_context(tempfile.TemporaryDirectory()), "piped")
        with path.open("rb") as pipe, kept.open("wb") as copy:
            shutil.copyfileobj(pipe, copy)
        path = kept
    return _open(lambda: path.open("rb"), hints, stack, hints.sheet, path.stat().st_size)


def _open(
    opener: Opener, hints: Hints, stack: ExitStack, part: str | None, size: int, depth: int = 0
) -> Table:
    """`size` is that of the outermost file."""

    def unpacked(inner: Opener, part: str | None) -> Table:
        def limited() -> IO[bytes]:
            return io.BufferedReader(Unpacked(inner(), size), 2**16)

        return _open(limited, hints, stack, part, size, depth + 1)

    with opener() as file:
        start = file.read(4096)
    if not start.strip():
        raise FileError("it is empty")
    module = next((each for magic, each in _COMPRESSED.items() if start.startswith(magic)), None)
    if module is not None and depth < 3:
        return unpacked(lambda: module.open(stack.enter_context(opener())), part)
    if start.startswith(b"PK\x03\x04") and depth < 3:
        archive = stack.enter_context(zipfile.ZipFile(stack.enter_context(opener())))
        if not _WORKBOOK_MEMBERS.intersection(archive.namelist()):
            member = _choose_member(archive, part)
            return unpacked(lambda: archive.open(member), None)
        check_workbook(archive)
    if start.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        with opener() as file:
            return read_workbook(file, part)
    if start.startswith(b"PAR1"):
        return read_parquet(opener)
    if start.startswith((b"ARROW1", b"FEA1")):
        return read_feather(opener)
    return _open_text(opener, start, hints, part)


def _choose_member(archive: zipfile.ZipFile, name: str | None) -> str:
    paths = {member: Path(member) for member in archive.namelist() if not member.endswith("/")}
    members = [m for m, path in paths.items() if not path.name.startswith(".")]
    if name is not None:
        members = [m for m in members if name in (m, paths[m].name)] or members
    data = [m for m in members if not paths[m].name.lower().startswith(("readme", "licen"))]
    if len(data) != 1:
        raise FileError(f"it holds {len(data)} files ({', '.join(data[:8])}); pass --sheet NAME")
    if archive.getinfo(data[0]).flag_bits & 1:
        raise FileError("it needs a password; unzip it first")
    return data[0]


def _open_text(opener: Opener, start: bytes, hints: Hints, key: str | None) -> Table:
    """A long file's start is tried first, so that one over a limit is refused soon."""
    encoding = hints.encoding or _find_encoding(opener, start)
    table = _read_text(opener, start, encoding, key)
    if not hints.encoding and encoding == "utf-8" and not _is_utf8(opener):
        encoding = _find_code_page(start)
        table = _read_text(opener, start, encoding, key)
    if encoding in _CODE_PAGES and not hints.encoding:
        name = _CODE_PAGES[encoding]
        table.notes.insert(0, f"it is not UTF-8, so it was read as {name} (see --encoding)")
    return table


def _read_text(opener: Opener, start: bytes, encoding: str, key: str | None) -> Table:
    if codecs.lookup(encoding).name == "utf-8":
        encoding = "utf-8-sig"

    def open_text() -> TextIO:
        return Text(opener(), encoding, errors="replace")

    first = REMARKS.sub("", start.decode(encoding, errors="ignore")).lstrip().lower()
    if first.startswith(("<!doctype", "<html", "<?xml", "<table")):
        raise FileError("it is a web page or XML, not a table: the download may have failed")
    if is_cotahist(first):
        return read_cotahist(open_text)
    is_json = first.startswith("{") or (first[:1] == "[" and first[1:].lstrip()[:1] in '[{]"')
    return read_json(open_text, key) if is_json else read_delimited(open_text)


def _find_encoding(opener: Opener, start: bytes) -> str:
    for mark, encoding in _MARKS.items():
        if start.startswith(mark):
            return encoding
    for offset, encoding in ((1, "utf-16-le"), (0, "utf-16-be")):
        if start[offset::2].count(0) > len(start) / 3 and not start[1 - offset :: 2].count(0):
            return encoding
    return "utf-8" if _is_utf8(opener, _FIRST_BYTES) else _find_code_page(start)


def _is_utf8(opener: Opener, most_bytes: float = math.inf) -> bool:
    decoder, unbroken = codecs.getincrementaldecoder("utf-8")(), 0
    with opener() as file:
        while file.tell() < most_bytes and (block := file.read(MIB)):
            try:
                decoder.decode(block)
            except UnicodeDecodeError:
                return False
            unbroken = 0 if b"\n" in block or b"\r" in block else unbroken + len(block)
            if unbroken > MAX_WHOLE:  # even for a JSON document
                raise LineTooLong
    return True


def _find_code_page(start: bytes) -> str:
    """The one in which the file starts with labels that are known."""
    for encoding in list(_CODE_PAGES)[1:]:
        words = re.split(r"[,;|\s\"]+", start[:1000].decode(encoding, errors="replace"))
        if any(role_of(word) for word in words if word.isalpha() and not word.isascii()):
            return encoding
    return "cp1252"
