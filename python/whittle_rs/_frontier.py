"""Where pickles of a `Frontier` look for its record."""

from ._index.frontier import Paths

__all__ = ["Paths"]
