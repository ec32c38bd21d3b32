"""Steps of a rested arm that last other than one unit of time."""

import numpy as np

from .._input import numbers
from .._input.numbers import Floats, Numbers
from . import durations
from .law import Law
from .record import ArmData


class _Steps(Law):
    """Time that is counted in discrete steps, at the rate `1 − discount`."""

    def __init__(self, lengths: Numbers) -> None:
        self._lengths: Floats = np.atleast_1d(lengths).astype(np.float64)[..., None]

    def discounted_length(self, rate: float) -> Floats:
        if rate in (0, 1):
            return self._lengths ** (1 - rate)
        length: Floats = -np.expm1(self._lengths * np.log1p(-rate)) / rate
        return length

    def second_moment(self) -> Floats:
        return self._lengths**2


def as_semi_markov(arm: ArmData) -> ArmData:
    """Returns an arm whose steps have durations as a semi-Markov arm, and any other unchanged.

    Each step's reward is spread over its duration.
    """
    if arm.durations is None:
        return arm
    lengths = np.asarray(arm.durations)
    discount = np.asarray(arm.clock, np.float64)
    numbers.check(
        "durations", lengths, (lengths > 0) & (lengths < np.inf), "it must be positive and finite"
    )
    numbers.check("discount", discount, (discount >= 0) & (discount <= 1), "it must lie in [0, 1]")
    laws = (_Steps(1.0), _Steps(lengths))
    rate = np.asarray(1 - discount)
    per_time = arm.rewards[1] / durations.lengths("durations", laws[1], rate, arm.states)[..., 0]
    rewards = (arm.rewards[0], per_time)
    return arm._replace(kind="semi-Markov", rewards=rewards, clock=rate, laws=laws, durations=None)
