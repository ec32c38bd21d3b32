"""Simulated people whose true chances are known, their logs, and what a call list gains on them."""

import warnings
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import whittle_rs as wr
from numpy.random import Generator

SITES, CALLED, DISCOUNT = 8, 0.1, 0.95
# Weeks that pass before a log begins, and weeks for which a call list is then followed.
SETTLING, FOLLOWED = 6, 50
FEATURES = ["age", "distance"]


class People(NamedTuple):
    # With the axes [action, person, state, next state].
    chances: Any
    rewards: Any
    sites: Any
    # By name, what else the log records of each person.
    features: Any = None
    # By person and state, the chance of a call, if calls are not at random.
    favour: Any = None
    # The chances in the first two thirds of the log, if they were others.
    earlier: Any = None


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


def _of_odds(random: Generator, resting: Any, effect: Any) -> People:
    """From the log odds of engagement, by person and state. Sites and features are noise."""
    good = np.stack([resting, resting + effect])
    sites = random.integers(SITES, size=len(resting))
    people = _from_weights(np.stack([0 * good, good], axis=-1), [0, 1], sites)
    return people._replace(
        features=dict(zip(FEATURES, random.normal(size=(2, len(sites))), strict=True))
    )


def _habits(random: Generator, count: int, spread: float) -> Any:
    return np.array([-1.2, 1.4]) + random.normal(0, spread, (count, 1))


def habitual(random: Generator, count: int) -> People:
    """People differ in their habit, and a call helps all by about the same odds."""
    return _of_odds(random, _habits(random, count, 0.7), random.lognormal(-0.1, 0.2, (count, 1)))


def hidden_kinds(random: Generator, count: int) -> People:
    """Some come back by themselves, some when they are called, and some not at all."""
    resting = np.array([[0.4, 2.2], [-2.2, 1.1], [-2.9, -0.4]])
    effects = np.array([[0.2, 0.2], [2.6, 1.1], [0.5, 0.2]])
    kinds = random.choice(3, count, p=[0.45, 0.25, 0.3])
    return _of_odds(random, resting[kinds], effects[kinds])


def described(random: Generator, count: int) -> People:
    """Calls help the old, and those who live near."""
    age, distance = random.normal(size=(2, count, 1))
    effect = np.maximum(0.8 + (age - distance) / 2 + random.normal(0, 0.15, (count, 1)), 0)
    people = _of_odds(random, _habits(random, count, 0.4) - 0.3 * distance, effect)
    return people._replace(features={"age": age.ravel(), "distance": distance.ravel()})


def favoured(random: Generator, count: int) -> People:
    """Staff call those whom they know to be frail, which the log does not record."""
    frailty = random.normal(size=(count, 1))
    people = _of_odds(random, _habits(random, count, 0) - 0.9 * frailty, 0.7)
    return people._replace(favour=np.tile(1 / (1 + np.exp(2.9 - 1.4 * frailty)), 2))


def only_the_lapsed(random: Generator, count: int) -> People:
    """Only the lapsed were called, though a call does more to keep the engaged."""
    people = _of_odds(random, _habits(random, count, 0.5) - [0, 0.6], np.array([0.4, 1.6]))
    return people._replace(favour=np.tile([0.22, 0], (count, 1)))


def drifting(random: Generator, count: int) -> People:
    """Calls used to win back the lapsed, and now they keep the engaged."""
    resting = _habits(random, count, 0.5) - [0, 0.5]
    before, after = (_of_odds(random, resting, np.array(x)) for x in ([1.4, 0.3], [0.2, 1.3]))
    return after._replace(earlier=before.chances)


POPULATIONS: dict[str, Callable[[Generator, int], People]] = {
    "two states, alike within a site": adherence,
    "two states, unalike": unalike,
    "some leave for good": leavers,
    "five grades": graded,
    "nothing shared": strangers,
    "a habit each, and one effect": habitual,
    "three hidden kinds": hidden_kinds,
    "age and distance matter": described,
}
# Logs that mislead, and what the warning for each says.
MISLEADING: dict[str, tuple[Callable[[Generator, int], People], str]] = {
    "calls went to the frail": (favoured, "favourites"),
    "only the lapsed were called": (only_the_lapsed, "never seen"),
    "the effect drifted": (drifting, "drifted"),
}


def _moved(people: People, actions: Any, states: Any, draws: Any) -> Any:
    ladder = people.chances[actions, np.arange(len(states)), states].cumsum(axis=1)
    return (draws[:, None] > ladder[:, :-1]).sum(axis=1)


def log_of(people: People, weeks: int, random: Generator) -> dict[str, Any]:
    """Week after week, with calls at random unless some people are favoured."""
    count, rows = len(people.sites), []
    states = random.integers(2, size=count)
    for week in range(1 - SETTLING, weeks + 1):
        called = CALLED if people.favour is None else people.favour[np.arange(count), states]
        actions = (random.random(count) < called).astype(np.intp)
        is_early = people.earlier is not None and week <= 2 * weeks / 3
        then = people._replace(chances=people.earlier) if is_early else people
        after = _moved(then, actions, states, random.random(count))
        rows.append((np.arange(count), people.sites, np.full(count, week), states, actions, after))
        states = after
    columns = map(np.concatenate, zip(*rows[SETTLING:], strict=True))
    log = dict(zip(("id", "site", "week", "state", "action", "next"), columns, strict=True))
    return log | {name: values[log["id"]] for name, values in (people.features or {}).items()}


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
    # Where the log records no features, some noise stands for them.
    log = {name: random.normal(size=count)[log["id"]] for name in FEATURES} | log
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", wr.WhittleWarning)
        arms += [wr.Arm.from_log(log, reward=r, by="id", **common, **fit) for fit in fits]
    at_random = earned(np.zeros((count, len(r))))
    best, *found = (earned(wr.solve(arm).index) - at_random for arm in arms)
    return [100 * gain / best for gain in found]


def doubts(population: Callable[[Generator, int], People], weeks: int, seed: int) -> list[str]:
    """The warnings that a log of 2,000 such people gets."""
    random = np.random.default_rng(seed)
    people = population(random, 2000)
    options = {"reward": people.rewards, "discount": DISCOUNT, "by": "id", "time": "week"}
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        wr.Arm.from_log(log_of(people, weeks, random), prior=1e-3, **options)
    return [str(x.message) for x in caught if "outweighs" not in str(x.message)]
