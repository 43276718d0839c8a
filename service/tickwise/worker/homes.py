"""Keeps the directory in step with one partition's streams."""

from collections.abc import Iterable
from itertools import filterfalse

from ..core.retries import with_retries
from ..formats.published import Problem
from ..store.directory import Directory


class SymbolHomes:
    def __init__(self, directory: Directory, partition: int) -> None:
        self._directory, self._partition = directory, partition
        self._at_home: set[str] = set()
        self._strays: dict[str, int] = {}  # symbols that are here too: their real home

    async def register(self, symbols: Iterable[str]) -> None:
        if new := list(filterfalse(self._at_home.__contains__, symbols)):
            await self._ask_for(new)

    async def ask_again(self) -> None:
        """A stray becomes the real stream once its rival has been reset."""
        if self._strays:
            await self._ask_for(list(self._strays))

    async def restore(self) -> bool:
        """List the partition and its symbols again. Returns whether Redis had lost the symbols."""
        await with_retries(self._directory.add_partition, self._partition)
        sample = next(iter(self._at_home), None)
        if sample is None or await with_retries(self._directory.lists, sample):
            return False
        await self._ask_for(list(self._at_home))
        return True

    async def _ask_for(self, symbols: list[str]) -> None:
        homes = await with_retries(self._directory.register, self._partition, symbols)
        for symbol, home in zip(symbols, homes, strict=True):
            if home == self._partition:
                self._at_home.add(symbol)
                self._strays.pop(symbol, None)
            else:
                self._strays[symbol] = home

    async def release(self, symbols: Iterable[str]) -> None:
        if unused := list(symbols):
            await with_retries(self._directory.release, self._partition, unused)
        for symbol in unused:
            self._at_home.discard(symbol)
            self._strays.pop(symbol, None)

    def problems(self) -> list[Problem]:
        return [
            Problem(
                "split",
                f"its ticks arrive on partitions {home} and {self._partition}, and only those on "
                f"{home} are served. Make every producer partition alike, then reset or replace it",
                symbol,
            )
            for symbol, home in self._strays.items()
        ]
