"""The options of `msed`."""

from dataclasses import dataclass

from .bounds import check_range
from .schedule import Schedule


@dataclass(frozen=True, kw_only=True)
class MultiscaleOptions(Schedule):
    """Multi-scale event detection (Salles 2023).

    An event is reported once `persistence` refits in a row have found it, so `window` must be
    well over `persistence` times `every`.
    """

    window: int = 300
    first: int = 100
    every: int = 25
    delay: int = 5
    persistence: int = 2

    def __post_init__(self) -> None:
        super().__post_init__()
        check_range(self, persistence=(1, 100))
