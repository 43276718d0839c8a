"""Many series that were read together, and which of them drive which."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from ..errors import FileError
from .config import Config
from .series import Series

_MOST_NAMED = 3


class Failure(NamedTuple):
    """A series that could not be read, backtested or fed."""

    symbol: str
    error: str


@dataclass
class Panel:
    """No two of its series have the same symbol."""

    series: dict[str, Series] = field(default_factory=dict)
    failed: list[Failure] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)  # how it was understood

    @classmethod
    def of(cls, found: Iterable[tuple[str, Series | Failure]], notes: Iterable[str]) -> "Panel":
        """Each comes with where it was found. Of two with one symbol, neither is taken."""
        panel, places, found = cls(notes=list(notes)), defaultdict(list), list(found)
        for place, each in found:
            places[each.symbol].append(place)
        for symbol, each in {each.symbol: each for _, each in found}.items():
            if len(places[symbol]) > 1:
                where = " and ".join(places[symbol])
                error = f"{where} have this same symbol; rename one, or join them"
                panel.failed.append(Failure(symbol, error))
            elif isinstance(each, Failure):
                panel.failed.append(each)
            else:
                panel.series[symbol] = each
        return panel

    def drivers_of(self, symbol: str, shared: Sequence[Series], config: Config) -> list[Series]:
        """The `shared` drivers, and those that its settings name and that are series here."""
        drivers = {each.symbol: each for each in shared if each.symbol != symbol}
        for name in config.settings(symbol).drivers:
            if name in self.series:
                drivers.setdefault(name, self.series[name])
            elif name not in drivers and any(name == each.symbol for each in self.failed):
                raise FileError(f"its driver {name} could not be read")
        return list(drivers.values())


def failure_of(symbol: str, error: Exception) -> Failure:
    return Failure(
        symbol, str(error).removeprefix(f"{symbol}: ").removeprefix(f"streams.{symbol}.")
    )


def some_of(symbols: Sequence[str], most: int = _MOST_NAMED) -> str:
    """
    >>> some_of("AB"), some_of("ABCDE")
    ('A, B', 'A, B, C and 2 more')
    """
    more = len(symbols) - most
    return ", ".join(symbols[:most]) + (f" and {more:,} more" if more > 0 else "")


def grouped(lines: Iterable[tuple[str, str]]) -> list[str]:
    """Pairs of a symbol and a text, with each text once, after the symbols that it is about."""
    symbols = defaultdict(list)
    for symbol, text in dict.fromkeys(lines):
        symbols[text.removeprefix(f"{symbol}: ")].append(symbol)
    return [f"{some_of(names)}: {text}" for text, names in symbols.items()]


def why_none(failed: Sequence[Failure]) -> str:
    """One line for when every series failed. A bad flag fails them all in the same way."""
    if not failed:
        return "there is no series"
    errors = Counter(each.error for each in failed)
    lines = grouped(each for each in failed if each.error in list(errors)[:_MOST_NAMED])
    return "; ".join(["every series failed", *lines, *["..."] * (len(errors) > _MOST_NAMED)])
