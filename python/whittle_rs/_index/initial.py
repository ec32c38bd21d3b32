"""The `initial=` argument: where arms start."""

from collections.abc import Hashable, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._arm.arguments import door_for
from .._arm.record import ArmData
from .._errors import ModelError, warn
from .._input import lookup, numbers
from .._input.labels import STATE
from .._input.numbers import ROW_TOLERANCE, Floats
from .._types import Initial

_BY_LABEL = "to name one by its label, give a mapping from labels to chances"


def distribution(arm: ArmData, initial: Initial) -> Floats:
    """Returns the starting chances of all arms, in one flat array.

    `initial` is None for uniform chances, a state for each arm, or chances by number or by label.
    """
    n = arm.states
    batch = arm.shape
    if initial is None:
        return np.full((*batch, n), 1 / n).ravel()
    labels = arm.state_labels
    if isinstance(initial, str) or (isinstance(initial, tuple) and initial in labels):
        initial = {initial: 1.0}
    if isinstance(initial, Mapping):
        initial = _by_number(initial, labels)
    array = numbers.real_array("initial", initial)
    # Integers with one value an arm are numbers of states, whatever the labels are.
    are_states = array.dtype.kind in "iu" and array.shape in ((), batch)
    if batch == (n,):
        warn_if_read_two_ways(array, n, are_states)
    door_for(arm).note("initial", initial, () if are_states else (STATE,))
    if are_states:
        advice = "" if isinstance(labels, range) else f", numbered from 0; {_BY_LABEL}"
        numbers.check(
            "initial", array, (array >= 0) & (array < n), f"the arm has {n} states{advice}"
        )
        _warn_if_also_labels(array, labels)
        weights = (array[..., None] == np.arange(n, dtype=np.intp)).astype(np.float64)
    elif array.shape in ((n,), (*batch, n)):
        given = array.astype(np.float64)
        weights = numbers.chances("initial", given, "it must be a probability", np.inf)
        sums = weights.sum(axis=-1)
        fine = np.abs(sums - 1) <= ROW_TOLERANCE
        numbers.check("the sum of initial", np.asarray(sums), fine, "it must be 1")
        weights /= sums[..., None]
    else:
        rule = f"it must be integer states of shape {batch}, or probabilities of {(*batch, n)}"
        raise ModelError(f"initial has shape {array.shape}; {rule}", argument="initial")
    return np.broadcast_to(weights, (*batch, n)).flatten()


def warn_if_read_two_ways(initial: Any, n: int, are_states: bool) -> None:
    """Warns if `initial` could be a state for each arm or one distribution for all, as `[1, 0]`
    may.
    """
    if n == 1 or np.shape(initial) != (n,) or sorted(initial) != [0] * (n - 1) + [1]:
        return
    readings = ["one distribution for all the arms", "a state for each arm"]
    warn(
        f"initial is read as {readings[are_states]}, since it holds "
        f"{'integers' if are_states else 'floats'}, but it could be {readings[not are_states]}. To "
        "start all the arms in one state, give that state alone. To start each in its own, give a "
        "distribution for each, as in np.eye(n)[states]."
    )


def _by_number(chances: Mapping[Hashable, object], labels: Sequence[Hashable]) -> Floats:
    places = lookup.state_numbering(labels)
    weights = np.zeros(len(labels))
    for label, chance in chances.items():
        state = lookup.number_of("initial", label, places, "arm's states")
        weights[state] += numbers.one_number(f"initial[{label!r}]", chance)
    return weights


def _warn_if_also_labels(states: NDArray[Any], labels: Sequence[Hashable]) -> None:
    if isinstance(labels, range):
        return
    for state in np.unique(states).tolist():
        if labels[state] != state and state in labels:
            meant = f"the state in position {state}, whose label is {labels[state]!r}"
            warn(f"initial {state} is {meant}, and not the state labelled {state}; {_BY_LABEL}")
            return
