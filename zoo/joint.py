"""A few arms under a budget, from the definition: every joint state and action, written out."""

import functools
import itertools
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import whittle_rs as wr
from scipy.optimize import linprog

from .horizon import dense


class Joint:
    """One step of single arms, each of which is told apart from the others."""

    def __init__(self, arms: Sequence[wr.Arm], budget: float, at_most: bool = False) -> None:
        parts = [dense(arm) for arm in arms]
        self.continuous = arms[0].discount is None
        self.clock = float(arms[0].rate if self.continuous else arms[0].discount)
        self.shape = [arm.n_states for arm in arms]
        self.states = np.array(list(np.ndindex(*self.shape)))
        self.actions = np.array(list(itertools.product(*(range(arm.n_actions) for arm in arms))))
        r, q, allowed = (
            np.array([x[k][self.actions[:, [j]], self.states[:, j]] for j, x in enumerate(parts)])
            for k in (1, 2, 3)
        )
        # By joint action and joint state.
        self.rewards, self.used = r.sum(axis=0), np.where(allowed, q, np.inf).sum(axis=0)
        self.moves = np.array([self._moves(parts, action) for action in self.actions])
        fits = self.used <= budget * (1 + 1e-12)
        most = np.where(
            fits.any(axis=0), np.where(fits, self.used, 0).max(axis=0), self.used.min(axis=0)
        )
        self.feasible = (self.used <= most * (1 + 1e-12)) & (
            at_most | (self.used >= most * (1 - 1e-12))
        )

    def _moves(self, parts: list[Any], action: Any) -> Any:
        each = [P[a] for (P, *_), a in zip(parts, action, strict=True)]
        if not self.continuous:
            return functools.reduce(np.kron, [P / P.sum(axis=1, keepdims=True) for P in each])
        return functools.reduce(
            lambda x, y: np.kron(x, np.eye(len(y))) + np.kron(np.eye(len(x)), y), each
        )

    def following(self, policy: Callable[[Any], Any]) -> "Joint":
        """Allows only the actions that `policy` gives, for all the joint states as its rows."""
        self.feasible = (self.actions[:, None] == policy(self.states)).all(axis=-1)
        return self

    def back(self, values: Any) -> Any:
        """One step of value iteration in discrete time."""
        worths = self.rewards + self.clock * self.moves @ values
        return np.where(self.feasible, worths, -np.inf).max(axis=0)

    def start(self, initial: Sequence[int] | None = None) -> Any:
        return (
            np.full(len(self.states), 1 / len(self.states))
            if initial is None
            else (self.states == initial).all(axis=1) * 1.0
        )

    def endless(self, initial: Sequence[int] | None = None) -> float:
        """By plain value iteration under a discount, and otherwise by the multichain programme."""
        size, start = len(self.states), self.start(initial)
        if not self.continuous and self.clock < 1:
            values = np.zeros(size)
            for _ in range(int(np.log(1e-15) / np.log(max(self.clock, 0.1))) + 1):
                values = self.back(values)
            return float(start @ values)
        change = (self.moves - np.eye(size) * (not self.continuous))[self.feasible]
        own, rewards = np.eye(size)[np.nonzero(self.feasible)[1]], self.rewards[self.feasible]
        if self.moves[self.feasible].min() > 0:
            # Every step forgets some of the start, so the change of one step settles.
            values = np.zeros(size)
            for _ in range(3000):
                values, before = self.back(values - values[0]), values - values[0]
            return float(np.mean(values - before))
        tight = {f"{side}_feasibility_tolerance": 1e-10 for side in ("primal", "dual")}
        if self.continuous and self.clock > 0:
            return linprog(
                start, change - self.clock * own, -rewards, bounds=(None, None), options=tight
            ).fun
        A = np.block([[change, 0 * change], [-own, change]])
        found = linprog(
            np.r_[start, 0 * start],
            A,
            np.r_[0 * rewards, -rewards],
            bounds=(None, None),
            options=tight,
        )
        return found.fun if found.success else np.nan


def over_a_horizon(
    steps: Sequence[Joint], terminal: Sequence[Any], initial: Sequence[int] | None = None
) -> float:
    """`terminal` is by arm and state."""
    values = functools.reduce(np.add.outer, terminal).ravel()
    for step in reversed(steps):
        values = step.back(values)
    return float(steps[0].start(initial) @ values)


def by_priorities(
    arms: Sequence[wr.Arm], tables: Sequence[Any], budget: float, at_most: bool
) -> Callable[[Any], Any]:
    """The ranking of `simulate`. Tables are by action from 1 up and state."""
    parts = [dense(arm) for arm in arms]

    def in_one_state(states: Any) -> list[int]:
        actions, jumps, left = [], {}, budget * (1 + 1e-12)
        for k, ((_, _, q, allowed), table, i) in enumerate(zip(parts, tables, states, strict=True)):
            lowest, *higher = np.flatnonzero(allowed[:, i])
            actions.append(lowest)
            left -= q[lowest, i]
            jumps |= {(-np.atleast_2d(table)[lowest:a, i].min(), k): a for a in higher}
        closed = set()
        for (rank, k), action in sorted(jumps.items()):
            more = parts[k][2][action, states[k]] - parts[k][2][actions[k], states[k]]
            if more > max(left, 0) or (at_most and rank >= 0):
                closed.add(k)
            if k not in closed:
                actions[k], left = action, left - more
        return actions

    return lambda rows: np.array([in_one_state(row) for row in rows])


def ring(forwards: float = 1 / 6, back: float = 0.9, n: int = 8, discount: float = 1.0) -> wr.Arm:
    """A conveyor, after Hong, Xie, Chen and Wang (2023), on which a ranking can be trapped.

    Acting moves an arm on in the first half, and resting in the second. The other action slips
    back.
    """
    P, r = np.zeros((2, n, n)), np.zeros((2, n))
    for i in range(n):
        right = int(i < n // 2)
        P[right, i, (i + 1) % n] = forwards
        P[1 - right, i, max(i - 1, 0)] = back
    r[0, -1] = forwards
    return wr.Arm(*(P + np.eye(n) * (1 - P.sum(axis=-1, keepdims=True))), *r, discount=discount)
