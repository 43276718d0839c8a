"""Online elliptical clustering (Moshtaghi, Leckie and Bezdek 2016).

Each cluster is the antecedent of a fuzzy rule. A point outside every cluster's boundary is an
anomaly. A run of anomalies becomes a cluster once the state tracker, an ellipsoid with a short
memory, has left all the others. Clusters are capped: a new one takes the place of the least used.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import chdtri

from ...numeric.jit import kernel, layout, record, separate_kernel
from ...numeric.types import Floats, Ints, Record, Records
from ...numeric.vectors import fill
from . import ellipsoids, regime
from .ellipsoids import Ellipsoids, new_ellipsoids

_YOUNG = 20  # a cluster learns every point until it has seen this many
_USAGE_MEMORY = 0.9995
_LARGE = 200.0
_NEGLIGIBLE = 1e-3  # an activation below this moves no ellipsoid
_KEPT_IDS = 8
_VACANT = 2e300  # further than any point is from a cluster

# A cluster's lead over the regime's counts `upward` times if it lies higher, else `downward` times.
_STATUS = layout(
    floats="boundary guard separation tracker_memory margin patience challenge upward downward",
    ints="""
        count created nearest anomalies anomalies_since
        regime regime_since challenge_since stay
    """,
)
# A place whose `id` is 0 is vacant. The regime has left a cluster after so many `stays`, which
# lasted `stayed` steps in all. Most often, `next_stays` times, it went to the cluster `next_id`.
_CLUSTER = layout(
    floats="distance usage support", ints="id age since stays stayed next_id next_stays"
)


class Clustering(NamedTuple):
    status: Record  # `nearest` and `regime` are indices of clusters
    clusters: Records  # (capacity,)
    activation: Floats  # (capacity,): of the latest point; sums to 1
    shapes: Ellipsoids  # the clusters, then the run of anomalies, then the tracker
    follows: Ints  # (capacity, capacity): how often the regime went from one to another
    merged: Ints  # (capacity, _KEPT_IDS): the ids that each has taken in, newest first


def new_clustering(
    capacity: int,
    dimensions: int,
    separation: float,
    bounds: tuple[float, float],
    tracker_memory: float = 0.9,
) -> Clustering:
    status = record(
        _STATUS,
        boundary=chdtri(dimensions, 0.01),
        guard=chdtri(dimensions, 0.001),
        separation=separation,
        tracker_memory=tracker_memory,
        margin=5.0,
        patience=40.0,
        upward=1.0,
        downward=1.0,
    )
    return Clustering(
        status,
        np.zeros(capacity, _CLUSTER),
        np.zeros(capacity),
        new_ellipsoids(capacity + 2, dimensions, bounds),
        np.zeros((capacity, capacity), np.int64),
        np.zeros((capacity, _KEPT_IDS), np.int64),
    )


@kernel
def activate(state: Clustering, point: Floats) -> None:
    """Set each cluster's distance and activation for a point, learning nothing."""
    status, clusters = state.status, state.clusters
    status.nearest = 0
    for k in range(status.count):
        clusters[k].distance = (
            ellipsoids.distance(state.shapes, k, point) if clusters[k].id else _VACANT
        )
        if clusters[k].distance < clusters[status.nearest].distance:
            status.nearest = k
    # Measured from the nearest, the weights cannot all underflow, however far the point is.
    total = 0.0
    for k in range(status.count):
        further = clusters[k].distance - clusters[status.nearest].distance
        state.activation[k] = math.exp(-0.5 * further) if further < 30.0 else 0.0
        total += state.activation[k]
    for k in range(status.count):
        state.activation[k] /= total


@kernel
def learn(state: Clustering, point: Floats, time: int) -> tuple[int, int]:
    """Learn a point. If it starts a cluster, return its index and its nearest elder's; else -1."""
    status, shapes = state.status, state.shapes
    run, tracker = len(state.clusters), len(state.clusters) + 1
    ellipsoids.learn(shapes, tracker, point, 1.0, status.tracker_memory)
    activate(state, point)
    status.stay += 1

    if status.count > 0 and _absorb(state, point):
        status.anomalies = 0
    else:
        if status.anomalies == 0:
            ellipsoids.clear(shapes, run)
            status.anomalies_since = time
        status.anomalies += 1
        ellipsoids.learn(shapes, run, point, 1.0, 1.0)
        if status.count == 0 or (status.anomalies > len(point) and _tracker_has_left(state)):
            born, elder = _start_cluster(state, point)
            if status.upward:
                regime.move(state, born, status.anomalies_since)
            return born, elder
    regime.follow(state, time)
    return -1, -1


@separate_kernel
def learn_shift(state: Clustering, point: Floats, since: int) -> tuple[int, int]:
    """Like `learn`, for a point at a level that the series is known to have had since then.

    The tracker is put there at once, so the regime need not wait for it.
    """
    status, shapes = state.status, state.shapes
    for shape in (len(state.clusters), len(state.clusters) + 1):
        ellipsoids.clear(shapes, shape)
        ellipsoids.learn(shapes, shape, point, 1.0, 1.0)
    activate(state, point)
    status.stay += 1
    status.anomalies, status.anomalies_since = 1, since
    born = elder = -1
    if _tracker_has_left(state):
        born, elder = _start_cluster(state, point)
    else:
        _absorb(state, point)
    status.anomalies = 0
    regime.move(state, status.nearest, since)
    return born, elder


@kernel
def _absorb(state: Clustering, point: Floats) -> bool:
    """Move the clusters that are near a point. Return whether it is normal for any of them."""
    status = state.status
    normal = False
    for k in range(status.count):
        cluster, weight = state.clusters[k], state.activation[k]
        young = cluster.age < _YOUNG
        normal |= cluster.distance <= status.boundary or (young and status.created == 1)
        cluster.age += 1
        cluster.support += weight
        cluster.usage = max(_USAGE_MEMORY * cluster.usage + weight, 1e-200)
        if (young or cluster.distance <= status.guard) and weight > _NEGLIGIBLE:
            ellipsoids.learn(state.shapes, k, point, weight, 1.0)
            # One point hardly turns a large ellipsoid, and finding its axes is most of the cost.
            if cluster.support < _LARGE or cluster.age % 8 == 0:
                ellipsoids.reshape(state.shapes, k)
    return normal


@kernel
def _tracker_has_left(state: Clustering) -> bool:
    tracker = len(state.clusters) + 1
    # Its axes are dear, and not needed if even a tracker of no width would be too near.
    state.shapes.totals[tracker].largest_variance = 0.0
    if not _is_apart(state, tracker):
        return False
    ellipsoids.reshape(state.shapes, tracker)
    return _is_apart(state, tracker)


@kernel
def _is_apart(state: Clustering, shape: int) -> bool:
    for k in range(state.status.count):
        if state.clusters[k].id and not ellipsoids.separated(
            state.shapes, shape, k, state.status.separation
        ):
            return False
    return True


@separate_kernel
def _start_cluster(state: Clustering, point: Floats) -> tuple[int, int]:
    """Make a cluster of the run of anomalies."""
    status, elder, k = state.status, state.status.nearest, _free_place(state)
    regime.forget(state, k)
    fill(state.merged[k], 0)
    ellipsoids.clone(state.shapes, len(state.clusters), k)
    status.created += 1
    cluster = state.clusters[k]
    cluster.id, cluster.since = status.created, status.anomalies_since
    cluster.age = cluster.support = cluster.usage = status.anomalies
    status.anomalies = 0
    if status.created == 1:
        status.regime_since = status.anomalies_since
    activate(state, point)
    return k, elder


@kernel
def _free_place(state: Clustering) -> int:
    status, clusters = state.status, state.clusters
    for k in range(status.count):
        if not clusters[k].id:
            return k
    if status.count < len(clusters):
        status.count += 1
        return int(status.count - 1)
    least = 1 if status.regime == 0 else 0
    for k in range(len(clusters)):
        if k != status.regime and clusters[k].usage < clusters[least].usage:
            least = k
    return least
