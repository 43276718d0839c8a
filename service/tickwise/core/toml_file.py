"""Reads a TOML file, within limits of size and depth."""

import re
import tomllib
from itertools import accumulate
from pathlib import Path
from typing import Any

from ..errors import ConfigError

MAX_BYTES = 4 * 2**20
MAX_DEPTH = 32
MAX_VALUES = 200_000

_STRING_OR_COMMENT = re.compile(
    r""""{3}(?:[^"\\]|\\.|"{1,2}(?!"))*+"{0,5}|"(?:[^"\\\n]|\\.)*+"?"""
    r"""|'{3}(?:[^']|'{1,2}(?!'))*+'{0,5}|'[^'\n]*+'?|#[^\n]*+""",
    re.DOTALL,
)
_DEEP_KEY = re.compile(rf"(?:\.[\w \t-]*+){{{MAX_DEPTH}}}")


def read_toml(path: Path) -> dict[str, Any]:
    try:
        with path.open("rb") as file:
            return parse_toml(file.read(MAX_BYTES + 1))
    except OSError as error:
        raise ConfigError(error.strerror) from None


def parse_toml(content: bytes) -> dict[str, Any]:
    try:
        if len(content) > MAX_BYTES:
            raise ConfigError(f"it is over the limit of {MAX_BYTES >> 20} MiB")
        text = re.sub("\r\n?", "\n", content.decode("utf-8-sig"))
        _check_shape(text)
        return tomllib.loads(text)
    except UnicodeDecodeError:
        raise ConfigError("it is not UTF-8 text") from None
    except ValueError as error:  # not TOML, or a number of thousands of digits
        raise ConfigError(error) from None


def _check_shape(text: str) -> None:
    """Beforehand: tomllib recurses into brackets, and a dotted key costs it its length squared."""
    bare = _STRING_OR_COMMENT.sub("", text)
    if bare.count("=") + bare.count(",") > MAX_VALUES:
        raise ConfigError(f"it has more values than the limit of {MAX_VALUES:,}")
    depths = accumulate(1 if mark in "[{" else -1 for mark in re.findall(r"[][{}]", bare))
    if max(depths, default=0) > MAX_DEPTH or _DEEP_KEY.search(bare):
        raise ConfigError(f"it is nested deeper than the limit of {MAX_DEPTH} levels")
