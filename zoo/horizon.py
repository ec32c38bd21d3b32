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
    """Its states are the `wanted` pairs of a step and a state, in that order, and then the end.

    Terminal rewards, if there are any, are earned in one more step, in which no state can act.
    """
    if np.any(terminal):
        P, r, q, allowed = dense(steps[-1])
        only_rests = (np.arange(len(P)) == 0).reshape(-1, *[1] * (r.ndim - 1)) | (0 * r > 0)
        fields = {
            "matrices": P,
            "rewards": terminal + 0 * r,
            "resources": 0 * q,
            "allowed": only_rests,
        }
        last = steps[-1]._data._replace(**{name: tuple(x) for name, x in fields.items()})
        steps = [*steps, wr.Arm._of(last)]
    n, discount, shape = steps[0].n_states, steps[0].discount, steps[0].batch_shape
    wanted = np.ones((len(steps), n), bool) if wanted is None else wanted
    number, end = np.cumsum(wanted).reshape(wanted.shape) - 1, int(wanted.sum())
    actions = steps[0].n_actions
    moves: list[list[Any]] = [[([end], [end], np.ones((*shape, 1)))] for _ in range(actions)]
    amounts, read = [], {id(arm): dense(arm) for arm in set(steps)}
    for t, arm in enumerate(steps):
        P, r, q, allowed = read[id(arm)]
        is_last = t + 1 == len(steps)
        amounts.append([x[..., wanted[t]] for x in (r, q, allowed)])
        for action, own in enumerate(moves):
            i, j = np.nonzero(P[action].reshape(-1, n, n).any(axis=0) & wanted[t, :, None])
            own.append(
                (number[t, i], 0 * j + end if is_last else number[t + 1, j], P[action][..., i, j])
            )
    amounts.append([np.full((actions, *shape, 1), x) for x in (0.0, 1.0, True)])
    r, q, allowed = (np.concatenate(x, axis=-1) for x in zip(*amounts, strict=True))
    q[0, ..., -1] = 0
    P = [
        wr.SparseBatch(end + 1, *(np.concatenate(x, axis=-1) for x in zip(*own, strict=True)))
        for own in moves
    ]
    if isinstance(steps[0], wr.MultiActionArm):
        r, q, allowed = (np.moveaxis(x, 0, -2) for x in (r, q, allowed))
        return wr.MultiActionArm(P, r, q, discount=discount, allowed=allowed)
    masks = {} if allowed.all() else {"can_rest": allowed[0], "can_act": allowed[1]}
    return wr.Arm(*P, *r, q0=q[0], q1=q[1], discount=discount, **masks)


def by_step(arm: wr.Arm | wr.ByStep, steps: int) -> list[Any]:
    """What `dense` gives, with a first axis for the steps; and then the discount of each step."""
    each = list(arm) if isinstance(arm, wr.ByStep) else [arm]
    tables = zip(*((*dense(x), float(x.discount)) for x in each), strict=True)
    return [np.broadcast_to(x, (steps, *np.shape(x[0]))) for x in tables]


def linear_programme(
    arms: Sequence[wr.Arm | wr.ByStep],
    budgets: Any,
    at_most: bool = False,
    terminal: Any = 0.0,
    initial: Any = None,
) -> dict[str, Any]:
    """The arguments of `linprog`, over the chances of each arm, step, action and state."""
    steps, flows, uses, gains, starts, bounds = len(budgets), [], [], [], [], []
    for arm in arms:
        *tables, discounts = by_step(arm, steps)
        weights = np.cumprod([1, *discounts])
        for k in np.ndindex(tables[1].shape[2:-1]):
            P, r, q, allowed = (x[(slice(None), slice(None), *k)] for x in tables)
            n, width = r.shape[-1], r[0].size
            t, choice, j = np.nonzero(P[:-1].reshape(-1, width, n))
            chances = P[:-1].reshape(-1, width, n)[t, choice, j]
            column = np.arange(steps * width)
            rows = np.r_[column // width * n + column % n, (t + 1) * n + j]
            entries = (
                np.r_[np.ones(column.size), -chances],
                (rows, np.r_[column, t * width + choice]),
            )
            flows.append(sparse.coo_array(entries))
            uses.append(
                sparse.coo_array((np.where(allowed, q, 0).ravel(), (column // width, column)))
            )
            gains.append(weights[:-1, None, None] * r)
            gains[-1][-1] += weights[-1] * P[-1] @ (terminal + np.zeros(n))
            first = np.full(n, 1 / n) if initial is None else np.eye(n)[initial]
            starts.append(np.r_[first, np.zeros(n * steps - n)])
            bounds.append(allowed.ravel())
    A, b, used = sparse.block_diag(flows), np.concatenate(starts), sparse.hstack(uses)
    limits = {"A_eq": sparse.vstack([A, used]), "b_eq": np.r_[b, budgets]}
    if at_most:
        limits = {"A_ub": used, "b_ub": budgets, "A_eq": A, "b_eq": b}
    most = np.where(np.concatenate(bounds), np.inf, 0)
    costs = -np.concatenate([x.ravel() for x in gains])
    return {"c": costs, "bounds": np.c_[0 * (most > 0), most], **limits}


def programme(*arguments: Any, **options: Any) -> float:
    """The optimum of `linear_programme` by HiGHS, with tighter tolerances than its own.

    It is −inf if the budgets cannot be met, and NaN if HiGHS cannot tell.
    """
    tolerances = {f"{side}_feasibility_tolerance": 1e-9 for side in ("primal", "dual")}
    # Undoing a presolve can leave shares of −1e-9, which a long climb has turned into 1e-4.
    settings = tolerances | {"time_limit": 10, "presolve": False}
    found = linprog(**linear_programme(*arguments, **options), options=settings)
    return -found.fun if found.success else -np.inf if found.status == 2 else np.nan


def cycling() -> wr.Arm:
    """An arm on which Whittle's policy cycles, and stays 4% under the bound however many there are.

    It is the second of Gast and Narasimha, "Model predictive control is almost optimal for restless
    bandits", to four places.
    """
    P0 = [[0.0223, 0.1023, 0.8754], [0.0343, 0.1718, 0.7940], [0.5232, 0.4552, 0.0215]]
    P1 = [[0.1487, 0.3044, 0.5469], [0.5685, 0.4112, 0.0204], [0.2527, 0.2731, 0.4742]]
    return wr.Arm(P0, P1, 0, [0.3740, 0.1174, 0.0787], discount=1, normalize=True)
