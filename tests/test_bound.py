"""The relaxation's gap, occupancy and action values, with a horizon and without."""

import dataclasses
import pickle
import sys
import warnings
from unittest import mock

import numpy as np
import pytest
import whittle_rs as wr
from helpers import close, random_parts, run_python
from scipy import sparse
from whittle_rs import models
from whittle_rs._policy.steps import newton, simplex

from zoo import bounds
from zoo.actions import random_arms
from zoo.horizon import dense, programme
from zoo.specimens import FAMILIES, specimen

pytestmark = pytest.mark.filterwarnings("error")


@pytest.fixture(params=["HiGHS", "Newton"])
def method(request, monkeypatch):
    """Leaves only one of the two, so that it is the one that answers."""
    if request.param == "Newton":
        monkeypatch.setattr(simplex, "is_available", lambda: False)
    else:
        monkeypatch.setattr(simplex, "is_quicker", lambda window: True)
        monkeypatch.setattr(newton, "solve", lambda *_: pytest.fail("HiGHS did not answer"))


@pytest.mark.parametrize("place", range(len(FAMILIES)), ids=lambda k: FAMILIES[k].__name__)
def test_the_zoo_with_fines_and_without_randomness(place):
    outcomes = []
    for seed in range(place, 7 * len(FAMILIES), len(FAMILIES)):
        one = bounds.case(seed, 40)
        optimum = programme(one.arms, one.budgets, **one.options)
        outcomes += [bounds.judged(one, highs, optimum) for highs in (True, False)]
    # Resources that range over many powers of ten are beyond both methods at times.
    is_extreme = one.family in ("huge_amounts", "tangled")
    assert set(outcomes) <= {"right", "refused", *["warned"] * is_extreme}
    assert "right" in outcomes or is_extreme


@pytest.mark.parametrize("success", [0.7, 1.0])
@pytest.mark.parametrize(("discount", "steps"), [(1, 26), (0.9, 200)])
@pytest.mark.parametrize("fine", [1e2, 1e6])
def test_one_large_fine(method, fine, discount, steps, success):
    arm = models.age_of_information(8, cost=[*range(7), fine], discount=discount, success=success)
    found, optimum = wr.relaxation(arm, 0.2, horizon=steps), programme([arm], [0.2] * steps)
    close(found.value, optimum, 1e-6)
    assert 0 <= found.gap <= 1e-6 * abs(optimum)


@pytest.mark.parametrize(("discount", "steps"), [(0.8, 100), (0.5, 300), (0.01, 400), (0, 5)])
def test_late_prices_are_those_of_their_own_steps(method, discount, steps):
    """The bad state always has more than the budget, so the price is what acting gains there."""
    arm = wr.Arm(
        [[0.9, 0.1], [0.3, 0.7]], [[0.5, 0.5], [0.1, 0.9]], [0, 1], [0, 1], discount=discount
    )
    found, lead, expected = wr.relaxation(arm, 0.2, horizon=steps), 0.0, []
    for _ in range(steps):
        expected.insert(0, discount * 0.4 * lead)
        lead = 1 + discount * 0.6 * lead
    close(found.price, expected, 1e-4)
    close(found.occupancy[:, 1].sum(axis=-1), np.full(steps, 0.2), 1e-6)


@pytest.mark.parametrize("at_most", [False, True])
def test_steps_at_which_none_act_or_all(method, at_most):
    arm, budgets = models.machine_repair(5, discount=0.95), np.resize([0, 0.3, 1, 0, 0], 15)
    found = wr.relaxation(arm, budgets, horizon=15, at_most=at_most)
    close(found.value, programme([arm], budgets, at_most), 1e-6)
    assert np.all(found.occupancy[:, 1].sum(axis=-1) <= budgets + 1e-9)


def test_a_gap_that_is_missed_is_reported_and_warned_of(monkeypatch):
    monkeypatch.setattr(simplex, "is_available", lambda: False)
    monkeypatch.setattr(newton, "_LEAST_SOFTNESS", 1e-2)
    arm = models.machine_repair(5, discount=1)
    with pytest.warns(UserWarning, match="valid, but may be"):
        found = wr.relaxation(arm, 0.2, horizon=10)
    optimum = programme([arm], [0.2] * 10)
    assert found.value - found.gap <= optimum < found.value - 1e-6 * abs(optimum) + found.gap


def test_many_arms_start_from_a_sample_and_agree_on_any_threads():
    few = models.random_arm(2, batch=6, discount=0.9, seed=1)
    many = wr.Arm(
        *(np.tile(x, (1000, 1, 1)) for x in few.transitions),
        0,
        np.tile(few.rewards[1], (1000, 1)),
        discount=0.9,
    )
    budgets = np.resize([0.5, 2.5], 8)
    with mock.patch.object(newton, "_sharpen", wraps=newton._sharpen) as search:
        one, two = (wr.relaxation(many, 1000 * budgets, horizon=8, threads=k) for k in (1, 2))
    assert [call.args[3].any() for call in search.mock_calls] == [True, True]
    assert one.value == two.value and not {"occupancy", "action_values"} & vars(one).keys()
    close(one.value, 1000 * programme([few], budgets), 1e-6)
    close(one.occupancy[:, :, 1].sum(axis=(0, 2)), 1000 * budgets, 1e-8)


def test_a_horizon_needs_no_scipy():
    script = """
        import sys
        sys.modules["scipy"] = None
        print(round(wr.relaxation(wr.Arm([[1]], [[1]], 0, 2, discount=1), 0.5, horizon=3).value, 5))
    """
    assert run_python(script) == "3.0\n" and "scipy" in sys.modules


def test_members_of_one_kind_have_the_occupancy_of_their_own_starts(method):
    arm = models.machine_repair(4, discount=0.9)
    options = {"initial": [0, 3, 1], "copies": [2, 1, 0], "horizon": 6}
    found = wr.relaxation([arm] * 3, 1, **options)
    close([x[0].sum(axis=0) for x in found.occupancy], np.eye(4)[[0, 3, 1]])
    close(2 * found.occupancy[0][:, 1].sum(1) + found.occupancy[1][:, 1].sum(1), np.ones(6))


def endless_arms(seed):
    """With the matrices `P − I` or the generators, by action."""
    random = np.random.default_rng(seed)
    arm = specimen(seed, 12, (0.9, 1.0, 0.999)).arm
    if seed % 7 == 0 and arm.discount is not None:
        arm = bounds.varied(arm, "three actions", random)
    P, r, q, allowed = dense(arm)
    if arm.discount is None:
        return arm, P * allowed[..., None], r, q, allowed
    return arm, P / P.sum(axis=-1, keepdims=True) - np.eye(arm.n_states), r, q, allowed


@pytest.mark.parametrize("place", range(len(FAMILIES)), ids=lambda k: FAMILIES[k].__name__)
def test_without_a_horizon_the_tables_solve_the_linear_programme(place):
    checked = 0
    for seed in range(place, 6 * len(FAMILIES), len(FAMILIES)):
        arm, drift, r, q, allowed = endless_arms(seed)
        if arm._data.kind not in ("discrete", "continuous"):
            continue
        kept, rate = (1, arm.rate) if arm.discount is None else (arm.discount, 1 - arm.discount)
        at_most, q = seed % 3 == 0, np.where(allowed, q, 0)
        ends = [wr.relaxation(arm, 1e99, at_most=True).occupancy]
        budget = float((ends[0] * q).sum()) * 0.7 or 0.1
        try:
            found = wr.relaxation(arm, budget, at_most=at_most)
        except wr.ModelError:
            continue
        x, worths, checked = found.occupancy, found.action_values, checked + 1
        assert (
            x.min() >= 0
            and not x[~allowed].any()
            and found.gap <= 1e-9 * (abs(r) * x).sum() / (rate or 1) + 1e-12
        )
        close(x.sum(), 1)
        used = (x * q).sum() / budget
        assert used <= 1 + 1e-7 and (used >= 1 - 1e-7 or (at_most and found.price == 0))
        assert (x * r).sum() == pytest.approx(
            found.value * (rate or 1), abs=1e-7 * (x * abs(r)).sum()
        )
        flows = kept * x[..., None] * drift
        balance = flows.sum(axis=(0, 1)) + rate * (1 / arm.n_states - x.sum(axis=0))
        assert np.all(abs(balance) <= 1e-7 * abs(flows).sum(axis=(0, 1)) + 1e-12)
        if rate:
            values = worths.max(axis=0) / (rate if arm.discount is None else 1)
            net, stays = r - found.price * q, kept * values * (arm.discount is not None)
            terms = abs(drift) @ abs(values) + abs(net) + abs(values)
            off = np.where(allowed, net + stays + kept * drift @ values - worths, 0)
            assert np.all(abs(off) <= 1e-7 * terms + 1e-12) and np.all(worths[~allowed] == -np.inf)
    assert checked


def test_under_the_average_criterion_action_values_are_relative_to_the_gain():
    arm = wr.Arm(**random_parts(5), discount=1)
    found, (P, r, q, _) = wr.relaxation(arm, 0.3), dense(arm)
    gain, bias = found.value - 0.3 * found.price, found.action_values.max(axis=0)
    close(found.action_values, r - found.price * q - gain + P @ bias)
    close(found.action_values[1] - found.action_values[0], found.priority)


def test_with_holding_times_the_occupancy_is_a_share_of_the_time():
    laws = {"holding0": wr.holding.Deterministic(1), "holding1": wr.holding.Gamma([1, 3], shape=2)}
    for rate in (0.1, 0):
        arm = wr.Arm.semi_markov(
            [[0.6, 0.4], [0, 1]], [[1, 0], [1, 0]], [0, -4], -1, rate=rate, **laws
        )
        found = wr.relaxation(arm, 0.3)
        close(found.occupancy[1].sum(), 0.3)
        close((found.occupancy * [[0, -4], [-1, -1]]).sum(), found.value * (rate or 1))


@pytest.mark.parametrize("horizon", [None, 4])
@pytest.mark.parametrize("stored", [np.array, sparse.csr_array])
def test_tables_asked_for_later_are_those_of_the_arms_as_they_were(horizon, stored):
    parts = random_parts(4)
    parts["P0"] = stored(parts["P0"])
    arm = wr.Arm(**parts, discount=0.9)
    first, late = (wr.relaxation(arm, 0.4, horizon=horizon) for _ in range(2))
    expected = first.occupancy, first.action_values
    parts["r1"] += 5
    parts["P0"] *= 2
    for found in (pickle.loads(pickle.dumps(late)), late):
        close((found.occupancy, found.action_values), expected)
    assert b"_policy" not in pickle.dumps(late) and set(dataclasses.asdict(late)) >= {"value"}


def test_one_made_without_its_tables_says_so():
    plain = pickle.loads(pickle.dumps(wr.Relaxation(1.0, 0.5, np.zeros(2))))
    assert np.isnan(plain.gap)
    with pytest.raises(AttributeError, match="without its occupancy"):
        _ = plain.occupancy


def test_shapes_of_a_batch_with_three_actions():
    arms = random_arms(3, 4, 5)
    for horizon, steps in ((None, ()), (6, (6,))):
        found = wr.relaxation(arms, 3, horizon=horizon)
        assert found.occupancy.shape == found.action_values.shape == (5, *steps, 3, 4)
        worths = found.action_values
        expected = [worths[..., a:, :].max(-2) - worths[..., :a, :].max(-2) for a in (1, 2)]
        close(found.priority, np.stack(expected, axis=-2))


@pytest.mark.parametrize("horizon", [None, 3])
def test_an_empty_batch_in_a_list_adds_nothing(horizon):
    arm, nobody = (
        models.machine_repair(3, discount=0.9),
        models.random_arm(2, batch=0, discount=0.9),
    )
    found, alone = (wr.relaxation(x, 0.5, horizon=horizon) for x in ([nobody, arm], arm))
    close(found.value, alone.value)
    assert found.occupancy[0].size == found.action_values[0].size == 0


@pytest.mark.parametrize("step", [2, 30, 90])
def test_a_budget_out_of_reach_is_refused_however_it_is_discounted(step):
    arms, budgets = wr.Arm(**random_parts(3, batch=4), discount=0.5, q0=1, q1=2), np.full(100, 5.0)
    budgets[step] = 3.9
    with pytest.raises(wr.ModelError, match=rf"budget\[{step}\] cannot be met.*so little"):
        wr.relaxation(arms, budgets, horizon=100)


def test_a_budget_is_not_refused_for_a_choice_made_out_of_its_sight():
    """Acting at first gains 1, but leads to where the arm cannot act, as it must much later."""
    arm = wr.Arm(np.eye(2), [[0, 1], [0, 1]], 0, 1, discount=0.1, can_act=[True, False])
    twin = wr.Arm([[1.0]], [[1.0]], 0, 0, discount=0.1)
    budgets = np.r_[1, np.zeros(28), 2]
    with pytest.warns(UserWarning, match=r"misses budget\[29\]"):
        assert wr.relaxation([arm, twin], budgets, horizon=30, initial=0).value >= 0


def test_a_vast_budget_that_need_not_be_spent_is_not_refused(monkeypatch):
    monkeypatch.setattr(simplex, "is_available", lambda: False)
    arm = wr.Arm(**random_parts(4), discount=0.9, q1=[1e12, 1, 1, 1])
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "the bound is valid")
        found = wr.relaxation(arm, 1e13, horizon=5, at_most=True)
    plain = wr.Arm(**random_parts(4), discount=0.9)
    close(found.value, programme([plain], [1] * 5, at_most=True), 1e-6 + found.gap)
