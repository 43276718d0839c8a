"""Takes its role from a short label whose numbers do not bear it out.

C, V and LOW are shares as well as the parts of a bar, and VOD.L is no low.
"""

from collections.abc import Sequence

import numpy as np

from .names import VALUES, is_short
from .sample import Sample

_RANGE = {"open", "high", "low"}
_NEIGHBOURS = 8  # on each side: a bar's columns are together
_WIDEST_RANGE = 5  # usual steps


def weigh_short_labels(columns: Sequence[Sample]) -> None:
    short = [column for column in columns if column.short_label and column.has_numbers]
    for column in [c for c in short if not c.roles & VALUES and not _behaves_so(c, columns)]:
        is_a_field = any(_is_near(column, c) for c in _beside(column, columns, VALUES))
        column.roles = {"aside" if is_a_field and column.roles & _RANGE else None}
    for column in short:
        if column.roles & VALUES and _is_one_price_of_many(column, columns):
            column.roles = {None}


def _behaves_so(column: Sample, columns: Sequence[Sample]) -> bool:
    if "high" in column.roles:
        return any(_is_below(c, column) for c in _beside(column, columns, VALUES | {"low"}))
    if "low" in column.roles:
        return any(_is_below(column, c) for c in _beside(column, columns, VALUES | {"high"}))
    if "open" in column.roles:
        return any(_is_near(column, c) for c in _beside(column, columns, VALUES | _RANGE))
    return "series" not in column.roles and not _moves_like_a_price(column)


def _is_one_price_of_many(column: Sample, columns: Sequence[Sample]) -> bool:
    """It is in no bar, and other prices have no role. A word, such as NAV, needs two tickers."""
    lows, highs = (_beside(column, columns, {role}) for role in ("low", "high"))
    if any(_is_below(c, column) for c in lows) and any(_is_below(column, c) for c in highs):
        return False
    is_letter = len(column.short_label) == 1
    others = [c for c in columns if not c.roles - {None} and c.has_numbers]
    others = [c for c in others if is_letter or (c.name.isupper() and is_short(c.name))]
    rivals = (c for c in others if _moves_like_a_price(c) and not _is_near(c, column))
    return all(next(rivals, None) for _ in range(1 if is_letter else 2))


def _beside(column: Sample, columns: Sequence[Sample], roles: set[str]) -> list[Sample]:
    near = columns[max(column.index - _NEIGHBOURS, 0) : column.index + _NEIGHBOURS + 1]
    return [c for c in near if c is not column and c.roles & roles and c.has_numbers]


def _moves_like_a_price(column: Sample) -> bool:
    """Both ways, and by little. A volume leaps, and an id or a time only rises."""
    numbers = column.numbers[np.isfinite(column.numbers)]
    if column.has_counted_times or not len(numbers) or (numbers > 0).mean() < 0.9:
        return False
    moves = np.diff(np.log(numbers[numbers > 0]))
    moves, is_whole = moves[moves != 0], not (numbers % 1).any()
    if not len(moves) or (abs(np.sign(moves).mean()) > 0.7 and (is_whole or len(moves) > 20)):
        return False
    return bool(np.median(np.abs(moves)) < (0.03 if is_whole else 0.1))


def _is_near(one: Sample, other: Sample, *, in_order: bool = False) -> bool:
    """Within a few steps, which two shares are not. Zero stands for no price in many files."""
    both = np.array([one.numbers, other.numbers])
    both = both[:, (np.isfinite(both) & (both != 0)).all(axis=0)]
    gaps = both[1] - both[0]
    if in_order and (gaps < 0).sum() > 0.1 * len(gaps):
        return False
    steps = np.abs(np.diff(both))
    if len(gaps) < 5 or not steps.any():  # too little to tell by
        return not len(gaps) or bool(np.median(np.abs(gaps)) <= 0.2 * np.abs(both).max())
    return bool(np.median(np.abs(gaps)) <= _WIDEST_RANGE * steps[steps > 0].mean())


def _is_below(low: Sample, high: Sample) -> bool:
    return _is_near(low, high, in_order=True)
