"""Numbers as people write them: either decimal mark, thousands marks, currencies, gaps."""

import math
import re
import unicodedata
from collections.abc import Iterable

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from .table import Column, as_array, as_text, text_column

_GAPS = frozenset({"null", "nan", "na", "n/a", "n.a.", "n/d", "nd", "n.d.", "none", "nil", "nat"})
_USUAL_GAPS = text_column(["", ".", "-", "null", "NULL", "NA", "N/A", "#N/A", "None"])
_CURRENCY = r"(?:[A-Z]{0,3}[$€£¥₹₩₽₺₿元円]|[A-Z]{3,4}|kr\.?|zł|Fr\.?|Rs\.?)"
_OTHER_MARKS = "'\u2019 \u00a0\u202f\u2009"  # of thousands
_MINUS = "-\u2212\u2013"
_NUMBER = re.compile(
    rf"""(?P<open>\()?\s*(?P<sign>[{_MINUS}+])?\s*(?:{_CURRENCY}\s*)?(?P<late_sign>[{_MINUS}])?
    (?P<digits>\d(?:[\d.,]|[{_OTHER_MARKS}](?=\d{{3}}))*|[.,]\d+)(?P<exponent>[eE][-+]?\d+)?
    (?P<last_sign>-)?\s*(?:(?P<times>[kKMB])|%|{_CURRENCY})?\s*(?(open)\))""",
    re.VERBOSE,
)
_GROUP_MARKS = re.compile(f"[{_OTHER_MARKS}]")
_SHAPES = {
    ".": re.compile(r"(\d*|[1-9]\d{0,2}(,\d{2,3})*,\d{3})(\.\d*)?"),
    ",": re.compile(r"(\d*|[1-9]\d{0,2}(\.\d{3})+)(,\d*)?"),
}
_POWERS = {"k": 3, "K": 3, "M": 6, "B": 9}
_NUMBER_LIKE = rf"^\D{{0,7}}\d[\d.,{_OTHER_MARKS}]*\D{{0,6}}$"  # with no exponent


def bare(text: str) -> str:
    """A cell without the padding, or the quoting that tells a spreadsheet that it is text."""
    text = text if text.isascii() else unicodedata.normalize("NFKC", text)
    return text.strip().removeprefix("=").strip("\"' \t\ufeff\u200b\u200e\u200f")


def is_gap(text: str) -> bool:
    text = bare(text)
    return text.lower() in _GAPS or text.startswith("#") or not any(map(str.isalnum, text))


def is_number(text: str) -> bool:
    return any(math.isfinite(read_number(text, mark)) for mark in ".,")


def read_number(text: str, decimal: str) -> float:
    """NaN if it is not a number with that decimal mark."""
    match = _NUMBER.fullmatch(bare(text))
    if not match:
        return math.nan
    digits = _GROUP_MARKS.sub("", match["digits"])
    if match["exponent"] and "," not in digits:
        decimal = "."
    if not _SHAPES[decimal].fullmatch(digits):
        return math.nan
    digits = digits.replace("," if decimal == "." else ".", "").replace(",", ".")
    power = int((match["exponent"] or "e0")[1:6]) + _POWERS.get(match["times"], 0)
    signs = [match[name] for name in ("open", "sign", "late_sign", "last_sign")]
    return float(f"{'-' * any(sign and sign != '+' for sign in signs)}{digits}e{power}")


def read_numbers(column: Column, decimal: str) -> NDArray[np.float64]:
    """NaN wherever there is no finite number."""
    if pa.types.is_float32(column.type) or pa.types.is_decimal(column.type):
        column, decimal = pc.cast(column, pa.string()), "."  # keeps 5.07 from becoming 5.0700002
    try:
        if decimal == "," and pa.types.is_string(column.type):
            raise pa.ArrowInvalid
        numbers = _cast(column)
    except (pa.ArrowInvalid, pa.ArrowNotImplementedError):
        coded = as_text(column).dictionary_encode()
        distinct = [read_number(text, decimal) for text in coded.dictionary.to_pylist()]
        numbers = np.array(distinct, float)[coded.indices.to_numpy()]
    return np.where(np.isfinite(numbers), numbers, np.nan)


def _cast(column: Column) -> NDArray[np.float64]:
    """The quick way, for a column of plain numbers with or without gaps."""
    if pa.types.is_string(column.type):
        gaps = pc.is_in(column, _USUAL_GAPS)
        column = pc.if_else(gaps, None, column) if pc.any(gaps).as_py() else column
    return as_array(pc.cast(column, pa.float64(), safe=False), np.nan)


def _proof(mark: str, other: str) -> str:
    """Matches a number in which `mark` can only be the decimal mark."""
    decimal, thousands = re.escape(mark), re.escape(other)
    return "|".join(
        [
            rf"\d[{thousands}{_OTHER_MARKS}]\d{{3}}{decimal}\d",  # it follows a thousands mark
            rf"\d{thousands}\d{{2,3}}{thousands}\d",  # the other mark repeats
            rf"\d{decimal}\d{{1,2}}([^\d.,]|$)|\d{decimal}\d{{4}}",  # not three digits after it
            rf"(^|[^\d.,])0{decimal}\d|^-?{decimal}\d",  # nothing, or zero, before it
            rf"\d{{4}}{decimal}\d",  # more than three digits before it
        ]
    )


def marks_shown(columns: Iterable[Column]) -> tuple[dict[str, str], str | None]:
    """A cell that proves each decimal mark, and one whose mark could be of either kind."""
    proofs: dict[str, str] = {}
    doubt = None
    for column in columns:
        if not pa.types.is_string(column.type):
            continue
        cells = pc.unique(column)
        cells = cells.filter(pc.match_substring_regex(cells, r"[.,]\d"))
        cells = cells.filter(pc.match_substring_regex(cells, _NUMBER_LIKE))
        for mark, other in (".,", ",."):
            proving = cells.filter(pc.match_substring_regex(cells, _proof(mark, other)))
            if len(proving):
                proofs.setdefault(mark, proving[0].as_py())
        doubt = doubt or (cells[0].as_py() if len(cells) else None)
    return proofs, doubt
