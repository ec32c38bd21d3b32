"""The only importer of the Rust core."""

from .._core import ROW_TOLERANCE, VERSION

__all__ = ["ROW_TOLERANCE", "VERSION"]
