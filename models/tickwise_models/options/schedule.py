"""When a slow learner refits."""

from dataclasses import dataclass

from .bounds import check_range


@dataclass(frozen=True, kw_only=True)
class Schedule:
    """A refit starts after step `first` and then `every` so many, on the last `window` steps.

    Its result takes effect `delay` steps after it starts, however soon it is ready. A series with
    more than a step a second moves all its refits later by a phase of its own, under `every`.
    """

    window: int = 1000
    first: int = 200
    every: int = 400
    delay: int = 20

    def __post_init__(self) -> None:
        check_range(self, window=(30, 10_000), first=(30, 1e6), every=(1, 1e9))
        check_range(self, delay=(0, self.every - 1))
