"""One numbering for the states of all the arms of a population."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._arm.record import ArmData
from .._input.numbers import Floats
from .population import Population


class Cells:
    """A *cell* is one state of one arm of a *group*, and holds any number of its copies.

    Members form a group if they are of one kind and have the same object among `traits`, such as
    their terminal rewards. They may then be solved together, wherever they start.
    """

    def __init__(self, population: Population, traits: Sequence[Any]) -> None:
        self.population = population
        numbers: dict[tuple[int, int], int] = {}
        keys = zip(population.kind_of, map(id, traits), strict=True)
        # By member: its group. By group: its first member, and that one's arm at the first step.
        self.group_of = [numbers.setdefault(key, len(numbers)) for key in keys]
        firsts = {group: k for k, group in reversed(list(enumerate(self.group_of)))}
        self.leaders = [firsts[group] for group in range(len(numbers))]
        self.arms = [population.members[k] for k in self.leaders]
        self.slices = _slices([arm.arms * arm.states for arm in self.arms])
        self.size = self.slices[-1].stop
        self.actions = max(arm.actions for arm in self.arms)

    def counts(self, starts: Sequence[Floats]) -> Floats:
        """By cell, how many copies are there, from each member's chances of starting there."""
        counts = np.zeros(self.size)
        for group, start, each in zip(self.group_of, starts, self.population.copies, strict=True):
            counts[self.slices[group]] += start * each.repeat(self.arms[group].states)
        return counts

    def firsts(self) -> NDArray[np.intp]:
        """For each arm of each member, the cell of its state 0."""
        of_groups = [
            np.arange(part.start, part.stop, arm.states, dtype=np.intp)
            for arm, part in zip(self.arms, self.slices, strict=True)
        ]
        return np.concatenate([of_groups[group] for group in self.group_of])

    def arm_sizes(self) -> NDArray[np.intp]:
        """For each arm of each group, how many cells it has."""
        sizes = np.array([arm.states for arm in self.arms], np.intp)
        return sizes.repeat([arm.arms for arm in self.arms])

    def by_member(self, of_groups: Sequence[Any]) -> list[Any]:
        return [of_groups[group] for group in self.group_of]

    def split(self, table: Floats, steps: int, lowest: int = 0) -> list[Floats]:
        """By group, its part of a table by arm, step, action from `lowest` up, and state."""
        shapes = [(*arm.shape, steps, arm.actions - lowest, arm.states) for arm in self.arms]
        sizes = [arm.arms * steps * (arm.actions - lowest) * arm.states for arm in self.arms]
        return [table[x].reshape(shape) for x, shape in zip(_slices(sizes), shapes, strict=True)]

    def rows(self, of_groups: Sequence[Floats], blank: float) -> Floats:
        """A row for each cell, from tables by action and state. A missing action is `blank`."""
        rows = np.full((self.size, self.actions), blank)
        for arm, part, table in zip(self.arms, self.slices, of_groups, strict=True):
            own = rows[part].reshape(*arm.by_state, self.actions)
            own[..., : arm.actions] = table.swapaxes(-1, -2)
        return rows

    def resources(self, step: int) -> Floats:
        """A row for each cell, with NaN for an action that it does not have."""
        steps = (self.population.steps[k] for k in self.leaders)
        return self.rows([resources_of(x[step % len(x)]) for x in steps], np.nan)


def resources_of(arm: ArmData) -> Floats:
    """By action and then state; NaN where the action is forbidden."""
    table = np.empty((*arm.shape, arm.actions, arm.states))
    for a, (allowed, resource) in enumerate(zip(arm.allowed, arm.resources, strict=True)):
        table[..., a, :] = np.where(allowed, resource, np.nan)
    return table


def _slices(sizes: list[int]) -> list[slice]:
    slices, start = [], 0
    for size in sizes:
        slices.append(slice(start, start + size))
        start += size
    return slices
