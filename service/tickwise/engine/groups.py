"""A batch's rows, once they are in the order of their streams."""

import numpy as np

from tickwise_models.numeric.types import Ints


def group_starts(ordered: Ints) -> Ints:
    """Where each group of equal numbers starts, then where the last ends."""
    is_edge = np.ones(len(ordered) + 1, bool)
    is_edge[1:-1] = ordered[1:] != ordered[:-1]
    return is_edge.nonzero()[0]
