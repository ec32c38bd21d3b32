"""A finite horizon from its definitions: the time-expanded arm, and the linear programme."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import whittle_rs as wr
from scipy import sparse
from scipy.optimize import linprog


def dense(arm: wr.Arm) -> tuple[Any, Any, Any, Any]:
    """P, r, q and whether each action is allowed, by action and then with the batch's axes."""
    n, shape = arm.n_states, (*arm.batch_shape, arm.n_states)
    given = (
        np.eye(n) if P is None else P.toarray() if hasattr(P, "toarray") else P
        for P in arm.transitions
    )
    P = np.array([np.broadcast_to(matrix, (*shape, n)) for matrix in given], float)
    r, q, allowed = (
        np.array([np.broadcast_to(x, shape) for x in pair])
        for pair in (arm.rewards, arm.resources, arm._data.allowed)
    )
    return np.where(allowed[..., None], P, np.eye(n)), np.where(allowed, r, 0.0), q * 1.0, allowed


def expanded(steps: Sequence[wr.Arm], terminal: Any = 0.0, wanted: Any = None) -> wr.Arm:
    """Its states are the `wanted` pairs of a step and a state, in that order, and then the end."""
    n, discount, shape = steps[0].n_states, steps[0].discount, steps[0].batch_shape
    wanted = np.ones((len(steps), n), bool) if wanted is None else wanted
    number, end = np.cumsum(wanted).reshape(wanted.shape) - 1, int(wanted.sum())
    moves: list[list[Any]] = [[([end], [end], np.ones((*shape, 1)))] for _ in range(2)]
    amounts, read = [], {id(arm): dense(arm) for arm in set(steps)}
    for t, arm in enumerate(steps):
        P, r, q, allowed = read[id(arm)]
        is_last = t + 1 == len(steps)
        amounts.append(
            [
                x[..., wanted[t]]
                for x in (r + is_last * discount * (P @ (terminal + np.zeros(n))), q, allowed)
            ]
        )
        for action, own in enumerate(moves):
            i, j = np.nonzero(P[action].reshape(-1, n, n).any(axis=0) & wanted[t, :, None])
            own.append(
                (number[t, i], 0 * j + end if is_last else number[t + 1, j], P[action][..., i, j])
            )
    amounts.append([np.full((2, *shape, 1), x) for x in (0.0, 1.0, True)])
    r, q, allowed = (np.concatenate(x, axis=-1) for x in zip(*amounts, strict=True))
    q[0, ..., -1] = 0
    P0, P1 = (
        wr.SparseBatch(end + 1, *(np.concatenate(x, axis=-1) for x in zip(*own, strict=True)))
        for own in moves
    )
    masks = {} if allowed.all() else {"can_rest": allowed[0], "can_act": allowed[1]}
    return wr.Arm(P0, P1, *r, q0=q[0], q1=q[1], discount=discount, **masks)


def programme(
    arms: Sequence[wr.Arm],
    budgets: Any,
    at_most: bool = False,
    terminal: Any = 0.0,
    initial: Any = None,
) -> float:
    """The optimum over the chances of each arm, step, action and state, by HiGHS."""
    steps, flows, uses, gains, starts, bounds = len(budgets), [], [], [], [], []
    for arm in arms:
        n, weights = arm.n_states, arm.discount ** np.arange(steps)
        for k in np.ndindex(arm.batch_shape):
            P, r, q, allowed = (x[(slice(None), *k)] for x in dense(arm))
            P, eye = P.reshape(2 * n, n), sparse.eye_array
            flows.append(
                sparse.kron(eye(steps), np.tile(np.eye(n), 2)) - sparse.kron(eye(steps, k=-1), P.T)
            )
            uses.append(sparse.kron(eye(steps), q.reshape(1, -1)))
            gains.append(np.outer(weights, r))
            gains[-1][-1] += arm.discount**steps * P @ (terminal + np.zeros(n))
            starts.append(
                np.r_[
                    np.full(n, 1 / n) if initial is None else np.eye(n)[initial],
                    np.zeros(n * steps - n),
                ]
            )
            bounds.append(np.tile(allowed.ravel(), steps))
    A, b, used = sparse.block_diag(flows), np.concatenate(starts), sparse.hstack(uses)
    limits = (
        (used, budgets, A, b)
        if at_most
        else (None, None, sparse.vstack([A, used]), np.r_[b, budgets])
    )
    most = np.where(np.concatenate(bounds), np.inf, 0)
    found = linprog(-np.concatenate(gains).ravel(), *limits, bounds=np.c_[0 * (most > 0), most])
    return -found.fun if found.success else -np.inf
