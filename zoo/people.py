"""Simulated people whose true chances are known, their logs, and what a call list gains on them."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import whittle_rs as wr
from numpy.random import Generator

SITES, CALLED, DISCOUNT = 8, 0.1, 0.95
# Weeks that pass before a log begins, and weeks for which a call list is then followed.
SETTLING, FOLLOWED = 6, 50


class People(NamedTuple):
    # With the axes [action, person, state, next state].
    chances: Any
    rewards: Any
    sites: Any


def _from_weights(logs: Any, rewards: Any, sites: Any) -> People:
    weights = np.exp(logs)
    return People(weights / weights.sum(axis=-1, keepdims=True), np.array(rewards, float), sites)


def adherence(random: Generator, count: int, spread: float = 0.3) -> People:
    """People keep a habit or lack it. A call helps, by an amount that depends on the site."""
    sites = random.integers(SITES, size=count)
    odds = np.array([-1.2, 1.6]) + random.normal(0, 0.4, (SITES, 2))[sites]
    odds += random.normal(0, spread, (count, 2))
    effect = random.uniform(0.1, 1.4, SITES)[sites] * random.lognormal(0, spread, count)
    good = np.stack([odds, odds + effect[:, None]])
    return _from_weights(np.stack([0 * good, good], axis=-1), [0, 1], sites)


def unalike(random: Generator, count: int) -> People:
    return adherence(random, count, spread=1.0)


def leavers(random: Generator, count: int) -> People:
    """People are lapsed, engaged, or gone for good."""
    sites = random.integers(SITES, size=count)
    usual = np.array([[[72, 25, 3], [12, 88, 0], [0, 0, 1]], [[45, 54, 1], [7, 93, 0], [0, 0, 1]]])
    logs = np.log(usual, out=np.full(usual.shape, -np.inf), where=usual > 0)[:, None]
    logs = logs + random.normal(0, 0.3, (2, SITES, 3, 3))[:, sites]
    return _from_weights(logs + random.normal(0, 0.6, (count, 3, 3)), [0, 1, 0], sites)


def graded(random: Generator, count: int) -> People:
    """Health has five grades, and mostly moves to a neighbouring one."""
    sites, grade = random.integers(SITES, size=count), np.arange(5)
    trend = random.normal(-0.25, 0.35, count)
    helped = trend + random.uniform(0, 1, SITES)[sites] * random.lognormal(0, 0.4, count)
    rise = grade - grade[:, None]
    logs = np.stack([trend, helped])[..., None, None] * rise - 1.4 * np.abs(rise)
    return _from_weights(logs, grade / 4, sites)


def strangers(random: Generator, count: int) -> People:
    """Everyone's chances are drawn on their own, so there is little to borrow."""
    chances = random.dirichlet([1, 1], (2, count, 2))
    return People(chances, np.arange(2.0), random.integers(SITES, size=count))


POPULATIONS: dict[str, Callable[[Generator, int], People]] = {
    "two states, alike within a site": adherence,
    "two states, unalike": unalike,
    "some leave for good": leavers,
    "five grades": graded,
    "nothing shared": strangers,
}


def _moved(people: People, actions: Any, states: Any, draws: Any) -> Any:
    ladder = people.chances[actions, np.arange(len(states)), states].cumsum(axis=1)
    return (draws[:, None] > ladder[:, :-1]).sum(axis=1)


def log_of(people: People, weeks: int, random: Generator) -> dict[str, Any]:
    """Week after week, with calls at random."""
    count, rows = len(people.sites), []
    states = random.integers(2, size=count)
    for week in range(1 - SETTLING, weeks + 1):
        actions = (random.random(count) < CALLED).astype(np.intp)
        after = _moved(people, actions, states, random.random(count))
        rows.append((np.arange(count), people.sites, np.full(count, week), states, actions, after))
        states = after
    columns = map(np.concatenate, zip(*rows[SETTLING:], strict=True))
    return dict(zip(("id", "site", "week", "state", "action", "next"), columns, strict=True))


def shares_of_the_gain(
    population: Callable[[Generator, int], People], weeks: int, seed: int, *fits: dict[str, Any]
) -> list[float]:
    """For each of the `fits`, which are options of `from_log`: what its call list gains over random
    calls, as a percentage of what the true indices gain. All meet the same luck.
    """
    random, count = np.random.default_rng(seed), 2000
    people = population(random, count)
    log, draws = log_of(people, weeks, random), random.random((FOLLOWED, 2, count))
    next_rewards = people.chances @ people.rewards

    def earned(index: Any) -> float:
        states, everyone, total = log["next"][-count:], np.arange(count), 0.0
        for week, (luck, order) in enumerate(draws):
            priority = np.nan_to_num(index[everyone, states]) + 1e-9 * order
            actions = (priority > np.quantile(priority, 1 - CALLED)).astype(np.intp)
            total += DISCOUNT**week * next_rewards[actions, everyone, states].sum()
            states = _moved(people, actions, states, luck)
        return total

    r, common = people.rewards, {"discount": DISCOUNT}
    arms = [wr.Arm(*people.chances, r, r, **common)]
    arms += [wr.Arm.from_log(log, reward=r, by="id", **common, **fit) for fit in fits]
    at_random = earned(np.zeros((count, len(r))))
    best, *found = (earned(wr.solve(arm).index) - at_random for arm in arms)
    return [100 * gain / best for gain in found]
