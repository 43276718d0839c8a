"""Notices a partition that makes no progress, from outside its worker, which may be the cause."""

import time

from ..core.times import SECOND
from ..formats.published import Problem
from ..store.reader import PartitionReport

_WORKER_SILENCE = _STALL = 10 * SECOND


def has_worker(report: PartitionReport) -> bool:
    return time.time_ns() - report.status.seen_at < _WORKER_SILENCE


class Stalls:
    """A worker may not see the backlog, so this also remembers how long it has seen one."""

    def __init__(self) -> None:
        self._first_seen: dict[int, tuple[tuple[int, int], int]] = {}  # positions, and when

    def problems(
        self, partition: int, report: PartitionReport, backlog: int, is_compiling: bool
    ) -> list[Problem]:
        """Those that its worker has listed, after a stall if there is one and it is no halt."""
        status, now = report.status, time.time_ns()
        positions, seen = (report.published, status.position), self._first_seen.pop(partition, None)
        since = status.progressed_at or status.seen_at or now
        if backlog:
            first = seen[1] if seen and seen[0] == positions else now
            self._first_seen[partition], since = (positions, first), min(since, first)
        is_halted = any(problem.symbol is None for problem in status.problems)
        is_hindered = status.obstacle if has_worker(report) else status.held
        if is_halted or now - since < _STALL or not (backlog or is_hindered):
            return status.problems
        if is_compiling:
            cause = "a worker is compiling its models"
        elif not has_worker(report):
            cause = "it has no worker, or its worker cannot write to Redis"
        else:
            cause = status.obstacle or "its worker is given none, as behind an open transaction"
        detail = (
            f"partition {partition} has made no progress for {(now - since) // SECOND:,} s, "
            f"and {backlog + status.held:,} records are known to wait: {cause}"
        )
        return [Problem("stalled", detail, ""), *status.problems]  # with None it would be a halt
