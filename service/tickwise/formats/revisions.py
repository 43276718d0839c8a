"""The revisions of a deployment's one configuration."""

from typing import Annotated

from msgspec import Meta, Struct

from ..core.times import MILLISECOND

_KEPT_FILES = 20
_PROVISIONAL = 2**50  # a stamp below this is no time


class Revision(Struct, frozen=True):
    """Of two, the one with the higher `stamp` is the later.

    The number would not do: a Redis that has gone back to an older copy gives one out twice.
    """

    number: Annotated[int, Meta(ge=1, lt=2**62)]
    stamp: Annotated[int, Meta(ge=1, lt=2**63 - 1)]  # as a rule, when it was made
    files: tuple[str, ...] = ()  # digests of the files that workers have applied, oldest first

    @property
    def is_provisional(self) -> bool:
        return self.stamp < _PROVISIONAL

    def follows(self, other: "Revision | None") -> bool:
        return other is None or self.stamp > other.stamp


def first_revision(now: int, file: str | None) -> Revision:
    """For a Redis that has none. It may have lost some that the log still has, and those win."""
    return Revision(1, _PROVISIONAL - now // MILLISECOND, (file,) if file else ())


def next_revision(last: Revision | None, now: int, file: str | None = None) -> Revision:
    number, stamp, files = (last.number, last.stamp, last.files) if last else (0, 0, ())
    if file is not None:
        files = (*(each for each in files if each != file), file)[-_KEPT_FILES:]
    return Revision(number + 1, max(now, stamp + 1), files)
