"""Patterns of symbols: `*` matches any run of characters, and nothing else is special."""

import fnmatch
import re
from collections.abc import Callable

from .tick_fields import MAX_SYMBOL


def is_pattern(name: str) -> bool:
    return "*" in name


def matcher(pattern: str) -> Callable[[str], object]:
    """Raise ValueError if no symbol could match it.

    >>> [bool(matcher("*/US[D]?")(symbol)) for symbol in ("BTC/US[D]?", "BTC/USDT")]
    [True, False]
    """
    if not pattern.isprintable() or len(pattern.replace("*", "")) > MAX_SYMBOL:
        raise ValueError(
            f"{pattern[:80]!r} can match no symbol, which is printable text of up to "
            f'{MAX_SYMBOL} characters. Write one like "*/USDT"'
        )
    return re.compile(fnmatch.translate(re.sub(r"[?[]", r"[\g<0>]", pattern))).match
