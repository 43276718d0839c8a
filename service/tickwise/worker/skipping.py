"""Records that cannot be honoured: finding which one it is, and refusing it when told to."""

from typing import NamedTuple
from zlib import crc32

from ..core.retries import with_retries
from ..formats.batches import Message
from ..formats.records import Unrouted, encode_control
from ..store.writer import Write, Writer

_PIECES = 100  # into which a batch that has failed is cut
_KEPT_BYTES = 512


class BadRecord(NamedTuple):
    offset: int
    why: str


class Suspects:
    """A batch that has failed is tried again in pieces, until one record has failed alone.

    It outlives the partition's state, which is loaded again after each failure.
    """

    def __init__(self) -> None:
        self._offsets, self._piece = range(0), 1
        self.guilty: BadRecord | None = None

    def note_failure(self, offsets: range, error: Exception) -> None:
        if len(offsets) == 1 and offsets.start in self._offsets:
            self.guilty = BadRecord(offsets.start, f"it failed twice, with {error!r}")
        self._offsets, self._piece = offsets, max(len(offsets) // _PIECES, 1)

    def limit(self, position: int, stop: int) -> int:
        """Where a piece that begins at `position` must end."""
        if position in self._offsets:
            stop = min(stop, position + self._piece)
        elif position < self._offsets.start:
            stop = min(stop, self._offsets.start)
        if self.guilty and position < self.guilty.offset:
            stop = min(stop, self.guilty.offset)
        return stop


class Skips:
    """They are stored, so that a replay refuses the same records."""

    def __init__(self, writer: Writer) -> None:
        self._writer, self._crcs = writer, dict[int, int]()

    async def load(self) -> None:
        stored = await with_retries(self._writer.read_hash, self._writer.keys.skipped)
        self._crcs = {int(offset): int(crc) for offset, crc in stored.items()}

    async def is_asked(self, offset: int) -> bool:
        """Whether an operator has asked for that record to be skipped."""
        return await with_retries(self._writer.read_head, "skip") == b"%d" % offset

    async def add(self, message: Message) -> None:
        offset, crc, write = message[0], crc32(message[2]), Write(self._writer.keys)
        write.command("HSET", write.keys.skipped, offset, crc)
        write.command("HDEL", write.keys.head, "skip")
        await with_retries(self._writer.commit, write)
        self._crcs[offset] = crc

    def forget_before(self, checkpoint: int, write: Write) -> None:
        for offset in [offset for offset in self._crcs if offset < checkpoint]:
            del self._crcs[offset]
            write.command("HDEL", write.keys.skipped, offset)

    def replaced(self, messages: list[Message]) -> list[Message]:
        """With a record that only lists a reject in the place of each that is skipped."""
        return list(map(self._replace, messages)) if self._crcs else messages

    def _replace(self, message: Message) -> Message:
        offset, appended, data = message
        if offset not in self._crcs or self._crcs[offset] != crc32(data):
            return message
        text = data[:_KEPT_BYTES].decode(errors="backslashreplace")
        refusal = Unrouted("invalid", "it could not be honoured, and was skipped", None, text)
        return offset, appended, encode_control(refusal)
