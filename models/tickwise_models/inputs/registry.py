"""The inputs that every model gets: their names, and their order. It does not import numba.

The order is the lags, the series' own inputs, the drivers, then those that were added. An added
input always goes last, so a model that has learned can take one and lose nothing.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal, NamedTuple

_OWN = (
    "recent changes",
    "earlier changes",
    "direction of last change",
    "spike",
    "calendar",
    "drift",
)
OWN_COUNT = len(_OWN)
RECENT, EARLIER, DIRECTION, SPIKE, CALENDAR, DRIFT = range(OWN_COUNT)  # counted from the lags' end


class Input(NamedTuple):
    name: str
    kind: Literal["lag", "own", "driver", "added"] = "own"

    @property
    def is_driver(self) -> bool:
        return self.kind == "driver"


@dataclass(frozen=True)
class Inputs:
    """The inputs of one series."""

    lags: int
    drivers: tuple[str, ...] = ()
    added: tuple[str, ...] = ()

    @cached_property
    def all(self) -> list[Input]:
        lags = ["last change"] + [f"change {lag} steps ago" for lag in range(2, self.lags + 1)]
        return [
            *(Input(name, "lag") for name in lags),
            *map(Input, _OWN),
            *(Input(name, "driver") for name in self.drivers),
            *(Input(name, "added") for name in self.added),
        ]

    def __len__(self) -> int:
        return len(self.all)

    def positions(self, kind: str) -> list[int]:
        return [position for position, given in enumerate(self.all) if given.kind == kind]

    def position(self, own: int) -> int:
        """Of one of the series' own inputs, such as `DRIFT`."""
        return self.lags + own

    def without_added(self) -> "Inputs":
        return replace(self, added=())
