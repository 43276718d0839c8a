"""The settings of a forecaster and of its models. Importing them does not import numba."""

from dataclasses import dataclass
from typing import Literal, TypeAlias

from .bounds import check_range
from .msed.options import MultiscaleOptions
from .tree.options import TreeOptions
from .tsk.options import TskOptions

Transform: TypeAlias = Literal["log", "difference"]
ModelName: TypeAlias = Literal["fuzzy", "esn", "tree", "tsk", "ridge"]

WINDOW = 2000  # steps in "recent": an error's weight falls by 1/WINDOW at each one


@dataclass(frozen=True, kw_only=True)
class RidgeOptions:
    """Recursive ridge regression, alone or as another model's linear part."""

    penalty: float = 100.0
    forgetting: float = 0.9998

    def __post_init__(self) -> None:
        check_range(self, penalty=(1e-12, 1e12), forgetting=(0.9, 1))


@dataclass(frozen=True, kw_only=True)
class FuzzyOptions(RidgeOptions):
    """Evolving fuzzy rules."""

    max_rules: int = 10
    separation: float = 1.5
    error_lags: int = 0

    def __post_init__(self) -> None:
        super().__post_init__()
        check_range(self, max_rules=(2, 64), separation=(0.1, 100), error_lags=(0, 16))


@dataclass(frozen=True, kw_only=True)
class EsnOptions(RidgeOptions):
    """The leaky echo state network."""

    units: int = 20
    leak_rate: float = 0.7
    spectral_radius: float = 0.7
    input_scale: float = 0.3
    sparsity: float = 0.5
    feedback_scale: float = 0.0
    activation: Literal["tanh", "logistic"] = "tanh"
    washout: int = 10
    seed: int = 0

    def __post_init__(self) -> None:
        super().__post_init__()
        check_range(
            self,
            units=(2, 2000),
            leak_rate=(0.001, 1),
            spectral_radius=(0, 10),
            input_scale=(0, 100),
            sparsity=(0, 0.99),
            feedback_scale=(0, 100),
            washout=(0, 1e6),
            seed=(0, 2**32),
        )
        if self.activation not in ("tanh", "logistic"):
            raise ValueError(f"activation must be 'tanh' or 'logistic', not {self.activation!r}")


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

    def __post_init__(self) -> None:
        check_range(self, level=(0.5, 0.999), warmup=(2, 1e6), lags=(1, 64))
        if len(set(self.models)) != len(self.models):
            raise ValueError("models names a model twice")

    @property
    def refits(self) -> bool:
        """Whether a step may have to wait for a slow learner."""
        return self.multiscale or not {"tree", "tsk"}.isdisjoint(self.models)
