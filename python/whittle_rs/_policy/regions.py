"""The argument `regions`, and the budget of each."""

from collections.abc import Hashable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._bridge.deadline import check_deadline
from .._errors import ModelError, WhittleError, prefixed
from .._input import lookup
from .._input.coding import coded
from .._input.door import Door
from .._input.numbers import fault
from .._input.rows import Rows


class Region(NamedTuple):
    label: Hashable
    # The positions of its arms, rising.
    arms: NDArray[np.intp]
    # As the caller gave it.
    budget: Any

    @contextmanager
    def named(self) -> Iterator[None]:
        """Errors in this block say which region they are about."""
        check_deadline()
        try:
            yield
        except WhittleError as error:
            raise prefixed(error, f"region {self.label!r}") from None


def regions_of(regions: Any, budget: object, states: Any, rows: Rows | None) -> list[Region]:
    """Returns each region with its arms and its budget.

    `states` is as the caller gave it, and `rows` has the labels of its arms, if they have any.
    """
    if isinstance(regions, Mapping):
        regions = _in_order(regions, states, rows)
    if (
        isinstance(regions, str | set)
        or not hasattr(regions, "__len__")
        or getattr(regions, "ndim", 1) != 1
    ):
        raise fault("regions", (), regions, "it must have a region for each arm, or be a mapping")
    if len(regions) != len(states):
        message = f"regions has {len(regions)} items, but states has {len(states)}"
        raise ModelError(message, argument="regions")
    door = Door()
    door.note("states", states, ())
    door.note("regions", regions, ())
    labels, codes = coded("regions", regions)
    for code, label in enumerate(labels):
        if lookup.is_missing(label):
            raise fault("regions", (int(np.argmax(codes == code)),), label, "it cannot be missing")
    codes = codes.astype(np.min_scalar_type(len(labels)), copy=False)
    order = np.argsort(codes, kind="stable")
    ends = np.searchsorted(codes, np.arange(1, len(labels), dtype=codes.dtype), sorter=order)
    return list(map(Region, labels, np.split(order, ends), _budgets(budget, labels)))


def _in_order(regions: Mapping[Hashable, Hashable], states: Any, rows: Rows | None) -> list[Any]:
    if not isinstance(states, Mapping) and rows is None:
        rule = "so states must be one too, or have a state for each arm of a batch"
        raise ModelError(f"regions is a mapping, {rule}", argument="regions")
    try:
        return list(map(regions.__getitem__, states if isinstance(states, Mapping) else rows or ()))
    except KeyError as error:
        raise ModelError(f"regions has nothing for the arm {error}", argument="regions") from None


def _budgets(budget: Any, labels: Sequence[Hashable]) -> list[Any]:
    if hasattr(budget, "keys"):
        by_region = dict(budget.items())
    elif isinstance(budget, list | tuple) or np.ndim(budget):
        by_region = dict(enumerate(lookup.as_list(budget)))
    else:
        return [budget] * len(labels)
    for label in labels:
        if label not in by_region:
            advice = "" if hasattr(budget, "keys") else "; a list is by the regions 0, 1, 2, ..."
            raise ModelError(
                f"budget has nothing for the region {label!r}{advice}", argument="budget"
            )
    return [by_region[label] for label in labels]
