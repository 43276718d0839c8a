"""The one reader: any file, or a pandas object, as a series or as many."""

from .hints import Hints
from .many import PanelReader
from .reader import name_of, read

__all__ = ["Hints", "PanelReader", "name_of", "read"]
