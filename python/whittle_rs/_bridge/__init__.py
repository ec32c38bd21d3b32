"""The only importer of the Rust core, but for the check of memory in `_memory.py`."""

from .._core import BUDGET_SLACK, NO_GAIN, OWN_AXES, VERSION

__all__ = ["BUDGET_SLACK", "NO_GAIN", "OWN_AXES", "VERSION"]
