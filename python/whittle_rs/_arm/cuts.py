"""Where a built-in model with endless states is cut, and a warning if that cut matters."""

import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import NamedTuple

import numpy as np

from .._errors import ModelError, warn
from .._input.numbers import Floats

# An effect on an index above this shows in a table of four places, and gets a warning.
_NOTICEABLE = 1e-4
# An automatic size keeps the effect within the promise of the average criterion.
_NEGLIGIBLE = 1e-7
# No arm of this size could be solved, so the search for one that suffices ends here.
_MOST_SIZE = 2**30


class Default(int):
    """A size that the caller did not choose."""


class _Thread(threading.local):
    compares_sizes = False


_THREAD = _Thread()


@contextmanager
def comparing_sizes() -> Iterator[None]:
    """Within this block no model warns that it is cut too short, since the caller measures that."""
    outer = _THREAD.compares_sizes
    _THREAD.compares_sizes = True
    try:
        yield
    finally:
        _THREAD.compares_sizes = outer


class Cut(NamedTuple):
    """The argument that truncates a model, and a function from its value to each arm's error.

    The error is an estimate of how far the truncation moves the indices of the early states.
    """

    name: str
    effect: Callable[[int], Floats]

    def automatic_size(self) -> int:
        if (size := self._least_size(_NEGLIGIBLE)) is None:
            raise ModelError(f'{self.name} is "auto", but no {self.name} is enough for this arm')
        return size

    def warn_if_it_matters(self, size: int) -> None:
        if _THREAD.compares_sizes or self._worst(size) <= _NOTICEABLE:
            return
        enough = self._least_size(_NOTICEABLE)
        remedy = (
            f"Give {self.name}={enough} or more"
            if enough
            else f"No {self.name} is enough for an endless run; for a horizon, give at least that"
        )
        warn(
            f"the model is cut at {self.name}={size}, which may change its indices and bounds by "
            f"about {min(self._worst(size), 1):.1g}. {remedy}."
        )

    def _worst(self, size: int) -> float:
        # A bad discount is reported when the arm is used.
        with np.errstate(all="ignore"):
            return float(np.nan_to_num(self.effect(size)).max(initial=0))

    def _least_size(self, allowed: float) -> int | None:
        too_small = 1
        enough = _MOST_SIZE
        if self._worst(enough) > allowed:
            return None
        while enough - too_small > 1:
            middle = (too_small + enough) // 2
            if self._worst(middle) > allowed:
                too_small = middle
            else:
                enough = middle
        return enough


def of_beliefs(distance: Floats, memory: Floats, discount: Floats) -> Cut:
    """Returns the cut of a chain of beliefs that start at this `distance` from their limit.

    Each step keeps the share `memory` of the distance, and at the cut a belief jumps to the limit.
    The states in the first half of the chain reach that jump after half its length or more.
    """
    weight = np.clip(discount, 0, 1)

    def effect(length: int) -> Floats:
        jump: Floats = distance * memory ** (length - 1)
        return np.where(jump > 0, jump * weight ** (length / 2) / (1 - weight * memory), 0.0)

    return Cut("length", effect)


def of_ages(success: Floats, discount: Floats) -> Cut:
    """Returns the cut of an age: an early index errs by the discounted chance of reaching it."""
    return Cut("n", lambda n: (np.clip(discount, 0, 1) * (1 - success)) ** (n / 2))


def of_pulls(prior_weight: Floats, discount: Floats) -> Cut:
    """Returns the cut of a Bayesian bandit, by a formula fitted to the first state's error.

    The fit was at discounts from 0.8 to 0.99. Without a discount that state's index is 1, which no
    finite depth gives.
    """

    def effect(depth: int) -> Floats:
        loss = np.clip(discount, 0, 1) ** (2 * depth) / (2 * (prior_weight + depth))
        return np.where(discount == 1, 1.0, loss)

    return Cut("depth", effect)
