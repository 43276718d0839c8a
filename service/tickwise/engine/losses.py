"""Ticks that keep being refused: how many, why, and what would mend it."""

from msgspec import Struct, field

from ..core.times import HOUR, MILLISECOND, MINUTE, SECOND, parse_duration
from ..formats.batches import Refusal

_WINDOW = 500  # ticks: the mean age of those that count as recent
_STEADY = 5.0  # recent losses, which is 1% of a full window
_RUN, _LATE_RUN = 3, 10  # in a row. Late ticks are older than the forecast, so it takes more.
_KEPT = 1 - 1 / _WINDOW
_SUGGESTED = [
    f"{n}{unit}" for unit in ("ms", "s", "m") for n in (1, 2, 5, 10, 20, 50, 100, 200, 500)
]

_REMEDIES = {
    "not_positive": 'a log change needs prices above zero. Set transform = "difference" for it, '
    "then reset or replace it",
    "future": "their times are ahead of the log's clock. Correct the sender's clock or zone, "
    "or raise max_clock_skew",
    "untimed": "they are late behind a tick that had no time, and so took the log's. "
    "Give every tick a time",
    "clock": "the log's clock has gone back, or its writers' clocks differ, and the stream has "
    "reached a time that is still to come. Check the clocks; then wait for that time, or reset "
    "or replace the stream",
    "revised": "they repeat an earlier tick's time and id with another value. "
    "Give each tick its own id, or set candles = true if they are candles",
    "finished": 'they revise a candle that was taken for finished. Send "closed" with each candle',
    "too_many_ids": "too many of them share one time. Send finer times, or no ids",
    "too_many_streams": "their symbols are new. Set expire_after, reset unused streams, or raise "
    "max_streams",
}


class Losses(Struct, gc=False):
    """It changes only at a loss. Its methods take the count of ticks accepted so far."""

    accepted: int = 0  # as of the last loss
    count: int = 0
    recent: dict[str, float] = field(default_factory=dict)  # by cause, as of the last loss
    run: int = 0  # losses since a tick was accepted
    late_run: int = 0  # how many of those were late
    behind: int = 0  # the most that a recent tick was late by
    cause: str = ""  # this and the rest are of the last loss
    detail: str = ""
    symbol: str = ""

    def add(self, refusal: Refusal, accepted: int) -> None:
        if accepted != self.accepted:
            self.run = self.late_run = 0
        kept = _KEPT ** (accepted - self.accepted + 1)
        self.recent = {cause: kept * n for cause, n in self.recent.items() if kept * n > 0.1}
        self.cause = cause = cause_of(refusal)
        self.behind = self.behind if "late" in self.recent else 0
        if cause == "late":
            self.behind = max(self.behind, refusal.behind)
        self.recent[cause] = self.recent.get(cause, 0.0) + 1
        self.accepted, self.count, self.run = accepted, self.count + 1, self.run + 1
        self.late_run += refusal.reason == "late" and cause != "clock"
        self.detail, self.symbol = refusal.detail, refusal.symbol or ""

    def is_refusing(self, accepted: int, pace: float = 0.0) -> bool:
        """Whether the market has moved on unseen. On a slow stream, one lost price shows that."""
        return accepted == self.accepted and (
            self.run - self.late_run >= _RUN
            or self.run >= _LATE_RUN
            or (self.cause == "not_positive" and pace >= MINUTE)
        )

    def describe(self, accepted: int, pace: float = 0.0, lateness: int = 0) -> str | None:
        """The loss and its remedy, if it is steady."""
        recent = sum(self.recent.values()) * _KEPT ** (accepted - self.accepted)
        if self.is_refusing(accepted, pace):
            cause = self.cause
            what = f"the last {self.run:,} ticks were" if self.run > 1 else "the last tick was"
        elif recent >= _STEADY:
            cause = max(self.recent, key=self.recent.__getitem__)
            share = recent / (_WINDOW * (1 - _KEPT ** (accepted + self.count)))
            what = f"{share:.0%} of recent ticks were"
        else:
            return None
        return f"{what} refused: {self._remedy(cause, lateness)}"

    def _remedy(self, cause: str, lateness: int) -> str:
        if cause in _REMEDIES:
            return _REMEDIES[cause]
        if cause != "late":
            return f"{self.detail}. /v1/rejects has the messages"
        late = f"they are late by up to {in_words(self.behind)}"
        needed = lateness + 2 * self.behind
        enough = [text for text in _SUGGESTED if needed <= parse_duration(text) <= HOUR]
        if not enough:
            return f"{late}. Send history with `tickwise feed --replace`, or correct their times"
        return f'{late}. Set lateness = "{min(enough, key=parse_duration)}" to learn them in order'


def cause_of(refusal: Refusal) -> str:
    """Empty if nothing is lost: the tick is a retry, or is one that the settings leave out."""
    if refusal.cause is not None:
        return refusal.cause
    return "" if refusal.reason in ("duplicate", "session") else refusal.reason


def in_words(duration: int) -> str:
    if duration < SECOND:
        return f"{duration / MILLISECOND:.3g} ms"
    return f"{duration / SECOND:,.1f} s" if duration < HOUR else f"{duration / HOUR:,.1f} h"
