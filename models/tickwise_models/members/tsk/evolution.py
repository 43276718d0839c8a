"""CMA-ES places a grid's sets. Each candidate is judged with its least-squares consequents."""

from collections.abc import Callable
from copy import deepcopy
from functools import partial

import numpy as np
from cmaes import CMA

from ...numeric.types import Floats
from ...options.tsk import TskOptions
from .grid import Grid, design, place_sets

_FIRST_STEP = 0.3  # in genes
_LEAST_PENALTY = 1e-8  # the regressors are collinear, so with none there is no single solution
_RESOLUTION = 2.0**-12  # of a window, in deviations


def least_squares(regressors: Floats, targets: Floats, penalty: float) -> tuple[Floats, float]:
    """The ridge coefficients, and their loss: the squared errors plus the penalty term."""
    gram = regressors.T @ regressors
    # A floor that is lost in rounding would not help, as when one sample is far out.
    penalty = max(penalty, _LEAST_PENALTY, 1e-14 * gram.trace())
    gram.flat[:: len(gram) + 1] += penalty
    coef = np.linalg.solve(gram, regressors.T @ targets).astype(np.float64, copy=False)
    errors = regressors @ coef - targets
    return coef, float(errors @ errors + penalty * coef @ coef)


def evolve(
    grid: Grid,
    inputs: Floats,
    targets: Floats,
    *,
    penalty: float,
    evaluations: int,
    seed: int,
    bounded: bool = True,
) -> Floats:
    """The best genes among at most `evaluations` candidates, of which the grid's own are the first.

    The grid is left as it is. Unless `bounded`, sets may pass each other and take any width, which
    fits better, but the rules no longer keep their meaning from one search to the next.
    """
    best = grid.genes.copy()
    if evaluations < 2 or not best.size or not targets.any():
        return best
    trial = deepcopy(grid)

    def loss(genes: Floats) -> float:
        place_sets(trial, genes)
        return least_squares(design(trial, inputs), targets, penalty)[1]

    least = loss(best)
    strategy = CMA(best.flatten(), _FIRST_STEP, seed=seed)
    generation: list[tuple[Floats, float]] = []
    for _ in range(evaluations - 1):
        point = strategy.ask()
        genes = (_reflect(point) if bounded else point).reshape(best.shape)
        found = loss(genes)
        if found < least:
            best, least = genes, found
        generation.append((point, found))
        if len(generation) == strategy.population_size:
            strategy.tell(generation)
            generation = []
            if strategy.should_stop():
                break
    return best


def _reflect(point: Floats) -> Floats:
    """Fold into [-1, 1]. Clipping would leave plateaus, on which a warm start would stay."""
    folded: Floats = np.abs((point - 1) % 4 - 2) - 1
    return folded


def plan_refit(grid: Grid, window: Floats, options: TskOptions, seed: int) -> Callable[[], Floats]:
    """The job that evolves the sets from where they are now.

    A row of `window` is a target and then its inputs; a row of zeros is a gap. It is rounded,
    because a change of unit alters the last bits, and one swapped rank alters the whole search.
    """
    rows = np.round(window[window.any(axis=1)] / _RESOLUTION) * _RESOLUTION
    return partial(
        evolve,
        deepcopy(grid),
        rows[:, 1:].copy(),
        rows[:, 0].copy(),
        penalty=options.penalty,
        evaluations=options.evaluations,
        seed=seed,
    )
