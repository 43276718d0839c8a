"""The Valkey server that `serve` starts when it is given no Redis."""

from .receipts import Receipts
from .valkey import Valkey, embedded_valkey

__all__ = ["Receipts", "Valkey", "embedded_valkey"]
