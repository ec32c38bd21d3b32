"""Arms of the kinds that people write, each of about `n` states, with random parameters."""

from typing import Any

import numpy as np
import whittle_rs as wr
from numpy.random import Generator
from whittle_rs import models
from whittle_rs._arm.cuts import comparing_sizes

FEWEST_STATES = 6


def birth_death(up: Any, down: Any) -> Any:
    """The chances of moving up and down from each state; a move off either end stays put."""
    P = np.diag(up[:-1], 1) + np.diag(down[1:], -1)
    return P + np.diag(np.maximum(1 - P.sum(axis=1), 0))


def in_continuous_time(rates: list[Any], r0: Any, r1: Any, discount: float) -> wr.Arm:
    off = [R - np.diag(np.diag(R)) for R in rates]
    return wr.Arm.continuous(*(R - np.diag(R.sum(axis=1)) for R in off), r0, r1, rate=1 - discount)


def few_links(random: Generator, n: int, links: int = 3, reach: int = 3) -> Any:
    """Each state moves to a few states nearby."""
    P = np.zeros((n, n))
    for _ in range(links):
        targets = np.clip(np.arange(n) + random.integers(-reach, reach + 1, n), 0, n - 1)
        P[np.arange(n), targets] += random.uniform(0.2, 1, n)
    return P / P.sum(axis=1, keepdims=True)


def textbook(random: Generator, n: int, discount: float, cost: Any = None) -> wr.Arm:
    """Queues, ages and repair."""
    cost = np.arange(n) ** random.choice([1, 1.5, 2]) if cost is None else cost
    load, chance = random.choice([0.5, 0.8, 1, 1.25, 2]), random.choice([0.3, 0.7, 1])
    model, options = [
        (models.admission_control, {"load": load}),
        (models.service_control, {"load": load}),
        (models.age_of_information, {"success": chance}),
        (models.machine_repair, {"wear": chance}),
    ][random.integers(4)]
    return model(n, discount=discount, cost=cost, **options)


def drifting_walk(random: Generator, n: int, discount: float) -> wr.Arm:
    """It drifts up at rest and down when acting. State 0 absorbs, and sometimes the top does."""
    moving = np.arange(n) > 0
    moving[-1] = random.random() < 0.7
    ups = random.uniform(0.45, 0.8), random.uniform(0.2, 0.55)
    P = [birth_death(up * moving, (1 - up) * moving) for up in ups]
    reward = -(np.arange(n) ** random.choice([0.5, 1, 2]))
    return wr.Arm(*P, reward, reward - random.choice([0, 0.5]), discount=discount)


def bistable_queue(random: Generator, n: int, discount: float) -> wr.Arm:
    """Service slows down past a knee, so the queue stays near empty or near full."""
    i, arrival = np.arange(n), np.full(n, random.uniform(0.2, 0.3))
    service = np.where(i < random.uniform(0.2, 0.8) * n, random.uniform(0.3, 0.5), 0.12)
    P = [birth_death(arrival, service * speed) for speed in (1, random.uniform(1.05, 1.4))]
    return wr.Arm(*P, -i, -i, discount=discount)


def sis_epidemic(random: Generator, n: int, discount: float) -> wr.Arm:
    """The number infected. Acting cuts contacts; without imported cases, 0 absorbs."""
    i, imported = np.arange(n), random.choice([0, 0, 1e-3])
    contacts = random.uniform(1.1, 3) * np.array([1, random.uniform(0.2, 0.9)])
    rates = [
        np.diag((imported + contact * i * (1 - i / (n - 1)))[:-1], 1) + np.diag(i[1:], -1)
        for contact in contacts
    ]
    return in_continuous_time(rates, -i, -i, discount)


def nearly_decomposable(random: Generator, n: int, discount: float) -> wr.Arm:
    """Dense blocks of six states, each joined to the next by a weak link."""
    block, link = np.arange(n) // 6, 10.0 ** -random.uniform(3, 14)
    weights = random.random((2, n, n)) * (block[:, None] == block)
    for P in weights:
        firsts = np.arange(0, n, 6)
        P[firsts, np.roll(firsts, 1)] += link * random.uniform(0.5, 2, firsts.size)
    weights /= weights.sum(axis=2, keepdims=True)
    return wr.Arm(
        *weights, random.random(n) * random.integers(2), random.random(n), discount=discount
    )


def rare_failure(random: Generator, n: int, discount: float) -> wr.Arm:
    """Wear that starts very rarely and then goes quickly, or a rare jump to the worst state."""
    i, rare = np.arange(n), 10.0 ** -random.uniform(5, 22)
    P0 = birth_death(np.where(i == 0, rare, random.uniform(0.1, 0.9)), np.zeros(n))
    # If repairs can fail, the index rests on a difference of the order of `rare` between sums of
    # probabilities, so that has to be well above their rounding.
    P1, success = np.zeros((n, n)), random.choice([0.8, 1]) if rare > 1e-12 else 1
    P1[:, 0] = success
    P1 += (1 - success) * P0
    if random.random() < 0.5:
        P0[:-1, -1] += rare
        P1[:-1, -1] += rare * random.choice([0, 0.5])
    return wr.Arm(P0, P1, -i, -i - random.choice([0, 2]), discount=discount, normalize=True)


def stiff_rates(random: Generator, n: int, discount: float) -> wr.Arm:
    """A birth-death process whose states run at speeds up to twelve orders apart."""
    speed = 10.0 ** (random.uniform(1, 6) * random.uniform(-1, 1, n))
    up, down = speed * random.uniform(0.5, 1.5), speed
    rates = [np.diag(up[:-1], 1) + np.diag(x * down[1:], -1) for x in (1, random.uniform(1.2, 3))]
    return in_continuous_time(rates, -np.arange(n), -np.arange(n), discount)


def growing_costs(random: Generator, n: int, discount: float) -> wr.Arm:
    growth = min(random.choice([1.2, 2, 4, 10]), 1e150 ** (1 / n))
    return textbook(random, n, discount, growth ** np.arange(n))


def huge_amounts(random: Generator, n: int, discount: float) -> wr.Arm:
    """Fines that forbid an action, and resources that dwarf the others, in a few states."""
    arm = textbook(random, n, discount)
    r, q1 = np.array([np.broadcast_to(x, n) for x in arm.rewards]), np.ones(n)
    for state in random.choice(n, random.integers(1, 4), replace=False):
        amount, kind = 10.0 ** random.uniform(6, 18), random.integers(3)
        if kind == 2:
            q1[state] = amount
        else:
            r[kind, state] = -amount
    return wr.Arm(*arm.transitions, *r, q1=q1, discount=discount)


def decimal_ties(random: Generator, n: int, discount: float) -> wr.Arm:
    """Few distinct rewards in tenths, and moves that are sure or have chances in tenths."""
    n, i = FEWEST_STATES + (n - FEWEST_STATES) // 4, np.arange(n)
    targets = np.clip(i[:n] + random.integers(-3, 4, (2, 2, n)), 0, n - 1)
    chance = random.choice([0.1, 0.3, 0.5, 1, 1], (2, n, 1))
    P = chance * np.eye(n)[targets[0]] + (1 - chance) * np.eye(n)[targets[1]]
    r = 0.1 * random.integers(1, 6, (2, n)) * [[random.integers(2)], [1]]
    return wr.Arm(*P, *r, q1=random.choice([1, 0.3]), discount=discount)


# The zoo's chains are solved as they are cut, however short that is.
@comparing_sizes()
def patients(
    random: Generator, length: int, discount: float, shape: Any = (), sparse: bool = False
) -> wr.Arm:
    """Collapsing bandits whom a call helps, and who tend to stay as they are."""
    p01, p11 = random.uniform(0.05, 0.4, shape), random.uniform(0.6, 0.9, shape)
    helped = {
        "active_p01": p01 + random.uniform(0, 0.2, shape),
        "active_p11": p11 + random.uniform(0, 0.09, shape),
    }
    return models.belief_chain(
        p01, p11, length, discount=discount, collapsing=True, sparse=sparse, **helped
    )


def with_two_ends(patient: wr.Arm) -> wr.Arm:
    """The same chains without their last step, each ending in a state of its own."""
    belief = patient.rewards[1].reshape(2, -1)[:, :-1].ravel()
    i, length = np.arange(belief.size), belief.size // 2
    P0, P1 = np.eye(i.size)[i + (i % length < length - 1)], np.zeros((i.size, i.size))
    P1[:, 0], P1[:, length] = 1 - belief, belief
    return wr.Arm(P0, P1, belief, belief, discount=patient.discount)


@comparing_sizes()
def belief_chain(random: Generator, n: int, discount: float) -> wr.Arm:
    """A patient or a channel; or a short chain as users cut it, with two ends."""
    kind, length = random.integers(4), n // 2
    if kind == 0:
        return models.belief_chain(*random.uniform(0.05, 0.95, 2), length, discount=discount)
    if kind < 3:
        return patients(random, length, discount)
    return with_two_ends(patients(random, min(length, 14) + 1, discount))


def deadline(random: Generator, n: int, discount: float) -> wr.Arm:
    work = random.integers(1, 1 + int(n**0.5) * 3 // 4)
    options = {"processing_cost": random.integers(1, 10) / 10, "empty": random.integers(6) / 10}
    return models.deadline_scheduling(
        max(n // (work + 1) - 1, 1), work, discount=discount, **options
    )


def two_dimensional(random: Generator, n: int, discount: float) -> wr.Arm:
    """A queue whose service depends on a fading channel, or a walk on a grid."""
    if random.random() < 0.25:
        return models.grid_walk(max(int(n**0.5) * 3 // 4, 3), discount=discount)
    levels = random.integers(2, 4)
    size, arrival = n // levels, random.uniform(0.1, 0.4)
    channel = few_links(random, levels) * 0.5 + 0.5 / levels
    P = np.zeros((2, size, levels, size, levels))
    for level, service in enumerate(np.sort(random.uniform(0.05, 0.6, levels))):
        for action in (0, 1):
            queue = birth_death(np.full(size, arrival), np.full(size, action * service))
            P[action, :, level] = queue[:, :, None] * channel[level]
    cost = np.repeat(np.arange(size) ** random.choice([1, 2]), levels)
    return wr.Arm(*P.reshape(2, cost.size, cost.size), -cost, -cost, discount=discount)


def rested(random: Generator, n: int, discount: float) -> wr.Arm:
    """A drifting walk, or a few links with closed classes among them."""
    up = np.full(n, random.uniform(0.2, 0.8))
    P = birth_death(up, 1 - up) if random.random() < 0.5 else few_links(random, n, links=2)
    r = [random.normal(size=n), np.arange(n), min(3.0, 1e150 ** (1 / n)) ** np.arange(n)][
        random.integers(3)
    ]
    return wr.Arm.rested(P, r, discount=discount)


def tangled(random: Generator, n: int, discount: float) -> wr.Arm:
    """No model but a trap: few links, some of them rare, and amounts of any size."""
    P, i = np.zeros((2, n, n)), np.arange(n)
    rarest, largest, heaviest = random.integers(2, size=3) * [8, 8, 4]
    for matrix in P:
        for link in range(random.integers(1, 4)):
            rarity = random.uniform(0, rarest, n) * (random.random(n) < 0.3) * (link > 0)
            targets = np.clip(i + random.integers(-2, 3, n), 0, n - 1)
            matrix[i, targets] += random.uniform(0.2, 1, n) * 10**-rarity
    r = random.normal(size=(random.integers(1, 3), n)) * 10 ** random.uniform(-largest, largest, n)
    q1 = 10 ** random.uniform(-heaviest, heaviest, n)
    q0 = q1 * random.random(n) * (random.random() < 0.3)
    return wr.Arm(*P, r[0], r[-1], q0=q0, q1=q1, discount=discount, normalize=True)


def equal_resources(random: Generator, n: int, discount: float) -> wr.Arm:
    """A textbook arm in a part of which resting uses as much as acting.

    Deep in that part a price is felt only faintly, through the states beyond it.
    """
    i, edge = np.arange(n), random.integers(n // 3, 2 * n // 3 + 1)
    is_free = [i < edge, i >= edge, i % 3 > 0][random.integers(3)]
    if random.random() < 0.5:
        arm = textbook(random, n, discount)
        return wr.Arm(*arm.transitions, *arm.rewards, q0=1.0 * is_free, discount=discount)
    arrival = np.full(n, random.uniform(0.05, 0.3))
    P = [birth_death(arrival, np.full(n, x)) for x in np.sort(random.uniform(0.1, 0.7, 2))]
    return wr.Arm(*P, -i, -i, q0=1.0 * is_free, discount=discount)


def common_offset(random: Generator, n: int, discount: float) -> wr.Arm:
    """A textbook arm, or a few links, with a large income that no state or action changes."""
    if random.random() < 0.5:
        arm = textbook(random, n, discount, np.arange(n) ** random.integers(1, 3))
        P, r = arm.transitions, np.array([np.broadcast_to(x, n) for x in arm.rewards])
    else:
        P, r = [few_links(random, n), few_links(random, n)], random.integers(1024, size=(2, n)) / 64
    offset = random.choice([-1, 1]) * 10.0 ** random.integers(2, 7)
    return wr.Arm(*P, *(r + offset), discount=discount)


def terminal_ties(random: Generator, n: int, discount: float) -> wr.Arm:
    """A short programme, written out by step, whose terminal rewards repeat its running ones."""
    width = random.integers(2, 4)
    steps = min(n // width, 8)
    moves = np.eye(width)[random.integers(width, size=(2, 2, width))].mean(axis=0)
    onward = np.eye(steps, k=1)
    P = np.pad([np.kron(onward, own) for own in moves], ((0, 0), (0, 1), (0, 1)))
    P[:, -width - 1 :, -1] = 1
    running, terminal = random.integers(2, size=(2, width)), random.integers(3, size=width)
    r = np.c_[np.tile(running, steps - 1), [terminal] * 2, [0, 0]]
    return wr.Arm(*P, *r, can_act=np.arange(r.shape[1]) < (steps - 1) * width, discount=discount)
