"""Times of day that are written as one whole number, in a column beside the date."""

import re
from collections.abc import Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ..core.times import DAY, MILLISECOND
from .dates import read_clock
from .numbers import read_numbers
from .table import Column

_MILLISECONDS = "milliseconds since midnight"
_ZERO_FRACTION = r"[.,]0+$"  # which a column of floats adds


def clock_form(texts: Sequence[str], spans_days: bool) -> str | None:
    """How a sample of the column is written, if it holds such times."""
    texts = [re.sub(_ZERO_FRACTION, "", text) for text in texts]
    whole, odd = sorted(filter(str.isdecimal, texts), key=len), len(texts) // 20
    if not texts or len(whole) < len(texts) - odd:
        return None
    texts = [text for text in whole if len(text) <= len(whole[-1 - odd]) + 1]
    width, numbers = max(map(len, texts)), list(map(int, texts))
    # The first minutes after midnight are as short in hhmmss.
    if width <= 4 and (spans_days or min(numbers) >= 100) and _are_clocks(texts, 4):
        return "hhmm"
    if width <= 6:
        return "hhmmss"
    if width <= 9 and _are_clocks(texts, 9):
        return "hhmmssfff"
    return _MILLISECONDS if max(numbers) <= DAY // MILLISECOND else None


def _are_clocks(texts: Sequence[str], width: int) -> bool:
    return all(read_clock(text.zfill(width)) for text in texts)


def as_compact_clocks(column: Column, form: str) -> Column:
    """As texts like 093000, with any milliseconds after that."""
    column = pc.replace_substring_regex(column, _ZERO_FRACTION, "")
    if form == "hhmm":
        return pc.binary_join_element_wise(pc.utf8_lpad(column, 4, "0"), "00", "")
    if form != _MILLISECONDS:
        return pc.utf8_lpad(column, len(form), "0")
    counts = read_numbers(column, ".")
    is_in_day = (counts >= 0) & (counts <= DAY // MILLISECOND)
    hours, rest = np.divmod(np.where(is_in_day, counts, 0).astype(np.int64), 3_600_000)
    minutes, rest = np.divmod(rest, 60_000)
    digits = pc.cast(pa.array(hours * 10**7 + minutes * 10**5 + rest), pa.string())
    return pc.if_else(is_in_day, pc.utf8_lpad(digits, 9, "0"), "?")
