"""Tests candidate events against the series itself.

A decomposition finds waves even in a random walk, and smears a jump over its neighbours. So the
components say where to look and at what scale, and the series' own changes say what happened
there and exactly when.
"""

from collections.abc import Iterator, Sequence
from itertools import compress, pairwise

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ..numeric.types import Floats
from .detectors import MOST_PASSES, ROUNDING, SHORTEST, peaks
from .events import LEVEL_SHIFT, REACH, SHORT, SPIKE, VARIANCE_BREAK, Event

_SUDDEN, _GRADUAL = 5.0, 6.0  # deviations; overlapping means give a less certain deviation
_BREAK = 20.0  # twice the log likelihood ratio of two variances to one
_NEIGHBOURS = 30  # on each side, to judge a change by
_KEPT, _KEPT_DEVIATION = 0.9, 0.79  # the smallest 90% of normal values have this deviation


def confirm(values: Floats, candidates: Sequence[Event]) -> list[Event]:
    if len(values) < 2 * SHORTEST:
        return []
    changes = np.diff(values, prepend=values[0])
    changes[1:] -= np.median(changes[1:])
    changes[np.abs(changes) < ROUNDING] = 0
    usual = _usual_size(changes)
    moves = [event for event in candidates if event.kind != VARIANCE_BREAK]
    jumps = list(_proposed(_jumps(changes, usual), moves))
    for row, kind, _ in jumps:  # or each would also pass for a burst of variance
        span = slice(row, row + 1 + (kind == SPIKE))
        changes[span] = usual[span]
    breaks = [event for event in candidates if event.kind == VARIANCE_BREAK]
    return sorted([*jumps, *_breaks(changes**2, breaks)])


def _deviation(values: Floats) -> Floats:
    """Along the last axis. Trimming, unlike a median, copes with prices that often repeat."""
    squares = np.sort(values**2)[..., : int(_KEPT * values.shape[-1])]
    return np.asarray(np.sqrt(squares.mean(axis=-1)) / _KEPT_DEVIATION)


def _usual_size(changes: Floats) -> Floats:
    """Of the wilder side of each row, so that a rise in variance is not a run of jumps."""
    width = min(_NEIGHBOURS, len(changes) // 2)
    sizes = _deviation(sliding_window_view(changes, width))
    rows = np.arange(len(changes))
    before, after = (sizes.take(starts, mode="clip") for starts in (rows - width, rows + 1))
    moved = np.abs(changes[changes != 0])
    # Where a price seldom moves, a move of its smallest size is no jump.
    least = np.percentile(moved, 10) if len(moved) >= SHORTEST else ROUNDING
    return np.asarray(np.maximum(np.maximum(before, after), least))


def _surprise(contrast: Floats, usual: Floats, least: float) -> Floats:
    """In deviations of the contrast's own, which depend on how far the series reverts."""
    ratio = np.abs(contrast) / usual
    return ratio / max(float(_deviation(ratio)), least)


def _jumps(changes: Floats, usual: Floats) -> Iterator[tuple[int, str]]:
    following = np.append(changes[1:], 0.0)
    comes_back = np.abs(changes + following) < np.maximum(np.abs(changes), np.abs(following)) / 2
    height = _surprise(changes - following, usual, 1.4) * comes_back
    rest = changes.copy()
    for row in peaks(height, 1).tolist():
        if height[row] > _SUDDEN:
            rest[row : row + 2] = (changes[row] + following[row]) / 2
            yield row, SPIKE

    sudden = np.flatnonzero(_surprise(rest, usual, 1.0) > _SUDDEN)
    # The last change may yet come back, and the first may be the way back from a spike.
    yield from ((row, LEVEL_SHIFT) for row in sudden.tolist() if 1 < row < len(changes) - 1)

    # These weights turn changes into the mean level after a row less the mean level before it.
    weights = 1 - np.abs(np.arange(1 - SHORTEST, SHORTEST)) / SHORTEST
    gradual = _surprise(np.convolve(rest, weights, "same"), usual, 0.35)
    for row in peaks(gradual, SHORTEST).tolist():
        inside = SHORTEST <= row <= len(changes) - SHORTEST
        if gradual[row] > _GRADUAL and inside and (np.abs(sudden - row) > SHORTEST).all():
            yield row, LEVEL_SHIFT


def _proposed(jumps: Iterator[tuple[int, str]], candidates: Sequence[Event]) -> Iterator[Event]:
    """The jumps that a candidate lies near, at the scale of the nearest of their own kind."""
    rows = np.array([event.row for event in candidates])
    for row, kind in jumps:
        near = list(compress(candidates, np.abs(rows - row) <= REACH[LEVEL_SHIFT]))
        alike = [(abs(event.row - row), event.scale) for event in near if event.kind == kind]
        if near:
            yield Event(row, kind, min(alike)[1] if alike else SHORT)


def _breaks(squares: Floats, candidates: Sequence[Event]) -> Iterator[Event]:
    """Move each candidate to the likeliest break between its neighbours, or drop it."""
    rows = sorted({event.row for event in candidates})
    for _ in range(MOST_PASSES):
        kept = [1]
        for _, end in pairwise([*rows, len(squares)]):
            if (split := _likeliest_break(squares[kept[-1] : end])) is not None:
                kept.append(kept[-1] + split)
        if kept[1:] == rows:
            break
        rows = kept[1:]
    for row in rows:
        distances = [(abs(event.row - row), event.scale) for event in candidates]
        is_short = any(far <= REACH[VARIANCE_BREAK] and scale == SHORT for far, scale in distances)
        yield Event(row, VARIANCE_BREAK, SHORT if is_short else min(distances)[1])


def _likeliest_break(squares: Floats) -> int | None:
    count = len(squares)
    if count < 2 * SHORTEST or not squares.any():
        return None
    # Without a floor, a few repeated prices would be infinitely strong evidence of calm.
    squares = squares / squares.mean() + 0.01
    splits, sums = np.arange(SHORTEST, count - SHORTEST + 1), squares.cumsum()
    before, after = sums[splits - 1] / splits, (sums[-1] - sums[splits - 1]) / (count - splits)
    gains = count * np.log(squares.mean()) - splits * np.log(before)
    gains -= (count - splits) * np.log(after)
    best = gains.argmax()
    split = int(splits[best])
    # Fat tails inflate the ratio, by half of the variance of the standardised squares.
    tails = np.append(squares[:split] / before[best], squares[split:] / after[best]).var() / 2
    return split if gains[best] > _BREAK * max(tails, 1) else None
