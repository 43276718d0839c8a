"""Ellipsoids that learn a weighted mean and covariance one point at a time.

The covariance equals `numpy.cov(aweights=...)`. It is kept as a scatter matrix and inverted
through its eigenvalues, which lets them be held within bounds.
"""

import math
from typing import NamedTuple

import numpy as np

from ...numeric.jit import kernel, layout, record, separate_kernel
from ...numeric.types import Floats, Record, Records
from ...numeric.vectors import copy, fill

_BOUNDS = layout(floats="narrowest widest")
_TOTALS = layout(floats="weight square_weight largest_variance")


class Workspace(NamedTuple):
    offset: Floats  # (dimensions,)
    matrix: Floats  # (dimensions, dimensions)


class Ellipsoids(NamedTuple):
    bounds: Record  # on the covariance's eigenvalues
    totals: Records  # (count,)
    mean: Floats  # (count, dimensions)
    scatter: Floats  # (count, dimensions, dimensions)
    axes: Floats  # (count, dimensions, dimensions): one eigenvector a row
    variances: Floats  # (count, dimensions): along each axis, within the bounds
    scratch: Workspace


def new_ellipsoids(count: int, dimensions: int, bounds: tuple[float, float]) -> Ellipsoids:
    square = (dimensions, dimensions)
    return Ellipsoids(
        record(_BOUNDS, narrowest=bounds[0], widest=bounds[1]),
        np.zeros(count, _TOTALS),
        np.zeros((count, dimensions)),
        np.zeros((count, *square)),
        np.zeros((count, *square)),
        np.zeros((count, dimensions)),
        Workspace(np.zeros(dimensions), np.zeros(square)),
    )


@kernel
def clear(shapes: Ellipsoids, k: int) -> None:
    shapes.totals[k].weight = shapes.totals[k].square_weight = 0.0
    fill(shapes.mean[k], 0.0)
    for row in shapes.scatter[k]:
        fill(row, 0.0)


@kernel
def clone(shapes: Ellipsoids, source: int, target: int) -> None:
    shapes.totals[target] = shapes.totals[source]
    copy(shapes.mean[source], shapes.mean[target])
    for i in range(shapes.mean.shape[1]):
        copy(shapes.scatter[source, i], shapes.scatter[target, i])
    reshape(shapes, target)


@kernel
def learn(shapes: Ellipsoids, k: int, point: Floats, weight: float, kept: float) -> None:
    """Take in a point, once earlier weights are multiplied by `kept`. Call `reshape` after."""
    totals, mean, offset = shapes.totals[k], shapes.mean[k], shapes.scratch.offset
    before = kept * totals.weight
    totals.weight = before + weight
    totals.square_weight = kept * kept * totals.square_weight + weight * weight
    share = weight / totals.weight
    for i in range(len(point)):
        offset[i] = point[i] - mean[i]
        mean[i] += share * offset[i]
    for i in range(len(point)):
        for j in range(i + 1):
            entry = kept * shapes.scatter[k, i, j] + before * share * offset[i] * offset[j]
            shapes.scatter[k, i, j] = shapes.scatter[k, j, i] = entry


@kernel
def pool(shapes: Ellipsoids, k: int, other: int) -> None:
    """Give one ellipsoid the points of another, which is left with none."""
    totals, added, offset = shapes.totals[k], shapes.totals[other], shapes.scratch.offset
    share = added.weight / (totals.weight + added.weight)
    for i in range(len(offset)):
        offset[i] = shapes.mean[other, i] - shapes.mean[k, i]
        shapes.mean[k, i] += share * offset[i]
    for i in range(len(offset)):
        for j in range(len(offset)):
            between = totals.weight * share * (offset[i] * offset[j])
            shapes.scatter[k, i, j] += shapes.scatter[other, i, j] + between
    totals.weight += added.weight
    totals.square_weight += added.square_weight
    clear(shapes, other)
    reshape(shapes, k)


@separate_kernel
def reshape(shapes: Ellipsoids, k: int) -> None:
    """Find the axes of an ellipsoid, and its variance along each."""
    totals, matrix, variances = shapes.totals[k], shapes.scratch.matrix, shapes.variances[k]
    freedom = totals.weight - totals.square_weight / totals.weight
    per_freedom = 1.0 / freedom if freedom > 1e-9 else 0.0
    for i in range(len(variances)):
        for j in range(len(variances)):
            matrix[i, j] = shapes.scatter[k, i, j] * per_freedom
    _diagonalise(matrix, shapes.axes[k])

    largest = 0.0
    for i in range(len(variances)):
        largest = max(largest, matrix[i, i])
    floor = max(shapes.bounds.narrowest, 1e-14 * largest, 1e-200)
    for i in range(len(variances)):
        variances[i] = min(max(matrix[i, i], floor), shapes.bounds.widest)
    totals.largest_variance = min(max(largest, floor), shapes.bounds.widest)


@kernel
def distance(shapes: Ellipsoids, k: int, point: Floats) -> float:
    """The squared Mahalanobis distance of a point. It is always finite."""
    total = 0.0
    for i in range(len(point)):
        along = 0.0
        for j in range(len(point)):
            along += shapes.axes[k, i, j] * (point[j] - shapes.mean[k, j])
        total += along * along / shapes.variances[k, i]
    return total if total < 1e300 else 1e300


@kernel
def separated(shapes: Ellipsoids, k: int, other: int, c: float) -> bool:
    """Dasgupta's c-separation of two ellipsoids."""
    dimensions = shapes.mean.shape[1]
    gap = 0.0
    for i in range(dimensions):
        gap += (shapes.mean[k, i] - shapes.mean[other, i]) ** 2
    spread = max(shapes.totals[k].largest_variance, shapes.totals[other].largest_variance)
    return bool(gap >= c * c * dimensions * spread)


@kernel
def _diagonalise(matrix: Floats, axes: Floats) -> None:
    """Jacobi's method. In two dimensions it is one rotation, far cheaper than a LAPACK call."""
    size = len(matrix)
    for i in range(size):
        fill(axes[i], 0.0)
        axes[i, i] = 1.0
    for _ in range(30):
        rotated = False
        for p in range(size):
            for q in range(p):
                if abs(matrix[p, q]) > 1e-16 * min(abs(matrix[p, p]), abs(matrix[q, q])) + 1e-290:
                    _rotate(matrix, axes, p, q)
                    rotated = True
        if not rotated:
            return


@kernel
def _rotate(matrix: Floats, axes: Floats, p: int, q: int) -> None:
    """Turn axes p and q in their plane until entry (p, q) is zero."""
    ratio = (matrix[q, q] - matrix[p, p]) / (2.0 * matrix[p, q])
    tangent = math.copysign(1.0, ratio) / (abs(ratio) + math.sqrt(ratio * ratio + 1.0))
    cosine = 1.0 / math.sqrt(tangent * tangent + 1.0)
    sine = tangent * cosine
    matrix[p, p] -= tangent * matrix[p, q]
    matrix[q, q] += tangent * matrix[p, q]
    matrix[p, q] = matrix[q, p] = 0.0
    for i in range(len(matrix)):
        if i != p and i != q:
            first, second = matrix[i, p], matrix[i, q]
            matrix[i, p] = matrix[p, i] = cosine * first - sine * second
            matrix[i, q] = matrix[q, i] = sine * first + cosine * second
        first, second = axes[p, i], axes[q, i]
        axes[p, i] = cosine * first - sine * second
        axes[q, i] = sine * first + cosine * second
