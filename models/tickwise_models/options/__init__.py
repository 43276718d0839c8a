"""The options of a forecaster and of every model. Importing them does not import numba."""

from .forecaster import SIGNIFICANT, WINDOW, ModelName, Options, Transform
from .members import EsnOptions, FuzzyOptions, RidgeOptions

__all__ = [
    "SIGNIFICANT",
    "WINDOW",
    "EsnOptions",
    "FuzzyOptions",
    "ModelName",
    "Options",
    "RidgeOptions",
    "Transform",
]
