"""The `initial=` argument: where arms start."""

from typing import Any

import numpy as np

from . import _convert, _core
from ._arm import Arm
from ._convert import Floats
from ._errors import ModelError


def distribution(arm: Arm, initial: Any) -> Floats:
    """Flat start probabilities, from None (uniform), states, or distributions over states."""
    n, batch = arm.n_states, arm.batch_shape
    if initial is None:
        return np.full((*batch, n), 1 / n).ravel()
    array = _convert.real_array("initial", initial)
    # Integers with one value an arm are states; anything else is distributions.
    if array.dtype.kind in "iu" and array.shape in ((), batch):
        _convert.check("initial", array, (array >= 0) & (array < n), f"the arm has {n} states")
        weights = (array[..., None] == np.arange(n)).astype(np.float64)
    elif array.shape in ((n,), (*batch, n)):
        weights = array.astype(np.float64)
        _convert.check("initial", weights, weights >= 0, "it must be a probability")
        sums = weights.sum(axis=-1)
        fine = np.abs(sums - 1) <= _core.ROW_TOLERANCE
        _convert.check("the sum of initial", np.asarray(sums), fine, "it must be 1")
        weights /= sums[..., None]
    else:
        rule = f"it must be integer states of shape {batch}, or probabilities of {(*batch, n)}"
        raise ModelError(f"initial has shape {array.shape}; {rule}")
    return np.broadcast_to(weights, (*batch, n)).flatten()
