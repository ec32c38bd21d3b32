"""The `initial=` argument: where arms start."""

from typing import Any

import numpy as np

from .._arm.arm import door_for
from .._arm.record import ArmData
from .._errors import ModelError
from .._input import lookup, numbers
from .._input.labels import STATE
from .._input.numbers import ROW_TOLERANCE, Floats


def distribution(arm: ArmData, initial: Any) -> Floats:
    """Flat start probabilities, from None (uniform), states, or distributions over states."""
    n, batch = arm.states, arm.shape
    if initial is None:
        return np.full((*batch, n), 1 / n).ravel()
    labels = arm.state_labels
    # Integers are numbers of states, whatever the labels are.
    if isinstance(initial, str) or (isinstance(initial, tuple) and initial in labels):
        initial = lookup.number_of(
            "initial", initial, lookup.numbering("states", labels), "arm's states"
        )
    array = numbers.real_array("initial", initial)
    # Integers with one value an arm are states; anything else is distributions.
    are_states = array.dtype.kind in "iu" and array.shape in ((), batch)
    door_for(arm).note("initial", initial, () if are_states else (STATE,))
    if are_states:
        numbers.check("initial", array, (array >= 0) & (array < n), f"the arm has {n} states")
        weights = (array[..., None] == np.arange(n, dtype=np.intp)).astype(np.float64)
    elif array.shape in ((n,), (*batch, n)):
        weights = array.astype(np.float64)
        numbers.check("initial", weights, weights >= 0, "it must be a probability")
        sums = weights.sum(axis=-1)
        fine = np.abs(sums - 1) <= ROW_TOLERANCE
        numbers.check("the sum of initial", np.asarray(sums), fine, "it must be 1")
        weights /= sums[..., None]
    else:
        rule = f"it must be integer states of shape {batch}, or probabilities of {(*batch, n)}"
        raise ModelError(f"initial has shape {array.shape}; {rule}")
    return np.broadcast_to(weights, (*batch, n)).flatten()
