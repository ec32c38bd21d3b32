"""Some arms changed: slices, labels, `replace` and `update`."""

import copy
import pickle
from collections.abc import Iterable

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
import whittle_rs as wr
from helpers import close, not_indexable, random_parts
from kinds import IDS, assert_same, batches

pytestmark = pytest.mark.filterwarnings("error")
ARMS = batches()
PLAIN = ARMS["plain"]


@pytest.mark.parametrize("kind", ARMS)
def test_the_solution_of_a_slice_is_the_slice_of_the_solution(kind):
    arms, whole = ARMS[kind], wr.solve(ARMS[kind])
    mask = np.array(IDS) > 3
    for key in (slice(1, 4), slice(None, None, -2), slice(0), mask, pa.array(mask), 4, -1, [1, 4]):
        assert_same(wr.solve(arms[key]), whole[key])
    assert_same(wr.solve(arms.loc[2]), whole.iloc[1])
    assert_same(wr.solve(arms.loc[[0, 40]]), whole.iloc[[2, 0]])
    assert_same(wr.solve(arms[1:][1:2]), whole.loc[[0]])
    assert type(arms.iloc[0]) is type(arms) and arms.iloc[0].labels is None
    assert_same(wr.solve(arms.replace()), whole)
    assert_same(wr.solve(pickle.loads(pickle.dumps(arms[1:]))), copy.deepcopy(whole[1:]))
    assert b"whittle_rs._" not in pickle.dumps((arms[1:], whole))


def test_slices_of_several_axes_and_of_arms_without_labels():
    arms = wr.Arm(**random_parts(3, batch=4), discount=[[0.5], [0.9]])
    whole = wr.solve(arms)
    for key in (1, (1, 2), (..., 3), (slice(None), [0, 2]), np.eye(2, 4, dtype=bool), ()):
        close(wr.solve(arms[key]).index, whole[key].index)
    assert arms[0][2:].labels == (2, 3) and arms[1:, 0].labels == (1,)
    assert np.shares_memory(arms[0][1:3].transitions[0], arms.transitions[0])
    with pytest.raises(IndexError):
        arms[2]
    with pytest.raises(TypeError, match="single arm"):
        arms[0, 0][0]


def test_a_batch_is_still_no_list():
    assert not isinstance(PLAIN, Iterable) and not np.iterable(PLAIN)
    assert np.array([PLAIN, PLAIN], object).shape == (2,)


@pytest.mark.parametrize("thing", [PLAIN, wr.solve(PLAIN)])
def test_an_id_that_is_read_as_a_position_gets_a_warning(thing):
    for key in (2, np.int64(2), [4, 2], np.array([2]), (2,)):
        with pytest.warns(wr.WhittleWarning, match=r"2 is read as a position.*\.loc\[2\]"):
            thing[key]
    assert thing[[4, 1]].labels == (5, 2)
    for key in (1, "2", [2, 9], (2, 0)):
        with pytest.raises(KeyError, match="not one of the labels") as caught:
            thing.loc[key]
        assert isinstance(caught.value, wr.ModelError)
    assert thing.loc[np.array(IDS) > 9].labels == (40, 11)


def test_the_package_itself_never_warns_of_ids():
    solution = wr.solve(wr.Arm(**not_indexable(), discount=[0.5, 0.99], labels=[1, 0]))
    assert [x.indexable for x in solution] == [True, False]
    with pytest.raises(wr.NotIndexableError):
        wr.simulate(wr.Arm(**not_indexable(), discount=[0.99] * 2, labels=[1, 0]), 1)


def test_replace_gives_what_the_constructor_would():
    parts = random_parts(3, batch=6)
    arms, before = wr.Arm(**parts, discount=0.9, labels=IDS), copy.deepcopy(parts)
    for change in (
        {"discount": 1},
        {"r0": [1, 2, 3], "q1": 2},
        {"can_act": [1, 0, 1]},
        {"states": ["x", "y", "z"]},
    ):
        expected = wr.Arm(**parts | {"discount": 0.9, "labels": IDS} | change)
        assert_same(wr.solve(arms.replace(**change)), wr.solve(expected))
    assert arms.discount == 0.9 and all(np.array_equal(parts[k], before[k]) for k in parts)
    assert PLAIN.replace(labels=None).labels == range(6)
    assert ARMS["grid"].replace(discount=0.9).labels == tuple(IDS)
    assert wr.solve(ARMS["grid"].replace(r1=-1)).index_at((0.5, 0.5)).shape == (6,)
    many = ARMS["actions"]
    close(wr.solve(many.replace(q=[0, 2, 4])).index, wr.solve(many).index / 2)
    rested = ARMS["rested"]
    close(wr.solve(rested.replace(r=2 * rested.rewards[1])).index, 2 * wr.solve(rested).index)


@pytest.mark.parametrize(("r0", "q0"), [(0, 0), ([0.3, 0.1, 0.2], 0), (0.1, 0.5)])
@pytest.mark.parametrize("batch", [(), 20])
def test_a_rested_arm_is_rebuilt_from_its_transitions(batch, r0, q0):
    P, r = (random_parts(3, batch=batch)[name] for name in ("P1", "r1"))
    rested = wr.Arm.rested(P, r, discount=0.9)
    found = wr.solve(wr.Arm(*rested.transitions, r0, r, q0=q0, discount=0.9))
    close(found.index, wr.whittle_index(np.eye(3), P, r0, r, q0=q0, discount=0.9))


@pytest.mark.parametrize("label", [lambda k: 3 * k, str, lambda k: (k % 7, str(k))])
def test_many_updates_agree_with_a_mapping(label):
    random, odd = np.random.default_rng(0), not_indexable()

    def solved(ids):
        discounts = random.choice([0.3, 0.6, 0.99, 7], len(ids))
        can_act = random.random((len(ids), 3)) > 0.1 if len(ids) % 2 else True
        arms = wr.Arm(**odd, discount=discounts, can_act=can_act, labels=list(map(label, ids)))
        return wr.solve(arms, errors="status")

    solution = solved(random.permutation(60).tolist())
    expected = dict(zip(solution.labels, solution, strict=True))
    for _ in range(25):
        other, earlier = solved(random.choice(150, random.integers(6), False).tolist()), solution
        before = earlier.index.copy()
        solution = earlier.update(other)
        expected |= zip(other.labels, other, strict=True)
        np.testing.assert_array_equal(earlier.index, before)
    assert solution.labels == tuple(expected)
    for key, own in expected.items():
        found = solution.loc[key]
        np.testing.assert_array_equal(found.index, own.index)
        assert (found.status, found.witness, found.reason) == (own.status, own.witness, own.reason)
        assert np.all(np.equal(found._can_act, own._can_act))


def test_arms_without_labels_go_back_to_their_places():
    arms = wr.Arm(**random_parts(3, batch=6), discount=0.9)
    for solve in (wr.solve, lambda arm: wr.finite_horizon(arm, 3)):
        updated = solve(arms).update(solve(arms[[4, 1]].replace(discount=0.5)))
        assert_same(updated, solve(arms.replace(discount=[0.9, 0.5, 0.9, 0.9, 0.5, 0.9])))


def test_labels_are_copied_and_take_the_place_of_a_frame_s_own():
    ids, frame = np.array([2, 0, 1]), pd.DataFrame([[1.0, 1], [2, 2], [3, 3]])
    arms = wr.Arm(np.eye(2), np.eye(2), 0, frame, discount=0.9, labels=ids)
    ids[:] = 0
    assert wr.solve(arms).loc[2].index.tolist() == [1, 1]
    days = np.array(["2024-01-01", "2024-01-02", "2024-01-03"], "datetime64[ns]")
    assert wr.solve(arms.replace(labels=days)).loc[days[1]].index.tolist() == [2, 2]
    assert arms.replace(labels=np.array([2**63, 1, 2], np.uint64)).labels == (2**63, 1, 2)


def test_very_many_labels_are_checked_when_one_is_looked_up():
    arms = wr.Arm([[1]], [[1]], 0, 1, discount=np.zeros(70_000), labels=np.arange(70_000) % 69_999)
    with pytest.raises(wr.ModelError, match=r"labels\[69999\] is 0; so is labels\[0\]"):
        arms.loc[5]


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: PLAIN.replace(labels=[1, 2]), "labels has 2 items, but there are 6 arms"),
        (lambda: PLAIN.replace(labels=list("abcdea")), r"labels\[5\] is 'a'; so is labels\[0\]"),
        (lambda: PLAIN.replace(labels=[5, 1, 2, 1, 3, 4]), r"labels\[3\] is 1"),
        (lambda: PLAIN.replace(labels=pa.array([1, None, 2, 3, 4, 5])), r"labels\[1\] is None"),
        (lambda: PLAIN.replace(labels="abcdef"), "labels is 'abcdef'"),
        (lambda: PLAIN.replace(labels=[[k] for k in range(6)]), "must be hashable"),
        (lambda: PLAIN.iloc[0].replace(labels=[1]), "one arm, not a batch"),
        (lambda: PLAIN.replace(states=[1, 2]), "states has 2 items"),
        (lambda: PLAIN.replace(rate=0.1), "rate is not a field of this arm, which has P0, "),
        (lambda: PLAIN.replace(r0=[1, 2]), r"r0 has shape \(2,\)"),
        (lambda: PLAIN.replace(discount=[[0.5], [0.6]]), "labels no longer fit"),
        (lambda: PLAIN.replace(discount=pd.Series(0.9, sorted(IDS))), "disagree in order"),
        (lambda: ARMS["hidden"].replace(P0=np.eye(6)).next_belief([1, 0, 0], 0), "no hidden chain"),
        (lambda: PLAIN.loc[2:5], "slice with iloc"),
        (lambda: wr.solve(PLAIN).update(PLAIN), "other is a Arm"),
        (lambda: wr.solve(PLAIN).update(wr.solve(PLAIN.loc[2])), "single arm"),
        (lambda: wr.solve(PLAIN).update(wr.solve(PLAIN.loc[[2, 2]])), "so is labels"),
        (lambda: wr.solve(PLAIN).update(wr.solve(ARMS["actions"])), "indices of shape"),
        (lambda: wr.solve(PLAIN).update(wr.solve(PLAIN, lowest_price=0)), "lowest_price"),
        (lambda: wr.solve(PLAIN).update(wr.solve(PLAIN.replace(states=None))), "of the states"),
        (lambda: wr.solve(PLAIN).update(wr.solve(PLAIN.replace(labels=None))), "has no labels"),
        (
            lambda: wr.solve(PLAIN).update(wr.solve(PLAIN[:1].replace(labels=["40"]))),
            "count as new",
        ),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises(wr.ModelError, match=message):
        call()
