"""A checkpoint's fields as pages, so that saving one again writes only the pages that changed.

A field's first page has the field's own name, and is stored as it is. Each later one adds a
newline and its number to that name, and is compressed by LZ4. Format 1 had only first pages.
"""

from collections.abc import Mapping, Sequence
from itertools import count, takewhile

import cramjam
from xxhash import xxh3_64_intdigest

_FIRST_BYTES = 128  # it holds the checksum, so it changes whenever anything does
_PAGE_BYTES = 2048


def _page_name(field: str, number: int) -> str:
    return f"{field}\n{number}" if number else field


def _opened(page: bytes) -> bytes:
    """A damaged page is left as it is, for the field's checksum to find."""
    if int.from_bytes(page[:4], "little") > _PAGE_BYTES:
        return page
    try:
        return bytes(cramjam.lz4.decompress_block(page))
    except cramjam.DecompressionError:
        return page


def join_pages(pages: Sequence[bytes]) -> bytes:
    return b"".join([*pages[:1], *map(_opened, pages[1:])])


class Pages:
    """Remembers a digest of each page that is stored."""

    def __init__(self) -> None:
        self._digests: dict[str, list[int]] = {}

    def __len__(self) -> int:
        return sum(len(digests) - digests.count(-1) for digests in self._digests.values())

    def read(self, stored: Mapping[str, bytes]) -> dict[str, bytes]:
        """The fields that stored pages make up."""
        fields: dict[str, bytes] = {}
        last: dict[str, int] = {}
        for name in stored:
            field, _, number = name.partition("\n")
            last[field] = max(last.get(field, 0), int(number or 0))
        for field in last:
            names = takewhile(stored.__contains__, (_page_name(field, n) for n in count()))
            pages = [_opened(stored[name]) if name != field else stored[name] for name in names]
            fields[field] = b"".join(pages)
            beyond_a_gap = [-1] * (last[field] + 1 - len(pages))
            self._digests[field] = [*map(xxh3_64_intdigest, pages), *beyond_a_gap]
        return fields

    def changes(self, field: str, data: bytes) -> dict[str, bytes]:
        """The pages to store for a field's new value, empty where one is to be deleted."""
        view, changes = memoryview(data), {}
        pages = [view[at : at + _PAGE_BYTES] for at in range(_FIRST_BYTES, len(data), _PAGE_BYTES)]
        pages[:0] = [view[:_FIRST_BYTES]] if data else []
        old, new = self._digests.pop(field, []), list(map(xxh3_64_intdigest, pages))
        for number, page in enumerate(pages):
            if number >= len(old) or new[number] != old[number]:
                stored = cramjam.lz4.compress_block(page) if number else page
                changes[_page_name(field, number)] = bytes(stored)
        for number in range(len(new), len(old)):
            changes[_page_name(field, number)] = b""
        if data:
            self._digests[field] = new
        return changes
