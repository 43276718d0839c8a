"""The last few steps of the streams that are followed in full, read and encoded once."""

from collections import defaultdict
from collections.abc import Container, Mapping
from itertools import islice
from typing import Any, NamedTuple

import msgspec
import numpy as np

from ...core.settings import MAX_HISTORY
from ...formats.history import Layout, Rows
from ...store.connection import Store
from ...store.histories import History, Wanted, read_histories
from ...store.reader import Reader
from ...views.history import describe_steps

_KEPT = 32  # steps of a busy stream, beyond those just read
_MOST_READ = 10_000  # steps in one read, shared among its streams

_encode = msgspec.json.Encoder().encode


class Recent(NamedTuple):
    """Consecutive steps, each as a JSON object that lacks its closing brace."""

    generation: int
    first_step: int
    steps: list[bytes]

    @property
    def last_step(self) -> int:
        return self.first_step + len(self.steps) - 1

    def last(self, count: int) -> "Recent":
        steps = self.steps[-count:]
        return Recent(self.generation, self.last_step - len(steps) + 1, steps)


def encode_steps(histories: Mapping[str, History]) -> dict[str, Recent]:
    """Rows of one layout are decoded together, whichever streams they are of."""
    alike = defaultdict[Layout, list[tuple[str, int, Any]]](list)
    for symbol, history in histories.items():
        step = history.first_step
        for layout, packed in history.parts:
            alike[layout].append((symbol, step, packed))
            step += len(packed)
    found = {
        symbol: Recent(
            own.status.generation, own.first_step, [b""] * (own.last_step - own.first_step + 1)
        )
        for symbol, own in histories.items()
    }
    for layout, parts in alike.items():
        whole = np.frombuffer(b"".join(packed.tobytes() for *_, packed in parts), parts[0][2].dtype)
        rows = iter(describe_steps(Rows(layout, whole).table()))
        for symbol, first, packed in parts:
            own = found[symbol]
            for step, row in enumerate(islice(rows, len(packed)), first):
                named = {"symbol": symbol, "generation": own.generation, "step": step}
                own.steps[step - own.first_step] = _encode(named | row)[:-1]
    return found


class RecentSteps:
    def __init__(self, store: Store, reader: Reader) -> None:
        self._store, self._reader = store, reader
        self.by_symbol: dict[str, Recent] = {}
        self.damaged: set[str] = set()
        self._busy: set[str] = set()  # read since the last call of `age`
        self._long: set[str] = set()

    async def refresh(self, symbols: list[str]) -> set[str]:
        """Return those that have changed."""
        if not symbols:
            return set()
        before = {symbol: self._wanted(symbol, 0) for symbol in symbols}
        most = min(max(_MOST_READ // len(symbols), 8), 256)
        found, damaged = dict[str, History](), list[str]()
        for home, some in (await self._reader.by_home(symbols)).items():
            wanted = {symbol: self._wanted(symbol, most) for symbol in some}
            found |= await read_histories(self._store, home, wanted, damaged)
        self.damaged = self.damaged.difference(symbols).union(damaged)
        for symbol in set(symbols) - found.keys():
            self.by_symbol.pop(symbol, None)
        for symbol, new in encode_steps(found).items():
            old = self.by_symbol.get(symbol)
            if old and (old.generation, old.last_step + 1) == new[:2]:
                new = old._replace(steps=old.steps + new.steps).last(len(new.steps) + _KEPT)
            self.by_symbol[symbol] = new
        changed = {symbol for symbol in symbols if self._wanted(symbol, 0) != before[symbol]}
        self._busy |= changed
        return changed

    def _wanted(self, symbol: str, most: int) -> Wanted:
        own = self.by_symbol.get(symbol)
        return Wanted(most, own.generation, own.last_step) if own else Wanted(1)

    async def history_after(self, symbol: str, generation: int, step: int) -> History | None:
        """For a reader that is further behind. None if that generation's cannot be read."""
        if (home := await self._reader.home(symbol)) is None:
            return None
        wanted = {symbol: Wanted(MAX_HISTORY, generation, step)}
        found = (await read_histories(self._store, home, wanted, [])).get(symbol)
        return found if found and found.status.generation == generation else None

    def age(self) -> None:
        """A stream that has gone quiet keeps only its last step."""
        for symbol in (self._long - self._busy) & self.by_symbol.keys():
            self.by_symbol[symbol] = self.by_symbol[symbol].last(1)
        self._long, self._busy = self._busy, set()

    def keep_only(self, symbols: Container[str]) -> None:
        self.by_symbol = {name: own for name, own in self.by_symbol.items() if name in symbols}
        self.damaged = set(filter(symbols.__contains__, self.damaged))
