"""Checks Valkey's append-only files before it loads them, and cuts off a torn end.

Valkey itself refuses a file that ends in zeros or garbage, and drops an unfinished command
without keeping it. Its checker's `--fix` would also drop every sound write after the damage.
"""

import logging
import mmap
import os
import re
import shlex
import subprocess
import tempfile
from pathlib import Path

from ...errors import StateError

FOLDER = "appendonlydir"

_MANIFEST = "appendonly.aof.manifest"
_INCREMENT = re.compile(r"^file (\S+) seq \d+ type i$", re.MULTILINE)
_ARRAY, _STRING = re.compile(rb"\*([1-9]\d{0,9})\r\n"), re.compile(rb"\$(\d{1,10})\r\n")
_MULTI, _EXEC = b"*1\r\n$5\r\nmulti\r\n", b"*1\r\n$4\r\nexec\r\n"

_logger = logging.getLogger("tickwise")


def start_over(data_dir: Path) -> str:
    """The remedy for data that cannot be mended."""
    return (
        f"restore {data_dir} from a copy, or move it aside and load a backup "
        "with `tickwise state import`"
    )


def mend(data_dir: Path, server: Path) -> None:
    """Raise StateError, and change nothing, if the damage is not at the very end."""
    written = [path for path in _increments(data_dir) if path.is_file() and path.stat().st_size]
    for path in written:
        with path.open("rb") as file, mmap.mmap(file.fileno(), 0, prot=mmap.PROT_READ) as data:
            whole, damage = _walk(data, _checked_up_to(path, data, server))
            if whole == len(data):
                continue
            if later := written[written.index(path) + 1 :]:
                raise StateError(
                    f"{path} is damaged at byte {damage}, and {later[0].name} goes on from it; "
                    + start_over(data_dir)
                )
            if any(_end_of_command(data, at.start()) for at in _ARRAY.finditer(data, damage + 1)):
                raise StateError(
                    f"{path} is damaged at byte {damage}, and whole writes follow; "
                    f"{start_over(data_dir)}; or give up its last {len(data) - whole:,} bytes "
                    f"with `truncate -s {whole} {shlex.quote(str(path))}`"
                )
            torn = data[whole:]
        kept = _keep(torn, path)
        os.truncate(path, whole)
        _logger.warning(
            f"{path} was torn, as by a power loss, so it was cut back to its last whole command; "
            f"the {len(torn):,} bytes after that are kept in {kept.name}. "
            "Send the last seconds' ticks again"
        )


def _increments(data_dir: Path) -> list[Path]:
    """The files of commands, oldest first. Valkey checks the manifest and the snapshot itself."""
    folder = data_dir / FOLDER
    try:
        manifest = (folder / _MANIFEST).read_text(errors="replace")
    except FileNotFoundError:
        if any(path.stat().st_size for path in folder.glob("*.incr.aof")):  # Valkey would be empty
            raise StateError(f"{folder / _MANIFEST} is missing; {start_over(data_dir)}") from None
        return []
    return [folder / name for name in _INCREMENT.findall(manifest)]


def _checked_up_to(path: Path, data: mmap.mmap, server: Path) -> int:
    """How much is sound, by Valkey's checker: the server's own program, under another name.

    Some garbage makes it crash, or passes for a comment. Then it vouches for nothing.
    """
    said = subprocess.run(["valkey-check-aof", path], executable=server, capture_output=True).stdout
    found = re.search(rb"ok_up_to=(\d+)", said)
    end = int(found[1]) if found else 0
    return end if data[max(end - 2, 0) : end] == b"\r\n" else 0


def _walk(data: mmap.mmap, at: int) -> tuple[int, int]:
    """Where the last whole write ends, and the last whole command: a transaction is one write."""
    whole, in_transaction = at, False
    while end := _end_of_command(data, at):
        if end - at <= len(_MULTI) and (command := data[at:end].lower()) in (_MULTI, _EXEC):
            in_transaction = command == _MULTI
        at = end
        if not in_transaction:
            whole = at
    return whole, at


def _end_of_command(data: mmap.mmap, at: int) -> int | None:
    if not (array := _ARRAY.match(data, at)):
        return None
    at = array.end()
    for _ in range(int(array[1])):
        if not (string := _STRING.match(data, at)):
            return None
        at = string.end() + int(string[1]) + 2
        if data[at - 2 : at] != b"\r\n":
            return None
    return at


def _keep(torn: bytes, path: Path) -> Path:
    kept = None
    try:
        descriptor, name = tempfile.mkstemp(prefix=f"{path.name}.torn-", dir=path.parent)
        kept = Path(name)
        with open(descriptor, "wb") as file:
            file.write(torn)
            file.flush()
            os.fsync(descriptor)
    except OSError as error:
        if kept:
            kept.unlink()
        raise StateError(
            f"{path} has a torn end, which cannot be set aside: {error.strerror}; "
            f"make room for {len(torn):,} bytes there, and start again"
        ) from None
    return kept
