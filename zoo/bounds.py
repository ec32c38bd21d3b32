"""Checks the first COUNT bounds over a horizon against HiGHS, by each method of finding them."""

import warnings
from dataclasses import dataclass
from typing import Any
from unittest import mock

import numpy as np
import whittle_rs as wr
from whittle_rs._policy.steps import simplex

from .horizon import by_step, dense, programme
from .specimens import FAMILIES, specimen
from .tally import main

DISCOUNTS = (0.8, 0.95, 1.0)
VARIANTS = ("plain", "fined", "deterministic", "three actions", "by step", "fined", "several")
MOST_STATES, LONGEST = 12, 200
# Each arm stands for so many, so that budgets are like those that users give.
COPIES = 100


@dataclass(frozen=True)
class Case:
    family: str
    arms: list[Any]
    # For one copy of each arm.
    budgets: Any
    options: dict[str, Any]


def varied(arm: wr.Arm, variant: str, random: np.random.Generator) -> wr.Arm:
    (P, r, q, allowed), n = dense(arm), arm.n_states
    P = P / P.sum(axis=-1, keepdims=True)
    if variant == "fined" or random.random() < 0.2:
        r[:, random.integers(n)] -= 10.0 ** random.integers(2, 7)
    if variant == "deterministic":
        P = np.eye(n)[P.argmax(axis=-1)]
    if variant == "by step":
        r = r * (0.5 + random.random())
    if variant == "three actions":
        share = random.random()
        P, r, q = (np.insert(x, 1, share * x[0] + (1 - share) * x[1], axis=0) for x in (P, r, q))
        r[1] += np.ptp(r[0]) * random.normal(size=n) / 20
        allowed = np.insert(allowed, 1, allowed.all(axis=0), axis=0)
        return wr.MultiActionArm(P, r, q, discount=arm.discount, allowed=allowed)
    masks = {"can_rest": allowed[0], "can_act": allowed[1]}
    return wr.Arm(*P, *r, q0=q[0], q1=q[1], discount=arm.discount, **masks)


def start_of(initial: int | None, n: int) -> Any:
    return np.full(n, 1 / n) if initial is None else np.eye(n)[initial]


def used_at_random(arm: Any, shares: Any, initial: int | None) -> Any:
    """By step, the resource used if these shares of the arms act, wherever they have the choice."""
    moves, _, resources, masks, _ = by_step(arm, shares.size)
    present, used = start_of(initial, moves.shape[-1]), []
    for P, q, allowed, share in zip(moves, resources, masks, shares, strict=True):
        odds = allowed * np.c_[[1 - share, *[share] * (len(q) - 1)]]
        taking = present * odds / odds.sum(axis=0)
        used.append((taking * np.where(allowed, q, 0)).sum())
        present = np.einsum("ai,aij->j", taking, P)
    return np.array(used)


def case(seed: int, longest: int = LONGEST) -> Case:
    """Consecutive seeds go through the families; one in continuous time gives way to the next."""
    random, variant = np.random.default_rng(seed), VARIANTS[seed % len(VARIANTS)]
    found = (specimen(seed + k, MOST_STATES, DISCOUNTS) for k in range(len(FAMILIES)))
    one = next(x for x in found if x.arm.discount is not None and x.arm._data.durations is None)
    steps = round(longest ** random.random() ** 0.5)
    arms: list[Any] = [varied(one.arm, variant, random)]
    if variant == "by step":
        arms = [wr.ByStep([varied(one.arm, variant, random) for _ in range(steps)])]
    if variant == "several":
        arms += [varied(one.arm, other, random) for other in VARIANTS[1:4]]
    shares = np.resize(random.uniform(0.05, 0.6, random.choice([1, steps])), steps)
    options = {"at_most": random.random() < 0.4, "initial": random.choice([None, 0])}
    options["terminal"] = random.random(one.arm.n_states) * (random.random() < 0.3)
    budgets = sum(used_at_random(arm, shares, options["initial"]) for arm in arms)
    # Now and then they are whatever they are, and may be out of reach.
    budgets = budgets if seed % 11 and budgets.all() else len(arms) * shares
    return Case(one.family, arms, budgets, options)


def faults(one: Case, found: wr.Relaxation, optimum: float) -> list[str]:
    """What is wrong with a relaxation, judged by its own tables and by the `optimum`."""
    steps, earned, size, used, dual, wrong = one.budgets.size, 0.0, 0.0, 0.0, 0.0, []
    for arm, x, worths in zip(one.arms, found.occupancy, found.action_values, strict=True):
        P, r, q, allowed, discounts = by_step(arm, steps)
        weights, arriving = np.cumprod([1, *discounts]), np.einsum("tai,taij->tj", x, P)
        end = weights[-1] * arriving[-1] @ one.options["terminal"]
        earned += weights[:-1] @ (x * r).sum(axis=(1, 2)) + end
        size += weights[:-1] @ (x * abs(r)).sum(axis=(1, 2)) + abs(end)
        used = used + (x * np.where(allowed, q, 0)).sum(axis=(1, 2))
        first = start_of(one.options["initial"], r.shape[-1])
        dual += x[0].sum(axis=0) @ worths[0].max(axis=0)
        is_flow = np.allclose(x.sum(axis=1), [first, *arriving[:-1]], 0, 1e-12)
        wrong += ["flow"] * bool(not is_flow or x.min() < 0 or x[~allowed].any())
        later = np.r_[worths[1:].max(axis=1), one.options["terminal"][None]]
        expected = r - found.price[:, None, None] * q
        expected += discounts[:, None, None] * np.einsum("taij,tj->tai", P, later)
        near = 1e-12 * (abs(later).max() + abs(r).max() + abs(found.price).max())
        wrong += ["worths"] * (
            not np.allclose(worths, np.where(allowed, expected, -np.inf), 0, near)
        )
    over = (used - one.budgets) / one.budgets
    wrong += ["budget"] * int((over if one.options["at_most"] else abs(over)).max() > 1e-6)
    value, gap = found.value / COPIES, found.gap / COPIES
    near = 1e-6 * max(abs(value), size / 10, 1e-3, 1e-4 * steps * np.median(abs(r)))
    dual += (weights[:-1] * found.price) @ one.budgets
    wrong += ["dual"] * int(abs(value - dual) > near / 100)
    wrong += ["gap"] * int(not -near <= value - earned <= gap + near / 100 <= 1.01 * near)
    # HiGHS drops very rare moves, and its tolerance lets it shave a rare one that leads to a fine.
    # Nor can it keep a budget against so large a resource.
    is_sound = all(
        P[P > 0].min() > max(1e-8, 1e-12 * abs(r).max()) and np.nanmax(q) < 1e6
        for P, r, q, *_ in (by_step(arm, steps) for arm in one.arms)
    )
    return wrong + ["optimum"] * int(is_sound and abs(value - optimum) > near)


def judged(one: Case, uses_highs: bool, optimum: float) -> str:
    hidden = mock.patch.object(simplex, "is_available", lambda: uses_highs)
    with warnings.catch_warnings(record=True) as said, hidden:
        warnings.simplefilter("always")
        warnings.filterwarnings("ignore", "arms is a list")
        try:
            found = wr.relaxation(
                one.arms,
                COPIES * one.budgets,
                horizon=one.budgets.size,
                copies=COPIES,
                threads=1,
                **one.options,
            )
        except wr.ModelError:
            return "wrong" if np.isfinite(optimum) else "refused"
    if said:
        return "warned"
    return "wrong" if faults(one, found, optimum) or optimum == -np.inf else "right"


OUTCOMES = ("right", "refused", "warned", "wrong")


def outcome(seed: int) -> tuple[str, str]:
    """The worse of the two: with HiGHS, and by Newton's method alone."""
    one = case(seed)
    optimum = programme(one.arms, one.budgets, **one.options)
    return one.family, max((judged(one, x, optimum) for x in (True, False)), key=OUTCOMES.index)


if __name__ == "__main__":
    main(outcome, OUTCOMES)
