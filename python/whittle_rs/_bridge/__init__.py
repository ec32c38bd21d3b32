"""The only importer of the Rust core."""

from .._core import VERSION

__all__ = ["VERSION"]
