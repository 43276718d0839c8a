"""Reads a long table, which has a column of symbols; or a table that is one series."""

from collections.abc import Iterator

from ..core.panel import Failure
from ..core.series import Series
from ..errors import FileError
from .assembly import InputsOf, as_series, as_symbol, choose, keyed_by, mixing_key, mixture, parse
from .choice import Choice
from .columns import choose_columns
from .hints import Hints
from .parsing import Parser
from .spool import Shelf, Spool
from .table import Table


def read_long(
    table: Table, name: str, hints: Hints, inputs_of: InputsOf, shelf: Shelf
) -> list[tuple[str, Series | Failure]]:
    """Each series, with where it is in the table. `name` is that of one that has no other."""
    choice = choose(table, None, name, hints, inputs_of)
    while True:
        parser, notes = parse(table, choice, hints, about_rows=_about_rows)
        if len(symbols := _symbols(parser)) > 1:
            break
        spool, about_order = parser.spool.in_order()
        timed = parser.timed.total()
        if (key := mixing_key(parser, spool, choice, None, timed)) is None:
            notes += filter(None, [about_order])
            return [("it", as_series([*symbols, name][0], spool, choice, notes, timed, shelf))]
        choice = keyed_by(key, table, choice, parser, None)

    # The `inputs` setting decides which columns are read, so each different one takes a pass.
    by_inputs: dict[tuple[str, ...], set[str]] = {}
    for symbol in symbols:
        inputs = hints.inputs.split(",") if hints.inputs else inputs_of(as_symbol(symbol))
        by_inputs.setdefault(tuple(inputs), set()).add(symbol)
    found: dict[str, Series | Failure] = {}
    for wanted, some in by_inputs.items():
        own = choose_columns(table, next(iter(table.chunks())), hints, None, wanted)
        if (own.inputs, own.lacking) != (choice.inputs, choice.lacking):
            own.optional["symbol"] = key = choice.optional["symbol"]
            own.keys = [index for index in own.keys if index != key]
            choice, (parser, notes) = own, parse(table, own, hints, about_rows=_about_rows)
        found.update(_split(table, choice, parser, notes, some, shelf))
    return [(repr(symbol), found[symbol]) for symbol in symbols]


def _symbols(parser: Parser) -> list[str]:
    """With those of which no row could be read."""
    return list(dict.fromkeys([*parser.symbols, *parser.skipped_of]))


def _about_rows(parser: Parser) -> list[str]:
    """One symbol's unreadable rows do not stop the others."""
    if len(_symbols(parser)) > 1 and parser.spool.count:
        return [*parser.unnamed_notes(), *parser.general_notes()]
    return parser.notes()


def _split(
    table: Table, choice: Choice, parser: Parser, notes: list[str], wanted: set[str], shelf: Shelf
) -> Iterator[tuple[str, Series | Failure]]:
    spools = parser.spool.by_symbol()
    for symbol in _symbols(parser):
        rows = next(spools) if symbol in parser.symbols else Spool(parser.spool.dtype)
        if symbol not in wanted:
            continue
        try:
            own = [*notes, *parser.notes_on(symbol, rows.count)]
            timed = parser.timed[parser.symbols[symbol]]
            spool, about_order = rows.in_order()
            if (key := mixing_key(parser, spool, choice, symbol, timed)) is not None:
                raise mixture(table, key, parser.keys[key])
            own += filter(None, [about_order])
            yield symbol, as_series(symbol, spool, choice, own, timed, shelf)
        except FileError as error:
            yield symbol, Failure(as_symbol(symbol), str(error))
