"""The Valkey server that `serve` starts when it is given no Redis."""

from .valkey import embedded_valkey

__all__ = ["embedded_valkey"]
