"""Candles: ticks that are whole bars, stamped when they open. A repeat revises a forming one."""

import math

from tickwise_models.inputs.market import VOLUME

from ..core.calendar import Calendar
from ..core.ticks import FILE_ID
from ..core.times import SECOND
from .bar_ticks import BarTick
from .bars import GRACE, HISTORY_AGE, HISTORY_PAUSE, Bar, Bars
from .order import OrderFilter

_PROMPT = 2  # intervals after its end, within which a new candle is taken for finished at once
_PAUSE = SECOND  # after which an older one is


def why_refused(
    bars: Bars, order: OrderFilter, tick: BarTick, tick_id: str | None, closed: bool | None
) -> str | None:
    """Record a candle and return None, or return the reason for refusing it.

    Feeds give one id to all the revisions of a candle, or none, so its numbers stand for its id.
    """
    is_row = tick_id is not None and tick_id.startswith(FILE_ID)
    content = tick_id if tick_id and is_row else _content(tick)
    if tick.time < max(order.time, bars.closed_to):
        reason = order.why_old(tick.time, content)
        if reason == "late" and not is_row:  # earlier releases knew a candle by its value alone
            reason = order.why_old(tick.time, repr(tick.value))
        bars.is_revised |= reason == "late" and tick.time == bars.opens
        return reason
    if bars.end is not None and tick.time == bars.opens:
        if _is_unchanged(bars, tick) and not closed:
            return "duplicate"
        bars.is_revised = True
    order.note(tick.time, content)
    return None


def _content(tick: BarTick) -> str:
    volume = tick.market[VOLUME] if tick.market else math.nan
    return repr((tick.value, tick.high, tick.low, volume))


def _is_unchanged(bars: Bars, tick: BarTick) -> bool:
    """Whether the forming candle already has all that a tick says."""
    sent = Bars(bars.interval)
    sent.gather(tick)
    has_prices = tick[1:4] == (bars.close, bars.high, bars.low)
    same_market = repr(sent.market) == repr(bars.market)  # as text, so that NaN equals NaN
    return has_prices and same_market and sent.inputs == bars.inputs


def add(bars: Bars, tick: BarTick, closed: bool | None, calendar: Calendar) -> list[Bar]:
    """Take in a candle, and return those that are now finished: the one before, it, or both."""
    finished = [bars.take()] if bars.end is not None and tick.time != bars.opens else []
    is_new, appended = bars.end is None, tick.appended
    bars.opens, bars.close, bars.high, bars.low = tick[:4]
    bars.forget_gathered()
    bars.gather(tick)
    bars.end = end = calendar.candle_end(tick.time, bars.interval)
    seems_finished = closed is None and not bars.is_revised and appended >= end
    if closed or (seems_finished and appended < end + _PROMPT * bars.interval):
        finished.append(bars.take())
    elif seems_finished:  # history, or the first sight of a delayed feed that revises
        bars.due = appended + _PAUSE
    elif appended - end >= HISTORY_AGE:
        bars.due = appended + HISTORY_PAUSE + GRACE
    elif is_new:  # a delayed feed's candle gets its whole length
        bars.due = (end if appended < end else appended + end - tick.time) + GRACE
    else:
        bars.due = max(bars.due, appended + GRACE)
    return finished
