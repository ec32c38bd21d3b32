"""Whom to act on, and in what order: by their indices, or without if some have none."""

import argparse
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from ..._arm.arm import Arm
from ..._errors import AccuracyError
from ..._index.solution import Solution
from ..._input import numbers
from ..._input.numbers import Floats
from ..._log.column import Rows
from ..._policy.allocate import allocate
from ..._policy.decide import decision, located_arms
from ..._policy.select import select
from ..terminal import say

# So many of the people without an index are named.
_NAMED = 5

# Each person's action; and those who are acted on, from the first to call to the last.
Choice: TypeAlias = tuple[Rows, Rows]


class People(NamedTuple):
    """Lists by person, with the label and the number of each one's arm and present state."""

    ids: list[str]
    clusters: list[str]
    arms: Rows
    states: list[Any]
    state_numbers: Rows


def selected(
    solution: Solution, people: People, budget: int, options: argparse.Namespace
) -> Choice:
    most, actions = min(budget, len(people.ids)), np.zeros_like(people.arms)
    ways = {"at_most": options.at_most, "skip_unsolved": True, "seed": options.seed}
    chosen = select(solution.index, people.state_numbers, most, groups=people.arms, **ways)
    actions[chosen] = 1
    return actions, chosen


def allocated(
    arms: Arm, solution: Solution, people: People, indices: Floats, budget: float, seed: Any
) -> Choice:
    # Ties go to the earlier person, so a seed shuffles them.
    order = np.arange(len(people.ids), dtype=np.intp)
    order = order if seed is None else numbers.generator(seed).permutation(order)
    states, actions = [people.states[k] for k in order.tolist()], np.empty_like(order)
    actions[order] = allocate(
        arms, solution, states, budget, groups=people.arms[order], skip_unsolved=True
    )
    return _ranked(actions, index_of(actions, indices))


def decided(
    arms: Arm, people: People, budget: float, options: argparse.Namespace, has_costs: bool
) -> Choice | None:
    """None if even the relaxation is out of reach."""
    present = located_arms(arms, people.states, people.arms)
    try:
        found = decision(present, budget, None, options.at_most or has_costs, options.seed)
    except AccuracyError:
        return None
    return _ranked(found.actions, found.gains())


def _ranked(actions: Rows, gains: Floats) -> Choice:
    return actions, np.flatnonzero(actions)[np.argsort(-gains[actions > 0], kind="stable")]


def index_of(actions: Rows, indices: Floats) -> Floats:
    return indices[np.arange(len(actions), dtype=np.intp), actions - 1]


def say_how_it_was_decided(without_index: list[str]) -> None:
    more = len(without_index) - _NAMED
    who = ", ".join(map(repr, without_index[:_NAMED])) + f" and {more:,} more" * (more > 0)
    say(
        f"{who} {'has' if len(without_index) == 1 else 'have'} no index. Nobody is left out: the "
        "list is by decide, which ranks everyone by what acting gains at the budget's price."
    )
