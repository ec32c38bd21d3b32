"""The small arms of a list, gathered into batches so that they are solved side by side."""

from collections import defaultdict
from collections.abc import Hashable, Iterator, Sequence

import numpy as np

from .._arm.record import ArmData
from .._input.numbers import Numbers

# Larger arms gain too little from being solved side by side.
_MOST_STATES = 64
# With fewer, the copies cost more than they save.
_FEWEST_ARMS = 4
# Entries of one matrix over a whole batch, which bounds the memory of the copies.
_MOST_ENTRIES = 2**20


def stacks(arms: Sequence[ArmData]) -> Iterator[tuple[list[int], ArmData]]:
    """Groups like arms of a list into batches, and yields each with its arms' positions.

    Arms that are large, or have too few like them, are left out.
    """
    alike: dict[tuple[Hashable, ...], list[int]] = defaultdict(list)
    for k, arm in enumerate(arms):
        rest, act = arm.matrices[:2]
        dense = type(act) is np.ndarray and (rest is None or type(rest) is np.ndarray)
        if dense and not (arm.shape or arm.laws or arm.multi) and arm.durations is None:
            # The type of a matrix decides how far its rows may be from summing to 1.
            key = arm.states, arm.kind, arm.normalize, act.dtype, rest is None or rest.dtype.char
            alike[key].append(k)
    for positions in alike.values():
        n = arms[positions[0]].states
        if n <= _MOST_STATES and len(positions) >= _FEWEST_ARMS:
            size = _MOST_ENTRIES // n**2
            for first in range(0, len(positions), size):
                some = positions[first : first + size]
                yield some, _stacked([arms[k] for k in some])


def _stacked(arms: list[ArmData]) -> ArmData:
    first = arms[0]
    fields = dict(zip(ArmData._fields, zip(*arms, strict=True), strict=True))

    def pair(field: str) -> tuple[Numbers, Numbers]:
        rest, act = (_by_state(x, first.states) for x in zip(*fields[field], strict=True))
        return rest, act

    rest, act = (
        x[0] if x[0] is None else np.array(x) for x in zip(*fields["matrices"], strict=True)
    )
    return ArmData(
        first.kind,
        (len(arms),),
        first.states,
        (rest, act),
        pair("rewards"),
        pair("resources"),
        np.array(fields["clock"], np.float64),
        first.normalize,
        allowed=pair("allowed"),
    )


def _by_state(values: tuple[Numbers, ...], n: int) -> Numbers:
    """Stacks values, each of which is a scalar or has one number for each of the `n` states."""
    if type(values[0]) in (float, bool) and all(x is values[0] for x in values):
        return values[0]
    try:
        return np.array(values, np.float64).reshape(len(values), -1)
    except ValueError:
        table = np.empty((len(values), n))
        for row, value in zip(table, values, strict=True):
            row[:] = value
        return table
