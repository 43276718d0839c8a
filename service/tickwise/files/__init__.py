"""The one reader: any file, or a pandas object, as a series."""

from .hints import Hints
from .reader import read

__all__ = ["Hints", "read"]
