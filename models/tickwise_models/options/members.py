"""The options of the members that learn at every step."""

from dataclasses import dataclass
from typing import Literal

from .bounds import check_range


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
