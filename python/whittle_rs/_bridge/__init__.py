"""The only importer of the Rust core, but for the check of memory in `_memory.py`."""

from .._core import ABSENT, BUDGET_SLACK, NO_GAIN, OWN_AXES, VERSION, code_cells, split_table

__all__ = ["ABSENT", "BUDGET_SLACK", "NO_GAIN", "OWN_AXES", "VERSION", "code_cells", "split_table"]
