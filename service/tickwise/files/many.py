"""Reads every series of several sources, each of which may be wide, long or one series."""

from collections.abc import Iterable
from typing import Any

from ..core.panel import Failure, Panel, grouped, some_of
from ..core.series import Series
from ..errors import FileError
from .assembly import InputsOf, as_symbol
from .hints import Hints
from .long import read_long
from .reader import opened
from .spool import Shelf
from .wide import WideTable


class PanelReader:
    """What cannot be read is kept as a failure, and does not stop the rest."""

    def __init__(self, hints: Hints, inputs_of: InputsOf) -> None:
        self._hints, self._inputs_of, self._shelf = hints, inputs_of, Shelf()
        self._found: list[tuple[str, Series | Failure]] = []
        self._notes: list[tuple[str, str]] = []

    def read(self, source: Any, title: str) -> list[Series]:
        """Raises FileError if the source as a whole cannot be read."""
        hints = self._hints
        with opened(source, hints) as (table, name):
            if (first := next(iter(table.chunks()), None)) is None or not first.columns:
                raise FileError("it has no rows")
            wide = None if table.vendor.roles else WideTable(table, first, hints, self._inputs_of)
            if wide and wide.members:
                found = list(wide.read(self._shelf))
            else:
                found = read_long(table, name, hints, self._inputs_of, self._shelf)
        is_wide = bool(wide and wide.members)
        for place, each in found:
            self.add(each, title if len(found) == 1 else f"{place} of {title}")
        series = [each for _, each in found if isinstance(each, Series)]
        if len(found) > 1:
            layout = "in columns" if is_wide else "in rows"
            symbols = some_of([each.symbol for _, each in found], 12)
            self._notes.append((title, f"it has {len(found):,} series, {layout}: {symbols}"))
        self._notes += _notes(title, series, is_wide)
        return series

    def add(self, each: Series | Failure, place: str) -> None:
        self._found.append((place, each))

    def fail(self, name: str, title: str, error: FileError) -> None:
        """A source that could not be read counts as one series, of its own `name`."""
        self.add(Failure(as_symbol(name or title), str(error)), title)

    def panel(self) -> Panel:
        return Panel.of(self._found, grouped(self._notes))


def _notes(title: str, series: list[Series], is_wide: bool) -> Iterable[tuple[str, str]]:
    """Those of all its series are the source's. Gaps are left out: every wide table has them."""
    own = {each.symbol: each.notes[is_wide:] for each in series}
    common = set.intersection(*map(set, own.values())) if own else set()
    if is_wide and series:
        yield title, f"for {series[0].symbol}, {series[0].notes[0]}; and likewise for the rest"
    for symbol, notes in own.items():
        for note in notes:
            if not (is_wide and " with no value (" in note):
                yield title if note in common else symbol, note
