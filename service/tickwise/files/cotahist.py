"""B3's history of quotes, COTAHIST, whose fields have fixed places."""

import re
from collections.abc import Callable, Iterator
from typing import TextIO

from .limits import some_lines
from .table import Chunk, Table, cell_text, columns_of

_LABELS = ("date", "symbol", "open", "high", "low", "close", "volume")
_DATE, _TICKER, _MARKET = slice(2, 10), slice(12, 24), slice(24, 27)
_PRICES = slice(56, 69), slice(69, 82), slice(82, 95), slice(108, 121)  # in cents
_QUANTITY, _LOT = slice(152, 170), slice(210, 217)  # a price is for `_LOT` shares
_FORWARDS = "030"  # which have a row for each term
_CHUNK_LINES = 20_000


def is_cotahist(start: str) -> bool:
    return bool(re.match(r"00cotahist|01(19|20)\d{8}.{44}\d{91}", start, re.IGNORECASE))


def read_cotahist(open_text: Callable[[], TextIO]) -> Table:
    def chunks() -> Iterator[Chunk]:
        with open_text() as file:
            row = 1
            while lines := list(some_lines(file, _CHUNK_LINES)):
                yield Chunk(row, columns_of(list(map(_cells, lines)), len(_LABELS)))
                row += len(lines)

    notes = ["it is B3's COTAHIST, whose prices are not adjusted for splits or dividends"]
    return Table([[label] for label in _LABELS], chunks, notes=notes)


def _cells(line: str) -> list[str]:
    if not line.startswith("01") or line[_MARKET] == _FORWARDS:
        return []
    lot = int(line[_LOT]) if line[_LOT].isdecimal() else 0
    is_whole = len(line) >= _QUANTITY.stop
    prices = [
        cell_text(int(line[at]) / (100 * (lot or 1))) if is_whole and line[at].isdecimal() else "?"
        for at in _PRICES
    ]
    return [line[_DATE], line[_TICKER].strip(), *prices, line[_QUANTITY]]
