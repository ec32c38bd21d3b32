"""Whom to act on, and in what order: some at random, and the rest by their indices or without."""

import argparse
import math
from collections import defaultdict
from collections.abc import Hashable, Iterator
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np

from ..._arm.arm import Arm
from ..._errors import AccuracyError, warn
from ..._index.solution import Solution
from ..._input import numbers
from ..._input.numbers import Floats, Mask
from ..._log.column import Rows
from ..._policy.allocate import allocate
from ..._policy.decide import decision, located_arms
from ..._policy.select import select
from ..terminal import say

# So many of the people without an index are named.
_NAMED = 5


class People(NamedTuple):
    """The arm and the present state of each person, by label and by number."""

    ids: list[str]
    clusters: list[str]
    arms: Rows
    states: list[Hashable]
    state_numbers: Rows
    regions: list[str] | None


class Choice(NamedTuple):
    """What was chosen for each person. The index is that of their action, or else of action 1."""

    actions: Rows
    indices: Floats
    is_random: Mask
    # Those who are acted on, from the first to call to the last.
    order: Rows
    without_index: list[int]
    # Whether the choice is by `decide`, since some have no index.
    is_decided: bool


class _Share(NamedTuple):
    """The people of one region who were not drawn at random, and what is left of its budget."""

    members: Rows
    budget: Any


def choose(
    arms: Arm,
    solution: Solution,
    people: People,
    prices: list[float] | None,
    options: argparse.Namespace,
) -> Choice:
    count = len(people.ids)
    indices = solution.index[people.arms, ..., people.state_numbers].reshape(
        count, arms.n_actions - 1
    )
    without_index = np.flatnonzero(np.isnan(indices[:, 0])).tolist()
    actions = np.zeros(count, np.intp)
    random = numbers.generator(options.seed)
    shares = list(_after_random_calls(_regions(people), prices, options, actions, random))
    is_random = actions > 0
    if options.random and not is_random.any():
        warn("--random leaves too little for one call, so none is made at random")

    gains = (
        _decided(arms, people, shares, bool(prices), options, actions) if without_index else None
    )
    listed = np.arange(count, dtype=np.intp)
    if gains is None:
        if options.seed is not None:
            # Ties go to the earlier person, so a seed shuffles them.
            shares = [share._replace(members=random.permutation(share.members)) for share in shares]
            listed = np.concatenate([share.members for share in shares] or [listed])
        for share in shares:
            actions[share.members] = _by_index(arms, solution, people, share, bool(prices), options)
    index = indices[np.arange(count, dtype=np.intp), np.maximum(actions - 1, 0)]
    listed = listed[(actions[listed] > 0) & ~is_random[listed]]
    listed = listed[np.argsort(-(index if gains is None else gains)[listed], kind="stable")]
    listed = np.concatenate([listed, np.flatnonzero(is_random)])
    return Choice(actions, index, is_random, listed, without_index, gains is not None)


def _by_index(
    arms: Arm,
    solution: Solution,
    people: People,
    share: _Share,
    has_costs: bool,
    options: argparse.Namespace,
) -> Rows:
    members = share.members
    groups = people.arms[share.members]
    if has_costs:
        states = [people.states[k] for k in members.tolist()]
        return allocate(arms, solution, states, share.budget, groups=groups, skip_unsolved=True)
    most = min(share.budget, members.size)
    ways = {"groups": groups, "skip_unsolved": True, "at_most": options.at_most}
    actions = np.zeros(members.size, np.intp)
    actions[select(solution.index, people.state_numbers[members], most, **ways)] = 1
    return actions


def _regions(people: People) -> list[Rows]:
    if people.regions is None:
        return [np.arange(len(people.ids), dtype=np.intp)]
    members = defaultdict(list)
    for k, region in enumerate(people.regions):
        members[region].append(k)
    return [np.array(own, np.intp) for own in members.values()]


def _after_random_calls(
    regions: list[Rows],
    prices: list[float] | None,
    options: argparse.Namespace,
    actions: Rows,
    random: np.random.Generator,
) -> Iterator[_Share]:
    """Draws the random calls, with the same chance for everyone in a region, and sets `actions`.

    A small region's share may be a part of a call. What rounding leaves passes to the next region,
    in a random order, so that the share holds overall and no region always goes without.
    """
    costs = np.array(prices or [0.0, 1.0])
    owed = 0.0
    if options.random:
        random.shuffle(regions)
    for members in regions:
        budget = _budget(options.budget, members.size, prices)
        if not options.random or not 0 < budget < math.inf:
            yield _Share(members, budget)
            continue
        spare = budget - costs[0] * members.size
        is_a_share = isinstance(options.random, Fraction)
        owed = owed + options.random * spare if is_a_share else options.random
        kept = min(owed if prices else math.floor(owed + 0.5), spare)
        drawn = random.permutation(members)
        offered = random.integers(1, len(costs), size=members.size)
        fits = np.cumsum(costs[offered] - costs[0]) <= kept
        actions[drawn[fits]] = offered[fits]
        owed -= (costs[offered[fits]] - costs[0]).sum()
        yield _Share(np.sort(drawn[~fits]), budget - costs[offered[fits]].sum())


def _budget(given: Any, people: int, prices: list[float] | None) -> Any:
    """Turns a share into a budget: of the people, rounded down, or of the most that all
    could cost.
    """
    if not isinstance(given, Fraction):
        return given
    if prices:
        return float(given * people) * prices[-1]
    if given and given * people < 1:
        warn(f"{float(given):.3g} of {people} people is less than one, so their list is empty")
    return math.floor(given * people)


def _decided(
    arms: Arm,
    people: People,
    shares: list[_Share],
    has_costs: bool,
    options: argparse.Namespace,
    actions: Rows,
) -> Floats | None:
    """Sets the `actions` and returns their gains, unless even the relaxation is out of reach."""
    present = located_arms(arms, people.states, people.arms)
    at_most = options.at_most or has_costs
    shares = [share for share in shares if share.members.size]
    try:
        found = [
            decision(present.part(x), budget, None, at_most, options.seed) for x, budget in shares
        ]
    except AccuracyError:
        return None
    gains = np.zeros(len(actions))
    for share, own in zip(shares, found, strict=True):
        actions[share.members] = own.actions
        gains[share.members] = own.gains()
    return gains


def say_how_it_was_decided(without_index: list[str]) -> None:
    more = len(without_index) - _NAMED
    who = ", ".join(map(repr, without_index[:_NAMED])) + f" and {more:,} more" * (more > 0)
    say(
        f"{who} {'has' if len(without_index) == 1 else 'have'} no index. Nobody is left out: the "
        "list is by decide, which ranks everyone by what acting gains at the budget's price."
    )
