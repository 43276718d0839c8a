"""What a partition's report says of its worker."""

from typing import Literal, NamedTuple

from ..core.times import SECOND
from .published import PartitionStatus

GONE_AFTER = FAR_BEHIND = STALLED_AFTER = 10 * SECOND
_LATE_AFTER = 3 * SECOND  # a worker reports twice a second


class Hindrance(NamedTuple):
    """Why a partition's forecasts may be stale though their feeds are well."""

    kind: Literal["worker", "halted", "stalled", "behind"]
    partition: int


def hindrance(partition: int, status: PartitionStatus, now: int) -> Hindrance | None:
    """Sooner than a problem is listed, since a forecast can be stale by then."""
    if now - status.seen_at > _LATE_AFTER:
        return Hindrance("worker", partition)
    if any(problem.symbol is None for problem in status.problems):
        return Hindrance("halted", partition)
    if status.obstacle or now - status.progressed_at > _LATE_AFTER:
        return Hindrance("stalled", partition)
    return Hindrance("behind", partition) if status.behind > _LATE_AFTER else None
