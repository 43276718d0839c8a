"""How far ahead a forecast looks."""

from typing import NamedTuple

MAX_HORIZONS = 8
MAX_STEPS = 1_000_000
MAX_FEE = 0.1


class Horizon(NamedTuple):
    name: str
    length: int  # steps, or nanoseconds
    is_clock: bool

    @classmethod
    def of_steps(cls, steps: int) -> "Horizon":
        if isinstance(steps, bool) or not (isinstance(steps, int) and 1 <= steps <= MAX_STEPS):
            raise ValueError(f"a horizon is 1 to {MAX_STEPS:,} steps, not {steps!r}")
        return cls(str(steps), steps, False)


def check_horizons(horizons: tuple[Horizon, ...]) -> None:
    if len(horizons) > MAX_HORIZONS:
        raise ValueError(f"a stream can have {MAX_HORIZONS} horizons at most")
    seen: dict[tuple[int, bool], str] = {}
    for name, length, is_clock in horizons:
        if (length, is_clock) in seen:
            raise ValueError(f"{seen[length, is_clock]} and {name} are the same horizon")
        seen[length, is_clock] = name
