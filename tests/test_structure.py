"""Methods that use an arm's structure: components, simple starts, hubs and the short way in."""

import numpy as np
import pytest
import scipy.sparse as sp
import whittle_rs as wr
from helpers import close, not_indexable, random_parts
from whittle_rs import _core, models
from whittle_rs._bridge import calls

from zoo import actions, shaped, shapes
from zoo.horizon import dense
from zoo.methods import solve_and_count
from zoo.optimality import residual
from zoo.oracle import Oracle
from zoo.split import split


def normalized(arm):
    rows = (P / P.sum(axis=1, keepdims=True) for P in arm.transitions)
    return wr.Arm(*rows, *arm.rewards, discount=arm.discount)


def one_way_moves(n, seed, discount, reach=3):
    """Resting leads up and acting down, by random steps. A mixture of the two fills in."""
    random, x = np.random.default_rng(seed), np.arange(n)
    P = np.zeros((2, n, n))
    for _ in range(reach):
        P[0, x, random.integers(x, n)] += 1 / reach
        P[1, x, random.integers(x + 1)] += 1 / reach
    return wr.Arm(*map(sp.csr_array, P), 0, random.random(n), discount=discount)


GRIDS = [
    lambda: shapes.kalman_filter(3000, 0.95),
    lambda: shapes.shuffled(shapes.kalman_filter(2500, 0.99, 0.6, 0.7, 2)),
    lambda: shapes.missed_detections(3000, 0.95),
    lambda: shapes.shuffled(shapes.missed_detections(2500, 0.9, 0.8, 0.3, 0.3)),
]


@pytest.mark.parametrize("make", GRIDS)
def test_a_grid_is_split_although_its_two_patterns_together_fill_in(make):
    arm = make()
    solution, uses = solve_and_count(arm)
    assert uses["split"] == uses["components"] == 1 and "sweep" not in uses
    assert residual(arm, solution.index, 25) < 1e-9
    swept, uses = solve_and_count(arm, method="rp")
    assert uses["components"] == 1 and "simple start" not in uses
    close(swept.index, solution.index, 1e-9)


@pytest.mark.parametrize("discount", [0.9, 0.9999, 1.0])
@pytest.mark.parametrize("family", [shaped.kalman_filter, shaped.missed_detections, shaped.battery])
def test_factors_by_components_against_the_oracle(family, discount):
    arm = family(np.random.default_rng(3 + (family is shaped.missed_detections)), 220, discount)
    oracle = Oracle(arm, drift=1)
    solution, uses = solve_and_count(arm)
    assert uses["components"] and oracle.fault(solution) is None
    if discount == 0.9 and (pieces := split(arm, 8)) is not None:
        assert oracle.fault(pieces) is None


def test_a_sweep_whose_factors_fill_in_goes_on_dense():
    arm = one_way_moves(700, 0, 0.8, reach=5)
    solution, uses = solve_and_count(arm, method="rp")
    assert uses["components"] and uses["filled in"]
    assert residual(arm, solution.index, 25) < 1e-9


@pytest.mark.parametrize("seed", range(4))
def test_a_split_that_gives_up_keeps_what_it_found_on_any_threads(seed):
    arm = one_way_moves(1100, seed, 0.7, 1 + seed % 2) if seed else shapes.battery((14,) * 3, 0.95)
    (one, uses), (two, _) = (solve_and_count(arm, threads) for threads in (1, 2))
    assert uses["split"] and np.array_equal(one.index, two.index, equal_nan=True)
    assert residual(arm, one.index, 15) < 1e-9


@pytest.mark.parametrize("patience", [0.02, 0.3])
def test_a_queue_with_abandonment_is_split(patience):
    arm = shapes.impatient_queue(1500, 0.05, patience)
    solution, uses = solve_and_count(arm)
    assert uses["split"] and "sweep" not in uses
    close(solution.index, wr.solve(arm, method="rp").index, 2e-9)


def test_a_large_tie_in_a_gap_is_crossed_by_policy_iteration():
    arm = shapes.fallow_soil(3000, 0.999)
    solution, uses = solve_and_count(arm)
    assert uses["gap"] and uses["policy"] < 100
    assert residual(arm, solution.index, 30) < 1e-8


@pytest.mark.parametrize("success", [0.3, 0.7, 1.0])
def test_a_long_age_needs_no_more_digits_in_the_long_run(success):
    age = np.arange(1, 3001)
    arm = models.age_of_information(3000, success=success, discount=1, sparse=True)
    solution, uses = solve_and_count(arm)
    assert "double sweep" not in uses
    expected = success * age * (age + (2 - success) / success) / 2
    np.testing.assert_allclose(solution.index[:2800], expected[:2800], 1e-7)


def smoothed_reset(x):
    return 0.7 * np.eye(x.size) + 0.3 * shapes.renewing(x) / shapes.renewing(x)[0].sum()


@pytest.mark.parametrize("discount", [0.9, 0.9999, 1.0])
@pytest.mark.parametrize("simple", [0, 1])
@pytest.mark.parametrize("acting", [shapes.renewing, shapes.stepping_back, smoothed_reset])
def test_a_dense_arm_starts_from_its_simple_action(acting, simple, discount):
    random, n = np.random.default_rng(0), 210
    rows = acting(np.arange(n))
    P = [random.dirichlet(np.ones(n), n), rows / rows[0].sum()][:: 1 if simple else -1]
    arm = wr.Arm(*P, 0, random.random(n), discount=discount)
    solution, uses = solve_and_count(arm)
    assert uses["simple start"] == uses["sweep"] == 1
    assert ("hub" in uses) == (acting is not shapes.stepping_back)
    if solution.indexable:
        close(solution.index, wr.reference.reduced_pivoting(arm), 1e-7)
    else:
        with pytest.raises(wr.NotIndexableError):
            wr.reference.reduced_pivoting(arm)


@pytest.mark.parametrize("seed", range(12))
def test_a_simple_start_with_forbidden_actions_and_any_resources(seed):
    """Unequal resources can make the first policy a dense one."""
    random, n = np.random.default_rng(seed), 204
    base = normalized(shapes.drifting(n, 0.9, [shapes.renewing, shapes.stepping_back][seed % 2]))
    q0 = 5 * random.random(n) * (seed % 3 == 0)
    masks = {"can_act": random.random(n) > 0.04, "can_rest": True} if seed % 4 < 2 else {}
    P0 = random.dirichlet(np.ones(n), n)
    arm = wr.Arm(
        P0, base.transitions[1], 0, random.random(n), q0=q0, q1=q0 + 0.1, discount=0.9, **masks
    )
    solution, plain = wr.solve(arm), wr.solve(arm, direction="top-down")
    assert solution.status == plain.status
    np.testing.assert_allclose(solution.index, plain.index, 2e-9, 2e-9)


def restarting(n, clock, store=np.asarray, seed=0):
    """Only some rows hold the shared one, and the others are short."""
    random = np.random.default_rng(seed)
    queue = models.service_control(n, discount=0.9)
    fresh = random.dirichlet(np.ones(n)) * (random.random(n) < 0.6)
    restarts = (random.random((2, n, 1)) < 0.8) * 0.05
    P = [
        (1 - x * fresh.sum()) * rows + x * fresh
        for rows, x in zip(queue.transitions, restarts, strict=True)
    ]
    if "rate" in clock:
        return wr.Arm.continuous(*(store(x - np.eye(n)) for x in P), *queue.rewards, **clock)
    return wr.Arm(*map(store, P), *queue.rewards, **clock)


@pytest.mark.parametrize("store", [np.asarray, sp.csr_array])
@pytest.mark.parametrize(
    "clock", [{"discount": 0.9}, {"discount": 1.0}, {"rate": 0.1}, {"rate": 0.0}], ids=str
)
def test_a_hub_takes_any_shared_row(clock, store):
    # Under a discount, so small an arm gets its hub only if it is to be split.
    leaf = 16 if clock in ({"discount": 0.9}, {"rate": 0.1}) else None
    solution, uses = solve_and_count(restarting(36, clock, store), leaf=leaf)
    assert uses["hub"] == 1 and Oracle(restarting(36, clock), drift=1).fault(solution) is None


def finishing(n, discount, store=np.asarray, seed=0):
    """Each state has its own chance of a fresh start, and every row is rescaled afterwards."""
    random = np.random.default_rng(seed)
    queue = models.service_control(n, discount=0.9)
    fresh, chances = random.dirichlet(np.ones(n)), 0.2 * random.random((2, n, 1))
    P = np.array(queue.transitions) + chances * fresh
    return wr.Arm(*map(store, P / P.sum(axis=2, keepdims=True)), *queue.rewards, discount=discount)


@pytest.mark.parametrize("store", [np.asarray, sp.csr_array])
@pytest.mark.parametrize("seed", range(3))
def test_a_hub_takes_multiples_of_a_row_that_were_rounded(seed, store):
    solution, uses = solve_and_count(finishing(40, 0.95, store, seed), leaf=8)
    assert uses["hub"] == uses["split"] == 1
    assert Oracle(finishing(40, 0.95, seed=seed)).fault(solution) is None
    large = finishing(1200, 0.95, store, seed)
    solution, uses = solve_and_count(large)
    assert uses["hub"] == 1
    close(solution.index, wr.solve(large, direction="bottom-up").index, 2e-9)


def test_a_rounded_hub_is_dropped_where_more_digits_are_needed():
    """Rare fresh starts leave advantages that are nearly flat."""
    jobs, random = shapes.deadlines(8, 3, 1.0, 1.0), np.random.default_rng(0)
    n = jobs.n_states
    fresh = 1e-6 * random.random((2, n, 1)) * random.dirichlet(np.ones(n))
    P = np.array(jobs.transitions) + fresh
    P[:, :4] = np.eye(n)[-1] + fresh[:, :4]
    P /= P.sum(axis=2, keepdims=True)
    plain = wr.Arm(*P, *random.random((2, n)), discount=1)
    assert solve_and_count(plain)[1]["hub"] == 1
    arm = wr.Arm(*P, *jobs.rewards, discount=1)
    solution, uses = solve_and_count(arm)
    assert "hub" not in uses and Oracle(arm, drift=1).fault(solution) is None


@pytest.mark.parametrize("clock", [{"discount": 0.9}, {"rate": 0.1}, {"discount": 1.0}], ids=str)
@pytest.mark.parametrize("smoothing", [0, 0.01])
def test_an_arm_with_more_actions_has_a_hub(smoothing, clock):
    n = 300
    x = np.arange(n)
    worn = 0.6 * np.eye(n) + 0.4 * np.eye(n)[np.minimum(x + 1, n - 1)]
    fresh = np.tile(np.random.default_rng(0).dirichlet(np.ones(n)), (n, 1))
    P = np.array([worn, np.eye(n)[np.maximum(x - 3, 0)], np.eye(n)[0 * x] if smoothing else fresh])
    P = (1 - smoothing) * P + smoothing / n - ("rate" in clock) * np.eye(n)
    arm = wr.MultiActionArm(P, np.tile(-np.sqrt(x), (3, 1)), [0, 1, 4], **clock)
    solution, uses = solve_and_count(arm)
    plain = wr.solve(arm, direction="top-down")
    assert uses["hub"] == 1 and solution.status == plain.status
    np.testing.assert_allclose(solution.index, plain.index, 1e-7, 1e-7)
    if clock == {"discount": 0.9}:
        close(wr.relaxation(arm, 0.5).value, actions.occupancy_bound([arm], 0.5, False), 1e-7)


SPLIT_FRONTIERS = [
    lambda: shapes.kalman_filter(3000, 0.95),
    lambda: shapes.shuffled(shapes.missed_detections(2500, 0.9, 0.8, 0.3, 0.3)),
    lambda: models.age_of_information(3000, success=0.6, discount=0.99, sparse=True),
    lambda: shaped.restarts(np.random.default_rng(0), 3000, 0.95),
    lambda: shapes.fallow_soil(3000, 0.95),
]


@pytest.mark.parametrize("make", SPLIT_FRONTIERS)
@pytest.mark.parametrize("initial", [None, 7])
def test_a_frontier_is_split_and_has_the_totals_of_its_policies(make, initial):
    arm = make()
    n = arm.n_states
    start = np.full(n, 1 / n) if initial is None else np.eye(1, n, initial)[0]
    uses = dict(zip(_core.USES, calls.frontier(arm._data, start, False, 1)[1], strict=True))
    assert uses["split"] == 1 and uses["sweep"] == 0
    traced = wr.frontier(arm, initial)
    P0, P1 = map(sp.csr_array, arm.transitions)
    prices = np.r_[traced.prices, -np.inf]
    for k in np.linspace(0, prices.size - 1, 5).astype(int):
        active = traced.policy(prices[k])
        P = sp.diags(1.0 * active) @ P1 + sp.diags(1.0 - active) @ P0
        earned = np.c_[np.where(active, arm.rewards[1], arm.rewards[0]), active]
        totals = np.zeros((n, 2))
        for _ in range(int(-36 / np.log(arm.discount))):
            totals = earned + arm.discount * (P @ totals)
        close([traced.reward[k], traced.resource[k]], start @ totals, 1e-9)


@pytest.mark.parametrize("seed", range(6))
def test_a_split_keeps_the_hub(seed):
    small = restarting(60, {"discount": 0.95}, seed=seed)
    solution, uses = solve_and_count(small, leaf=[0, 5, 16][seed % 3])
    assert uses["hub"] == uses["split"] == 1 and Oracle(small).fault(solution) is None
    large = [shaped.restarts, shaped.hiring][seed % 2](np.random.default_rng(seed), 1500, 0.95)
    solution, uses = solve_and_count(large)
    assert uses["hub"] == uses["split"] == 1
    close(solution.index, wr.solve(large, direction="bottom-up").index, 2e-9)


@pytest.mark.parametrize("discount", [0.9, 1.0])
def test_every_call_on_an_arm_with_a_hub_agrees_with_the_programme(discount):
    arm = restarting(40, {"discount": discount})
    bound = wr.relaxation(arm, 0.3)
    close(bound.value, actions.occupancy_bound([arm], 0.3, False), 1e-7)
    close((bound.occupancy * np.array(arm.rewards)).sum() / (1 - discount or 1), bound.value, 1e-8)
    assert bound.action_values.shape == (2, 40)
    active = np.arange(40) >= 7
    F, G, f, g = Oracle(arm, drift=1).metrics(active)
    found = wr.evaluate(arm, active)
    close(
        [found.reward, found.resource, found.marginal_reward, found.marginal_resource],
        [F, G, f, g],
        1e-8,
    )
    traced = wr.frontier(arm)
    assert np.array_equal(
        traced.policy(bound.price + 1e-6), wr.solve(arm).index > bound.price + 1e-6
    )


@pytest.mark.parametrize("discount", [0.9, 1.0])
@pytest.mark.parametrize("acting", [shapes.renewing, shapes.stepping_back])
def test_the_totals_of_a_frontier_that_starts_from_acting(acting, discount):
    arm = normalized(shapes.drifting(210, discount, acting))
    traced, (P0, P1) = wr.frontier(arm), arm.transitions
    prices = np.r_[traced.prices, -np.inf]
    for k in (5, prices.size // 2, prices.size - 1):
        active = traced.policy(prices[k])
        P = np.where(active[:, None], P1, P0)
        earned = np.c_[np.where(active, arm.rewards[1], arm.rewards[0]), active]
        if discount == 1:
            totals = np.linalg.matrix_power(P, 2**20) @ earned
        else:
            totals = np.linalg.solve(np.eye(210) - discount * P, earned)
        close([traced.reward[k], traced.resource[k]], totals.mean(axis=0), 1e-7)


@pytest.mark.parametrize("family", actions.FAMILIES)
def test_the_bound_of_a_large_arm_with_more_actions_is_the_least_dual(family):
    arm = family(np.random.default_rng(0), 600, 0.9)
    start = np.pad(np.full(600, 1 / 600), (0, 600 * (arm.n_actions - 2)))
    assert np.isnan(calls.frontier(arm._data, start, True, 1)[0].reward).all()
    P, r, q, _ = dense(arm)
    P = sp.csr_array(np.concatenate(P))

    def dual(price):
        values = np.zeros(600)
        for _ in range(300):
            values = (r - price * q + 0.9 * (P @ values).reshape(-1, 600)).max(axis=0)
        return values.mean() + price * 0.8 / 0.1

    bound = wr.relaxation(arm, 0.8)
    close(bound.value, dual(bound.price), 1e-9)
    assert min(dual(bound.price * x) for x in (0.999, 1.001)) >= bound.value - 1e-9 * abs(
        bound.value
    )


@pytest.mark.parametrize("seed", range(8))
@pytest.mark.parametrize("family", actions.FAMILIES)
def test_the_zoos_arms_with_more_actions(family, seed):
    arm = family(np.random.default_rng(seed), 6 + 9 * seed, [0.8, 0.95][seed % 2])
    solution = wr.solve(arm, lowest_price=0.01)
    if not solution.indexable:
        state, action, high, low = (
            getattr(solution.witness, x)
            for x in ("state", "action", "active_price", "passive_price")
        )
        assert (
            actions.worths(arm, high)[action:, state].max()
            == 0
            > actions.worths(arm, low)[action:, state].max()
        )
        return
    for price in 1.001 * np.quantile(solution.index, np.linspace(0, 1, 9)):
        taken = (solution.index > price).sum(axis=0)
        assert actions.worths(arm, price)[taken, np.arange(arm.n_states)].min() > -1e-7


def test_plain_arrays_go_straight_to_the_core_with_the_same_bits():
    parts = random_parts(5)
    for r0, q1, order in [
        (parts["r0"], 1.0, "C"),
        (0, np.full(5, 2.0), "C"),
        (np.array(0.5), 3, "F"),
    ]:
        P0, P1 = (np.array(parts[name], order=order) for name in ("P0", "P1"))
        short = calls.plain_index((P0, P1, r0, parts["r1"], 0.0, q1, 0.9), None)
        long = wr.solve(wr.Arm(P0, P1, r0, parts["r1"], q1=q1, discount=0.9)).index
        assert np.array_equal(short, long) and short.flags.writeable


@pytest.mark.parametrize(
    "change",
    [
        {"P0": np.full((3, 3), 0.5)},
        {"P1": np.eye(3)[:2]},
        {"P1": np.ma.masked_equal(np.eye(3), 0)},
        {"P1": np.eye(3) * 1j},
        {"r1": np.array([0, np.nan, 1])},
        {"r1": np.zeros(4)},
        {"r0": 10**400},
        {"q1": 0},
        {"discount": 1.5},
        {"discount": "0.9"},
        {"threads": 0},
        not_indexable() | {"discount": 0.99},
    ],
    ids=lambda x: ",".join(x),
)
def test_the_short_way_has_the_errors_of_the_long_one(change):
    given = random_parts(3) | {"discount": 0.9} | change
    errors = []
    for forced in ({}, {"can_act": 1}):
        with pytest.raises(wr.WhittleError) as raised:
            wr.whittle_index(**given, **forced)
        errors.append((raised.type, str(raised.value)))
    assert errors[0] == errors[1]


@pytest.mark.parametrize("dtype", [">f8", np.float32, np.int64])
def test_other_numbers_take_the_long_way(dtype):
    P, r = np.eye(3)[[1, 2, 0]].astype(dtype), np.arange(3).astype(dtype)
    assert calls.plain_index((np.eye(3), P, 0.0, r, 0.0, 1.0, 0.5), None) is None
    close(wr.whittle_index(np.eye(3), P, 0.0, r, discount=0.5), [4 / 7, 4 / 3, 2])
