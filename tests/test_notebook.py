"""What a user meets at a prompt or in a notebook: completion, labels, and tables in HTML."""

import sys
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest
import whittle_rs as wr
from helpers import close, not_indexable
from whittle_rs import models

REPAIR = models.machine_repair(3, discount=0.9)
# Each model whose states are pairs, with one pair and its number.
PAIRED = [
    (models.belief_chain(0.2, 0.8, 5, discount=0.9), (1, 2), 7),
    (models.deadline_scheduling(3, 2, discount=0.9), (2, 1), 7),
    (models.beta_bernoulli(4, discount=0.9), (3, 1), 7),
    (models.grid_walk(3, discount=0.9, sparse=True), (2, 1), 7),
]


def named_arms(names):
    rewards = pd.DataFrame(np.arange(1.0, len(names) + 1)[:, None] * [0, -1, -2], names)
    return wr.Arm(*REPAIR.transitions, rewards, rewards - 1, discount=0.9)


def cells(result):
    page = ElementTree.fromstring(f"<div>{result._repr_html_()}</div>")
    return [[cell.text for cell in row] for row in page.iter("tr")]


@pytest.mark.parametrize("module", [models, wr.plot, wr.holding, wr.families, wr.reference])
def test_completion_offers_only_public_names(module):
    assert [name for name in dir(module) if not name.startswith("_")] == sorted(module.__all__)


@pytest.mark.parametrize("framework", ["torch", "jax"])
def test_a_framework_that_is_missing_is_a_missing_attribute(framework, monkeypatch):
    monkeypatch.setitem(sys.modules, framework, None)
    monkeypatch.delitem(sys.modules, f"whittle_rs.{framework}", raising=False)
    monkeypatch.delitem(vars(wr), framework, raising=False)
    assert not hasattr(wr, framework)
    with pytest.raises(AttributeError, match=rf"whittle-rs\[{framework}\]"):
        getattr(wr, framework)
    for line in (f"wr.{framework}.whittle_index", f"from whittle_rs import {framework}"):
        with pytest.raises(ImportError, match=rf"whittle-rs\[{framework}\]"):
            exec(line)


def test_an_arm_is_picked_by_its_label():
    solution = wr.solve(named_arms(["cy", "ann", "bob", "al"]))
    close(solution["ann"].index, solution.index[1])
    close(solution[["bob", "cy"]].index, solution.index[[2, 0]])
    with pytest.raises(wr.ModelError, match="'dee'"):
        solution["dee"]
    close(wr.solve(named_arms([2, 0, 1, 3]))[0].index, solution.index[0])


@pytest.mark.parametrize(("arm", "pair", "number"), PAIRED)
def test_a_state_that_is_a_pair_goes_by_that_or_by_its_number(arm, pair, number):
    solution = wr.solve(arm)
    assert arm.states[number] == pair
    assert solution.index_of(pair) == solution.index_of(number) == solution.index[number]
    for now in ([arm.states[0], pair, arm.states[3]], [0, number, 3]):
        expected = np.argsort(-solution.index[[0, number, 3]], kind="stable")[:2]
        assert np.array_equal(wr.select(solution, now, 2), expected)
    assert np.array_equal(wr.decide(arm, [0, number], 1), wr.decide(arm, [(0, 0), pair], 1))
    active = np.arange(arm.n_states) >= number
    close(wr.evaluate(arm, pd.Series(active)).reward, wr.evaluate(arm, active).reward)


def test_a_solution_is_shown_as_a_table_of_its_indices():
    solution = wr.solve(REPAIR)
    heads, *rows = cells(solution)
    assert heads == ["state", "index"]
    close([float(index) for _, index in rows], solution.index, 1e-5)
    assert "NOT_INDEXABLE" in wr.solve(wr.Arm(**not_indexable(), discount=0.99))._repr_html_()


def test_labels_are_escaped_and_a_large_table_keeps_its_ends():
    assert cells(wr.solve(named_arms(["<b>&", "x"])))[1][:2] == ["<b>&", "INDEXABLE"]
    rows = cells(wr.solve(models.random_arm(20, batch=5000, seed=0)))
    assert len(rows) == 12 and len(rows[0]) == 13 and rows[-1][0] == "4999"


@pytest.mark.parametrize("arm", [REPAIR, models.random_arm(3, batch=(2, 2), seed=0)])
def test_every_other_result_is_shown_as_a_table(arm):
    for result in (
        wr.finite_horizon(arm, 2),
        wr.index_gradient(arm, 1),
        wr.evaluate(arm, [True, False, True]),
        wr.frontier(REPAIR),
        wr.relaxation(arm, 1, copies=2),
        wr.simulate(arm, 1, copies=2, seed=0),
    ):
        heads, *rows = cells(result)
        assert rows and {len(row) for row in rows} == {len(heads)}
