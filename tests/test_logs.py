"""`Arm.from_log` on logs as analysts keep them, and the learnt prior."""

import warnings
from datetime import date, timedelta

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import whittle_rs as wr
from helpers import close

from zoo import people

pytestmark = pytest.mark.filterwarnings(
    "error", "ignore:the prior outweighs", "ignore:action . was never seen"
)


def fit(log, **options):
    return wr.Arm.from_log(log, **{"reward": float, "discount": 0.9, "by": "id"} | options)


def chances(log, **options):
    return np.array(fit(log, **options).transitions)


def simulated(population=people.adherence, count=60, weeks=8, seed=0):
    random = np.random.default_rng(seed)
    return pd.DataFrame(people.log_of(population(random, count), weeks, random))


def counted(log, count=60, states=2):
    """The chances with 1 added to every count."""
    counts = np.ones((2, count, states, states))
    np.add.at(counts, tuple(log[name].astype(int) for name in ("action", "id", "state", "next")), 1)
    return counts / counts.sum(axis=-1, keepdims=True)


FRAMES = {
    "pandas": lambda log: log,
    "nullable pandas": pd.DataFrame.convert_dtypes,
    "Polars": pl.from_pandas,
    "Arrow": lambda log: pa.Table.from_pandas(log, preserve_index=False),
    "lists": lambda log: log.to_dict("list"),
}


@pytest.mark.parametrize("kind", FRAMES)
def test_blank_next_states_come_from_the_following_rows(kind):
    log = simulated()
    is_latest = log["week"] == 8
    blanked = log.assign(
        next=log["next"].mask(is_latest | (log.index % 3 == 0)),
        action=log["action"].mask(is_latest),
    )
    arm = fit(FRAMES[kind](blanked), reward=np.arange(2.0))
    assert arm.states == (0, 1)
    close(np.array(arm.transitions), counted(log[~is_latest]))


def monday(week):
    return date(2025, 12, 1) + timedelta(weeks=week)


TIMES = {
    "numbers": lambda week: week / 10,
    "dates": monday,
    "timestamps": lambda week: pd.Timestamp(monday(week), tz="Asia/Tokyo"),
    "months": lambda week: pd.Period("2025-09", "M") + week,
    "ISO text": lambda week: str(monday(week)),
    "day first": lambda week: f"{monday(week):%d/%m/%Y}",
    "eight digits": lambda week: int(f"{monday(week):%Y%m%d}"),
    "words": lambda week: f"week {week + 5}",
}


@pytest.mark.parametrize("kind", TIMES)
def test_times_order_the_rows_and_show_missing_steps(kind):
    log = simulated()
    is_lost = log.index % 7 == 3
    kept = log[~is_lost].drop(columns="next").sample(frac=1, random_state=0)
    kept["week"] = [TIMES[kind](week) for week in kept["week"]]
    has_a_following_row = ~is_lost & ~np.r_[is_lost[60:], np.ones(60, bool)]
    close(chances(kept, time="week"), counted(log[has_a_following_row]))


def test_visits_a_day_early_or_late_are_still_one_step():
    log = simulated()
    days = 7 * log["week"] + np.random.default_rng(0).integers(-1, 2, len(log))
    found = chances(log.assign(week=days).drop(columns="next"), time="week")
    close(found, counted(log[log["week"] < 8]))


def test_rows_follow_their_person_and_count_for_their_arm():
    log = simulated()
    found = chances(log.drop(columns="next"), by="site", person="id")
    close(found, counted(log[log["week"] < 8].assign(id=log["site"]), people.SITES))
    with pytest.raises(wr.ModelError, match=r"same time.*give person"):
        fit(log.drop(columns="next"), by="site", time="week")
    with pytest.warns(UserWarning, match="check person"):
        fit(log.assign(next=log["next"].mask(log["week"] == 8)), by="site")


def test_exports_that_overlap_count_once():
    log = simulated()
    earlier = log[log["week"] <= 5].assign(next=lambda x: x["next"].mask(x["week"] == 5))
    with pytest.warns(UserWarning, match="180 duplicate rows"):
        found = chances(pd.concat([earlier, log[log["week"] > 2]]), time="week")
    close(found, counted(log))


@pytest.mark.parametrize(
    ("words", "options"),
    [("NY", {}), (["none", "Call"], {}), ([False, True], {}), ("ba", {"actions": ["b", "a"]})],
)
def test_actions_may_be_words(words, options):
    log = simulated()
    close(chances(log.assign(action=[words[a] for a in log["action"]]), **options), counted(log))


@pytest.mark.parametrize(
    ("changes", "options", "message"),
    [
        ({}, {"prior": "lern"}, "prior is 'lern'"),
        ({}, {"within": "week"}, "needs by and prior"),
        ({}, {"next": "after"}, "next is 'after'"),
        ({"action": [0, None, 1]}, {}, r"log\['action'\]\[1\] is None"),
        ({"action": ["sms", "call", "sms"]}, {}, r"\[0\] is 'sms'.*names"),
        ({"week": ["01/02/2026", "02/02/2026", "03/02/2026"]}, {"time": "week"}, "can be read as"),
        ({"week": [1, None, 3]}, {"time": "week"}, r"log\['week'\]\[1\] is None"),
        ({"id": [1, 2, 3], "next": [None] * 3}, {}, "no row of log has a next state"),
        ({"week1": [0] * 3, "week2": [1] * 3}, {"state": "s"}, "looks wide"),
    ],
)
def test_mistakes_are_named(changes, options, message):
    log = {"id": [1] * 3, "week": [1, 2, 3], "state": [0, 1, 0], "action": [0, 1, 1]}
    with pytest.raises(wr.ModelError, match=message):
        fit(log | {"next": [1, 0, 0]} | changes, **options)


def test_a_lazy_frame_is_told_to_collect():
    with pytest.raises(wr.ModelError, match="collect"):
        fit(pl.from_pandas(simulated()).lazy())


def test_labels_that_mislead_are_warned_of():
    log = {"id": ["Jos\u00e9", "Jose\u0301"], "state": [0, 1], "action": [0, 1], "next": [1, 0]}
    with pytest.warns(UserWarning, match="look the same"):
        fit(log)
    with pytest.warns(UserWarning, match="99.*missing value"):
        fit(log | {"id": [1, 1], "next": [1, 99]})


def test_a_prior_that_outweighs_the_data_is_warned_of():
    with pytest.warns(UserWarning, match='the prior outweighs.*prior="learn"'):
        fit(simulated(weeks=12))
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        fit(simulated(weeks=12), by="site")
        fit(simulated(weeks=12), prior="learn")


@pytest.mark.parametrize(
    ("population", "least"), [(people.adherence, 45), (people.leavers, 75), (people.graded, 35)]
)
def test_a_learnt_list_gets_much_of_the_gain_after_twelve_weeks(population, least):
    fits = {}, {"prior": "learn", "within": "site"}
    runs = [people.shares_of_the_gain(population, 12, seed, *fits) for seed in range(2)]
    flat, learnt = np.mean(runs, axis=0)
    assert learnt > max(least, flat + 15)


@pytest.mark.parametrize("within", [None, "site"])
@pytest.mark.parametrize("weeks", [8, 30])
@pytest.mark.parametrize("population", people.POPULATIONS.values())
def test_learnt_chances_are_nearer_the_truth_than_the_pool_or_a_flat_prior(
    population, weeks, within
):
    random = np.random.default_rng(weeks)
    truth = population(random, 1000)
    log = people.log_of(truth, weeks, random)
    pool = chances(log, by=None)[:, None]
    learnt, *others = (
        ((found - truth.chances) ** 2).mean()
        for found in (chances(log, prior="learn", within=within), chances(log), pool)
    )
    assert learnt < 1.1 * min(others)


def test_a_long_history_speaks_for_itself():
    random = np.random.default_rng(0)
    log = pd.DataFrame(people.log_of(people.strangers(random, 12), 4000, random))
    assert np.abs(chances(log, prior="learn") - counted(log, 12)).mean() < 0.01


def test_a_move_that_nobody_makes_gets_no_chance():
    log = simulated(people.leavers, 300, 12)
    arm = fit(log, prior="learn", within="site", reward=[0, 1, 0])
    P = np.array(arm.transitions)
    assert not P[..., 1, 2].any() and (P[..., 2, 2] == 1).all() and P[..., 0, :].all()
    assert not wr.solve(arm).index[:, 2].any()


@pytest.mark.parametrize("seed", range(40))
def test_any_small_log_gives_chances_whatever_the_order_of_its_rows(seed):
    random = np.random.default_rng(seed)
    sizes = dict(zip(("id", "state", "next", "action"), random.integers(1, 6, 4), strict=True))
    rows = random.choice([1, 3, 20, 400])
    log = pd.DataFrame({name: random.integers(size, size=rows) for name, size in sizes.items()})
    options = {"prior": "learn", "within": "site", "actions": max(int(sizes["action"]), 2)}
    P = chances(log := log.assign(site=log["id"] % 2), **options)
    assert (P >= 0).all()
    close(P.sum(axis=-1), np.ones(P.shape[:-1]))
    assert np.array_equal(chances(log[::-1], **options), P)


@pytest.fixture
def named():
    """Three people whose index is highest in different states, which are labelled 1, 2 and 3."""
    r = pd.DataFrame([[5, 0, 1], [2, 6, 0], [0, 3, 7]], ["ann", "bob", "cy"], [1, 2, 3])
    P = np.broadcast_to(np.full((3, 3), 1 / 3), (3, 3, 3))
    return wr.Arm(P, P, 0.0, r, discount=0.9)


def test_states_may_be_a_mapping_by_label(named):
    solution = wr.solve(named)
    assert wr.select(solution, {"cy": 2, "bob": 2, "ann": 1}, 2).tolist() == [1, 2]
    assert wr.select(solution, {"cy": 1, "ann": 3}, 1).tolist() == [1]
    assert wr.allocate(named, solution, {"cy": 1, "bob": 1, "ann": 3}, 1).tolist() == [0, 1, 0]
    clusters = {"y": "ann", "x": "cy", "z": "bob"}
    assert wr.select(solution, {"x": 1, "y": 1}, 1, groups=clusters).tolist() == [1]
    assert wr.select(solution[0], {"x": 2, "y": 1}, 1).tolist() == [1]
    assert wr.select(list(solution), {2: 3, 0: 1}, 1).tolist() == [0]
    for states, message in [({"ann": 1, "dee": 1}, "'dee'"), ({0: 1}, "0"), ({"ann": 0}, "0")]:
        with pytest.raises(wr.ModelError, match=f"states.* is {message}"):
            wr.select(solution, states, 1)


def test_the_labels_of_a_solution_are_numbered_once(named, monkeypatch):
    solution, numbered, numbering = wr.solve(named), [], wr._input.lookup.numbering
    monkeypatch.setattr(
        wr._input.lookup, "numbering", lambda *x: numbered.append(x[1]) or numbering(*x)
    )
    for _ in range(3):
        wr.select(solution, {"cy": 2}, 1)
    assert numbered.count(list(solution.labels)) == 1


def test_a_start_by_label_and_one_by_position_are_told_apart():
    r = pd.Series([10.0, 20, 30], [1, 2, 3])
    arm = wr.Arm(np.eye(3), np.eye(3), r, r, discount=0.5)
    close(wr.relaxation(arm, 0, initial={1: 0.75, 3: 0.25}).value, 30)
    close(
        wr.simulate([arm, arm], 0, initial=[{1: 1}, {2: 1}], horizon=99, policy="random").mean, 60
    )
    with pytest.warns(UserWarning, match="position 1, whose label is 2"):
        close(wr.relaxation(arm, 0, initial=1).value, 40)
    for initial, message in [({0: 1}, "initial is 0"), ({1: 0.5}, "sum"), (3, "by its label")]:
        with pytest.raises(wr.ModelError, match=message):
            wr.frontier(arm, initial)


def walk(up, down, **time):
    def moves(i, action):
        ahead, back = up * (i < 2), down * (i > 0)
        return {i + 1: ahead, i - 1: back, i: 1 - ahead - back if "discount" in time else 0}

    return wr.Arm.from_function(range(3), moves, reward=lambda i, a: i, **time)


@pytest.mark.parametrize("up", [0.8, np.array([0.8, 0.5])])
def test_moves_of_no_chance_may_lead_off_the_edge(up):
    assert 1 - 0.8 - 0.2 < 0
    P = walk(up, 0.2, discount=0.9).transitions[0]
    P = P[0].toarray() if np.ndim(up) else P
    close(P, [[0.2, 0.8, 0], [0.2, 0, 0.8], [0, 0.2, 0.8]])
    assert P.min() == 0
    close(walk(3.0, 2.0, rate=1.0).transitions[0], [[-3, 3, 0], [2, -5, 3], [0, 2, -2]])
    with pytest.raises(wr.ModelError, match="not negative"):
        walk(up + 1e-9, 0.2, discount=0.9)
    with pytest.raises(wr.ModelError, match="leads to 1, which is not in states"):
        wr.Arm.from_function([0], lambda *_: {0: 1, 1: up * 1e-9}, reward=max, discount=0.9)


def test_a_forgotten_return_is_warned_of():
    with pytest.warns(UserWarning, match="action 1 in every state; is a return missing"):
        wr.Arm.from_function([0], lambda _, a: None if a else {0: 1}, reward=max, discount=0.9)
