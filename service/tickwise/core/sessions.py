"""The `session` setting: hours by the local clock, which are the same on every day."""

import re
from collections.abc import Sequence
from typing import TypeAlias

from .times import DAY, HOUR, MINUTE

MAX_SESSIONS = 12

Session: TypeAlias = tuple[int, int]  # when it opens, from local midnight, and how long it lasts

_SESSION = re.compile(
    r"([01]?[0-9]|2[0-3]):([0-5][0-9]) ?- ?([01]?[0-9]|2[0-3]|24(?=:00)):([0-5][0-9])"
)


def parse_session(text: str) -> Session:
    """It may run past midnight.

    >>> [part / HOUR for part in parse_session("18:00-17:00")]
    [18.0, 23.0]
    """
    if not (match := _SESSION.fullmatch(text.strip())):
        raise ValueError(
            f'{text!r} is not a session: write one like "09:30-16:00", several like '
            '["09:30-11:30", "13:00-15:00"], or "calendar" alone'
        )
    opens, closes = (int(match[i]) * HOUR + int(match[i + 1]) * MINUTE for i in (1, 3))
    return opens, (closes - opens) % DAY or DAY


def parse_sessions(texts: Sequence[str]) -> tuple[Session, ...]:
    """In the order of their opens."""
    if len(texts) > MAX_SESSIONS:
        raise ValueError(f"a day can have {MAX_SESSIONS} sessions, not {len(texts)}")
    found = sorted((parse_session(text), text) for text in texts)
    for index, ((opens, lasts), text) in enumerate(found if found[1:] else ()):
        (next_opens, _), other = found[(index + 1) % len(found)]
        if (next_opens - opens) % DAY < lasts:
            raise ValueError(f"the sessions {text!r} and {other!r} overlap")
    return tuple(session for session, _ in found)


def enclosing(sessions: Sequence[Session]) -> Session:
    """From a day's first open to its last close. A session belongs to the day on which it closes.

    >>> night_and_day = parse_sessions(["21:00-02:30", "09:00-11:30", "13:30-15:00"])
    >>> [part / HOUR for part in enclosing(night_and_day)]
    [21.0, 18.0]
    """
    by_close = sorted(sessions, key=lambda session: sum(session) % DAY or DAY)
    opens = by_close[0][0]
    return opens, (sum(by_close[-1]) - opens) % DAY or DAY
