"""Reads a source from end to end, and says how it was understood."""

import csv
import lzma
import os
import zipfile
import zlib
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
import pyarrow as pa

from ..core.series import Rows, Series
from ..core.ticks import MAX_SYMBOL, check_symbol
from ..core.times import DAY
from ..errors import FileError
from .columns import Choice, choose_columns
from .formats import decide_decimal, time_column
from .hints import Hints
from .parsing import Parser
from .sides import SIDE_ROLES
from .sources import open_table
from .spool import Spool
from .stamps import NeedsOrder, decide_order
from .table import Table, cell_text
from .typed import read_pandas

_DAMAGE = (EOFError, zipfile.BadZipFile, zlib.error, lzma.LZMAError, csv.Error, pa.ArrowException)
_NO_HINTS = Hints()
_PERIODS = ((5, "daily"), (20, "weekly"), (60, "monthly"), (200, "quarterly"))  # below so many days
_OPTIONAL = ("high", "low", "volume", "known", "bid", "ask", "bid_size", "ask_size")

InputsOf: TypeAlias = Callable[[str], Sequence[str]]


def read(
    source: Any,
    symbol: str | None = None,
    hints: Hints = _NO_HINTS,
    *,
    mixed: bool = False,
    inputs_of: InputsOf = lambda _: (),
) -> Series:
    """Read a path, or a pandas Series or DataFrame, or raise FileError.

    `symbol` names the series, and picks it where the source has several. With `mixed`, a source
    with several symbols is read whole instead. `inputs_of` gives a symbol's `inputs` setting.
    """
    is_path = isinstance(source, str | os.PathLike)
    if not (is_path or hasattr(source, "iloc")):
        raise FileError(f"a source is a path, a Series or a DataFrame, not {type(source).__name__}")
    title = str(source) if is_path else "the pandas object"
    try:
        with ExitStack() as stack:
            table = open_table(Path(source), hints, stack) if is_path else read_pandas(source)
            name = _stem(Path(source)) if is_path else getattr(source, "name", None)
            name = name if isinstance(name, str) else ""
            return _read_table(table, symbol, name, hints, mixed, inputs_of)
    except FileError as error:
        raise FileError(f"{title}: {error}") from None
    except OSError as error:
        raise FileError(f"{title}: {error.strerror or f'it is damaged: {error}'}") from None
    except _DAMAGE as error:
        raise FileError(
            f"{title}: it is damaged or cut short: {' '.join(str(error).split())}"
        ) from None


def _stem(path: Path) -> str:
    return (
        Path(path.stem).stem if path.suffix.lower() in (".gz", ".zip", ".bz2", ".xz") else path.stem
    )


def _read_table(
    table: Table, symbol: str | None, name: str, hints: Hints, mixed: bool, inputs_of: InputsOf
) -> Series:
    first = next(iter(table.chunks()), None)
    if first is None or not first.columns:
        raise FileError("it has no rows")
    hinted = hints.inputs.split(",") if hints.inputs else []
    choice = choose_columns(table, first, hints, symbol, hinted or inputs_of(symbol or name))
    if "symbol" in choice.optional and not (symbol or hinted):  # so the file names its stream
        named = cell_text(first.columns[choice.optional["symbol"]][0].as_py()).strip()
        choice = choose_columns(table, first, hints, symbol, inputs_of(named))
    if hinted and choice.lacking:
        raise FileError(f"--inputs: no column is named {choice.lacking[0]!r}")
    decimal, about_marks = (hints.decimal, None) if hints.decimal else decide_decimal(table, choice)

    def parse(order: str | None) -> Parser:
        parser = Parser(choice, order, decimal, hints.zone)
        for chunk in table.chunks():
            parser.add(chunk)
        return parser

    try:  # most large files have ISO times or epochs, and need no pass to find their dates' order
        parser, about_dates = parse(hints.date_order or None), None
    except NeedsOrder:
        order, about_dates = decide_order(time_column(chunk, choice) for chunk in table.chunks())
        parser = parse(order)
    notes = [_describe(table, choice), *table.notes, about_dates, about_marks, *parser.notes()]
    notes += [f"it has no column for the input {lacking!r}" for lacking in choice.lacking]
    if parser.zoneless:
        notes.append("its times have no zone, so they were taken as UTC (see --zone)")
    if parser.carried:
        notes.append(
            f"{parser.carried:,} quotes have one side only, and keep the other from before"
        )

    spool, names = parser.spool, list(parser.symbols)
    if len(names) > 1 and (symbol or not mixed):
        if symbol not in names:
            shown = ", ".join(names[:12]) + ", ..." * (len(names) > 12)
            raise FileError(f"it holds {len(names)} symbols ({shown}); pick one with --symbol")
        spool = spool.only(parser.symbols[symbol])
        notes.append(f"left out {parser.spool.count - spool.count:,} rows of other symbols")
    several = np.array(names, object) if len(names) > 1 and not symbol else None
    spool, about_order = spool.in_order()
    notes.append(about_order)
    period = None
    if parser.midnights and "known" not in choice.optional:
        period, repeats = _period(spool)
        if repeats and several is None:
            notes.append(f"{repeats:,} of its rows repeat a date, and each is a step")

    def rows() -> Iterator[Rows]:
        for part in spool.chunks():
            present = part.dtype.names or ()
            optional: dict[str, Any] = {f"{r}s": part[r] for r in _OPTIONAL if r in present}
            optional["sides"] = next((part[role] for role in SIDE_ROLES if role in present), None)
            optional["inputs"] = {given: part[f"inputs.{given}"] for given in choice.inputs} or None
            symbols = None if several is None else several[part["symbol"]]
            yield Rows(part["time"], part["value"], symbols=symbols, **optional)

    chosen = symbol or (names[0] if len(names) == 1 else "") or name
    return Series(_as_symbol(chosen), spool.count, rows, period, [n for n in notes if n])


def _as_symbol(name: str) -> str:
    try:
        return check_symbol("".join(filter(str.isprintable, name))[:MAX_SYMBOL])
    except ValueError:
        return "series"


def _describe(table: Table, choice: Choice) -> str:
    def named(indices: list[int]) -> str:
        names = [table.name(index) for index in indices]
        return " and ".join(
            f"{n!r}" if table.labels[i] else n for i, n in zip(indices, names, strict=True)
        )

    values = ("the mid of " if len(choice.values) > 1 else "") + named(choice.values)
    renamed = {"known": "known_at", "buyer_maker": "side"}
    more = {renamed.get(role, role): index for role, index in choice.optional.items()}
    more |= {f"the input {name}": index for name, index in choice.inputs.items()}
    rest = "".join(f", {role} from {named([index])}" for role, index in more.items())
    return f"time from {named(choice.time)}, value from {values}{rest}"


def _period(spool: Spool) -> tuple[str, int]:
    """How far apart dated rows usually are, and how many repeat a date."""
    days = np.unique(np.concatenate([np.unique(rows["time"]) for rows in spool.chunks()])) / DAY
    gap = np.median(np.diff(days)) if len(days) > 1 else 1
    return next((name for below, name in _PERIODS if gap < below), "yearly"), spool.count - len(
        days
    )
