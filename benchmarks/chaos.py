"""Chaotic series with their usual constants. Each starts once it is on its attractor."""

import numpy as np
from numpy.typing import NDArray
from scipy.integrate import solve_ivp

_TRANSIENT = 1000


def mackey_glass(steps: int, delay: int = 17, decay: float = 0.1) -> NDArray[np.float64]:
    """x' = 0.2 x(t - delay) / (1 + x(t - delay)^10) - decay x at whole times; shape (steps,)."""
    substeps = 10
    lag, width = delay * substeps, 1 / substeps
    x = [1.2] * (lag + 1)
    for _ in range((_TRANSIENT + steps) * substeps):
        # The trapezoid rule, which is explicit here because both delayed values are known.
        supply = sum(0.1 * past / (1 + past**10) for past in (x[-lag - 1], x[-lag]))
        x.append((x[-1] * (1 - decay * width / 2) + width * supply) / (1 + decay * width / 2))
    return np.array(x[::substeps][-steps:])


def henon(steps: int) -> NDArray[np.float64]:
    """The Hénon map with a = 1.4 and b = 0.3; shape (steps, 2)."""
    points = [(0.0, 0.0)]
    for _ in range(_TRANSIENT + steps):
        x, y = points[-1]
        points.append((1 - 1.4 * x * x + y, 0.3 * x))
    return np.array(points[-steps:])


def lorenz(steps: int, interval: float = 0.01) -> NDArray[np.float64]:
    """The Lorenz system with constants 10, 28 and 8/3; shape (steps, 3)."""

    def velocity(_: float, point: NDArray[np.float64]) -> list[float]:
        x, y, z = point
        return [10 * (y - x), x * (28 - z) - y, x * y - 8 / 3 * z]

    times = interval * np.arange(_TRANSIENT, _TRANSIENT + steps)
    path = solve_ivp(velocity, (0, times[-1]), [1, 1, 1], "DOP853", times, rtol=1e-11, atol=1e-11)
    return np.array(path.y.T)
