"""The sweep for more than two actions, with a row of the tableau for each action and state."""

import numpy as np

from .._arm.arguments import data_of
from .._arm.arm import Arm
from .._bridge import calls
from .._errors import NotIndexableError, public
from .._input.numbers import Floats, float_array

# A smaller difference, in amounts that are scaled to 1, is zero.
_ZERO = 1e-10


@public
def multi_action_pivoting(arm: Arm) -> Floats:
    """The index of one arm, with a row for each action from 1 up.

    >>> arm = wr.models.service_speeds(3, discount=0.9)
    >>> wr.reference.multi_action_pivoting(arm).shape
    (2, 3)
    """
    data = data_of("arm", arm, single=True, multi=True)
    calls.validate(data)
    n = data.states
    states = np.arange(data.states, dtype=np.intp)
    r, q, allowed = (
        np.array([np.broadcast_to(x, n) for x in part])
        for part in (data.rewards, data.resources, data.allowed)
    )
    P = np.array([np.eye(n) if x is None else float_array("P", x) for x in data.matrices])
    P = np.where(allowed[..., None], P, 1.0)
    r = np.where(allowed, r, 0.0)
    q = np.where(allowed, q, 0.0)
    units = np.abs(r).max() or 1.0, q.max() or 1.0
    M = np.eye(n) - float(data.clock) * P / P.sum(axis=-1, keepdims=True)
    M[..., 0] = 1

    # Every row is against its state's lowest action.
    taken = allowed.argmax(axis=0)
    D = (M - M[taken, states]) @ np.linalg.inv(M[taken, states])
    f, g = (
        (x - x[taken, states] - D @ x[taken, states]) / unit
        for x, unit in zip((r, q), units, strict=True)
    )
    index = np.full((data.actions - 1, n), -np.inf)
    levels = np.arange(1, data.actions, dtype=np.intp)[:, None]
    price = np.inf
    reached = np.zeros(n, np.intp)
    while True:
        gain, slope = (np.where(allowed, x - x[taken, states], 0.0) for x in (f, g))
        flat = np.abs(slope) <= _ZERO
        # At an infinite price the least resource is best, and among equals the most reward.
        wrong = ((slope < -_ZERO) | (flat & (gain > _ZERO))) & (price == np.inf)
        ratios = np.divide(gain, slope, out=np.full_like(gain, -np.inf), where=slope > _ZERO)
        a, j = np.unravel_index(np.argmax(wrong if wrong.any() else ratios), ratios.shape)
        if not wrong.any() and ratios[a, j] < price - _ZERO:
            # The price really falls, so each state takes its lowest optimal action that fits.
            fits = (
                allowed
                & flat
                & (np.abs(gain) <= _ZERO)
                & (np.arange(data.actions, dtype=np.intp)[:, None] >= reached)
            )
            if not fits.any(axis=0).all():
                raise NotIndexableError(
                    f"state {fits.any(axis=0).argmin()} takes a lower action as the price falls"
                )
            index[(reached < levels) & (levels <= fits.argmax(axis=0))] = (
                price * units[0] / units[1]
            )
            price = ratios[a, j]
            reached = fits.argmax(axis=0)
            if price == -np.inf:
                return index
        row = D[a, j] - D[taken[j], j]
        c = D[..., j] / (1 + row[j])
        f = f - gain[a, j] * c
        g = g - slope[a, j] * c
        D = D - c[..., None] * row
        taken[j] = a
