"""Families of active sets, for `solve(arm, family=...)`.

The indices do not depend on the family. It states a structure, such as "thresholds are optimal",
and the status is `OUTSIDE_FAMILY` if at some price no member is optimal.
"""

from __future__ import annotations

from collections.abc import Iterable
from itertools import pairwise
from typing import Any

import numpy as np

from ._bridge.records import FamilyRule, Pairs, Sets
from ._errors import ModelError
from ._index.family import Family
from ._input.numbers import Mask, fault, whole_number

__all__ = ["Explicit", "Family", "Precedence", "Threshold"]
# Completion offers only those.
__dir__ = __all__.copy


class Precedence(Family):
    """The sets in which, for each pair `(a, b)`, state `a` is active whenever `b` is.

    >>> arm = wr.models.machine_repair(4, discount=0.9)
    >>> wr.solve(arm, family=wr.families.Precedence([(0, 3)])).status.name
    'OUTSIDE_FAMILY'
    """

    def __init__(self, pairs: Iterable[Iterable[int]]) -> None:
        self._pairs = _lists("pairs", pairs)
        for k, pair in enumerate(self._pairs):
            if len(pair) != 2:
                raise fault("pairs", (k,), pair, "it must be two states")

    def contains(self, active: Mask) -> bool:
        return all(active[a] or not active[b] for a, b in self._pairs)

    def _rule(self, n: int) -> FamilyRule:
        return Pairs(self._pairs)

    def __repr__(self) -> str:
        return f"<Precedence: {len(self._pairs)} pairs>"


class Threshold(Precedence):
    """The leading parts of `order`, which lists every state in the order they become active.

    >>> arm = wr.models.machine_repair(4, discount=0.9)
    >>> wr.solve(arm, family=wr.families.Threshold([3, 2, 1, 0])).status.name
    'INDEXABLE'
    """

    def __init__(self, order: Iterable[int]) -> None:
        self._order = _states("order", order)
        seen = set()
        for k, state in enumerate(self._order):
            if state in seen or state >= len(self._order):
                rule = f"it must list each of 0 to {len(self._order) - 1} once"
                raise fault("order", (k,), state, rule)
            seen.add(state)
        super().__init__(pairwise(self._order))

    def _rule(self, n: int) -> FamilyRule:
        if len(self._order) != n:
            raise ModelError(f"family orders {len(self._order)} states, but the arm has {n}")
        return super()._rule(n)

    def __repr__(self) -> str:
        return f"<Threshold: {len(self._order)} states>"


class Explicit(Family):
    """The listed sets of states.

    They must meet the paper's Assumption 1: within the family, every set but the empty one can
    lose a state, and every set but the full one can gain one. That is checked on solving.

    >>> arm = wr.models.machine_repair(2, discount=0.9)
    >>> wr.solve(arm, family=wr.families.Explicit([[], [1], [0, 1]])).status.name
    'INDEXABLE'
    """

    def __init__(self, sets: Iterable[Iterable[int]]) -> None:
        self._sets = _lists("sets", sets)

    def contains(self, active: Mask) -> bool:
        states = set(np.flatnonzero(active).tolist())
        return any(states == set(member) for member in self._sets)

    def _rule(self, n: int) -> FamilyRule:
        return Sets(self._sets)

    def __repr__(self) -> str:
        return f"<Explicit: {len(self._sets)} sets>"


def _items(name: str, values: object) -> list[Any]:
    if not isinstance(values, Iterable):
        raise fault(name, (), values, "it must be a collection")
    return list(values)


def _states(name: str, values: object) -> tuple[int, ...]:
    items = _items(name, values)
    for k, item in enumerate(items):
        if isinstance(item, bool | np.bool_):
            raise fault(name, (k,), item, "it must be the number of a state, not a flag")
    return tuple(whole_number(f"{name}[{k}]", item, 0) for k, item in enumerate(items))


def _lists(name: str, values: object) -> list[tuple[int, ...]]:
    return [_states(f"{name}[{k}]", item) for k, item in enumerate(_items(name, values))]
