"""The worker: it reads the log, runs the engine, publishes and checkpoints."""

from .worker import Worker

__all__ = ["Worker"]
