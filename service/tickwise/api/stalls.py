"""Notices from outside a worker, which may be the cause, that it is gone, stuck or behind."""

import time

from ..core.times import SECOND, format_time
from ..formats.health import FAR_BEHIND, GONE_AFTER, STALLED_AFTER
from ..formats.published import Problem
from ..store.reader import PartitionReport


def has_worker(report: PartitionReport) -> bool:
    return time.time_ns() - report.status.seen_at < GONE_AFTER


def worker_problems(partition: int, report: PartitionReport, backlog: int) -> list[Problem]:
    """Each has an empty symbol, since clients take a problem with none for a halt."""
    status = report.status
    if not has_worker(report):
        seen = status.seen_at - status.seen_at % SECOND
        lacks = f"had no worker since {format_time(seen)}" if seen else "no worker"
        detail = (
            f"partition {partition} has {lacks}, so its ticks wait in the log. "
            "Start one, or check that it can reach Redis and the log"
        )
        return [Problem("worker", detail, "")]
    if backlog and status.behind > FAR_BEHIND:
        detail = (
            f"the worker of partition {partition} is {status.behind // SECOND:,} s and {backlog:,} "
            "records behind. If that does not fall, add workers and partitions, or send less"
        )
        return [Problem("behind", detail, "")]
    return []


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
        if is_halted or now - since < STALLED_AFTER or not (backlog or is_hindered):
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
