"""What is learnt from a log, and when the analyst is told not to believe it."""

import csv
import math
import re
import warnings

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
import whittle_rs as wr
from helpers import close, run_python
from whittle_rs._cli.main import main

from zoo import people

pytestmark = pytest.mark.filterwarnings("error")


def simulated(population=people.habitual, count=600, weeks=15, seed=0):
    random = np.random.default_rng(seed)
    return pd.DataFrame(people.log_of(population(random, count), weeks, random))


def chances(log, **options):
    usual = {"reward": float, "discount": 0.95, "by": "id", "time": "week", "prior": "learn"}
    return np.array(wr.Arm.from_log(log, **usual | options).transitions)


LOG = simulated()


@pytest.mark.parametrize(
    ("population", "fit", "least"),
    [(people.hidden_kinds, {}, 68), (people.described, {"features": people.FEATURES}, 85)],
)
def test_the_log_chooses_the_estimate_that_suits_it(population, fit, least):
    runs = [people.shares_of_the_gain(population, 26, x, {"prior": "learn"} | fit) for x in (0, 1)]
    assert np.mean(runs) > least


def test_categories_blanks_and_any_scale_serve_as_features():
    random = np.random.default_rng(0)
    truth = people.described(random, 1500)
    log = pd.DataFrame(people.log_of(truth, 20, random))

    def error(log, *features):
        return ((chances(log, features=list(features)) - truth.chances)[1] ** 2).mean()

    changed = log.assign(
        age=(1e12 * log["age"] + 5e13).mask(log["id"] % 20 == 0),
        distance=pd.cut(log["distance"], [-9, -0.7, 0, 0.7, 9], labels=list("dcba")),
        nothing=None,
        same=3,
    )
    assert error(changed, "age", "distance", "nothing", "same") < 0.6 * error(log)
    with pytest.raises(wr.ModelError, match=r"log\['age'\]\[3\] is 'unknown'"):
        error(log.assign(age=log["age"].astype(object).mask(log.index == 3, "unknown")), "age")
    with pytest.raises(wr.ModelError, match=r'features is .*needs by and prior="learn"'):
        chances(log, features=["age"], prior=1)


def test_the_same_log_in_any_order_gives_the_same_chances_without_scipy():
    options = {"within": "site", "features": ["age"]}
    found = chances(LOG, **options)
    close(chances(LOG.sample(frac=1, random_state=0), **options), found, 1e-9)
    code = """
        import sys
        sys.modules["scipy"] = None
        random = np.random.default_rng(0)
        log = dict(zip(("state", "action", "next"), random.integers(2, size=(3, 999))))
        log |= {"id": np.arange(999) % 50, "x": np.arange(999) % 50 / 7}
        fit = {"reward": [0, 1], "discount": 0.9, "by": "id", "prior": "learn", "features": ["x"]}
        print(np.array_equal(*(wr.Arm.from_log(log, **fit).transitions for _ in "ab")))
    """
    assert run_python(code) == "True\n"


@pytest.mark.parametrize("by", [None, "id"])
@pytest.mark.parametrize("repaired", [lambda wear: 0 * wear, lambda wear: np.maximum(wear - 4, 0)])
def test_a_rare_repair_does_in_every_state_what_it_did_in_others(repaired, by):
    random, wear, rows = np.random.default_rng(0), np.zeros(60, int), []
    for week in range(70):
        repairs = (random.random(60) < 0.0003 * wear**2) & (wear < 22)
        after = np.where(repairs, repaired(wear), np.minimum(wear + (random.random(60) < 0.5), 24))
        rows.append(
            pd.DataFrame(
                {"id": range(60), "week": week, "state": wear, "action": repairs, "next": after}
            )
        )
        wear = after
    with pytest.warns(wr.WhittleWarning, match="action 1 was never seen in the state 0, "):
        P = chances(pd.concat(rows), by=by, person="id", reward=lambda wear: -wear)
    assert P[1][..., range(25), repaired(np.arange(25))].min() > 0.85


@pytest.mark.parametrize(("population", "warning"), people.MISLEADING.values())
def test_a_log_that_misleads_gets_its_warning(population, warning):
    assert any(warning in message for message in people.doubts(population, 26, 0))


def test_sound_logs_get_none():
    sound = [x for x in people.POPULATIONS.values() if x is not people.strangers]
    assert [x for kind in sound for weeks in (3, 26) for x in people.doubts(kind, weeks, 0)] == []


def test_calls_that_states_or_sites_explain_are_no_favour():
    def population(random, count):
        own = people.unalike(random, count)
        return own._replace(favour=np.outer(1 + own.sites % 2 * 4, [0.1, 0.02]))

    chances(log := simulated(population), within="site")
    with pytest.warns(wr.WhittleWarning, match="favourites"):
        chances(log)


@pytest.mark.parametrize("by", [None, "site", "household"])
def test_favourites_are_seen_where_people_share_an_arm(by):
    def fit(population):
        log = simulated(population, 2000)
        chances(log.assign(household=log["id"] // 4), by=by, person="id")

    fit(people.habitual)
    with pytest.warns(wr.WhittleWarning, match="favourites"):
        fit(people.favoured)


def test_last_keeps_the_latest_steps_and_cures_a_drift():
    log = simulated(people.drifting, 1500, 24)
    with pytest.warns(wr.WhittleWarning, match="drifted.*set last to 8"):
        chances(log)
    expected = chances(log[log["week"] > 16])
    days = log.assign(week=pd.Timestamp("2025-11-03") + pd.to_timedelta(7 * log["week"], "D"))
    for found in (chances(log, last=8), chances(days, last=8), chances(log, last=8, time=None)):
        close(found, expected)
    with pytest.raises(wr.ModelError, match="last is 0"):
        chances(log, last=0)


def test_other_warnings_of_from_log():
    undated = LOG[["id", "site", "state", "action"]]
    again = LOG[LOG["action"] == 1].assign(week=lambda x: x["week"] + 0.001)
    for log, options, warning in [
        (LOG, {"reward": [1, 0]}, "acting seems to lower the reward"),
        (
            pd.concat([LOG, again, again.assign(week=again["week"] + 0.001)]).drop(columns="next"),
            {},
            "rows became moves",
        ),
        (undated.rename(columns={"id": "van"}), {"by": None, "time": None}, "give person='van'"),
        (undated, {"by": "site", "time": None}, "give person='id'"),
        (undated.rename(columns={"id": "van"}), {"by": "site", "time": None}, "give person='van'"),
        (undated.set_index("id"), {"by": "site", "time": None}, "person='id' after reset_index()"),
        (undated.set_index(["site", "id"]), {"by": None, "time": None}, "give person='id'"),
    ]:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            chances(log, **options)
        assert any(warning in str(x.message) for x in caught), warning
    with pytest.raises(wr.ModelError, match="reward has nothing for the state -1"):
        chances(LOG.assign(state=2 * LOG["state"] - 1), reward=[0, 1], next=None)


@pytest.mark.parametrize("by", [None, "id"])
def test_what_is_not_named_may_be_anything(by):
    log = LOG[["id", "state", "action"]]
    log = log if by else log[log["id"] == 0].drop(columns="id")
    tagged = log.assign(tags=[[1]] * len(log))
    settings = {"name": "x", "seed": 3, "rewards": [0, 1], "seen": np.zeros((len(log), 3))}
    expected = chances(log, by=by, time=None)
    for given in (
        tagged,
        log.set_index([log.index.rename("row")] * 2),
        pa.Table.from_pandas(tagged, preserve_index=False),
        pd.concat([log, log["state"].rename("x"), log["action"].rename("x")], axis=1),
        log.to_dict("list") | settings,
    ):
        assert np.array_equal(chances(given, by=by, time=None), expected)


def test_columns_that_are_not_of_people_within_an_arm_give_no_warning():
    log = LOG.drop(columns="next").assign(weather=LOG.index % 7, row=LOG.index)
    assert np.array_equal(chances(log, time=None), chances(log))


class Clipping(list):
    """Gives its last item for any place beyond it, as an array of JAX does."""

    def __getitem__(self, place):
        return super().__getitem__(min(place, len(self) - 1))


class Wrapping:
    """No sequence, but it counts negative places from its end, as a column of Polars does."""

    def __len__(self):
        return 2

    def __getitem__(self, place):
        return [0, 1][place]


@pytest.mark.parametrize(
    ("reward", "shift", "state"), [(Clipping([0, 1]), 1, 2), (Wrapping(), -1, -1)]
)
def test_rewards_by_place_have_nothing_for_a_state_outside_them(reward, shift, state):
    assert np.array_equal(chances(LOG, reward=reward), chances(LOG))
    with pytest.raises(wr.ModelError, match=f"nothing for the state {state},"):
        chances(LOG.assign(state=LOG["state"] + shift, next=LOG["next"] + shift), reward=reward)


@pytest.fixture
def plan(tmp_path, capsys):
    def run(log, *options):
        log.to_csv(tmp_path / "log.csv", index=False)
        assert main(["plan", str(tmp_path / "log.csv"), "--budget", "40", *options]) == 0
        out, error = capsys.readouterr()
        return pd.DataFrame(csv.DictReader(out.splitlines())), error

    return run


def test_the_summary_has_the_moves_and_the_rewards(plan):
    said = plan(LOG.drop(columns="next"), "--features", "Age,distance")[1]
    called = LOG[(LOG["action"] == 1) & (LOG["week"] < 15)]["state"].value_counts()
    assert "8,400 of the 9,000 rows became moves (93%)" in said and "warning" not in said
    assert f"moves, called: {called[0]} from 0, {called[1]} from 1" in said
    assert "rewards: 0=0, 1=1" in said and "feature=age" in said


def test_higher_is_worse(plan):
    turned = LOG.assign(state=1 - LOG["state"], next=1 - LOG["next"])
    assert "negative, so acting seems to do harm" in plan(turned, "--quiet")[1]
    assert "--higher-is-worse" in plan(turned, "--at-most")[1]
    found, said = plan(turned, "--higher-is-worse")
    assert list(found["id"]) == list(plan(LOG)[0]["id"]) and "negative" not in said


def test_last_and_features_reach_the_fit(plan):
    assert plan(LOG, "--last", "6")[0].equals(plan(LOG[LOG["week"] > 9])[0])
    log = simulated(people.described)
    found = plan(log, "--features", "age,distance", "--explain")[0]
    P = chances(log, features=people.FEATURES)[
        :, found["id"].astype(int), found["state"].astype(int), 1
    ]
    close(found[["chance of 1 if not called", "chance of 1 if called"]].astype(float).T, P)


@pytest.mark.parametrize(
    ("population", "holds"), [(people.habitual, True), (people.drifting, False)]
)
def test_the_back_test_shows_whether_the_lift_held(plan, population, holds):
    said = plan(simulated(population, 1500, 24), "--explain", "--quiet")[1]
    foreseen, observed, error = map(float, re.findall(r"-?\d\.\d{3}", said))
    assert foreseen > 0.15 and (abs(foreseen - observed) < 3 * error) == holds
    assert "too short" in plan(LOG[:30], "--explain")[1]


@pytest.mark.parametrize("costs", [[], ["--costs", "0,1"]])
def test_random_calls_are_marked_and_anyone_may_get_one(plan, costs):
    options = ["--random", "25%", "--prior", "0.1", *costs]
    lists = [plan(LOG, *options, "--seed", str(seed))[0] for seed in (1, 1, 2)]
    assert lists[0].equals(lists[1]) and not lists[0].equals(lists[2])
    assert list(lists[0]["chosen"]) == ["index"] * 30 + ["random"] * 10
    assert lists[0]["id"].is_unique and lists[0]["index"].iloc[30:].astype(float).min() < 0.2
    plain = plan(LOG, *options[2:])[0]
    others = plain[~plain["id"].isin(lists[0]["id"].iloc[30:])]
    assert list(others["index"].iloc[:30]) == list(lists[0]["index"].iloc[:30])


def test_each_region_has_its_own_budget(plan):
    everyone = plan(LOG, "--budget", "100%")[0]
    everyone["site"] = LOG["site"][everyone["id"].astype(int)].astype(str).to_numpy()
    found = plan(LOG, "--budget", "3", "--budget-by", "site")[0]
    assert list(found["id"]) == list(everyone.groupby("site").head(3)["id"])
    shares = plan(LOG, "--budget", "20%", "--budget-by", "site", "--random", "10%")[0]
    assert (
        shares["site"].value_counts().to_dict() == (everyone["site"].value_counts() // 5).to_dict()
    )
    assert set(shares[shares["chosen"] == "random"]["site"]) == set(everyone["site"])


@pytest.mark.parametrize("costs", [[], ["--costs", "0,1"]])
@pytest.mark.parametrize("budget", [2, 5, 13])
def test_small_regions_take_turns_at_the_random_calls(plan, budget, costs):
    log = LOG.assign(clinic=LOG["id"] % 20)
    options = ["--budget", str(budget), "--budget-by", "clinic", "--random", "10%", "--prior", "1"]
    drawn = []
    for seed in range(6):
        found = plan(log, *options, *costs, "--seed", str(seed))[0]
        drawn.append(found[found["chosen"] == "random"]["clinic"].value_counts())
        assert drawn[-1].sum() == 2 * budget and drawn[-1].max() == math.ceil(budget / 10)
        assert found["clinic"].value_counts().max() == budget
    assert len({frozenset(x.items()) for x in drawn}) == 6


@pytest.mark.parametrize("late", [19, 500])
def test_a_mistyped_time_does_not_move_the_steps_that_last_keeps(late):
    expected = chances(LOG[LOG["week"] > 9].drop(columns="next"))
    steps = pd.concat([LOG, LOG[:1].assign(week=late)]).drop(columns="next")
    close(chances(steps, last=6), expected)


def test_last_counts_from_the_end_though_few_are_still_there():
    log = LOG[(LOG["week"] < 9) | (LOG["id"] < 12)]
    close(chances(log, last=9), chances(log[log["week"] > 6]))


@pytest.mark.parametrize("categories", [3, 40])
def test_the_order_of_the_rows_does_not_choose_among_categories(categories):
    log = LOG.assign(kind="c" + (LOG["id"] % categories).astype(str))
    shuffled = log.sample(frac=1, random_state=0)
    close(chances(shuffled, features=["kind"]), chances(log, features=["kind"]))
