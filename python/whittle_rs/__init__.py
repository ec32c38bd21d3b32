"""Proven Whittle indices of restless bandits.

Action 0 rests, action 1 acts, rewards are maximised, states count from 0, and a higher index
means a higher priority. Start with `Arm.from_function` and `solve`, or `whittle_index`.
"""

from . import _bridge, distributed, families, holding, models, plot, reference
from ._arm.arm import Arm
from ._errors import (
    AccuracyError,
    ModelError,
    NotIndexableError,
    TimeLimitError,
    TooLargeError,
    TruncationError,
    WhittleError,
)
from ._index.evaluate import Evaluation, evaluate
from ._index.frontier import Frontier, frontier
from ._index.horizon import finite_horizon
from ._index.solution import Solution, Status, Witness
from ._index.solve import gittins_index, solve, whittle_index
from ._index.truncation import untruncated_index
from ._input.sparse_batch import SparseBatch
from ._policy.relaxation import Relaxation, relaxation
from ._policy.select import select
from ._policy.simulate import Simulation, simulate

__version__: str = _bridge.VERSION

__all__ = [
    "AccuracyError",
    "Arm",
    "Evaluation",
    "Frontier",
    "ModelError",
    "NotIndexableError",
    "Relaxation",
    "Simulation",
    "Solution",
    "SparseBatch",
    "Status",
    "TimeLimitError",
    "TooLargeError",
    "TruncationError",
    "WhittleError",
    "Witness",
    "distributed",
    "evaluate",
    "families",
    "finite_horizon",
    "frontier",
    "gittins_index",
    "holding",
    "models",
    "plot",
    "reference",
    "relaxation",
    "select",
    "simulate",
    "solve",
    "untruncated_index",
    "whittle_index",
]
