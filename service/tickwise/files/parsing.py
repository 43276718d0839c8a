"""Turns a table's chunks into rows of times and values, and accounts for each row left out."""

from collections import Counter, defaultdict
from dataclasses import dataclass
from functools import reduce
from typing import Any
from unicodedata import normalize

import numpy as np
import pyarrow.compute as pc
from numpy.typing import NDArray

from ..core.tick_fields import MAX_VALUE
from ..errors import FileError
from .choice import Choice
from .formats import Times, time_column
from .numbers import bare, is_gap, is_number, read_number, read_numbers
from .sides import SIDE_ROLES, read_sides
from .spool import Spool
from .stamps import MISSING, joined, read_stamps
from .table import Chunk, Column, as_text, cell_text

_MOST_SERIES = 100_000  # a column with more texts is not what tells series apart


@dataclass
class _Skipped:
    count: int
    row: int
    cell: str


class Parser:
    def __init__(
        self, choice: Choice, order: str | None, decimal: str, zone: str | None, times: Times
    ) -> None:
        self._choice, self._order, self._decimal, self._zone = choice, order, decimal, zone
        self._times = times
        names = ["time", "value", *choice.optional, *["bid", "ask"] * (len(choice.values) > 1)]
        names += [f"inputs.{name}" for name in choice.inputs]
        kinds = ["<i8" if name in ("time", "known", "symbol") else "<f8" for name in names]
        keys = [(f"key.{index}", "<i4") for index in choice.keys]
        self.spool = Spool(np.dtype([*zip(names, kinds, strict=True), *keys]))
        self.symbols: dict[str, int] = {}
        self.keys: dict[int, dict[str, int]] = {index: {} for index in choice.keys}
        self.timed: Counter[int] = Counter()  # rows with a time of day, by symbol, or under 0
        self.zoneless, self.carried, self.unwanted = False, 0, 0
        self.ignored: Counter[str] = Counter()  # optional cells that could not be read, by role
        self._sides = [np.nan, np.nan]  # the latest bid and ask
        self._skipped: dict[str, _Skipped] = {}
        # By symbol, of the rows that have one and are wanted.
        self.skipped_of: dict[str, dict[str, _Skipped]] = defaultdict(dict)

    def add(self, chunk: Chunk) -> None:
        choice, times = self._choice, time_column(chunk, self._choice)
        stamps = self._times.read(chunk, times, self._order, self._zone)
        self.zoneless |= stamps.zoneless
        rows = np.zeros(len(times), self.spool.dtype)
        rows["time"] = stamps.times
        self._read_values(chunk, rows)
        self._read_optional(chunk, rows)
        if "known" in choice.optional:
            known = joined([chunk.columns[choice.optional["known"]]])
            rows["known"] = read_stamps(known, self._order, self._zone).times
        timed = stamps.times != MISSING
        kept = timed & (np.abs(rows["value"]) <= MAX_VALUE)
        if not kept.all():
            self._account(chunk, times, timed, kept)
        for index, text in choice.where.items():
            is_wanted = _codes(chunk.columns[index], {text: 0}) == 0
            self.unwanted += int((kept & ~is_wanted).sum())
            kept &= is_wanted
        if "symbol" in choice.optional:
            kept &= self._read_symbols(chunk, rows, kept)
            counts = np.bincount(rows["symbol"][kept & stamps.timed])
            self.timed.update(dict(enumerate(counts.tolist())))
        else:
            self.timed[0] += int(np.count_nonzero(kept & stamps.timed))
        for index, codes in self.keys.items():
            if len(codes) <= _MOST_SERIES:
                rows[f"key.{index}"] = _codes(chunk.columns[index], codes)
        self.spool.add(rows if kept.all() else rows[kept])

    def _read_symbols(
        self, chunk: Chunk, rows: NDArray[Any], kept: NDArray[np.bool_]
    ) -> NDArray[np.bool_]:
        """Returns which rows have one."""
        column = chunk.columns[self._choice.optional["symbol"]]
        is_named: NDArray[np.bool_] = _codes(column, {"": 0}) != 0
        for row in np.flatnonzero(kept & ~is_named).tolist():
            _skip(self._skipped, "with no symbol", chunk.first_row + row, "")
        rows["symbol"][kept & is_named] = _codes(column.filter(kept & is_named), self.symbols)
        return is_named

    def _read_optional(self, chunk: Chunk, rows: NDArray[Any]) -> None:
        inputs = {f"inputs.{name}": index for name, index in self._choice.inputs.items()}
        for role, index in (self._choice.optional | inputs).items():
            if role in SIDE_ROLES:
                words = self._choice.vendor.sides
                rows[role], unknown = read_sides(chunk.columns[index], role, words)
                self.ignored["side"] += unknown
            elif role not in ("known", "symbol"):
                numbers = self._numbers(chunk, index)
                least = 0.0 if role.endswith("_size") else -MAX_VALUE
                is_unfit = (numbers < least) | (numbers > MAX_VALUE)
                rows[role] = np.where(is_unfit, np.nan, numbers)
                self.ignored[role] += int(is_unfit.sum())

    def _numbers(self, chunk: Chunk, index: int) -> NDArray[np.float64]:
        numbers = read_numbers(chunk.columns[index], self._decimal)
        return self._choice.vendor.coding(index).decode(numbers)

    def _is_missing(self, value: str) -> bool:
        """Whether it is a gap, or the vendor's mark for one."""
        if is_gap(value):
            return True
        coding = self._choice.vendor.coding(self._choice.values[0])
        number = np.array([read_number(value, self._decimal)])
        is_mark = np.isfinite(number[0]) and np.isnan(coding.decode(number)[0])
        return bool(is_mark) or bare(value) in coding.missing

    def _read_values(self, chunk: Chunk, rows: NDArray[Any]) -> None:
        sides = [self._numbers(chunk, index) for index in self._choice.values]
        if len(sides) == 1:
            rows["value"] = sides[0]
            return
        # MetaTrader leaves out the side of a quote that has not changed.
        quoted = ~np.isnan(sides).all(axis=0)
        if "symbol" not in self._choice.optional and not self._choice.vendor.roles:
            self.carried += int((quoted & np.isnan(sides).any(axis=0)).sum())
            for index, side in enumerate(sides):
                known = np.concatenate([[self._sides[index]], side])
                latest = np.maximum.accumulate(np.where(np.isnan(known), 0, np.arange(len(known))))
                sides[index], self._sides[index] = known[latest][1:], known[latest][-1]
        rows["bid"], rows["ask"] = bid, ask = sides
        rows["value"] = np.where(quoted & ((bid == 0) == (ask == 0)), (bid + ask) / 2, np.nan)

    def _account(
        self, chunk: Chunk, times: Column, timed: NDArray[np.bool_], kept: NDArray[np.bool_]
    ) -> None:
        left_out = np.flatnonzero(~kept)
        if "symbol" not in self._choice.optional:  # a wide table has very many empty cells
            cells = as_text(chunk.columns[self._choice.values[0]].take(left_out))
            is_empty = timed[left_out] & pc.equal(cells, "").to_numpy(zero_copy_only=False)
            is_empty[is_empty.argmax()] = False  # the first is the note's example
            left_out, more = left_out[~is_empty], int(is_empty.sum())
        else:
            more = 0
        texts = [as_text(c.take(left_out)) for c in chunk.columns]
        filled = reduce(pc.or_, (pc.match_substring_regex(text, r"\S") for text in texts))
        stamps = as_text(times.take(left_out)).to_pylist()
        values = texts[self._choice.values[0]].to_pylist()
        for row, is_filled, stamp, value, symbol in zip(
            left_out, filled.to_pylist(), stamps, values, self._wanted_symbols(texts), strict=True
        ):
            if not is_filled:
                continue
            if not timed[row]:
                self._refuse_other_header(value.strip(), chunk.first_row + int(row))
                is_note = not is_number(value)
                why, cell = "with no time" if is_note else "with an unreadable time", stamp
            elif len(self._choice.values) > 1 or self._is_missing(value):
                why, cell = "with no value", value
            else:
                why, cell = "with an unreadable value", value
            _skip(self._skipped, why, chunk.first_row + int(row), cell)
            if symbol and why != "with no time":
                _skip(self.skipped_of[symbol], why, chunk.first_row + int(row), cell)
        if more:
            self._skipped["with no value"].count += more

    def _refuse_other_header(self, value: str, row: int) -> None:
        """Files that were joined may have their columns in different orders."""
        own = self._choice.labels[self._choice.values[0]]
        if value != own and value in self._choice.labels:
            raise FileError(
                f"row {row} is a header with {value!r} in place of {own!r}; split it there"
            )

    def _wanted_symbols(self, texts: list[Column]) -> list[str]:
        """Each row's symbol; or "" if it has none, or --where leaves it out."""
        if "symbol" not in self._choice.optional:
            return [""] * len(texts[0])
        names = {"": 0}
        codes = _codes(texts[self._choice.optional["symbol"]], names)
        for index, text in self._choice.where.items():
            codes[_codes(texts[index], {text: 0}) != 0] = 0
        return list(np.array(list(names), object)[codes])

    def notes(self) -> list[str]:
        """Also refuses a file of which so much was unreadable that the rest cannot be trusted."""
        return [*self._checked(self._skipped, self.spool.count), *self.general_notes()]

    def notes_on(self, symbol: str, count: int) -> list[str]:
        """The same of one symbol's skipped rows, beside the `count` that were kept."""
        return self._checked(self.skipped_of.get(symbol, {}), count)

    def unnamed_notes(self) -> list[str]:
        """On the skipped rows that are no symbol's."""
        named = Counter[str]()
        for skipped in self.skipped_of.values():
            named.update({why: each.count for why, each in skipped.items()})
        rest = Counter({why: each.count for why, each in self._skipped.items()}) - named
        return [f"skipped {n:,} row{'s' * (n > 1)} {why}" for why, n in rest.items()]

    def _checked(self, skipped: dict[str, _Skipped], kept: int) -> list[str]:
        notes = {
            why: f"skipped {s.count:,} row{'s' * (s.count > 1)} {why} "
            f"(first at row {s.row}: {s.cell!r})"
            for why, s in skipped.items()
        }
        for why, flags in (
            ("with an unreadable time", "--time-column and --date-order"),
            ("with an unreadable value", "--column and --decimal"),
        ):
            count = skipped[why].count if why in skipped else 0
            if count > max(3, 0.05 * kept) or (count and not kept):
                raise FileError(f"it has{notes[why].removeprefix('skipped')}; see {flags}")
        if self.unwanted and not self.spool.count:
            raise FileError("--where: no row has that")
        if not kept:
            raise FileError("; ".join(["no row has a time and a value", *notes.values()]))
        return list(notes.values())

    def general_notes(self) -> list[str]:
        unread = (
            f"left out {n:,} unreadable cells of {role}" for role, n in (+self.ignored).items()
        )
        unwanted = [f"left out {self.unwanted:,} rows by --where"] if self.unwanted else []
        return [*unread, *unwanted]


def _skip(skipped: dict[str, _Skipped], why: str, row: int, cell: Any) -> None:
    if why not in skipped:
        skipped[why] = _Skipped(0, row, bare(cell_text(cell))[:40])
    skipped[why].count += 1


def _codes(column: Column, known: dict[str, int]) -> NDArray[np.int64]:
    """A number for each cell's text. Those that are new are added to `known`."""
    coded = as_text(column).dictionary_encode()
    names = [normalize("NFC", name.strip()) for name in coded.dictionary.to_pylist()]
    codes = [known.setdefault(name, len(known)) for name in names]
    rows: NDArray[np.int64] = np.array(codes, np.int64)[coded.indices.to_numpy()]
    return rows
