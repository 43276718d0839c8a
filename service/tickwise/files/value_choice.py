"""Decides which column holds the value to forecast."""

import numpy as np
from numpy.typing import NDArray

from ..errors import FileError
from .choice import Choice
from .numbers import read_number
from .sample import Sample, listed, named, with_role

# Where several fit, the first is taken.
_BAR_ORDERS = ("ohlc", "ochl", "lhoc", "hloc", "chlo", "olhc", "oclh")
_PRICES = {"close", "price", "value", "mid", "bid", "ask"}


def named_values(columns: list[Sample], hint: str) -> list[int]:
    """One column, or the two sides of a quote with the bid first."""
    if hint.count(",") != 1 or any(column.is_called(hint) for column in columns):
        return [named(columns, hint, "--column").index]
    one, other = (named(columns, name, "--column") for name in hint.split(","))
    is_ask_first = (one.first_numbers > other.first_numbers).mean() > 0.5
    return [other.index, one.index] if is_ask_first else [one.index, other.index]


def choose_values(choice: Choice, numeric: list[Sample], rest: list[Sample], time: Sample) -> None:
    live = [c for c in numeric if any(read_number(text, ".") != 0 for text in c.texts)] or numeric
    if len(priced := [column for column in live if column.roles & _PRICES]) > 1:
        filled = {column: np.count_nonzero(np.nan_to_num(column.numbers)) for column in priced}
        fullest = max(filled.values())
        stray = [c for c in priced if filled[c] <= 3 and 20 * filled[c] < fullest]
        live = [column for column in live if column not in stray]
    roles = ["close", "adjusted", "price", "mid", "bid", "value"]
    if choice.kind not in (None, "prices"):
        roles.insert(0, "return")
    candidates: list[Sample] = []
    for role in roles:
        if candidates := with_role(live, role):
            asks = with_role(live, "ask")
            if role == "bid" and len(candidates) == len(asks) == 1:
                choice.values = [candidates[0].index, asks[0].index]
                return
            break
    else:
        if unread := [c for c in rest if c.roles & _PRICES and c not in live]:
            if not unread[0].texts:
                raise FileError(f"its column {unread[0].name!r} holds no numbers; see --column")
            choice.values = [unread[0].index]  # reading it will say what is wrong with its cells
            return
        live = [c for c in live if not (c.is_row_number or _is_another_time(c))]
        candidates = [column for column in live if len(live) == 1 or not column.roles - {None}]
        if choice.vendor.roles:
            candidates = with_role(live, "return")
        if not any(c.labels for c in candidates) and (bar := _find_bar(candidates, time.direction)):
            choice.values = [bar["c"].index]
            choice.optional = {"high": bar["h"].index, "low": bar["l"].index}
            return
    if len(candidates) != 1:
        raise _unclear(candidates or live)
    choice.values = [candidates[0].index]


def _is_another_time(column: Sample) -> bool:
    return column.has_counted_times and (column.mentions_time or len(column.texts[0]) >= 13)


def _find_bar(columns: list[Sample], direction: int) -> dict[str, Sample] | None:
    """Four neighbours that are an open, a high, a low and a close, by those letters."""
    for start in range(len(columns) - 3):
        bars = [dict(zip(order, columns[start:], strict=False)) for order in _BAR_ORDERS]
        # Any four numbers fit some order, so one that is not the usual must look like prices too.
        bars = [bar for n, bar in enumerate(bars) if n == start == 0 or _is_like_prices(bar)]
        if bar := next(filter(_is_bar, bars), None):
            opens, closes = (bar[letter].first_numbers[:: direction or 1] for letter in "oc")
            if direction and len(opens) > 4 and _gaps(closes, opens) < _gaps(opens, closes) / 3:
                bar["o"], bar["c"] = bar["c"], bar["o"]
            return bar
    return None


def _is_like_prices(bar: dict[str, Sample]) -> bool:
    """It is narrow; and it is no book with two levels, whose ask is always above its bid."""
    first, high, low, last = (bar[letter].first_numbers for letter in "ohlc")
    is_book = len(first) >= 20 and ((first < last).all() or (first > last).all())
    return bool((high < 1.5 * low).mean() > 0.5 and not is_book)


def _gaps(opens: NDArray[np.float64], closes: NDArray[np.float64]) -> float:
    """A bar opens near the last one's close."""
    return float(np.nansum(np.abs(opens[1:] - closes[:-1])))


def _is_bar(bar: dict[str, Sample]) -> bool:
    """A flat bar fits any order, so it says nothing."""
    prices = np.array([bar[letter].first_numbers for letter in "ohlc"])
    prices = prices[:, np.isfinite(prices).all(axis=0)]
    first, high, low, last = prices[:, np.ptp(prices, axis=0) > 0]
    inside = (low <= np.minimum(first, last)) & (np.maximum(first, last) <= high)
    return bool(inside.mean() > 0.9 if len(inside) else prices.size)


def _unclear(columns: list[Sample]) -> FileError:
    if not columns:
        return FileError("no column holds numbers")
    advice = "pass --column with one of them"
    if not any(column.labels for column in columns) and (likeliest := _likeliest(columns)):
        kind = "a bid and an ask" if len(likeliest) > 1 else "a price"
        numbers = ",".join(str(column.index + 1) for column in likeliest)
        advice = f"--column {numbers} looks most like {kind}"
    return FileError(f"it is not clear which column to forecast, of {listed(columns)}; {advice}")


def _likeliest(columns: list[Sample]) -> list[Sample]:
    """A price moves less than a size does, and is no running number."""
    moves = {}
    for column in columns:
        numbers = column.first_numbers[np.isfinite(column.first_numbers)]
        if len(set(numbers)) > 1 and numbers.min() > 0 and not column.counts_up:
            moves[column] = np.abs(np.diff(np.log(numbers))).mean()
    if not moves:
        return []
    best = min(moves, key=moves.__getitem__)
    alike = [c for c in moves if np.allclose(c.first_numbers, best.first_numbers, rtol=0.2)]
    if len(alike) == 3:  # a close between its high and low, or a trade between its quotes
        middle = np.median([column.first_numbers for column in alike], axis=0)
        return [max(alike, key=lambda column: (column.first_numbers == middle).sum())]
    for other in (column for column in moves if abs(column.index - best.index) == 1):
        spreads = other.first_numbers / best.first_numbers - 1
        if ((spreads >= 0).all() or (spreads <= 0).all()) and np.abs(spreads).max() < 0.02:
            return sorted([best, other], key=lambda column: column.index)
    return [best]
