"""Proven Whittle indices of restless bandits.

Action 0 rests, action 1 acts, rewards are maximised, states count from 0, and a higher index
means a higher priority. Start with `Arm.from_function` and `solve`, or `whittle_index`.
"""

from types import ModuleType as _Module
from typing import TYPE_CHECKING as _TYPE_CHECKING

from . import _bridge, distributed, families, gittins, holding, models, plot, reference
from ._arm.arm import Arm, MultiActionArm
from ._arm.by_step import ByStep
from ._errors import (
    AccuracyError,
    ModelError,
    NotIndexableError,
    TimeLimitError,
    TooLargeError,
    TruncationError,
    WhittleError,
    WhittleWarning,
)
from ._extras import load_framework as _load_framework
from ._index.evaluate import Evaluation, evaluate
from ._index.frontier import Frontier, frontier
from ._index.gradient import Gradient, index_gradient
from ._index.horizon import finite_horizon
from ._index.refine import Refinement, refine, untruncated_index
from ._index.solution import Solution
from ._index.solve import gittins_index, solve, whittle_index
from ._index.verdict import Status, Witness
from ._input.sparse_batch import SparseBatch
from ._policy.allocate import allocate
from ._policy.decide import decide
from ._policy.exact import Exact, exact
from ._policy.relaxation import Relaxation, relaxation
from ._policy.select import select
from ._policy.simulate import simulate
from ._policy.simulation import Difference, Simulation
from ._saved import load, save

if _TYPE_CHECKING:
    from . import gym as gym
    from . import jax as jax
    from . import torch as torch
else:

    def __getattr__(name: str) -> _Module:
        """Imports a framework's module only when it is asked for, since that loads the
        framework.
        """
        if name not in ("gym", "jax", "torch"):
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        return _load_framework(f"{__name__}.{name}")


__version__: str = _bridge.VERSION

__all__ = [
    "AccuracyError",
    "Arm",
    "ByStep",
    "Difference",
    "Evaluation",
    "Exact",
    "Frontier",
    "Gradient",
    "ModelError",
    "MultiActionArm",
    "NotIndexableError",
    "Refinement",
    "Relaxation",
    "Simulation",
    "Solution",
    "SparseBatch",
    "Status",
    "TimeLimitError",
    "TooLargeError",
    "TruncationError",
    "WhittleError",
    "WhittleWarning",
    "Witness",
    "allocate",
    "decide",
    "distributed",
    "evaluate",
    "exact",
    "families",
    "finite_horizon",
    "frontier",
    "gittins",
    "gittins_index",
    "holding",
    "index_gradient",
    "load",
    "models",
    "plot",
    "reference",
    "refine",
    "relaxation",
    "save",
    "select",
    "simulate",
    "solve",
    "untruncated_index",
    "whittle_index",
]
