"""Asks the core whether so many bytes fit. Every layer may, so this stands below the bridge."""

from . import _core


def ensure_memory(needed: int) -> None:
    """Raise TooLargeError unless `needed` more bytes fit. The core counts in 64 bits."""
    _core.ensure_memory(min(needed, 2**64 - 1))
