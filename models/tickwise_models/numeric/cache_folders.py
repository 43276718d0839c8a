"""Where compiled kernels are kept."""

import hashlib
import os
import shutil
import sys
import tempfile
from contextlib import suppress
from functools import cache
from pathlib import Path
from types import ModuleType

import numba

_LIBRARY = __name__.partition(".")[0]


@cache
def cache_folder(module: str) -> Path | None:
    """Where a module's compiled entries are kept, or None if nowhere can be written.

    Numba notices a change to an entry's own file, but not to the kernels that it calls or the
    constants that they import. So the folder is named for all of those.
    """
    digest = hashlib.sha256(numba.__version__.encode())
    for _, reached in sorted(_modules_used(module, {}).items()):
        constants = {k: v for k, v in vars(reached).items() if isinstance(v, int | float)}
        digest.update(Path(str(reached.__file__)).read_bytes() + repr(constants).encode())
    folder = cache_root()
    return folder and folder / f"{module.rpartition('.')[2]}-{digest.hexdigest()[:16]}"


def _modules_used(name: str, found: dict[str, ModuleType]) -> dict[str, ModuleType]:
    found[name] = sys.modules[name]
    for value in list(vars(found[name]).values()):
        is_module = isinstance(value, ModuleType)
        used = value.__name__ if is_module else getattr(value, "__module__", None) or ""
        if used.startswith(f"{_LIBRARY}.") and used not in found:
            _modules_used(used, found)
    return found


@cache
def cache_root() -> Path | None:
    """With a read-only home, as in many containers, a private temporary folder serves."""
    home = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    chosen = Path(os.environ.get("NUMBA_CACHE_DIR") or Path(home, "tickwise"))
    spare = Path(tempfile.gettempdir(), f"tickwise-kernels-{os.getuid()}")
    for folder in (chosen, spare):
        with suppress(OSError):
            folder.mkdir(mode=0o700, parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=folder).close()
            found = folder.lstat()
            # The cache holds code, so in a shared folder it must be this user's alone.
            if folder is chosen or (found.st_uid == os.getuid() and not found.st_mode & 0o077):
                if folder is spare:
                    _copy_missing(chosen, spare)
                return folder
    return None


def _copy_missing(source: Path, target: Path) -> None:
    """Numba reads only a cache that it could also write, so a read-only one is copied."""
    with suppress(OSError):
        for folder in source.iterdir():
            if not (target / folder.name).exists():
                with tempfile.TemporaryDirectory(dir=target) as unfinished:
                    copy = Path(unfinished, folder.name)
                    shutil.copytree(folder, copy, copy_function=shutil.copyfile)
                    for path in (copy, *copy.rglob("*/")):
                        path.chmod(0o700)
                    copy.rename(target / folder.name)
