"""tanh with no call and no branch, so that a loop over it vectorises."""

from .jit import exact_kernel

_SATURATED = 19.1  # from here on, tanh rounds to 1


@exact_kernel
def tanh(x: float) -> float:
    """Lambert's continued fraction for a sixteenth of x, then four doublings of the angle.

    It is kept as a ratio throughout, so there is one division.
    """
    x = min(max(x, -_SATURATED), _SATURATED) / 16.0
    s = x * x
    top = x * (34459425.0 + s * (4729725.0 + s * (135135.0 + s * (990.0 + s))))
    bottom = 34459425.0 + s * (16216200.0 + s * (945945.0 + s * (13860.0 + s * 45.0)))
    for _ in range(4):
        top, bottom = 2.0 * top * bottom, top * top + bottom * bottom
    return top / bottom
