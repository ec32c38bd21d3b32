"""The paper's discrete-stage form of an arm (sections 3.1 and 5.1)."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._arm import durations
from .._arm.arguments import data_of
from .._arm.arm import Arm
from .._arm.steps import as_semi_markov
from .._bridge import calls
from .._errors import ModelError
from .._input.numbers import Floats, float_array


@dataclass(frozen=True)
class Stages:
    """By action: transforms `psi`, and each stage's length `m`, reward `r` and resource `q`."""

    psi: Floats
    m: Floats
    r: Floats
    q: Floats

    @property
    def scale(self) -> float:
        """The order of magnitude of a price."""
        return float(np.ptp(self.r / self.m) / np.max(self.q / self.m)) or 1.0


def stages(arm: Arm) -> Stages:
    data = as_semi_markov(data_of("arm", arm, single=True))
    if data.forbids:
        raise ModelError(
            "arm has forbidden actions, which the references do not take", argument="arm"
        )
    n = data.states
    calls.validate(data)
    matrices = np.stack([_dense(matrix, n) for matrix in arm.transitions])
    r, q = (
        np.stack([np.broadcast_to(x, n) for x in pair]).astype(np.float64)
        for pair in (data.rewards, data.resources)
    )
    clock = float(data.clock)
    m = np.ones((2, n))
    if data.kind == "transforms":
        shortfall = 1 - matrices.sum(axis=2)
        return Stages(matrices, shortfall / shortfall.max() if shortfall.min() > 1e-14 else m, r, q)
    if data.kind == "continuous":
        # Uniformise at the fastest rate of leaving a state.
        fastest = float(-np.diagonal(matrices, axis1=1, axis2=2).min())
        m /= fastest + clock or 1.0
        psi = np.eye(n) + (matrices - clock * np.eye(n)) * m[:, :, None]
        return Stages(psi, m, r * m, q * m)
    P = matrices / matrices.sum(axis=2, keepdims=True)
    if data.kind == "discrete":
        return Stages(clock * P, m, r, q)
    tables = [durations.lengths("holding", law, clock, n) for law in data.laws]
    lengths = np.stack([np.broadcast_to(table, (n, n)) for table in tables])
    m = (P * lengths).sum(axis=2)
    return Stages(P * (1 - clock * lengths), m, r * m, q * m)


def _dense(matrix: Any, n: int) -> Floats:
    return np.eye(n) if matrix is None else float_array("P", matrix)
