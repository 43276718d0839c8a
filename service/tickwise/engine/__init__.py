"""The engine: records in, learned steps out. It is synchronous, and has no clock and no I/O."""

from .engine import Engine
from .outcome import Learned, Outcome
from .stream import StreamState

__all__ = ["Engine", "Learned", "Outcome", "StreamState"]
