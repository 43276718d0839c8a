"""The options of a whole forecaster."""

from dataclasses import dataclass
from typing import Literal, TypeAlias

from .bounds import check_range
from .horizons import MAX_FEE, Horizon, check_horizons
from .members import EsnOptions, FuzzyOptions, RidgeOptions
from .msed import MultiscaleOptions
from .tree import TreeOptions
from .tsk import TskOptions

Transform: TypeAlias = Literal["log", "difference"]
ModelName: TypeAlias = Literal["fuzzy", "esn", "tree", "tsk", "ridge"]

WINDOW = 2000  # steps in "recent": an error's weight falls by 1/WINDOW at each one
SIGNIFICANT = 2.33  # evidence above this is significant at 1%, one-sided
MAX_QUANTILES = 32


@dataclass(frozen=True, kw_only=True)
class Options:
    """Everything that decides what a forecaster learns from a series."""

    models: tuple[ModelName, ...] = ("fuzzy", "esn")
    transform: Transform = "log"
    level: float = 0.95
    warmup: int = 50
    lags: int = 3
    antecedent: Literal["volatility", "volatility+drivers", "levels"] = "volatility"
    fuzzy: FuzzyOptions = FuzzyOptions()
    esn: EsnOptions = EsnOptions()
    tree: TreeOptions = TreeOptions()
    tsk: TskOptions = TskOptions()
    ridge: RidgeOptions = RidgeOptions()
    multiscale: bool = False
    msed: MultiscaleOptions = MultiscaleOptions()
    horizons: tuple[Horizon, ...] = ()
    fee: float = 0.0
    quantiles: tuple[float, ...] = (0.01, 0.05, 0.95, 0.99)  # in order

    def __post_init__(self) -> None:
        check_range(self, level=(0.5, 0.999), warmup=(2, 1e6), lags=(1, 64), fee=(0, MAX_FEE))
        check_horizons(self.horizons)
        if len(self.quantiles) > MAX_QUANTILES:
            raise ValueError(f"a stream can have {MAX_QUANTILES} quantiles at most")
        if outside := [level for level in self.quantiles if not 0.001 <= level <= 0.999]:
            raise ValueError(f"quantiles must be between 0.001 and 0.999, not {outside[0]!r}")
        if len(set(self.models)) != len(self.models):
            raise ValueError("models names a model twice")

    @property
    def refits(self) -> bool:
        """Whether a step may have to wait for a slow learner."""
        return self.multiscale or not {"tree", "tsk"}.isdisjoint(self.models)

    @property
    def horizon_models(self) -> tuple[ModelName, ...]:
        """The members that forecast horizons and volatility: those that learn at every step."""
        return tuple(name for name in self.models if name not in ("tree", "tsk")) or ("ridge",)
