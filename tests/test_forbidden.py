"""Forbidden actions, against policy iteration with the action really removed."""

import numpy as np
import pytest
import scipy.sparse
import whittle_rs as wr
from gmpy2 import mpq


def masked(seed, n, shape):
    random = np.random.default_rng(seed)
    P, r = random.random((2, n, n)), random.random((2, n))
    if shape == "queue":
        P, r = np.tril(np.triu(P.round(1) + 0.1, -1), 1), r.round(1)
    P /= P.sum(-1, keepdims=True)
    if shape == "rested":
        P[0], r[0] = np.eye(n), 0
    pinned = random.integers(4, size=n)
    return P, r, np.array([pinned != 0, pinned != 1])


def spoiled(P, r, allowed):
    """What is forbidden must never be read."""
    P, r = np.where(allowed[..., None], P, np.nan), np.where(allowed, r, -np.inf)
    return (*P, *r), {"can_rest": allowed[0], "can_act": allowed[1]}


def best(P, r, allowed, discount, price):
    """The optimal values, and the advantage of acting."""
    n, action = len(r[0]), (~allowed[0]).astype(int)
    net, at = np.where(allowed, r - [[0], [price]], -np.inf), np.arange(n)
    while True:
        value = np.linalg.solve(np.eye(n) - discount * P[action, at], net[action, at])
        Q = net + discount * P @ (value - value.mean())
        better = Q[1 - action, at] > Q[action, at] + 1e-9
        if not better.any():
            return value, Q[1] - Q[0]
        action = np.where(better, 1 - action, action)


def check(solution, P, r, allowed, discount):
    discount, gap = min(discount, 1 - 1e-7), 1e-6 if discount < 1 else 2e-3
    if witness := solution.witness:
        high, low = witness.active_price, witness.passive_price
        above, below = (best(P, r, allowed, discount, x)[1][witness.state] for x in (high, low))
        assert high > low
        assert above > 0 > below
        return
    assert (solution.index[~allowed[0]] == np.inf).all()
    assert (solution.index[~allowed[1]] == -np.inf).all()
    finite = solution.index[np.isfinite(solution.index)]
    for price in [
        -20,
        20,
        *(finite + gap * (1 + abs(finite))),
        *(finite - gap * (1 + abs(finite))),
    ]:
        advantage, clear = (
            best(P, r, allowed, discount, price)[1],
            abs(solution.index - price) > gap / 2,
        )
        assert ((advantage > 0) == (solution.index > price))[clear].all()


@pytest.mark.parametrize("discount", [0.9, 1])
@pytest.mark.parametrize("shape", ["dense", "queue", "rested"])
@pytest.mark.parametrize("n", [2, 6, 40])
def test_every_way_of_solving(n, shape, discount):
    if shape != "dense" and discount == 1 and (n > 6 or shape == "rested"):
        discount = 0.999  # beyond what float64 policy iteration can check
    models = [masked(seed, n, shape) for seed in range(3 if n > 6 else 16)]
    for model in models:
        (P0, P1, r0, r1), masks = spoiled(*model)
        for store in (np.asarray, scipy.sparse.csr_array):
            arm = wr.Arm(store(P0), store(P1), r0, r1, discount=discount, **masks)
            for way in ("top-down", "bottom-up"):
                check(wr.solve(arm, direction=way), *model, discount)
        for method in ["rp", "cp"] + ["fp"] * wr.solve(arm).indexable:
            check(wr.solve(arm, method=method), *model, discount)
    parts, masks = spoiled(*(np.stack(x, axis=1) for x in zip(*models, strict=True)))
    batch = wr.solve(wr.Arm(*parts, discount=discount, **masks))
    for k, model in enumerate(models):
        check(batch[k], *model, discount)


@pytest.mark.parametrize("seed", range(6))
def test_continuous_time_and_holding_times(seed):
    P, r, allowed = masked(seed, 6, "dense")
    parts, masks = spoiled(P, r, allowed)
    Q = [x - np.eye(6) for x in parts[:2]]
    laws = dict.fromkeys(("holding0", "holding1"), wr.holding.Exponential(1))
    check(wr.solve(wr.Arm.continuous(*Q, *parts[2:], rate=0.25, **masks)), P, r, allowed, 0.8)
    check(wr.solve(wr.Arm.semi_markov(*parts, rate=0.25, **laws, **masks)), P, r, allowed, 0.8)


@pytest.mark.parametrize("seed", range(6))
def test_around_the_index(seed):
    P, r, allowed = masked(seed, 5, "dense")
    parts, masks = spoiled(P, r, allowed)
    arm, at = wr.Arm(*parts, discount=0.8, **masks), np.arange(5)
    frontier = wr.frontier(arm)
    for price in (-3, -0.2, 0.1, 3):
        value, advantage = best(P, r, allowed, 0.8, price)
        assert (frontier.policy(price) == (advantage > 0)).all()
        assert np.max(frontier.reward - price * frontier.resource) == pytest.approx(value.mean())
        totals = wr.evaluate(arm, advantage > 0)
        assert totals.reward - price * totals.resource == pytest.approx(value)

    budget = np.mean(frontier.resource[[0, -1]]) * 0.2
    bound = wr.relaxation(arm, budget)
    dual = best(P, r, allowed, 0.8, bound.price)[0].mean() + bound.price * budget / 0.2
    assert bound.value == pytest.approx(dual)

    for budget, action in ((0, ~allowed[0]), (1, allowed[1])):
        action = action.astype(int)
        value = np.linalg.solve(np.eye(5) - 0.8 * P[action, at], r[action, at]).mean()
        run = wr.simulate(arm, budget, runs=2000, seed=seed)
        assert abs(run.mean - value) < 5 * run.stderr


def test_mistakes_are_named():
    P = np.full((2, 2), 0.5)
    for masks, r1, message in [
        ({}, [1, -np.inf], r"r1\[1\] is -inf.*can_act"),
        ({"can_act": [True, False], "can_rest": [True, False]}, 1, "can_(act|rest)"),
        ({"can_act": [0.5, 1]}, 1, "can_act"),
    ]:
        with pytest.raises(wr.ModelError, match=message):
            wr.whittle_index(P, P, 0, r1, discount=0.9, **masks)
    for mask in ("can_act", "can_rest"):
        with pytest.raises(wr.ModelError, match="active"):
            wr.evaluate(wr.Arm(P, P, 0, 1, discount=0.9, **{mask: False}), [True, False])


def exact_advantage(P, r, allowed, price):
    """By policy iteration in rationals, at a discount too near 1 to tell from the average."""
    n, discount = len(r[0]), 1 - mpq(1, 10**40)
    P, net = np.vectorize(mpq)(P), np.vectorize(mpq)(r) - np.array([[0], [mpq(price)]])
    action, at = (~allowed[0]).astype(int), np.arange(n)
    while True:
        rows = np.column_stack([np.eye(n, dtype=int) - discount * P[action, at], net[action, at]])
        for k in range(n):
            pivot = rows[k] / rows[k, k]
            rows -= np.outer(rows[:, k], pivot)
            rows[k] = pivot
        Q = net + discount * (P @ rows[:, n])
        better = allowed.all(0) & (Q[1 - action, at] > Q[action, at])
        if not better.any():
            return Q[1] - Q[0]
        action = np.where(better, 1 - action, action)


@pytest.mark.parametrize("seed", range(150))
def test_ties_and_several_closed_classes_under_the_average_criterion(seed):
    random, n = np.random.default_rng(seed), 2 + seed % 5
    P = np.eye(n)[random.integers(n, size=(2, 2, n))].mean(0)
    P[0] = np.eye(n) if seed % 3 == 0 else P[0]
    r, allowed = random.integers(3, size=(2, n)).astype(float), masked(seed, n, "dense")[2]
    r[0] *= seed % 6 != 0
    parts, masks = spoiled(P, r, allowed)
    for way in ("top-down", "bottom-up"):
        solution = wr.solve(wr.Arm(*parts, discount=1, **masks), direction=way)
        if w := solution.witness:
            prices = w.active_price, w.passive_price
            above, below = (exact_advantage(P, r, allowed, x)[w.state] for x in prices)
            assert above > 0 > below
            continue
        assert solution.indexable
        finite = np.unique(solution.index[np.isfinite(solution.index)])
        for price in [-99.1, 99.1, *(finite + 1e-5), *(finite - 1e-5)]:
            advantage, free = exact_advantage(P, r, allowed, price), allowed.all(0)
            assert (np.where(solution.index > price, advantage >= 0, advantage <= 0))[free].all()


@pytest.mark.parametrize("seed", range(4))
def test_the_other_constructors(seed):
    P, r, allowed = masked(seed, 6, "dense")
    (P0, P1, r0, r1), masks = spoiled(P, r, allowed)
    layout = "action state next", [r0, r1], "action state"
    for arm in (
        wr.Arm.from_transforms(0.8 * P0, 0.8 * P1, r0, r1, q0=0, q1=1, **masks),
        wr.Arm.from_axes([P0, P1], *layout, discount=0.8, **masks),
        wr.Arm.from_axes([*map(scipy.sparse.csr_array, (P0, P1))], *layout, discount=0.8, **masks),
    ):
        check(wr.solve(arm), P, r, allowed, 0.8)
    P, r, allowed = masked(seed, 6, "rested")
    (_, P1, _, r1), masks = spoiled(P, r, allowed)
    check(wr.solve(wr.Arm.rested(P1, r1, discount=0.8, **masks)), P, r, allowed, 0.8)
