"""Names the clusters, and merges two that have grown together.

They have if their centres are far closer than a new cluster's must be, or if no word tells them
apart. The one with more support keeps its id and its place.
"""

from typing import NamedTuple

import numpy as np

from ...detail.structs import TREND_NOISE, VOLATILITY_NOISE
from ...detail.words import HIGHEST, NAMED_TRENDS
from ...numeric import words
from ...numeric.jit import kernel, layout, record, separate_kernel
from ...numeric.types import Floats, Ints, Record
from ...numeric.vectors import push
from . import ellipsoids, regime
from .clustering import Clustering

_EVERY = 16  # steps
_SETTLED = 40  # steps, before which a cluster is still finding its place
_TOGETHER = 0.5  # of the separation that a new cluster needs

_STATUS = layout(ints="steps levels")


class Names(NamedTuple):
    status: Record
    words: Ints  # (capacity,)
    scratch: Floats  # (capacity, dimensions): the places that `name_rules` takes


def new_names(capacity: int, dimensions: int, levels: bool) -> Names:
    status = record(_STATUS, levels=levels)
    return Names(status, np.zeros(capacity, np.int64), np.zeros((capacity, dimensions)))


@kernel
def is_due(names: Names) -> bool:
    """Count a step."""
    names.status.steps += 1
    return bool(names.status.steps % _EVERY == 1)


@separate_kernel
def name(names: Names, state: Clustering) -> None:
    count, centres, places = state.status.count, state.shapes.mean, names.scratch
    total = support = 0.0
    for k in range(count):
        total += state.clusters[k].support * centres[k, 0]
        support += state.clusters[k].support
    for k in range(count):
        above = VOLATILITY_NOISE * (centres[k, 0] - total / support)
        places[k, 0] = above if state.clusters[k].id else np.nan
        for j in range(1, places.shape[1]):
            places[k, j] = TREND_NOISE * centres[k, j]
    words.name_rules(places[:count], names.words, names.status.levels != 0)


@separate_kernel
def find_pair(names: Names, state: Clustering) -> tuple[int, int]:
    """The index of a cluster that should take in another, and the other's; or -1.

    Rules on levels are the paper's, which merges none.
    """
    clusters = state.clusters
    for k in range(0 if names.status.levels else state.status.count):
        for j in range(k):
            is_settled = min(clusters[k].age, clusters[j].age) >= _SETTLED
            if clusters[k].id and clusters[j].id and is_settled and _are_alike(names, state, k, j):
                return (k, j) if clusters[k].support > clusters[j].support else (j, k)
    return -1, -1


@kernel
def _are_alike(names: Names, state: Clustering, k: int, j: int) -> bool:
    """The outermost words have no far bound, so two rules that share one may be far apart."""
    separation, places = state.status.separation, names.scratch
    if not ellipsoids.separated(state.shapes, k, j, _TOGETHER * separation):
        return True
    is_bounded = 0 < words.level_of(places[k, 0]) < HIGHEST and places.shape[1] <= 1 + NAMED_TRENDS
    return is_bounded and words.read_alike(names.words[k], names.words[j])


@separate_kernel
def merge(state: Clustering, k: int, other: int) -> None:
    kept, gone = state.clusters[k], state.clusters[other]
    ellipsoids.pool(state.shapes, k, other)
    kept.support, kept.usage = kept.support + gone.support, kept.usage + gone.usage
    kept.since = min(kept.since, gone.since)
    for j in range(state.merged.shape[1] - 1, -1, -1):
        if state.merged[other, j]:
            push(state.merged[k], state.merged[other, j])
    push(state.merged[k], gone.id)
    gone.id, gone.support = 0, 0.0
    regime.join(state, k, other)
