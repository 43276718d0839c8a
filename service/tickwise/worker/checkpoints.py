"""Writes a partition's checkpoints in slices, so that ticks never wait for a whole one.

Slices go to a hash of their own, and count for nothing until the last of them marks the head.
They are then moved into place, also in slices. So whoever takes over finishes the move if the
head is marked, and drops what is staged if it is not.
"""

import time
from collections.abc import Awaitable, Callable, Iterable

from ..core.retries import with_retries
from ..engine.checkpoint import Checkpoint
from ..formats.pages import Pages
from ..store.checkpoint_requests import WANTED_FIELD
from ..store.writer import Head, Write, Writer
from .pace import CheckpointPace

_SLICE_BYTES = 128 * 1024  # of fields looked at: under a millisecond's work
_SLICE_PAGES = 100  # moved into place at a time


class Checkpoints:
    def __init__(self, writer: Writer) -> None:
        self._writer, self._keys = writer, writer.keys
        self._pages = Pages()
        self._taking: Checkpoint | None = None
        self._staged: list[str] = []
        self._bytes = 0  # of the pages of the latest
        self.target = self.position = 0  # all before `position` is in the stored state
        self.hold_for: Callable[[int], Awaitable[None]] | None = None  # before a position is saved

    @property
    def is_under_way(self) -> bool:
        return self._taking is not None or bool(self._staged)

    async def load(self, head: Head) -> dict[str, bytes]:
        """The stored fields, once what the last owner left unfinished is settled."""
        self.position = head.checkpoint
        if head.staged is not None:
            self.target = head.staged
            self._staged = await with_retries(self._writer.field_names, self._keys.staged)
            await self._move()
            await self.finish()
        write = Write(self._keys)
        write.command("UNLINK", self._keys.staged)
        await with_retries(self._writer.commit, write)
        return self._pages.read(await with_retries(self._writer.read_hash, self._keys.checkpoint))

    async def has_lost_pages(self) -> bool:
        """If so, the next checkpoint writes what Redis lacks of the fields that it is given."""
        key = self._keys.checkpoint
        if await with_retries(self._writer.count_fields, key) >= len(self._pages):
            return False
        self._pages = Pages()
        self._pages.read(await with_retries(self._writer.read_hash, key))
        return True

    async def can_wait(self, pace: CheckpointPace, position: int) -> bool:
        """Whether the one that is due at that position is too dear yet, and nobody waits for it."""
        if not pace.may_put_off(self._bytes, position - self.position):
            return False
        wanted = await with_retries(self._writer.read_head, WANTED_FIELD) or b""
        return not (wanted.isdigit() and self.position < int(wanted) <= position)

    def begin(self, checkpoint: Checkpoint, position: int) -> None:
        self._taking, self.target, self._bytes = checkpoint, position, 0

    async def advance(self) -> tuple[float, float]:
        """Do one slice. Returns the seconds spent making it, and those spent waiting for Redis."""
        if self.hold_for:
            await self.hold_for(self.target)
        began = made = time.perf_counter()
        if self._taking is None:
            await self._move()
        else:
            pages = self._changes(self._taking, _SLICE_BYTES)
            self._bytes += sum(map(len, pages.values()))
            made = time.perf_counter()
            await self._stage(pages, self._taking.is_finished)
        return made - began, time.perf_counter() - made

    async def finish(self) -> None:
        while self.is_under_way:
            await self.advance()

    async def save_with(self, write: Write, checkpoint: Checkpoint, position: int) -> None:
        """Save a whole checkpoint as part of another write. None may be under way."""
        await self._put_in_place(write, self._changes(checkpoint), position)

    def _changes(
        self, fields: Iterable[tuple[str, bytes]], most: float = float("inf")
    ) -> dict[str, bytes]:
        pages: dict[str, bytes] = {}
        for name, data in fields:
            pages |= self._pages.changes(name, data)
            if (most := most - len(data)) <= 0:
                break
        return pages

    async def _put_in_place(self, write: Write, pages: dict[str, bytes], position: int) -> None:
        write.delete_fields(self._keys.checkpoint, [name for name in pages if not pages[name]])
        write.set_fields(
            self._keys.checkpoint, {name: page for name, page in pages.items() if page}
        )
        write.set_head(checkpoint=position)
        await with_retries(self._writer.commit, write)
        self.target = self.position = position

    async def _stage(self, pages: dict[str, bytes], is_last: bool) -> None:
        write = Write(self._keys)
        if is_last:
            self._taking = None
            if not self._staged:  # one slice is atomic by itself
                await self._put_in_place(write, pages, self.target)
                return
            write.set_head(staged=self.target)
        write.set_fields(self._keys.staged, pages)
        self._staged += pages
        await with_retries(self._writer.commit, write)

    async def _move(self) -> None:
        write, names = Write(self._keys), self._staged[-_SLICE_PAGES:]
        del self._staged[-_SLICE_PAGES:]
        write.move_fields(self._keys.staged, self._keys.checkpoint, names)
        if self._staged:
            await with_retries(self._writer.commit, write)
        else:
            write.command("HDEL", self._keys.head, "staged")
            await self._put_in_place(write, {}, self.target)
