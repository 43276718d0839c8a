"""Precision, recall and F1 of flagged rows against labelled ones."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

_DRAWS = 200


class Score(NamedTuple):
    flags: int
    precision: float
    recall: float
    f1: float


def count_matches(flags: Iterable[int], labels: Iterable[int], tolerance: int) -> int:
    """The most pairs at most `tolerance` rows apart, with no flag or label used twice."""
    waiting, matches = sorted(flags, reverse=True), 0
    for label in sorted(labels):
        while waiting and waiting[-1] < label - tolerance:
            waiting.pop()
        if waiting and waiting[-1] <= label + tolerance:
            waiting.pop()
            matches += 1
    return matches


def score_counts(matches: float, flags: int, labels: int) -> Score:
    f1 = 2 * matches / max(flags + labels, 1)
    return Score(flags, matches / max(flags, 1), matches / max(labels, 1), f1)


def score(flags: Iterable[int], labels: Iterable[int], tolerance: int) -> Score:
    """A row counts once, however many detectors flag it."""
    flagged, labelled = set(flags), set(labels)
    return score_counts(count_matches(flagged, labelled, tolerance), len(flagged), len(labelled))


def score_chance(
    flags: Iterable[int], labels: Iterable[int], tolerance: int, steps: int
) -> tuple[Score, float]:
    """The mean score of as many flags at random, and the p-value of the real flags' score."""
    flagged, labelled, random = set(flags), set(labels), np.random.default_rng(0)
    draws = (random.choice(steps, len(flagged), replace=False).tolist() for _ in range(_DRAWS))
    matches = np.array([count_matches(draw, labelled, tolerance) for draw in draws])
    as_good = int((matches >= count_matches(flagged, labelled, tolerance)).sum())
    mean = score_counts(float(matches.mean()), len(flagged), len(labelled))
    return mean, (as_good + 1) / (_DRAWS + 1)
