"""Continuous and hidden states, against answers that need no grid."""

import itertools
import math
import pickle

import numpy as np
import pytest
import whittle_rs as wr
from helpers import close, run_python

from zoo.continuous import Channel, Kalman

pytestmark = pytest.mark.filterwarnings("error::whittle_rs.WhittleWarning")

LINE = np.linspace(0, 1, 5)
WORN = np.array([[0.9, 0.08, 0.02], [0, 0.85, 0.15], [0, 0, 1]])
MENDED = np.array([[1, 0, 0], [0.8, 0.2, 0], [0.5, 0.3, 0.2]])
SENSOR = np.array([[1.0, 0.0], [0.4, 0.6], [0.1, 0.9]])


def on_a_line(moves=lambda x, a: [(x / (1 + a), 1)], grid=LINE, **options):
    return wr.Arm.on_grid(grid, moves, **{"cost": lambda x, _: x, "discount": 0.9} | options)


def machine(**change):
    given = {"P0": WORN, "P1": MENDED, "r0": [1, 0.6, 0], "r1": [0.7, 0.3, -0.3]}
    return wr.Arm.hidden(**given | {"observe1": SENSOR, "discount": 0.9, "points": 9} | change)


@pytest.mark.parametrize("kalman", [Kalman(), Kalman(0.8, 0.5, 2, 2), Kalman(0.9, 0.9, 0.3, 0.5)])
def test_a_kalman_filter_has_the_index_of_its_threshold_orbits(kalman):
    at = np.random.default_rng(0).uniform(0, kalman.most, (2, 20))
    close(wr.solve(kalman.arm(4000)).index_at(at), kalman.index(at), 5e-4)


@pytest.mark.parametrize(
    ("shares", "points"), [((1.0,), 500), ((0.3, 0.7), 60), ((0.2, 0.3, 0.5), 16)]
)
def test_a_filter_in_several_dimensions(shares, points):
    kalman, random = Kalman(0.9), np.random.default_rng(0)
    at = tuple(share * random.uniform(0, kalman.most, 30) for share in shares)
    solution = wr.solve(kalman.in_parts(points, shares))
    close(solution.index_at(at), kalman.index(sum(at)), 0.5 / points)
    assert solution.index_at(solution.states[7]) == solution.index[7]


@pytest.mark.parametrize(
    "channel", [Channel(), Channel(0.05, 0.9, 0.95), Channel(1 / 3, 0.45, 0.7)]
)
def test_a_channel_has_the_closed_form_of_liu_and_zhao(channel):
    good = np.linspace(0, 1, 38)
    found = wr.solve(channel.arm(3000)).index_at(np.c_[1 - good, good])
    close(found, [channel.index(x) for x in good], 2e-4)


@pytest.mark.parametrize("dimensions", [1, 2, 3, 4])
def test_a_move_keeps_its_mean_and_has_few_neighbours(dimensions):
    random = np.random.default_rng(dimensions)
    grid = tuple(np.sort(random.normal(size=3 + k)) for k in range(dimensions))
    n = math.prod(map(len, grid))
    to = tuple(1.5 * random.normal(size=n) for _ in grid)
    arm = wr.Arm.on_grid(
        grid, lambda x, a: [(to if a else x, 1)], reward=lambda x, a: a, discount=0.9
    )
    points, (rest, act) = np.array(arm.states), (P.toarray() for P in arm.transitions)
    assert arm.states == tuple(itertools.product(*grid)) and np.array_equal(rest, np.eye(n))
    assert act.min() >= 0 and np.count_nonzero(act, axis=1).max() == dimensions + 1
    close(act @ points, np.clip(np.transpose(to), points[0], points[-1]), 1e-13)
    for row in act:
        cells = [np.searchsorted(axis, x) for axis, x in zip(grid, points[row > 0].T, strict=True)]
        assert np.ptp(cells, axis=1).max() <= 1


@pytest.mark.parametrize(("k", "points"), [(2, 2), (2, 30), (3, 2), (3, 12), (4, 7), (6, 4)])
def test_beliefs_keep_their_mean_and_spread_as_bayes_says(k, points):
    random = np.random.default_rng(k)
    P, seen = random.dirichlet(np.ones(k), (2, k)), random.dirichlet(np.ones(3), k)
    r = random.random((2, k))
    arm = wr.Arm.hidden(*P, *r, observe1=seen, discount=0.9, points=points)
    beliefs = np.array(arm.states)
    assert len(set(arm.states)) == math.comb(points + k - 2, k - 1)
    close(beliefs.sum(axis=1), np.ones(len(beliefs)), 1e-15)
    for a in (0, 1):
        close(arm.transitions[a] @ beliefs, beliefs @ P[a], 1e-14)
        close(arm.rewards[a], beliefs @ r[a], 1e-15)
    rows, columns = arm.transitions[0].nonzero()
    assert np.abs(beliefs[columns] - (beliefs @ P[0])[rows]).max() <= 1 / (points - 1)
    solution = wr.solve(arm)
    joint = beliefs[:, None] * seen.T
    after = solution.index_at(joint / joint.sum(axis=2, keepdims=True) @ P[1])
    close(arm.transitions[1] @ solution.index, (joint.sum(axis=2) * after).sum(axis=1), 1e-13)
    assert np.array_equal(solution.index_at(beliefs), solution.index)


def test_a_chain_that_is_always_seen_has_its_own_index_at_the_corners():
    hidden = machine(
        P0=np.eye(3)[[1, 2, 2]], P1=np.eye(3)[[0, 0, 1]], observe0=np.eye(3), observe1=np.eye(3)
    )
    plain = wr.Arm(
        np.eye(3)[[1, 2, 2]], np.eye(3)[[0, 0, 1]], [1, 0.6, 0], [0.7, 0.3, -0.3], discount=0.9
    )
    corners = [hidden.states.index(tuple(x)) for x in np.eye(3)]
    close(wr.frontier(hidden).index_range[:, corners], [wr.solve(plain).index] * 2)


def test_steps_that_land_on_the_grid_but_for_rounding_stay_whole():
    arm = on_a_line(
        lambda x, a: [(x - 0.3 if a else x + 0.1, 1)], np.linspace(0, 7, 71), discount=1
    )
    assert [P.nnz for P in arm.transitions] == [71, 71]


def test_the_functions_may_change_their_points_and_the_caller_the_grid():
    def moves(x, action):
        x /= 1 + action
        return [(x, 1)]

    grid = LINE.copy()
    arm = on_a_line(moves, grid)
    assert np.array_equal(grid, LINE)
    grid *= 2
    close(wr.solve(arm).index_at(LINE), wr.solve(on_a_line()).index)


def test_a_signal_that_cannot_be_seen_may_lead_to_nan():
    def moves(x, action):
        with np.errstate(invalid="ignore"):
            return [(x / x, x), (0, 1 - x)]

    close(on_a_line(moves).transitions[0] @ LINE, LINE)


def test_more_actions_resources_and_batches_agree_with_the_model_by_states():
    chances, discounts = np.array([[0.2], [0.7]]), np.array([0.9, 0.8])
    amounts = {"cost": lambda x, a: x**2 + a / 10, "resource": lambda x, a: a * (1 + x)}
    arms = wr.Arm.on_grid(
        np.arange(6.0),
        lambda x, a: [(x - a, chances + 0 * x), (x + 1, 1 - chances + 0 * x)],
        **amounts,
        discount=discounts,
        actions=3,
    )
    solved = wr.solve(arms)
    assert solved.index_at([[0.5] * 4]).shape == (2, 2, 1, 4)
    for k, p in enumerate(chances.ravel()):
        plain = wr.Arm.from_function(
            range(6),
            lambda x, a, p=p: [(max(x - a, 0), p), (min(x + 1, 5), 1 - p)],
            **amounts,
            discount=discounts[k],
            actions=3,
        )
        index = wr.solve(plain).index
        close(solved[k].index_at(2.25), 0.75 * index[:, 2] + 0.25 * index[:, 3])


@pytest.mark.parametrize("make", [on_a_line, machine, lambda: Kalman().in_parts(3, (0.5, 0.5))])
def test_every_call_takes_them_and_pickles_keep_the_grid(make):
    arm = pickle.loads(pickle.dumps(make()))
    assert b"whittle_rs._" not in pickle.dumps(arm)
    first, last = arm.states[0], arm.states[-1]
    solution = pickle.loads(pickle.dumps(wr.solve([arm, arm])[1]))
    assert solution.index_at(last) == solution.index[-1]
    close(wr.finite_horizon(arm, 4).index_at(last), wr.finite_horizon(arm, 4).index[:, -1])
    assert wr.select(solution, [first, last], 1) == np.argmax(solution.index[[0, -1]])
    assert wr.decide(arm, [first, last], 1).sum() == 1
    bound, best = wr.relaxation(arm, 1, copies=2), wr.exact(arm, 1, copies=2)
    run = wr.simulate(arm, 1, copies=2, seed=0)
    assert run.mean - 4 * run.stderr - 1e-4 <= best.value <= bound.value + 1e-8


def test_they_need_no_scipy():
    code = """
        import sys
        sys.modules["scipy"] = None
        P = [[0.8, 0.2], [0.2, 0.8]]
        arm = wr.Arm.hidden(P, P, 0, [0, 1], observe1=np.eye(2), discount=0.9, points=20_001)
        print(wr.solve(arm).index_at([0.4, 0.6]), wr.relaxation(arm, 0.5).value > 0)
        print(wr.simulate(arm, 1, copies=2, seed=0).mean > 0, wr.finite_horizon(arm, 2).indexable)
    """
    index, *checks = run_python(code).split()
    assert abs(float(index) - Channel().index(0.6)) < 1e-6 and checks == ["True"] * 3


def test_reading_beyond_the_grid_warns_and_beside_an_infinity_takes_the_nearest():
    solution = wr.solve(on_a_line())
    with pytest.warns(wr.WhittleWarning, match=r"x\[1\] is 7.0; the grid runs from 0 to 1"):
        close(solution.index_at([0, 7, -np.inf]), solution.index[[0, -1, 0]])
    assert solution.index_at(1 + 1e-12) == solution.index[-1]
    masked = wr.Arm._of(on_a_line()._data._replace(allowed=(True, LINE > 0)))
    solution = wr.solve(masked)
    assert solution.index_at([0.1, 0.2, 0.25]).tolist() == [-np.inf, *solution.index[[1, 1]]]


def test_next_belief_is_bayes_and_then_the_move():
    arm, belief = machine(), np.array([0.5, 0.3, 0.2])
    informed = belief * SENSOR[:, 1] / (belief @ SENSOR[:, 1])
    expected = [informed @ MENDED, belief @ WORN, belief @ MENDED]
    close(arm.next_belief(belief, 1, 1), expected[0], 1e-15)
    close(arm.next_belief(belief, 0, None), expected[1], 1e-15)
    close(arm.next_belief([belief] * 3, [True, False, True], [1, -1, None]), expected, 1e-15)
    close(arm.next_belief(belief, [1, 0], np.array([1, 0])), expected[:2], 1e-15)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: on_a_line(grid=[0, 2, 1]), r"grid\[2\] is 1.0; the grid must rise.* 2.0"),
        (lambda: on_a_line(grid=(LINE, [0, 0])), r"grid\[1\]\[1\] is 0.0; the grid must rise"),
        (lambda: on_a_line(grid=[0, np.inf]), r"grid\[1\] is inf"),
        (lambda: on_a_line(grid=np.eye(3)), r"grid has shape \(3, 3\)"),
        (lambda: on_a_line(grid=()), r"grid has shape \(0,\)"),
        (lambda: on_a_line(lambda x, a: [(x, 1 - a * x)]), r"x = 0.25, the sum .*\(x, 1\) is 0.75"),
        (lambda: on_a_line(lambda x, a: []), "the sum of the chances .* is 0.0; it must be 1"),
        (
            lambda: on_a_line(lambda x, a: [(x, 2 * x), (0, 1 - 2 * x)]),
            r"0.75, the .*\[1\] is -0.5",
        ),
        (lambda: on_a_line(lambda x, a: [(x * np.nan, 1)]), "at x = 0.0, the next x in .* is nan"),
        (lambda: on_a_line(lambda x, a: [(x[1:], 1)]), r"the next x in .* has shape \(4,\)"),
        (lambda: on_a_line(lambda x, a: [((x, x), 1)]), "only chances may differ by arm"),
        (lambda: on_a_line(lambda x, a: (x, 1)), r"moves\(x, 0\)\[0\] is .*list of pairs"),
        (lambda: on_a_line(lambda x, a: x), r"moves\(x, 0\) is .*list of pairs"),
        (lambda: on_a_line(lambda x, a: None), "moves is None for both actions"),
        (lambda: on_a_line(lambda x, a: [(x[0], 1)], (LINE, LINE)), "each of the grid's 2 axes"),
        (lambda: on_a_line(cost=lambda x, a: x * np.nan), r"at x = 0.0, cost\(x, 0\) is nan"),
        (lambda: on_a_line(resource=lambda x, a: a * x), r"resource\(0.0, 1\) is 0.0"),
        (lambda: on_a_line(reward=lambda x, a: x), "give one of reward and cost"),
        (lambda: machine(P0=WORN / 2), r"the sum of P0\[0\] is 0.5"),
        (lambda: machine(P1=np.eye(2), observe1=None), r"P0 has shape \(3, 3\) but P1"),
        (lambda: machine(observe1=SENSOR.T), r"observe1 has shape \(2, 3\)"),
        (lambda: machine(observe0=SENSOR - 0.2), r"observe0\[0, 1\] is -0.2"),
        (lambda: machine(r1=[0, np.inf, 0]), r"r1\[1\] is inf"),
        (lambda: machine(points=1), "points is 1"),
        (lambda: machine().next_belief([0.5, 0.6, 0], 0), "the sum of belief is 1.1"),
        (lambda: machine().next_belief([1, 0, 0], 1, 1), "seen is 1; .*cannot be seen"),
        (lambda: machine().next_belief([1, 0, 0], 1, [0, 2]), r"seen\[1\] is 2; .*from 0 to 1"),
        (lambda: machine().next_belief([1, 0, 0], 2, 0), "action is 2"),
        (lambda: on_a_line().next_belief([1, 0], 0), "Arm.hidden"),
        (lambda: wr.solve(machine()).index_at([[1, 0, 0], [2, -1, 0]]), r"x\[1, 1\] is -1.0"),
        (lambda: wr.solve(machine()).index_at(0.5), "each of the 3 hidden states"),
        (lambda: wr.solve(on_a_line()).index_at([0, np.nan]), r"x\[1\] is nan"),
        (lambda: wr.solve(Kalman().in_parts(3, (0.5, 0.5))).index_at(np.eye(2)), "must be a tuple"),
        (lambda: wr.solve(wr.models.random_arm(3)).index_at(0.5), "has no grid"),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises(wr.ModelError, match=message):
        call()


def test_too_many_points_are_refused_before_any_is_made():
    with pytest.raises(wr.TooLargeError):
        on_a_line(pytest.fail, (np.arange(10_000),) * 3)
    with pytest.raises(wr.TooLargeError):
        machine(points=10**6)
    with pytest.raises(wr.TooLargeError):
        wr.Arm.hidden(np.eye(60), np.eye(60), 0, 0, observe1=None, discount=0.9, points=60)
