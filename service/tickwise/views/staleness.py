"""Why a forecast is stale, and what to do about it."""

from ..formats.rows import StoredForecast

_SENTENCES = {
    "worker": "No worker is reporting on partition {partition}, so its ticks wait in the log. "
    "Start a worker, or check that it can reach Redis.",
    "halted": "Partition {partition} is halted, so its ticks wait in the log. "
    "`tickwise status` has the cause and the remedy.",
    "stalled": "The worker of partition {partition} is held up, as by a compile or a broker. "
    "If that lasts ten seconds, `tickwise status` lists the cause.",
    "behind": "The worker of partition {partition} is behind, and is still learning older ticks. "
    "Wait for it to catch up, or add workers.",
    "closed": "The market is closed, by the stream's calendar or session. Wait for the open.",
    "resuming": "The market has just opened, and the first step since is not yet due. Wait for it.",
    "silent": "The feed has gone quiet, and the next step is overdue. Check the feed; "
    "if such a pause is usual, set a calendar, a session or stale_after.",
    "old": "The last step was already old when it was learned. Check the "
    "feed's delay and clock; for a delayed feed or a replay, set max_delay.",
    "refusing": "Its latest ticks have been refused. /v1/rejects says why, and the problem that "
    "`tickwise status` lists has the remedy.",
}
OVERTAKEN = "A later step has been published. Act on that one."


def stale_detail(stored: StoredForecast, now: int) -> str | None:
    if (cause := stored.stale_cause(now)) is None:
        return None
    return _SENTENCES[cause].format(partition=stored.hindrance and stored.hindrance.partition)
