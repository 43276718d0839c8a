"""The options of `tree`."""

from dataclasses import dataclass
from typing import Literal, TypeAlias, get_args

from .bounds import check_range
from .schedule import Schedule

Classifier: TypeAlias = Literal["entropy", "gini", "forest"]
Shape: TypeAlias = Literal["triangular", "trapezoidal", "gaussian"]


def check_choices(classifier: str, shape: str) -> None:
    for name, value, kind in ("classifier", classifier, Classifier), ("shape", shape, Shape):
        if value not in get_args(kind):
            raise ValueError(f"{name} must be one of {', '.join(get_args(kind))}, not {value!r}")


@dataclass(frozen=True, kw_only=True)
class TreeOptions(Schedule):
    """Fuzzy decision trees (Silva 2021)."""

    classifier: Classifier = "entropy"
    composite: bool = True
    shape: Shape = "triangular"
    sets: int = 20
    max_rules: int = 16

    def __post_init__(self) -> None:
        super().__post_init__()
        check_choices(self.classifier, self.shape)
        # The upper limits of `max_rules` and `delay` keep the state small enough to checkpoint.
        check_range(self, sets=(2, 200), max_rules=(2, 32), delay=(0, 200))
