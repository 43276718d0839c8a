"""The engine: records in, learned steps out. It is synchronous, and has no clock and no I/O."""

from .engine import Engine
from .stream import Learned, Stream

__all__ = ["Engine", "Learned", "Stream"]
