"""The options of `tsk`."""

from dataclasses import dataclass

from .bounds import check_range
from .schedule import Schedule


@dataclass(frozen=True, kw_only=True)
class TskOptions(Schedule):
    """A Takagi-Sugeno-Kang system whose sets are evolved.

    Each antecedent has `sets` fuzzy sets, and a refit tries at most `evaluations` placings of them.
    `penalty` and `forgetting` are those of the consequents' ridge regression.
    """

    sets: int = 3
    evaluations: int = 200
    penalty: float = 100.0
    forgetting: float = 0.9998

    def __post_init__(self) -> None:
        super().__post_init__()
        check_range(
            self, sets=(2, 9), evaluations=(0, 100_000), penalty=(1e-8, 1e12), forgetting=(0.9, 1)
        )
