"""Makes a series of a table: parses it, keeps one symbol's rows, and puts them in order."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from itertools import islice
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from ..core.series import KNOWN_AFTER, Rows, Series
from ..core.tick_fields import MAX_SYMBOL
from ..core.ticks import check_symbol
from ..errors import FileError
from .choice import Choice
from .columns import choose_columns
from .formats import Times, decide_decimal
from .hints import Hints
from .mixtures import are_frequencies, count_interleaved, find_blocks, find_key
from .parsing import Parser
from .periods import period_of
from .returns import as_prices
from .sides import SIDE_ROLES
from .spool import Shelf, Spool
from .stamps import MISSING, NeedsOrder
from .table import Chunk, Table, cell_text
from .zones import stated_zone

_OPTIONAL = ("high", "low", "volume", "known", "bid", "ask", "bid_size", "ask_size")
_MANY_REPEATS = 0.1  # of the rows
_TIMES = Times()

InputsOf: TypeAlias = Callable[[str], Sequence[str]]


def read_table(
    table: Table,
    symbol: str | None,
    name: str,
    hints: Hints,
    mixed: bool,
    inputs_of: InputsOf,
    is_driver: bool,
) -> Series:
    """`name` is the series' if nothing else names it."""
    choice = replace(choose(table, symbol, name, hints, inputs_of), is_driver=is_driver)
    while True:
        parser, notes = parse(table, choice, hints)
        spool = _pick(parser, symbol, mixed, notes)
        names = list(parser.symbols)
        code = parser.symbols.get(symbol or "")
        timed = parser.timed.total() if code is None else parser.timed[code]
        spool, about_order = spool.in_order()
        if (key := mixing_key(parser, spool, choice, symbol, timed)) is None:
            break
        choice = keyed_by(key, table, choice, parser, symbol)

    chosen = symbol or (names[0] if len(names) == 1 else "") or name
    notes += filter(None, [about_order])
    if symbol and names and symbol not in names:
        notes.append(f"it holds {names[0]}, which was named {symbol} as asked")
    if symbol or len(names) <= 1:
        return as_series(chosen, spool, choice, notes, timed)
    spool = as_prices(spool, choice, notes)
    several, period, waits = np.array(names, object), None, None
    if "known" not in choice.optional and (timed < spool.count or "high" in choice.optional):
        period, waits = _periods(spool, parser.timed, choice.vendor.opens)
    return Series(
        as_symbol(chosen), spool.count, lambda: _rows(spool, choice, several, waits), period, notes
    )


def mixing_key(
    parser: Parser, spool: Spool, choice: Choice, symbol: str | None, timed: int
) -> int | None:
    """The column that splits those rows into several series, if one does.

    `timed` of the rows have a time of day.
    """
    keys = dict(sorted(parser.keys.items(), key=lambda key: (symbol not in key[1], len(key[1]))))
    key = find_key(spool, keys, timed <= spool.count / 10, choice.venue)
    if key is None and not (choice.names_streams or len(parser.symbols) > 1):
        return find_blocks(spool, keys, symbol)
    return key


def keyed_by(key: int, table: Table, choice: Choice, parser: Parser, symbol: str | None) -> Choice:
    """With that column for the symbols. It is an error if the rows have their symbols already."""
    texts = parser.keys[key]
    is_named = choice.names_streams or len(parser.symbols) > 1 or symbol in parser.symbols
    if is_named or are_frequencies(texts):
        raise mixture(table, key, texts)
    optional, others = choice.optional | {"symbol": key}, [k for k in choice.keys if k != key]
    return replace(choice, optional=optional, keys=others, names_streams=True)


def as_series(
    name: str,
    spool: Spool,
    choice: Choice,
    notes: list[str],
    timed: int,
    shelf: Shelf | None = None,
) -> Series:
    """Of one symbol's rows, which are in order. `timed` of them have a time of day."""
    spool, is_timed = as_prices(spool, choice, notes), timed > spool.count / 10
    series = Series(
        as_symbol(name), spool.count, lambda: _rows(spool, choice, None, None), None, notes
    )
    if "known" not in choice.optional and (found := period_of(spool, timed, choice.vendor.opens)):
        series.period, repeats = found[0], spool.count - found[1]
        if timed:
            notes.append(
                f"its rows are {found[0]}, so a time of day in one is not when it was known"
            )
        if repeats:
            notes.append(f"{repeats:,} of its rows repeat a date, and each is a step")
        if repeats > _MANY_REPEATS * spool.count:
            series.doubts.append(f"{repeats:,} of the {spool.count:,} rows repeat a date")
    if spool.moved > spool.count / 2:
        series.doubts.append(f"{spool.moved:,} of the {spool.count:,} rows had to be re-sorted")
    if is_timed and (count := count_interleaved(spool)) > 1:
        series.doubts.append(f"each time has {count} rows, which look like {count} series")
    if shelf is not None:
        spool.move_to(shelf)
    return series


def choose(
    table: Table, symbol: str | None, name: str, hints: Hints, inputs_of: InputsOf
) -> Choice:
    first = next(iter(table.chunks()), None)
    if first is None or not first.columns:
        raise FileError("it has no rows")
    hinted = hints.inputs.split(",") if hints.inputs else []
    try:
        choice = choose_columns(table, first, hints, symbol, hinted or inputs_of(symbol or name))
    except FileError as error:  # labels in a code page that was guessed wrongly are unknown words
        guesses = [note for note in table.notes if "--encoding" in note]
        raise FileError("; ".join([str(error), *guesses])) from None
    if "symbol" in choice.optional and not (symbol or hinted):  # so the file names its stream
        named = cell_text(first.columns[choice.optional["symbol"]][0].as_py()).strip()
        choice = choose_columns(table, first, hints, symbol, inputs_of(named))
    if hinted and choice.lacking:
        raise FileError(f"--inputs: no column is named {choice.lacking[0]!r}")
    return choice


def parse(
    table: Table,
    choice: Choice,
    hints: Hints,
    times: Times = _TIMES,
    about_rows: Callable[[Parser], list[str]] = Parser.notes,
) -> tuple[Parser, list[str]]:
    """All the rows, and notes on how they were understood."""
    decimal, about_marks = (hints.decimal, None) if hints.decimal else decide_decimal(table, choice)
    order, about_dates, about_zone = hints.date_order or None, None, None

    def in_zone(zone: str | None) -> Parser:
        parser = Parser(choice, order, decimal, zone, times)
        for chunk in _read_ahead(table):
            parser.add(chunk)
        return parser

    try:  # most large files have ISO times or epochs, and need no pass to find their dates' order
        parser = in_zone(hints.zone)
    except NeedsOrder:
        order, about_dates = times.order(table, choice)
        parser = in_zone(hints.zone)
    if parser.zoneless and (stated := stated_zone(table, choice)):
        parser, about_zone = in_zone(stated), f"its times are in {stated}, as it says"
    elif parser.zoneless and (usual := choice.vendor.zone):
        parser, about_zone = in_zone(usual), f"its times are in {usual}, as in all such files"
    elif parser.zoneless:
        about_zone = "its times have no zone, so they were taken as UTC (see --zone)"
    notes = [_describe(table, choice), *table.notes, *choice.notes, about_dates, about_marks]
    notes += about_rows(parser)
    notes += [f"it has no column for the input {lacking!r}" for lacking in choice.lacking]
    notes.append(about_zone)
    if parser.carried:
        notes.append(
            f"{parser.carried:,} quotes have one side only, and keep the other from before"
        )
    return parser, [note for note in notes if note]


def _read_ahead(table: Table) -> Iterator[Chunk]:
    """In a long text file, a thread splits each chunk into cells while the last one is parsed."""
    chunks = iter(table.chunks())
    yield from islice(chunks, 1 if table.delimiter else None)
    if (chunk := next(chunks, None)) is None:
        return
    with ThreadPoolExecutor(1) as thread:
        while chunk is not None:
            following = thread.submit(next, chunks, None)
            yield chunk
            chunk = following.result()


def _pick(parser: Parser, symbol: str | None, mixed: bool, notes: list[str]) -> Spool:
    names = list(parser.symbols)
    if len(names) <= 1 or (mixed and not symbol):
        return parser.spool
    if symbol not in names:
        raise FileError(f"it holds {len(names)} symbols ({_shown(names)}); pick one with --symbol")
    spool = parser.spool.only(parser.symbols[symbol])
    notes.append(f"left out {parser.spool.count - spool.count:,} rows of other symbols")
    return spool


def _shown(texts: Sequence[str]) -> str:
    return ", ".join(texts[:12]) + ", ..." * (len(texts) > 12)


def mixture(table: Table, key: int, texts: Mapping[str, int]) -> FileError:
    column = table.name(key) if table.labels[key] else key + 1
    return FileError(
        f"it mixes several series, which differ in {table.name(key)} ({_shown(list(texts))}); "
        f"pick one, as with --where '{column}:{next(iter(texts))}'"
    )


def _rows(
    spool: Spool, choice: Choice, several: NDArray[Any] | None, waits: NDArray[np.int64] | None
) -> Iterator[Rows]:
    for part in spool.chunks():
        present = part.dtype.names or ()
        optional: dict[str, Any] = {f"{r}s": part[r] for r in _OPTIONAL if r in present}
        optional["sides"] = next((part[role] for role in SIDE_ROLES if role in present), None)
        optional["inputs"] = {given: part[f"inputs.{given}"] for given in choice.inputs} or None
        if waits is not None:
            wait = waits[part["symbol"]]
            optional["knowns"] = np.where(wait > 0, part["time"] + wait, MISSING)
        symbols = None if several is None else several[part["symbol"]]
        yield Rows(part["time"], part["value"], symbols=symbols, **optional)


def _periods(
    spool: Spool, timed: Mapping[int, int], opens: bool
) -> tuple[str | None, NDArray[np.int64] | None]:
    """The period of all the symbols; or, if they differ, how long after its dates each is known."""
    found = [period_of(own, timed[symbol], opens) for symbol, own in enumerate(spool.by_symbol())]
    periods = [each and each[0] for each in found]
    if len(set(periods)) == 1:
        return periods[0], None
    return None, np.array([KNOWN_AFTER[period] if period else 0 for period in periods])


def as_symbol(name: str) -> str:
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
