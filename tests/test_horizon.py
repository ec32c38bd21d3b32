"""A finite horizon: indices by step, the bound with one price a step, and simulation."""

import itertools
import json
import pickle

import numpy as np
import pytest
import whittle_rs as wr
from exact import ExactHorizon, halves, rational
from gmpy2 import mpq
from helpers import close, not_indexable, random_parts
from whittle_rs import models
from whittle_rs._bridge import calls
from whittle_rs._cli import main

from zoo.horizon import expanded, programme
from zoo.methods import uses_of
from zoo.specimens import FAMILIES, specimen


def like_the_expanded_arm(steps, terminal=0.0, constant=False):
    found = wr.finite_horizon(
        steps[0] if constant else wr.ByStep(steps), len(steps), terminal=terminal
    )
    expected = wr.solve(expanded(steps, terminal))
    assert np.array_equal(found.status, expected.status)
    index, tolerance = (
        found.index.reshape(*steps[0].batch_shape, -1),
        1e-7 if steps[0].discount == 1 else 2e-9,
    )
    np.testing.assert_allclose(
        index, expected.index[..., : index.shape[-1]], rtol=tolerance, atol=tolerance
    )
    return found


def tying_steps(seed):
    random = np.random.default_rng(seed)
    n, horizon, discount = (
        random.integers(2, 4),
        random.integers(1, 6),
        random.choice([0.5, 0.875, 1.0]),
    )

    def step():
        forbidden = random.integers(12 if seed % 3 else 1000, size=n)
        P0, P1 = halves(random, 2, n, n)
        options = {"can_act": forbidden != 0, "can_rest": forbidden != 1, "discount": discount}
        if seed % 5 == 0:
            return wr.Arm.rested(P1, random.integers(3, size=n), **options)
        q0 = random.integers(2, size=n) * (seed % 4 == 0)
        q1 = np.maximum(q0 + random.integers(2, size=n), 1)
        return wr.Arm(P0, P1, *random.integers(2, size=(2, n)), q0=q0, q1=q1, **options)

    steps = [step()] * horizon if seed % 2 else [step() for _ in range(horizon)]
    return steps, random.integers(2, size=n) * (seed % 7 < 3)


@pytest.mark.parametrize("first", range(0, 1200, 300))
def test_arms_built_to_tie_agree_with_exact_rationals(first):
    statuses = set()
    for seed in range(first, first + 300):
        steps, terminal = tying_steps(seed)
        found = wr.finite_horizon(
            steps[0] if seed % 2 else wr.ByStep(steps), len(steps), terminal=terminal
        )
        assert ExactHorizon(steps, terminal).disagreement(found) is None, seed
        statuses.add(found.status)
    assert statuses == {wr.Status.INDEXABLE, wr.Status.NOT_INDEXABLE}


@pytest.mark.parametrize("place", range(len(FAMILIES)), ids=lambda k: FAMILIES[k].__name__)
def test_the_zoo_agrees_with_the_expanded_arm(place):
    for seed in range(place, 6 * len(FAMILIES), len(FAMILIES)):
        arm = specimen(seed, 14, (0.9, 1.0)).arm
        if arm.discount is not None and not arm._data.normalize:
            like_the_expanded_arm([arm] * (3 + seed % 10), constant=True)


@pytest.mark.parametrize("discount", [0.0, 0.9, 1.0])
@pytest.mark.parametrize(
    ("n", "horizon", "band"),
    [(1, 3, None), (2, 80, None), (5, 60, None), (9, 20, 1), (33, 4, None)],
)
def test_batches_with_constant_and_varying_data(discount, n, horizon, band):
    steps = [
        wr.Arm(**random_parts(n, 2 * t, batch=6, bandwidth=band), discount=discount)
        for t in range(horizon)
    ]
    like_the_expanded_arm(steps, np.linspace(-1, 2, n))
    like_the_expanded_arm(steps[:1] * horizon, constant=True)


@pytest.mark.parametrize("discount", [0.7, 1.0])
def test_rested_arms_whose_advantages_are_flat(discount):
    for seed in range(6):
        _, P, _, r = random_parts(4, seed).values()
        arm = wr.Arm.rested(P**4 / (P**4).sum(1, keepdims=True), r - 0.3, discount=discount)
        found = like_the_expanded_arm([arm] * 20, constant=True)
        close(wr.finite_horizon([arm] * 20, 20).index, found.index, 1e-7)


def test_the_bernoulli_bandit_and_long_horizons():
    coin = models.beta_bernoulli(30, discount=1, sparse=True)
    close(wr.finite_horizon(coin, 2).index[:, 0], [(1 / 2 + 1 / 3) / 1.5, 1 / 2])
    repair = models.machine_repair(6, discount=0.9)
    close(wr.finite_horizon(repair, 100_000).index[0], wr.solve(repair).index)


def test_a_discount_that_changes_and_a_large_sparse_arm():
    arrays = random_parts(3)
    early, late = (wr.Arm(**arrays, discount=x) for x in (0.0, 0.9))
    found = wr.finite_horizon(wr.ByStep([late, early, late])).index
    close(found[:2], wr.finite_horizon(late, 2).index)
    ages = models.age_of_information(5000, discount=0.5, sparse=True)
    close(wr.finite_horizon(ages, 2).index[:, :-1], np.outer([0.5, 0], np.arange(1, 5000)))


def test_the_solution_by_step():
    arms = wr.Arm(**not_indexable(), discount=[0.3, 0.99])
    solution = pickle.loads(pickle.dumps(wr.finite_horizon(arms, 60, progress=lambda *_: None)))
    assert (
        repr(solution) == "<Solution: batch (2,), 3 states, 60 steps, 1 INDEXABLE, 1 NOT_INDEXABLE>"
    )
    assert solution[..., 0].index.shape == solution[0].order.shape == (60, 3)
    assert solution.index_of(2).shape == (2, 60)
    witness = solution[1].witness
    assert (
        f"at step {witness.step}" in str(witness)
        and solution.to_dict()["witness"][1]["step"] == witness.step
    )
    table = solution.to_frame().set_index(["arm", "step", "state"])
    assert table.loc[(0, 57, 2), "index"] == solution.index[0, 57, 2]
    with pytest.raises(wr.ModelError, match="indices by step"):
        wr.select(solution[0], [0] * 60, 1)
    lines = wr.plot.index(solution[0]).lines
    assert len(lines) == 3 and np.array_equal(lines[1].get_ydata(), solution.index[0, :, 1])


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"horizon": 0}, "horizon is 0"),
        ({"horizon": 3}, "list of 2"),
        ({"terminal": [0, np.nan]}, r"terminal\[1\] is nan"),
        ({"terminal": [0, 1, 2]}, r"terminal has shape \(3,\)"),
        ({"second": models.random_arm(3)}, r"arm\[1\] has 3 states"),
        ({"second": models.random_arm(2, discount=7)}, r"discount is 7.0.*at step 1"),
        ({"second": wr.Arm.continuous([[0]], [[0]], 0, 1, rate=1)}, r"arm\[1\].*discrete time"),
        ({"errors": "ignore"}, "errors is 'ignore'"),
    ],
)
def test_bad_input_is_named(change, message):
    arm, options = models.random_arm(2), {"horizon": 2} | change
    with pytest.raises(wr.ModelError, match=message):
        wr.finite_horizon([arm, options.pop("second", arm)], **options)


def test_bad_arms_huge_jobs_and_interruptions():
    solution = wr.finite_horizon(models.random_arm(2, discount=[0.5, 2]), 3, errors="status")
    assert (
        solution.status.tolist() == [0, wr.Status.INVALID] and "discount is 2" in solution[1].reason
    )
    with pytest.raises(wr.TooLargeError):
        wr.finite_horizon(models.random_arm(2, batch=10**4), 10**9)
    with pytest.raises(ZeroDivisionError):
        wr.finite_horizon(
            models.random_arm(400), 400, progress=lambda done, total: 1 / (done == total)
        )


def population(seed):
    random, discount = np.random.default_rng(seed), [1.0, 0.9, 0.5][seed % 3]
    if seed % 4 == 0:
        return [models.machine_repair(5, discount=discount)] * 4
    if seed % 4 == 1:
        return [
            wr.Arm(
                *halves(random, 2, 6, 5, 5), *random.integers(3, size=(2, 6, 5)), discount=discount
            )
        ]
    options = {"q1": 1 + random.random(5), "can_act": np.arange(5) != 2} if seed % 4 == 2 else {}
    return [
        wr.Arm(**random_parts(5, seed + k, batch=3), discount=discount, **options) for k in (0, 50)
    ]


@pytest.mark.filterwarnings("ignore:arms is a list", "ignore:at step .* under it")
@pytest.mark.parametrize("seed", range(36))
def test_the_bound_is_the_optimum_of_the_linear_programme(seed):
    arms, random, at_most = population(seed), np.random.default_rng(seed), seed % 5 < 2
    budgets, terminal = (
        random.integers(4, size=random.integers(1, 15)),
        3 * random.random(5) * (seed % 2),
    )
    options = {"at_most": at_most, "terminal": terminal, "initial": 0}
    found = wr.relaxation(arms, budgets, horizon=budgets.size, **options)
    expected = programme(arms, budgets, **options)
    assert -1e-8 < (found.value - expected) / max(abs(expected), 1) < 1e-6
    assert found.price.shape == budgets.shape and not (at_most and found.price.min() < 0)
    assert found.priority[0].shape == (*arms[0].batch_shape, budgets.size, 5)
    # With other resources a simulation cannot spend the budget exactly.
    options["at_most"] = at_most or seed % 4 == 2
    bound = wr.relaxation(arms, budgets, horizon=budgets.size, **options).value
    for policy in (found, "random", "lookahead"):
        run = wr.simulate(arms, budgets, policy=policy, runs=400, seed=seed, **options)
        steps = budgets.size if arms[0].discount == 1 else 1
        assert steps * (run.mean - 4 * run.stderr) <= bound + 1e-9


@pytest.mark.filterwarnings("error")
def test_many_arms_come_near_the_bound_and_copies_scale_it():
    arm, budgets = models.machine_repair(6, discount=0.9), np.resize([50, 400], 10)
    bound = wr.relaxation(arm, budgets, horizon=10, copies=1000, terminal=-np.arange(6.0))
    close(bound.value, 1000 * programme([arm], budgets / 1000, terminal=-np.arange(6.0)), 1e-6)
    for policy in (bound.priority, "finite-horizon"):
        run = wr.simulate(
            arm, budgets, policy=policy, copies=1000, terminal=-np.arange(6.0), seed=0
        )
        assert 1 < run.mean / bound.value + 0.002 < 1.05
    ax = wr.plot.comparison(arm, 0.2, copies=[5], policies=["finite-horizon"], horizon=4)
    close(ax.lines[0].get_ydata(), [wr.relaxation(arm, 0.2, horizon=4).value], 1e-5)


def test_a_simulation_by_step_against_a_sum_by_hand():
    arms = wr.Arm(np.eye(2)[None], np.eye(2)[::-1], 0.0, [[1, 2], [10, 20]], discount=0.5)
    priority = np.array([[1, 0, 0], [0, 0, 1]])[..., None] + np.zeros(2)
    run = wr.simulate(arms, [1, 2, 1], policy=priority, initial=0, terminal=[0, 8], runs=1)
    assert run.mean == 1 + (2 + 10) / 2 + 20 / 4 + 0
    run = wr.simulate(arms, [1, 0], policy=priority[:, :2], initial=0, terminal=[0, 8], runs=1)
    assert run.mean == 1 + 8 / 4


def test_budgets_that_cannot_be_met():
    arm = models.random_arm(3, batch=4, seed=0)
    with pytest.raises(wr.ModelError, match=r"budget\[1\] is 5.0"):
        wr.relaxation(arm, [1, 5], horizon=2)
    with pytest.raises(wr.ModelError, match=r"budget has shape \(2,\)"):
        wr.relaxation(arm, [1, 2], horizon=3)
    with pytest.raises(wr.ModelError, match="needs a horizon"):
        wr.relaxation(arm, [1, 2])
    with pytest.raises(wr.ModelError, match="needs a horizon"):
        wr.simulate(arm, 1, policy="finite-horizon")
    with pytest.raises(wr.ModelError, match=r"budget\[1\] is 0.5"):
        wr.simulate(arm, [1, 0.5])
    heavy = wr.Arm(**random_parts(3, batch=4), discount=0.9, q0=1, q1=2)
    with pytest.raises(wr.ModelError, match=r"budget\[2\] cannot be met.*so little"):
        wr.relaxation(heavy, [5, 5, 3.9], horizon=3)


def test_the_command_line(tmp_path, capsys):
    path = tmp_path / "arm.json"
    path.write_text('{"P0": [[0.6, 0.4], [0, 1]], "P1": [[1, 0], [1, 0]], "r0": [0, -4], "r1": -1}')
    command = ["solve", str(path), "--discount", "0.9", "--horizon", "2"]
    assert main([*command, "--format", "json", "--plot", str(tmp_path / "steps.png")]) == 0
    close(json.loads(capsys.readouterr().out)["index"], [[-1, 6.6], [-1, 3]])
    assert main([*command, "--format", "csv"]) == main(command) == 0
    lines = capsys.readouterr().out.splitlines()
    assert (lines[0], lines[4]) == ("step,state,index,status", "1,1,3.0,INDEXABLE")
    assert lines[-1].split() == ["1", "1", "3", "1"]
    assert main([*command[:-1], "0"]) == 2


def advantage_in_rationals(arm, steps, price):
    """By state, with so many steps to go."""
    P, r = ([rational(np.broadcast_to(x, shape)) for x in pair] for pair, shape in [
        (arm.transitions, (arm.n_states,) * 2), (arm.rewards, arm.n_states)
    ])  # fmt: skip
    P, values = [x / x.sum(axis=1, keepdims=True) for x in P], 0 * r[0]
    for _ in range(steps):
        rest, act = (r[a] - a * mpq(price) + P[a] @ values for a in (0, 1))
        values = np.maximum(rest, act)
    return act - rest


@pytest.mark.parametrize(
    ("arm", "horizon"),
    [
        (wr.models.age_of_information(12, success=0.875, discount=1), 150),
        (
            wr.Arm(
                [[0.75, 0.25], [0.25, 0.75]],
                [[0.5, 0.5], [0.125, 0.875]],
                [0, 1],
                [0, 1],
                discount=1,
            ),
            10_000,
        ),
    ],
)
def test_a_long_horizon_without_a_discount_is_not_expanded(arm, horizon):
    solved = calls.finite_horizon([arm._data], horizon, 0.0, False, None, None)
    assert uses_of(solved) == {}
    index = solved.index.reshape(horizon, -1)
    # The chain of two states has settled long before 150 steps.
    close(index[0], index[-150])
    for steps, state in itertools.product([22, 70, 150], [0, arm.n_states - 1]):
        price = index[-steps, state]
        for side in (-1, 1):
            beside = price + side * 1e-7 * max(abs(price), 1)
            assert side * advantage_in_rationals(arm, steps, beside)[state] < 0


def certain_steps(seed):
    """Arms without a discount whose moves are certain, and whose amounts are whole numbers."""
    random = np.random.default_rng(seed)
    n, horizon = random.integers(2, 6), random.integers(4, 12)
    older = np.eye(n)[np.minimum(np.arange(n) + 1, n - 1)]

    def step():
        P0 = older if seed % 4 else np.eye(n)[random.integers(n, size=n)]
        P1 = np.eye(n)[random.integers(1 if seed % 3 else n, size=n)]
        reward = -np.sort(random.integers(9, size=n))
        forbidden = random.integers(20, size=n)
        options = {"can_act": forbidden != 0, "can_rest": forbidden != 1, "discount": 1}
        return wr.Arm(P0, P1, reward, reward - seed % 2, q1=1 + seed % 5, **options)

    return [step()] * horizon if seed % 7 else [step() for _ in range(horizon)]


def test_certain_moves_and_whole_amounts_agree_with_exact_rationals():
    expansions = 0
    for seed in range(200):
        steps = certain_steps(seed)
        terminal = np.arange(steps[0].n_states) % 3 * float(seed % 11 < 4)
        found = wr.finite_horizon(wr.ByStep(steps), terminal=terminal)
        assert ExactHorizon(steps, terminal).disagreement(found) is None, seed
        records = [x._data for x in steps]
        solved = calls.finite_horizon(records, len(steps), terminal, False, None, None)
        expansions += "expanded" in uses_of(solved)
    assert expansions < 30


@pytest.mark.parametrize("unit", [1, 0.1, 1 / 3, 7e5])
@pytest.mark.parametrize("power", [1, 2])
def test_a_certain_age_is_not_expanded_though_its_advantages_are_flat(unit, power):
    arm = models.age_of_information(12, discount=1, cost=unit * np.arange(2, 14) ** power)
    assert uses_of(calls.finite_horizon([arm._data], 80, 0.0, False, None, None)) == {"pieces": 1}
    like_the_expanded_arm([arm] * 80, constant=True)


def test_a_reward_that_is_just_off_the_lattice_breaks_the_tie():
    cost = np.arange(1.0, 5) + np.array([0, 2.0**-36, 0, 0])
    steps = [models.age_of_information(4, discount=1, cost=cost)] * 9
    assert ExactHorizon(steps, np.zeros(4)).disagreement(wr.finite_horizon(steps[0], 9)) is None


def test_only_the_last_steps_are_done_again_if_only_they_are_in_doubt():
    tied = models.age_of_information(4, discount=1)
    plain = models.random_arm(4, discount=1, seed=0)
    steps = [plain] * 3 + [tied] * 7
    solved = calls.finite_horizon([x._data for x in steps], 10, 0.0, False, None, None)
    assert uses_of(solved) == {"pieces": 1}
    assert (
        ExactHorizon(steps, np.zeros(4)).disagreement(wr.finite_horizon(wr.ByStep(steps))) is None
    )


def two_state_arms(kind, discount, count=64):
    """A batch, and its terminal rewards."""
    random = np.random.default_rng(len(kind))
    P, r, resources = random.random((2, count, 2, 2)), random.random((2, count, 2)), {}
    terminal = random.integers(3, size=(count, 2)) * (kind != "patients")
    if kind == "patients":
        r = 0 * r + [0, 1]
    elif kind == "sticky":
        P = P**12
    elif kind == "tying":
        P, r = halves(random, 2, count, 2, 2), random.integers(3, size=r.shape)
    elif kind == "far apart":
        r = random.normal(size=r.shape) * 10.0 ** random.integers(-6, 7, r.shape)
        resources = {"q0": random.random((count, 2)), "q1": 10 ** random.uniform(0, 2, (count, 2))}
    return wr.Arm(*P, *r, discount=discount, normalize=True, **resources), terminal * 1.0


@pytest.mark.parametrize("steps", [1, 7, 60, 200])
@pytest.mark.parametrize("discount", [0.5, 1.0])
@pytest.mark.parametrize("kind", ["random", "patients", "sticky", "tying", "far apart"])
def test_two_states_in_lanes_agree_with_the_induction_for_one_arm(kind, discount, steps):
    arms, terminal = two_state_arms(kind, discount)
    in_lanes, alone = (
        calls.finite_horizon([arms._data] * given, steps, terminal, False, 1, None)
        for given in (1, steps + (steps == 1))
    )
    assert "lanes" not in uses_of(alone) and np.array_equal(in_lanes.status, alone.status)
    np.testing.assert_allclose(in_lanes.index, alone.index, 2e-9, 2e-9)
    is_slow_to_settle = steps == 200 and discount == 1 and kind != "random"
    assert is_slow_to_settle or uses_of(in_lanes)["lanes"] > (40 if kind == "random" else 16)


def test_two_states_in_lanes_agree_with_exact_rationals():
    arms, terminal = two_state_arms("tying", 0.875)
    found = wr.finite_horizon(arms, 5, terminal=terminal)
    for k in range(64):
        one = wr.Arm(*(x[k] for x in (*arms.transitions, *arms.rewards)), discount=0.875)
        assert ExactHorizon([one] * 5, terminal[k]).disagreement(found[k]) is None, k


def test_a_bad_arm_among_those_in_lanes_is_named():
    arms, _ = two_state_arms("random", 0.9)
    arms.rewards[1][37, 1] = np.nan
    with pytest.raises(wr.ModelError, match=r"arm 37: r1\[1\] is nan"):
        wr.finite_horizon(arms, 4)
    assert np.flatnonzero(wr.finite_horizon(arms, 4, errors="status").status).tolist() == [37]
