"""The late and duplicate policy for one symbol."""

from collections.abc import Sequence
from zlib import crc32

import numpy as np
from msgspec import Struct, field

from tickwise_models.numeric.types import Flags, Ints

from ..core.ticks import FILE_ID
from ..core.times import EARLIEST

MAX_IDS_AT_ONE_TIME = 65_536
_RECENT_BYTES = 4 * 1000
_SPANS = 32


class OrderFilter(Struct, gc=False):
    """Lets through ticks that are in order and new.

    Only a tick at the latest time can be learned twice, so only those ids are kept exactly.
    An older tick is refused either way; `recent` and `spans` just say which of the two it is.
    """

    time: int = EARLIEST - 1
    ids: dict[str, float | None] = field(default_factory=dict)  # each with its value, if known
    recent: bytearray = field(default_factory=bytearray)  # fingerprints of the last ids
    spans: list[list[int]] = field(default_factory=list)  # first and last times fed from files
    in_span: bool = False

    def admit(self, time: int, tick_id: str | None, value: float | None = None) -> str | None:
        """Record a tick and return None, or return the reason for refusing it."""
        if time > self.time:
            self.time = time
            if self.ids:
                self.ids = {}
        elif time < self.time:
            return self.why_old(time, tick_id)
        if tick_id is None:
            self.in_span = False
            return None
        if tick_id in self.ids:
            return "duplicate"
        if len(self.ids) >= MAX_IDS_AT_ONE_TIME:
            return "too_many_ids"
        self.ids[tick_id] = value
        self._remember(time, tick_id)
        return None

    def admit_all(self, time: int, latest: dict[str, float | None], prints: bytes) -> None:
        """Record ticks that are known to be in order and new, and whose ids are no file's.

        `latest` are those at the last one's time, and `prints` are the fingerprints of all.
        """
        if time > self.time:
            self.time, self.ids = time, latest
        else:
            self.ids |= latest
        self.in_span = False
        self.recent += prints
        del self.recent[:-_RECENT_BYTES]

    def note(self, time: int, tick_id: str) -> None:
        """Record a tick that may be followed by others with its time and id."""
        self.time, self.ids = time, {}
        self._remember(time, tick_id)

    def why_old(self, time: int, tick_id: str | None) -> str:
        if tick_id is None:
            return "late"
        if tick_id.startswith(FILE_ID):
            seen = any(first <= time <= last for first, last in self.spans)
        else:
            seen = _fingerprint(time, tick_id) in self.recent
        return "duplicate" if seen else "late"

    def _remember(self, time: int, tick_id: str) -> None:
        if not tick_id.startswith(FILE_ID):
            self.in_span = False
            self.recent += _fingerprint(time, tick_id)
            del self.recent[:-_RECENT_BYTES]
        elif self.in_span:
            self.spans[-1][1] = time
        else:
            self.in_span = True
            self.spans.append([time, time])
            if len(self.spans) > _SPANS:
                self.spans[1][0] = self.spans[0][0]
                del self.spans[0]


def _fingerprint(time: int, tick_id: str) -> bytes:
    return crc32(f"{time} {tick_id}".encode()).to_bytes(4)


def fingerprints(times: Ints, ids: Sequence[str | None]) -> Ints:
    """The same for many, as numbers of four bytes."""
    pairs: list[object] = [None] * (2 * len(ids))
    pairs[::2], pairs[1::2] = times.tolist(), ids
    texts = ("%d %s\0" * len(ids) % tuple(pairs)).encode().split(b"\0")[:-1]
    if len(texts) > len(ids):  # an id has a zero in it
        texts = [f"{time} {own}".encode() for time, own in zip(pairs[::2], ids, strict=True)]
    return np.fromiter(map(crc32, texts), np.uint32, len(ids)).astype(">u4")


def are_from_files(ids: Sequence[str | None]) -> Flags:
    if FILE_ID not in "".join(filter(None, ids)):
        return np.zeros(len(ids), bool)
    return np.array([(each or "").startswith(FILE_ID) for each in ids])
