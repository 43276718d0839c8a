"""Keeps what a worker tells readers of one partition."""

import logging
import os
import socket
import time
from bisect import bisect_left
from collections import Counter
from collections.abc import Sequence
from itertools import groupby
from operator import itemgetter

import msgspec

from ..core.times import SECOND, format_time
from ..engine import Engine
from ..formats.batches import Message
from ..formats.published import LATENCY_BOUNDS, PartitionStatus, Problem, Pulse
from ..ticklog.base import Consumer

_KEPT_OF_A_KIND, _KEPT_LOSSES = 100, 5
_LOSS_LISTED = 3600 * SECOND

_logger = logging.getLogger("tickwise")


class StatusKeeper:
    def __init__(self, consumer: Consumer, partition: int) -> None:
        self._consumer, self._partition = consumer, partition
        self._status, self._level_at = PartitionStatus(), 0

    def take_over(self, status: PartitionStatus) -> None:
        """Go on from what the last owner wrote."""
        status.worker, status.problems = f"{socket.gethostname()}:{os.getpid()}", []
        self._status = status

    @property
    def revision(self) -> int | None:
        """Of the configuration, at the position that is published."""
        return self._status.revision

    def take_totals(self, engine: Engine) -> None:
        status, shared = self._status, engine.shared
        status.accepted, status.steps = shared.accepted, shared.steps
        status.rejected, status.streams = dict(shared.rejected), len(engine.streams)
        status.held, status.ignored = len(engine.state.held), dict(shared.ignored)
        status.max_streams, status.expired = engine.config.max_streams, shared.expired
        status.revision = shared.revision.number if shared.revision else None

    def has_totals_of(self, engine: Engine) -> bool:
        status, shared = self._status, engine.shared
        published = status.accepted, status.steps, status.streams
        return published == (shared.accepted, shared.steps, len(engine.streams))

    def count_latencies(self, messages: Sequence[Message]) -> None:
        status, now = self._status, time.time_ns()
        for appended, alike in groupby(sorted(map(itemgetter(1), messages))):
            count = len(list(alike))
            seconds = max(now - appended, 0) / SECOND
            status.latencies[bisect_left(LATENCY_BOUNDS, seconds)] += count
            status.latency_seconds += count * seconds
        if messages:  # a producer's own stamps can be far older than the records are
            status.behind = max(now - max(messages[-1][1], self._level_at), 0)

    def note_checkpoint(self, seconds: float | None = None) -> None:
        """The checkpoint is current. `seconds` is what it cost, if it has just been written."""
        self._status.checkpointed_at = time.time_ns()
        if seconds is not None:
            self._status.checkpoint_seconds = seconds

    def note_loss(self, what: str) -> None:
        """Something is gone, and the partition goes on. It is listed for a while."""
        _logger.warning(what, extra={"partition": self._partition})
        self._status.losses = [*self._status.losses, (time.time_ns(), what)][-_KEPT_LOSSES:]

    def _losses(self) -> list[Problem]:
        since = time.time_ns() - _LOSS_LISTED
        self._status.losses = [(when, what) for when, what in self._status.losses if when > since]
        return [
            Problem("lost", f"{what} (found at {format_time(when - when % SECOND)})", "")
            for when, what in self._status.losses
        ]

    def list_problems(
        self, halt: Problem | None, halted_at: int | None, others: list[Problem]
    ) -> None:
        """Log each when it is first listed. A halt and a loss have been logged already."""
        logged = {(problem.kind, problem.symbol) for problem in self._status.problems}
        first = [*filter(None, [halt]), *self._losses()]
        others, self._status.unlisted = _first_of_each_kind(others)
        for problem in others:
            if (problem.kind, problem.symbol) not in logged:
                _logger.warning(problem.detail, extra={"symbol": problem.symbol})
        self._status.problems = first + others
        self._status.halted_at = halted_at

    def packed(self, position: int, published: int, obstacle: str | None) -> bytes:
        status, now = self._status, time.time_ns()
        status.end = max(self._consumer.end(self._partition) or 0, published)
        status.obstacle = obstacle or self._consumer.trouble(self._partition)
        is_level = position >= status.end and not status.obstacle
        if is_level:
            status.behind, self._level_at = 0, now
        if is_level or position != status.position or not status.progressed_at:
            status.progressed_at = now
        status.position, status.seen_at = position, now
        return msgspec.msgpack.encode(status)

    def pulse(self, obstacle: str) -> bytes:
        return msgspec.msgpack.encode(Pulse(time.time_ns(), obstacle))


def _first_of_each_kind(problems: list[Problem]) -> tuple[list[Problem], dict[str, int]]:
    """So that thousands of one kind crowd out no other. Also returns how many are left out."""
    counts, kept = Counter[str](), []
    for problem in problems:
        counts[problem.kind] += 1
        if counts[problem.kind] <= _KEPT_OF_A_KIND:
            kept.append(problem)
    return kept, {kind: n - _KEPT_OF_A_KIND for kind, n in counts.items() if n > _KEPT_OF_A_KIND}
