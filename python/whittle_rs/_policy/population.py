"""The arms that share a budget, in the one form that every call on many arms works from."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import cached_property
from typing import NamedTuple, TypeVar

import numpy as np
from numpy.typing import NDArray

from .._arm.record import ArmData
from .._arm.take import take
from .._bridge import calls
from .._bridge.records import System
from .._errors import WhittleError, prefixed
from .._input.numbers import Floats

_T = TypeVar("_T")


class Group(NamedTuple):
    """An arm or a batch that is solved once, however many members are like it."""

    # What the caller calls it in a list, as in "arms[3]"; None if there is no list.
    name: str | None
    # The arm at each step. An arm that does not change has one.
    steps: Sequence[ArmData]
    # By arm and state, the reward after the last step.
    terminal: Floats

    @property
    def arm(self) -> ArmData:
        return self.steps[0]

    def at_step(self, step: int) -> ArmData:
        return self.steps[step % len(self.steps)]


class Member(NamedTuple):
    """One item of the caller's list, or the one arm or batch that the caller gave."""

    group: int
    # By arm, how many copies there are.
    copies: NDArray[np.int64]
    # By arm and then state, the chance of starting there.
    start: Floats


class Population:
    """All the arms of a call, with their copies and their starts.

    A *cell* is one state of one arm of a group. A *cohort* is the copies of one arm of a member.
    `clocks` has the discount or the rate of each step, or one for all. `horizon` is the number of
    steps, if any arm is given by step.
    """

    def __init__(
        self,
        groups: list[Group],
        members: list[Member],
        clocks: Floats,
        horizon: int | None,
        threads: int | None,
    ) -> None:
        self.groups = groups
        self.members = members
        self.clocks = clocks
        self.horizon = horizon
        self.threads = threads
        self.arms = [group.arm for group in groups]
        self.listed = groups[0].name is not None
        self.discrete = self.arms[0].kind == "discrete"
        self.actions = max(arm.actions for arm in self.arms)
        # By group, its cells.
        self.slices = consecutive([arm.arms * arm.states for arm in self.arms])
        self.size = self.slices[-1].stop

    @property
    def leak(self) -> float:
        """The share of value that the first step, or a unit of time, discounts away."""
        return float(1 - self.clocks[0] if self.discrete else self.clocks[0])

    @property
    def is_average(self) -> bool:
        return bool(np.all(self.clocks == float(self.discrete)))

    @cached_property
    def copies(self) -> NDArray[np.int64]:
        """The number of copies in each cohort."""
        return np.concatenate([member.copies for member in self.members])

    @property
    def count(self) -> int:
        """How many arms there are in all."""
        return int(self.copies.sum(dtype=np.float64))

    @property
    def has_terminal(self) -> bool:
        return any(group.terminal.any() for group in self.groups)

    @property
    def has_default_resources(self) -> bool:
        return all(arm.has_default_resources for arm in self.every_arm())

    @cached_property
    def flattened(self) -> calls.Arms:
        return calls.Arms([group.steps for group in self.groups], self.threads)

    def __getstate__(self) -> dict[str, object]:
        """Leaves out the core's copy of the arms, which another process must make again."""
        return {name: value for name, value in vars(self).items() if name != "flattened"}

    def every_arm(self) -> Iterator[ArmData]:
        """Each group at each of its steps."""
        return (arm for group in self.groups for arm in group.steps)

    def by_member(self, of_groups: Sequence[_T]) -> list[_T]:
        return [of_groups[member.group] for member in self.members]

    def as_given(self, by_member: list[_T]) -> _T | list[_T]:
        """A list if the caller gave a list of arms, and otherwise its one item."""
        return by_member if self.listed else by_member[0]

    def starting_counts(self) -> Floats:
        """Returns how many copies are expected to start in each cell."""
        counts = np.zeros(self.size)
        for group, copies, start in self.members:
            counts[self.slices[group]] += start * copies.repeat(self.arms[group].states)
        return counts

    def arm_sizes(self) -> NDArray[np.intp]:
        """For each arm of each group, how many cells it has."""
        sizes = np.array([arm.states for arm in self.arms], np.intp)
        return sizes.repeat([arm.arms for arm in self.arms])

    def cohort_arms(self) -> NDArray[np.intp]:
        """Returns the number of each cohort's arm, among the arms of all the groups."""
        return runs_in(self.by_member(consecutive([arm.arms for arm in self.arms])), 1)

    def first_cells(self) -> NDArray[np.intp]:
        """Returns the cell of each cohort's state 0."""
        states = self.by_member([arm.states for arm in self.arms])
        return runs_in(self.by_member(self.slices), states)

    def around(self, cells: NDArray[np.intp]) -> tuple["Population", NDArray[np.intp]]:
        """Returns a population of just the arms that have these cells, and the cells' numbers in
        it.
        """
        owners = np.searchsorted(self._first_cells_of_groups, cells, side="right") - 1
        order = np.argsort(owners, kind="stable")
        groups: list[Group] = []
        members = []
        new_cells = np.empty_like(cells)
        size = 0
        for own in np.split(order, np.flatnonzero(np.diff(owners[order])) + 1):
            group = self.groups[owners[own[0]]]
            first = self.slices[owners[own[0]]].start
            n = group.arm.states
            rows, places = np.unique((cells[own] - first) // n, return_inverse=True)
            new_cells[own] = size + n * places + (cells[own] - first) % n
            size += n * rows.size
            if group.arm.shape:
                steps = [take(step, rows) for step in group.steps]
                group = Group(group.name, steps, group.terminal.reshape(-1, n)[rows])
            start = np.full(n * rows.size, 1 / n)
            members.append(Member(len(groups), np.ones(rows.size, np.int64), start))
            groups.append(group)
        return Population(groups, members, self.clocks, self.horizon, self.threads), new_cells

    @cached_property
    def _first_cells_of_groups(self) -> NDArray[np.intp]:
        return np.array([part.start for part in self.slices], np.intp)

    def terminal(self) -> Floats:
        """Returns the terminal reward of each cell."""
        return np.concatenate([group.terminal.ravel() for group in self.groups])

    def split(self, table: Floats, steps: int, lowest: int = 0) -> list[Floats]:
        """Splits a table into groups.

        Its axes are the arm, the step, actions from `lowest`, and the state.
        """
        shapes = [(*arm.shape, steps, arm.actions - lowest, arm.states) for arm in self.arms]
        sizes = [arm.arms * steps * (arm.actions - lowest) * arm.states for arm in self.arms]
        return [
            table[x].reshape(shape) for x, shape in zip(consecutive(sizes), shapes, strict=True)
        ]

    def rows(self, of_groups: Sequence[Floats], blank: float) -> Floats:
        """A row for each cell, from tables whose last axis is the state, padded with `blank`."""
        width = max(table.shape[-2] for table in of_groups)
        rows = np.full((self.size, width), blank)
        for arm, part, table in zip(self.arms, self.slices, of_groups, strict=True):
            own = rows[part].reshape(*arm.by_state, width)
            own[..., : table.shape[-2]] = table.swapaxes(-1, -2)
        return rows

    def resources(self, step: int) -> Floats:
        """A row for each cell, with NaN for an action that it does not have."""
        return self.rows([resources_of(group.at_step(step)) for group in self.groups], np.nan)

    def packed(self, by_member: Sequence[Floats]) -> tuple[Floats, NDArray[np.uintp]]:
        """The members' tables in one list, and where each cohort's part begins in that.

        Each table has the axes of its member's batch first. Members may share one.
        """
        distinct = {id(table): table for table in by_member}
        parts = dict(zip(distinct, consecutive([x.size for x in distinct.values()]), strict=True))
        arms = self.by_member([max(arm.arms, 1) for arm in self.arms])
        widths = [table.size // count for table, count in zip(by_member, arms, strict=True)]
        firsts = runs_in([parts[id(table)] for table in by_member], widths)
        return np.concatenate([x.ravel() for x in distinct.values()]), firsts.astype(np.uintp)

    def system(
        self, budgets: Floats, at_most: bool, table_at: NDArray[np.uintp] | None = None
    ) -> System:
        """Returns the population as the core takes it.

        `table_at` is where each cohort's part of the policy's table begins.
        """
        starts, start_at = self.packed([member.start for member in self.members])
        return System(
            arms=self.flattened.core,
            arm=self.cohort_arms().astype(np.uintp),
            copies=self.copies.astype(np.uint64),
            start_at=start_at,
            table_at=0 * start_at if table_at is None else table_at,
            starts=starts,
            terminal=self.terminal(),
            budgets=np.array(budgets, np.float64),
            clocks=self.clocks,
            at_most=at_most,
        )


@contextmanager
def naming(name: str | None) -> Iterator[None]:
    """An error in this block says that it is about this item of a list."""
    try:
        yield
    except WhittleError as error:
        raise error if name is None else prefixed(error, name) from None


def resources_of(arm: ArmData) -> Floats:
    """Returns the resource by action and then state, with NaN for a forbidden action."""
    table = np.empty((*arm.shape, arm.actions, arm.states))
    for a, (allowed, resource) in enumerate(zip(arm.allowed, arm.resources, strict=True)):
        table[..., a, :] = np.where(allowed, resource, np.nan)
    return table


def consecutive(sizes: Sequence[int]) -> list[slice]:
    """Slices of these sizes, one after another."""
    slices = []
    start = 0
    for size in sizes:
        slices.append(slice(start, start + size))
        start += size
    return slices


def runs_in(parts: Sequence[slice], widths: int | Sequence[int]) -> NDArray[np.intp]:
    """Cuts each of the `parts` into runs of its width, and returns where every run begins."""
    starts, stops = np.array([(part.start, part.stop) for part in parts], np.intp).T
    steps = np.maximum(np.broadcast_to(np.asarray(widths, np.intp), starts.shape), 1)
    counts = (stops - starts) // steps
    within = np.arange(counts.sum(), dtype=np.intp) - (np.cumsum(counts) - counts).repeat(counts)
    found: NDArray[np.intp] = starts.repeat(counts) + within * steps.repeat(counts)
    return found
