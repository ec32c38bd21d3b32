"""The index policy: act on the arms whose current states rank highest."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .._bridge import calls
from .._errors import ModelError, public
from .._index.solution import Solution
from .._input import lookup, numbers
from .._input.door import Door
from .._input.labels import ARM, STATE, Axis, labels_of
from .._input.numbers import Floats
from .places import by_arm, group_rows, state_numbers, states_in_list


@public
def select(
    index: Solution | ArrayLike | Sequence[ArrayLike] | Sequence[Solution],
    states: Any,
    budget: int,
    *,
    groups: Any = None,
    at_most: bool = False,
    skip_unsolved: bool = False,
    seed: int | np.random.Generator | None = None,
) -> NDArray[np.intp]:
    """The positions of the `budget` arms to act on, best first. The time is linear in the arms.

    Args:
        index: a `Solution`; or an array of shape `(arms, n)`, or `(n,)` if the arms are alike; or
            a list with one of those for each arm.
        states: each arm's current state: its label with a `Solution`, and otherwise its number.
            It may be a mapping from the labels of some of the arms, in any order, to their states;
            positions are then those in `list(states)`. An arm whose `Solution` says that it
            cannot act there is never chosen.
        groups: for each arm, the row of `index` that it uses, or that row's label.
        at_most: take only positive indices that `lowest_price` did not cut off; allow any budget.
        skip_unsolved: leave out the arms that have no index, which are otherwise an error.
        seed: break ties at random. Without one they go to the lower position.

    The labels of pandas and xarray arguments must agree in order.
    """
    is_list = (
        isinstance(index, list | tuple)
        and len(index) > 0
        and (isinstance(index[0], Solution) or np.ndim(index[0]) > 0)
    )
    table = None if is_list else _Table("index", index)
    states, groups = by_arm(states, groups, table is None or table.rows is not None)
    door, arms = Door(), len(states)
    door.note("states", states, ())
    door.note("groups", groups, ())
    count = min(numbers.whole_number("budget", budget, 0, np.inf if at_most else arms), arms)
    if table is None:
        priority, least_gain, possible = _from_list(index, states, groups, door)
    else:
        priority, least_gain, possible = _from_table(table, states, groups, door)

    unranked = np.isnan(priority)
    if unranked.any() and not skip_unsolved:
        arm = int(np.argmax(unranked))
        where = f"arm {arm} in state {lookup.as_list(states)[arm]!r}"
        raise ModelError(f"index is nan for {where}, so it has no rank; see skip_unsolved")
    eligible = possible & (priority > least_gain if at_most else ~unranked)
    if seed is None and eligible.all():
        return calls.top(priority, count)
    candidates = np.flatnonzero(eligible)
    if seed is not None:
        candidates = numbers.generator(seed).permutation(candidates)
    return candidates[calls.top(priority[candidates], count)]


class _Table:
    """The indices of one arm or of a row of arms, with what is known of their labels."""

    def __init__(self, name: str, index: Any) -> None:
        self.can_act: Any = True
        self.least_gain = index._least_gain if isinstance(index, Solution) else 0.0
        if isinstance(index, Solution) and index._levels:
            advice = {"step": "pass one step's, as in .index[..., t, :]", "action": "use allocate"}
            raise ModelError(
                f"{name} has indices by {index._levels}; {advice.get(index._levels, 'use decide')}"
            )
        if isinstance(index, Solution):
            self.values, self.can_act = index.index, index._can_act
            self.states, self.rows = index.states, None if index.labels is None else index._rows
            is_named = isinstance(index.labels, tuple)
            self.axes = [Axis(ARM, f"{name}.labels", index._rows.objects)] if is_named else []
        else:
            door = Door()
            self.values = door.array(name, index, (STATE,))
            door.require_numbered("states", (STATE,), self.values.shape[-1:])
            self.states = range(self.values.shape[-1] if self.values.ndim else 0)
            self.rows = None
            if self.values.ndim == 2:
                self.rows = lookup.Rows(labels_of(door.labels, ARM, len(self.values)))
            self.axes = [axis for axis in door.labels if axis.role == ARM]


def _from_table(table: _Table, states: Any, groups: Any, door: Door) -> tuple[Floats, Any, Any]:
    """By arm: its index, the index above which acting pays, and whether it can act."""
    shape, arms = table.values.shape, len(states)
    if groups is not None and table.rows is not None and len(shape) == 2:
        at: tuple[Any, ...] = (group_rows(groups, table.rows, arms),)
    elif groups is None and shape and shape[:-1] in ((), (arms,)):
        at = (np.arange(arms, dtype=np.intp),) * (len(shape) - 1)
        Door(door.labels).require(table.axes)
        if at and not table.axes:
            door.require_numbered("the rows of index", (), (arms,))
    else:
        needs = (
            f"states needs ({arms}, n) or (n,)" if groups is None else "groups needs (groups, n)"
        )
        raise ModelError(f"index has shape {shape}; {needs}")
    at = (*at, state_numbers(states, table.states))
    possible = True if table.can_act is True else np.broadcast_to(table.can_act, shape)[at]
    return table.values[at].astype(np.float64, copy=False), table.least_gain, possible


def _from_list(index: Any, states: Any, groups: Any, door: Door) -> tuple[Floats, Any, Any]:
    tables, arms = [_Table(f"index[{k}]", item) for k, item in enumerate(index)], len(states)
    if (groups is None and len(tables) != arms) or any(x.values.ndim != 1 for x in tables):
        raise ModelError(f"index must have one vector for each of the {arms} arms in states")
    if groups is None:
        door.require_numbered("the list", (), (arms,))
    rows = (
        np.arange(arms, dtype=np.intp)
        if groups is None
        else group_rows(groups, lookup.Rows(range(len(tables))), arms)
    )
    sizes = np.array([len(table.states) for table in tables], np.intp)
    current = states_in_list(states, [table.states for table in tables], rows)
    at = (np.cumsum(sizes) - sizes)[rows] + current
    possible: Any = True
    if any(table.can_act is not True for table in tables):
        possible = np.concatenate([np.broadcast_to(x.can_act, x.values.shape) for x in tables])[at]
    priority = np.concatenate([table.values for table in tables])[at].astype(np.float64)
    return priority, np.array([table.least_gain for table in tables])[rows], possible
