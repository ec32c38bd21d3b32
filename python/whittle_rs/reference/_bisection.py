"""The index from its definition, by policy iteration. It shares nothing with the pivoting."""

import numpy as np

from .._arm.arm import Arm
from .._errors import public
from .._input.numbers import Floats
from ._stages import Stages, stages

# An advantage within this share of the rewards and charges is zero.
_ZERO = 1e-12
# An index beyond this many times the arm's scale is infinite.
_FAR = 1e8


@public
def bisection(arm: Arm) -> Floats:
    """For each state, bisect on the price at which acting stops being strictly better.

    This takes the arm to be indexable, and does not check it.

    >>> arm = wr.models.machine_repair(4, discount=0.9)
    >>> wr.reference.bisection(arm).round(2)
    array([-5.  , -2.04, 11.42, 39.85])
    """
    model = stages(arm)
    return np.array([_index(model, state) for state in range(arm.n_states)])


def _index(model: Stages, state: int) -> float:
    low = -model.scale
    high = model.scale
    while _acts(model, high, state):
        low = high
        high = 4 * high
        if high > _FAR * model.scale:
            return np.inf
    while not _acts(model, low, state):
        low, high = 4 * low, low
        if low < -_FAR * model.scale:
            return -np.inf
    while high - low > 1e-14 * max(model.scale, abs(low)):
        middle = (low + high) / 2
        low, high = (middle, high) if _acts(model, middle, state) else (low, middle)
    return (low + high) / 2


def _acts(model: Stages, price: float, state: int) -> bool:
    """Whether acting in `state` is strictly better at `price`."""
    net = model.r - price * model.q
    zero = _ZERO * np.abs(net).max()
    states = np.arange(net.shape[1], dtype=np.intp)
    policy = (net[1] > net[0]).astype(np.intp)
    tried = set()
    while policy.tobytes() not in tried:
        tried.add(policy.tobytes())
        # The unknowns are the rate of earning and the values relative to state 0.
        system = np.eye(states.size) - model.psi[policy, states]
        system[:, 0] = model.m[policy, states]
        values = np.linalg.solve(system, net[policy, states])
        rate = values[0]
        values[0] = 0.0
        rest, act = net - rate * model.m + model.psi @ values
        policy = np.where(np.abs(act - rest) > zero, act > rest, policy)
    return bool(act[state] - rest[state] > zero)
