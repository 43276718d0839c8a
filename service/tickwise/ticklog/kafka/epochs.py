"""Leader epochs (KIP-320), by which a fetch notices every election, and a leader that is stale."""

from collections.abc import Mapping
from typing import Any

from aiokafka.protocol.fetch import FetchRequest

from .brokers import READ_COMMITTED, TopicPartition, by_topic

_PARTITION_BYTES, _FETCH_BYTES = 512 * 1024, 2 * 2**20  # a larger batch still comes whole
_FIRST_WITH_EPOCH, _LAST_FOR_LEADERS_ONLY = 9, 10  # versions of the request
_NO_EPOCH, _LAST_EPOCH = -1, 2**31 - 1
_MOST_DENIALS = 12  # each is followed by a pause, and by asking some broker who leads


class LeaderFetch(FetchRequest):  # type: ignore[misc]
    """A fetch that only the leader of the given epoch serves. Followers serve later versions."""

    def __init__(self, wait_seconds: float, wanted: Mapping[TopicPartition, tuple[int, int]]):
        """`wanted` has an offset and an epoch for each partition."""
        topics = by_topic((place, (at, _PARTITION_BYTES)) for place, (at, _) in wanted.items())
        super().__init__(int(1000 * wait_seconds), 1, _FETCH_BYTES, READ_COMMITTED, topics)
        self._wanted = wanted

    def prepare(self, versions: Mapping[int, tuple[int, int]]) -> Any:
        if self.API_KEY in versions:
            first, last = versions[self.API_KEY]
            versions = {self.API_KEY: (first, max(first, min(last, _LAST_FOR_LEADERS_ONLY)))}
        request = super().prepare(versions)
        if request.API_VERSION >= _FIRST_WITH_EPOCH:
            for topic, rows in request.topics:
                rows[:] = [
                    (number, self._wanted[TopicPartition(topic, number)][1], *rest)
                    for number, _, *rest in rows
                ]
        return request


class LeaderEpoch:
    """A partition's epoch, found by bisection: no answer that aiokafka can ask for states it.

    A broker says at once whether a fetch's epoch is before its own, or after it. An election
    usually costs one more fetch, and a first look at epoch 1,000 costs about twenty.
    """

    def __init__(self) -> None:
        self._start_from(0)

    def _start_from(self, least: int) -> None:
        self.guess = self._least = least
        self._most: int | None = None
        self._stride, self._denials = 1, 0

    def confirm(self) -> None:
        self._start_from(self.guess)

    def try_later(self) -> bool:
        """The broker's epoch is after the guess. Returns whether there is another to try."""
        if self.guess in (_NO_EPOCH, _LAST_EPOCH):
            self._start_from(_NO_EPOCH)
            return False
        self._least = self.guess + 1
        if self._most is not None and self._least <= self._most:
            self.guess = (self._least + self._most) // 2
        else:
            self.guess, self._most = min(self.guess + self._stride, _LAST_EPOCH), None
            self._stride *= 2
        return True

    def try_earlier(self) -> bool:
        """The broker's epoch is before the guess. Returns False if the broker is out of date."""
        if self.guess > self._least:
            self._most = self.guess - 1
            self.guess = (self._least + self._most) // 2
            return True
        self._denials += 1
        if self._denials >= _MOST_DENIALS:  # the topic was made anew, or the broker has no epochs
            self._start_from(0 if self._least > 0 else _NO_EPOCH)
        return False
