"""A budget for each region gives what a call for each region would."""

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import whittle_rs as wr
from whittle_rs import models

pytestmark = pytest.mark.filterwarnings("error")

RANDOM = np.random.default_rng(0)
IDS = [f"p{k}" for k in range(30)]
ARMS = models.random_arm(3, batch=30, discount=0.9, seed=1).replace(labels=IDS)
ARMS = ARMS.replace(r0=0.4, can_act=RANDOM.random((30, 3)) > 0.1)
SOLUTION = wr.solve(ARMS)
STATES, NUMBERS = RANDOM.integers(3, size=(2, 30))
NAMES = [["north", "east", "west"][k] for k in NUMBERS]
BUDGETS = {"north": 3, "east": 0, "west": 5, "nowhere": 9}
MASKS = {name: np.array(NAMES) == name for name in sorted(set(NAMES))}


def by_a_loop(call, budgets=BUDGETS):
    actions = np.zeros(30, int)
    for name, mask in MASKS.items():
        actions[mask] = call(mask, budgets[name])
    return actions


def selected(mask, budget, **options):
    return np.isin(range(mask.sum()), wr.select(SOLUTION[mask], STATES[mask], budget, **options))


def dictionary(names):
    return pa.chunked_array([pa.array(x).dictionary_encode() for x in (names[:7], names[7:])])


@pytest.mark.parametrize(
    "wrap",
    [
        list,
        np.array,
        pa.array,
        dictionary,
        pl.Series,
        pd.Series,
        pd.Categorical,
        lambda x: dict(zip(IDS, x, strict=True)),
    ],
)
@pytest.mark.parametrize(
    "form", [str, lambda k: k - 1, lambda k: 10**12 * k, lambda k: 100 * k - 100]
)
def test_select_in_regions_of_any_form(form, wrap):
    regions = wrap([form(k) for k in NUMBERS.tolist()])
    chosen = wr.select(SOLUTION, STATES, {form(0): 3, form(1): 0, form(2): 5}, regions=regions)
    assert sorted(chosen) == np.flatnonzero(by_a_loop(selected)).tolist()
    assert np.all(np.diff(SOLUTION.index[chosen, STATES[chosen]]) <= 0)


def test_select_with_one_budget_for_each_a_list_mappings_and_ties():
    same = by_a_loop(lambda *given: selected(*given, at_most=True), dict.fromkeys(MASKS, 20))
    assert sorted(wr.select(SOLUTION, STATES, 20, regions=NAMES, at_most=True)) == list(
        np.flatnonzero(same)
    )
    expected = wr.select(SOLUTION, STATES, BUDGETS, regions=NAMES).tolist()
    assert (
        wr.select(SOLUTION, STATES, [3, 0, 5], regions=NUMBERS.astype(np.uint8)).tolist()
        == expected
    )
    assert wr.select(SOLUTION, STATES, pd.Series(BUDGETS), regions=NAMES).tolist() == expected
    now, where = (dict(zip(IDS, x, strict=True)) for x in (STATES, NAMES))
    backwards = dict(reversed(now.items()))
    assert (29 - wr.select(SOLUTION, backwards, BUDGETS, regions=where)).tolist() == expected
    tied = [[1.0], [0] * 4, 1]
    assert wr.select(*tied, regions=[1, 0, 0, 1]).tolist() == [0, 1]
    assert len({frozenset(wr.select(*tied, regions=[1, 0, 0, 1], seed=k)) for k in range(30)}) == 4
    assert wr.select([1.0], [], 1, regions=[]).size == 0


def test_allocate_in_regions():
    arm = models.service_speeds(3, discount=0.9)
    solution = wr.solve(arm)
    expected = by_a_loop(lambda mask, budget: wr.allocate(arm, solution, STATES[mask], budget))
    assert np.array_equal(wr.allocate(arm, solution, STATES, BUDGETS, regions=NAMES), expected)
    expected = by_a_loop(lambda x, budget: wr.allocate(ARMS[x], SOLUTION[x], STATES[x], budget))
    where = dict(zip(IDS, NAMES, strict=True))
    assert np.array_equal(wr.allocate(ARMS, SOLUTION, STATES, BUDGETS, regions=where), expected)


@pytest.mark.parametrize("horizon", [None, 4])
def test_decide_in_regions(horizon):
    final = RANDOM.random((30, 3)) if horizon else np.zeros((30, 3))
    budgets = BUDGETS | ({"north": [3, 0, 1, 2]} if horizon else {})

    def alone(mask, budget):
        return wr.decide(ARMS[mask], STATES[mask], budget, horizon=horizon, terminal=final[mask])

    found = wr.decide(ARMS, STATES, budgets, horizon=horizon, terminal=final, regions=NAMES)
    assert np.array_equal(found, by_a_loop(alone, budgets))
    kinds = [ARMS.iloc[0], models.service_speeds(3, discount=0.9), ARMS[1:4]]
    groups, options = np.arange(30) % 5, {"horizon": horizon, "at_most": True}
    expected = by_a_loop(
        lambda x, budget: wr.decide(kinds, STATES[x], budget, groups=groups[x], **options)
    )
    assert np.array_equal(
        wr.decide(kinds, STATES, BUDGETS, groups=groups, regions=NAMES, **options), expected
    )


def test_a_list_of_budgets_as_long_as_the_horizon_gets_a_warning():
    with pytest.warns(wr.WhittleWarning, match="a list is by region"):
        wr.decide(ARMS, STATES, [1, 1, 1], horizon=3, regions=NUMBERS)


@pytest.mark.parametrize(
    ("budget", "regions", "message"),
    [
        ({"north": 1, "east": 1}, NAMES, "budget has nothing for the region 'west'"),
        ([1, 1, 1], NAMES, "a list is by the regions 0, 1, 2"),
        (BUDGETS | {"west": -1}, NAMES, "region 'west': budget is -1"),
        (1, NAMES[1:], "regions has 29 items, but states has 30"),
        (1, "north", "regions is 'north'"),
        (1, [*NAMES[:4], None, *NAMES[5:]], r"regions\[4\] is None"),
        (1, pa.array([*NAMES[:4], None, *NAMES[5:]]), r"regions\[4\] is None"),
        (1, pl.Series([*NAMES[:4], None, *NAMES[5:]]), r"regions\[4\] is None"),
        (1, np.r_[NUMBERS[:29], np.nan], r"regions\[29\] is nan"),
        (1, {"p0": "north"}, "regions has nothing for the arm 'p1'"),
    ],
)
def test_bad_input_is_named(budget, regions, message):
    for call in (
        lambda: wr.select(SOLUTION, STATES, budget, regions=regions),
        lambda: wr.allocate(ARMS, SOLUTION, STATES, budget, regions=regions),
        lambda: wr.decide(ARMS, STATES, budget, regions=regions),
    ):
        with pytest.raises(wr.ModelError, match=message):
            call()
