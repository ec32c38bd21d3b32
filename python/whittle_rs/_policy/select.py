"""The index policy: act on the arms whose current states rank highest."""

from collections.abc import Sequence, Sized
from typing import Any, SupportsIndex

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .._bridge import calls
from .._errors import ModelError, public
from .._index.solution import Solution
from .._input import lookup, numbers
from .._input.door import Door
from .._input.labels import ARM, STATE, Axis, rows_along
from .._input.numbers import Floats, Numbers
from .._input.rows import Rows
from .._types import Budgets, ByArm
from .places import by_arm, group_rows, state_numbers, states_in_list
from .regions import regions_of


@public
def select(
    index: Solution | ArrayLike | Sequence[ArrayLike] | Sequence[Solution],
    states: ByArm,
    budget: SupportsIndex | Budgets | ArrayLike,
    *,
    groups: ByArm | None = None,
    at_most: bool = False,
    skip_unsolved: bool = False,
    seed: int | np.random.Generator | None = None,
    regions: ByArm | None = None,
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
            All the arms still share one budget; for a budget each, see `regions`.
        regions: each arm's region, in the order of `states` or as a mapping by the arms' labels.
            Every region then has its own budget: `budget` is one number that each gets, a mapping
            by region, or a list by the regions 0, 1, 2, ...
        at_most: take only positive indices that `lowest_price` did not cut off; allow any budget.
        skip_unsolved: leave out the arms that have no index, which are otherwise an error.
        seed: break ties at random. Without one they go to the lower position.

    The labels of pandas and xarray arguments must agree in order.

    >>> arm = wr.models.machine_repair(4, discount=0.9)
    >>> wr.select(wr.solve(arm), states=[0, 3, 1, 2], budget=2).tolist()
    [1, 3]
    """
    is_list = (
        isinstance(index, list | tuple)
        and len(index) > 0
        and (isinstance(index[0], Solution) or np.ndim(index[0]) > 0)
    )
    table = None if is_list else _Table("index", index)
    in_order, groups = by_arm(states, groups, table is None or table.rows is not None)
    door = Door()
    door.note("states", in_order, ())
    door.note("groups", groups, ())
    if table is None:
        priority, least_gain, possible = _from_list(index, in_order, groups, door)
    else:
        priority, least_gain, possible = _from_table(table, in_order, groups, door)

    unranked = np.isnan(priority)
    if unranked.any() and not skip_unsolved:
        arm = int(np.argmax(unranked))
        where = f"arm {arm} in state {lookup.as_list(in_order)[arm]!r}"
        raise ModelError(
            f"index is nan for {where}, so it has no rank; see skip_unsolved", argument="index"
        )
    eligible = possible & (priority > least_gain if at_most else ~unranked)
    random = None if seed is None else numbers.generator(seed)
    if regions is None:
        count = _count(budget, len(in_order), at_most)
        if random is None and eligible.all():
            return calls.top(priority, count)
        return _best(priority, np.flatnonzero(eligible), count, random)

    chosen = [np.zeros(0, np.intp)]
    rows = table.rows if table is not None and groups is None else None
    are_all_eligible = eligible.all()
    for region in regions_of(regions, budget, states, rows):
        with region.named():
            count = _count(region.budget, region.arms.size, at_most)
        candidates = region.arms if are_all_eligible else region.arms[eligible[region.arms]]
        chosen.append(_best(priority, candidates, count, random))
    everyone = np.sort(np.concatenate(chosen))
    return _best(priority, everyone, everyone.size, random)


def _count(budget: object, arms: int, at_most: bool) -> int:
    return min(numbers.whole_number("budget", budget, 0, np.inf if at_most else arms), arms)


def _best(
    priority: Floats, candidates: NDArray[np.intp], count: int, random: np.random.Generator | None
) -> NDArray[np.intp]:
    candidates = candidates if random is None else random.permutation(candidates)
    return candidates[calls.top(priority[candidates], count)]


class _Table:
    """The indices of one arm or of a row of arms, with what is known of their labels."""

    def __init__(self, name: str, index: Any) -> None:
        self.can_act: Numbers = True
        self.least_gain = index._least_gain if isinstance(index, Solution) else 0.0
        if isinstance(index, Solution) and index._levels:
            advice = {"step": "pass one step's, as in .index[..., t, :]", "action": "use allocate"}
            raise ModelError(
                f"{name} has indices by {index._levels}; {advice.get(index._levels, 'use decide')}",
                argument=name,
            )
        if isinstance(index, Solution):
            self.values = index.index
            self.can_act = index._can_act
            self.states = index.states
            self.rows = index._rows if index._status.ndim else None
            is_named = not index._rows.are_positions
            self.axes = [Axis(ARM, f"{name}.labels", index._rows)] if is_named else []
        else:
            door = Door()
            self.values = door.array(name, index, (STATE,))
            door.require_numbered("states", (STATE,), self.values.shape[-1:])
            self.states = range(self.values.shape[-1] if self.values.ndim else 0)
            self.rows = None
            if self.values.ndim == 2:
                self.rows = rows_along(door.labels, self.values.shape[:1])
            self.axes = [axis for axis in door.labels if axis.role == ARM]


def _from_table(
    table: _Table, states: Sized, groups: ByArm | None, door: Door
) -> tuple[Floats, Numbers, Numbers]:
    """Returns for each arm its index, the index above which acting pays, and whether it can act."""
    shape = table.values.shape
    arms = len(states)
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
        raise ModelError(f"index has shape {shape}; {needs}", argument="index")
    at = (*at, state_numbers(states, table.states))
    possible = True if table.can_act is True else np.broadcast_to(table.can_act, shape)[at]
    return table.values[at].astype(np.float64, copy=False), table.least_gain, possible


def _from_list(
    index: Any, states: Sized, groups: ByArm | None, door: Door
) -> tuple[Floats, Numbers, Numbers]:
    tables = [_Table(f"index[{k}]", item) for k, item in enumerate(index)]
    arms = len(states)
    if (groups is None and len(tables) != arms) or any(x.values.ndim != 1 for x in tables):
        raise ModelError(
            f"index must have one vector for each of the {arms} arms in states", argument="index"
        )
    if groups is None:
        door.require_numbered("the list", (), (arms,))
    rows = (
        np.arange(arms, dtype=np.intp)
        if groups is None
        else group_rows(groups, Rows(range(len(tables))), arms)
    )
    sizes = np.array([len(table.states) for table in tables], np.intp)
    current = states_in_list(states, [table.states for table in tables], rows)
    at = (np.cumsum(sizes) - sizes)[rows] + current
    possible: Numbers = True
    if any(table.can_act is not True for table in tables):
        possible = np.concatenate([np.broadcast_to(x.can_act, x.values.shape) for x in tables])[at]
    priority = np.concatenate([table.values for table in tables])[at].astype(np.float64)
    return priority, np.array([table.least_gain for table in tables])[rows], possible
