"""Checks that every record ends as exactly one of accepted, refused, held or control."""

from typing import NamedTuple, Self

from .partition_state import PartitionState


class Unbalanced(Exception):
    """A record or a step has been dropped or counted twice, so the state cannot be trusted."""


class Tally(NamedTuple):
    accepted: int
    refused: int
    held: int
    controls: int  # copies of drivers' ticks are among them

    @classmethod
    def of(cls, state: PartitionState) -> Self:
        shared = state.shared
        return cls(shared.accepted, sum(shared.rejected.values()), len(state.held), state.controls)


def check_records(count: int, before: Tally, after: Tally) -> None:
    if sum(after) - sum(before) != count:
        ends = ", ".join(
            f"{b - a} {n}" for n, a, b in zip(Tally._fields, before, after, strict=True)
        )
        raise Unbalanced(f"{count} records ended as {ends}")
