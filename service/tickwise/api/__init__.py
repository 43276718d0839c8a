"""The HTTP API: a stateless reader of Redis and writer to the log."""

from .app import create_app

__all__ = ["create_app"]
