"""Spot checks of a large discounted arm against the optimality equations, with scipy's solver."""

from typing import Any

import numpy as np
import whittle_rs as wr
from scipy import sparse
from scipy.sparse.linalg import spsolve


def residual(arm: wr.Arm, index: Any, count: int) -> float:
    """The worst fault at the indices of `count` states, as a share of that state's terms.

    At a state's index, the policy that the indices give must be optimal in every state, and that
    state indifferent. The arm is in discrete time, with the default resources.
    """
    n, worst = arm.n_states, 0.0
    eye = sparse.csr_array(sparse.identity(n))
    P0, P1 = (arm.discount * sparse.csr_array(eye if P is None else P) for P in arm.transitions)
    r0, r1 = (np.broadcast_to(r, n) for r in arm.rewards)
    for state in np.argsort(index)[np.linspace(0, n - 1, count).astype(int)]:
        price, active = index[state], index > index[state]
        P = eye.multiply(active) @ P1 + eye.multiply(~active) @ P0
        system = (eye - P).tocsc()
        # scipy 1.11 solves only with indices of 32 bits.
        system.indices, system.indptr = np.int32(system.indices), np.int32(system.indptr)
        value = spsolve(system, np.where(active, r1 - price, r0))
        advantage = r1 - price - r0 + (P1 - P0) @ value
        faults = np.where(active, -advantage, advantage)
        faults[state] = abs(advantage[state])
        worst = max(
            worst, np.max(faults / np.max([abs(r0), abs(r1), abs(price) + np.ones(n)], axis=0))
        )
    return worst
