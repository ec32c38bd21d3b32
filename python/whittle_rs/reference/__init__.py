"""The algorithms in plain numpy, to read and to check the core against.

Each takes one arm and returns its index array. They are slow, work in float64 with fixed
tolerances, and under the average criterion need every policy that they meet to be unichain.
"""

from ._actions import multi_action_pivoting
from ._bisection import bisection
from ._pivoting import adaptive_greedy, conventional_pivoting, fast_pivoting, reduced_pivoting

__all__ = [
    "adaptive_greedy",
    "bisection",
    "conventional_pivoting",
    "fast_pivoting",
    "multi_action_pivoting",
    "reduced_pivoting",
]


def __dir__() -> list[str]:
    """Completion offers only the public names."""
    return __all__
