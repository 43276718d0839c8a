"""Which place each of a stream's drivers has in its models, as drivers join and leave."""

from collections.abc import Sequence
from typing import NamedTuple

from tickwise_models.forecaster import Forecaster
from tickwise_models.options import Transform

from ..core.config import MAX_DRIVERS
from .drivers import DriverHistory


class Places(NamedTuple):
    """A driver that leaves keeps its place, and has no value there until it comes back."""

    symbols: tuple[str, ...] = ()  # in the order in which they joined
    left: tuple[str, ...] = ()  # those of them that have left, the earliest first
    forgot_at: int = 0  # the last step whose forecast was made with a driver that is now forgotten

    @property
    def vacant(self) -> list[int]:
        return [place for place, symbol in enumerate(self.symbols) if symbol in self.left]

    def taken_by(self, drivers: Sequence[str]) -> "Places":
        """With these drivers. If there is no room for all, those longest gone are forgotten."""
        joining = [symbol for symbol in drivers if symbol not in self.symbols]
        left = [each for each in dict.fromkeys(self.left + self.symbols) if each not in drivers]
        excess = max(len(self.symbols) + len(joining) - MAX_DRIVERS, 0)
        kept = (symbol for symbol in self.symbols if symbol not in left[:excess])
        return Places((*kept, *sorted(joining)), tuple(left[excess:]), self.forgot_at)


def transforms_of(drivers: Sequence[DriverHistory]) -> list[Transform]:
    return ["log" if driver.log else "difference" for driver in drivers]


def rearranged(
    forecaster: Forecaster, before: Places, drivers: Sequence[DriverHistory]
) -> Forecaster:
    """A copy with a place for each of these, which are in the order that `taken_by` gives."""
    symbols = {driver.symbol for driver in drivers}
    forgotten = [place for place, symbol in enumerate(before.symbols) if symbol not in symbols]
    joining = [driver for driver in drivers if driver.symbol not in before.symbols]
    return forecaster.without_drivers(forgotten).with_drivers(transforms_of(joining))
