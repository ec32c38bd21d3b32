"""`exact`, against every joint state and action written out."""

import pickle
import warnings

import numpy as np
import pytest
import whittle_rs as wr
from exact import halves
from helpers import close, random_parts
from whittle_rs import models

from zoo.joint import Joint, by_priorities, over_a_horizon
from zoo.specimens import FAMILIES, specimen

pytestmark = pytest.mark.filterwarnings(
    "error",
    "ignore:in some joint states",
    "ignore:arms is a list",
    "ignore:the policy's priorities",
)


def agrees(found, expected, size=1.0):
    """Its error is a true bound, and a close one. The oracle has an error of its own."""
    size = max(abs(expected), size)
    return abs(found.value - expected) <= found.error + 1e-9 * size and found.error <= 1e-8 * size


def system(seed):
    """A few kinds of arm with their copies, a budget, and whether it may be left unspent."""
    random = np.random.default_rng(seed)
    clock = [{"discount": 0.8}, {"discount": 1.0}, {"rate": 0.3}, {"rate": 0.0}][seed % 4]
    is_plain = seed % 3 == 0

    def arm():
        actions, n = 2 if is_plain else random.integers(2, 4), random.integers(1, 4)
        P = random.dirichlet(np.full(n, 0.5), (actions, n)) * 0.9 + 0.1 / n
        if "rate" in clock:
            P *= (1 - np.eye(n)) * random.uniform(0.2, 5, (actions, n, 1))
            P -= np.eye(n) * P.sum(axis=-1, keepdims=True)
        r = random.normal(size=(actions, n))
        if is_plain:
            return (wr.Arm if "discount" in clock else wr.Arm.continuous)(*P, *r, **clock)
        q = random.choice([0, 0.5, 1, 1.3], (actions, n)).cumsum(axis=0)
        allowed = (random.random(q.shape) > 0.2) | (np.arange(actions) == random.integers(actions))[
            :, None
        ]
        return wr.MultiActionArm(P, r, q - q[0] * (seed % 2), allowed=allowed, **clock)

    copies = [[4], [1, 1, 1], [2, 2], [1, 3], [1, 2, 1]][seed % 5]
    budget = random.integers(4) if is_plain else random.choice([0.5, 1, 2, 2.3, 4])
    return [arm() for _ in copies], copies, budget, bool(random.integers(2))


def written_out(kinds, copies):
    return [arm for arm, count in zip(kinds, copies, strict=True) for _ in range(count)]


@pytest.mark.parametrize("seed", range(120))
def test_the_optimum_and_the_actions_that_earn_it(seed):
    kinds, copies, budget, at_most = system(seed)
    arms = written_out(kinds, copies)
    found, joint = (
        wr.exact(kinds, budget, copies=copies, at_most=at_most),
        Joint(arms, budget, at_most),
    )
    assert agrees(found, joint.endless())
    initial = [k % arm.n_states for k, arm in enumerate(arms)]
    mixed = np.random.default_rng(seed).permutation(len(arms))
    listed = wr.exact(
        [arms[k] for k in mixed], budget, initial=[{initial[k]: 1} for k in mixed], at_most=at_most
    )
    assert agrees(listed, joint.endless(initial))
    assert agrees(found, joint.following(found.actions).endless())


@pytest.mark.parametrize("seed", range(40))
def test_a_last_arm_whose_states_go_side_by_side(seed):
    """That is the largest arm without copies, here with long, short and forbidden rows."""
    random, n = np.random.default_rng(seed), [4, 7, 17, 41][seed % 4]
    P = np.eye(n)[random.integers(n, size=(3, n, 1 + seed % 3))].mean(axis=2)
    q = np.array([0, 1, 2])[:, None] * random.choice([1, 1.5][: 1 + seed % 2], n)
    allowed = (random.random((3, n)) > 0.2 * (seed % 5 == 0)) | (np.arange(3) == 1)[:, None]
    last = wr.MultiActionArm(P, random.normal(size=(3, n)), q, allowed=allowed, discount=0.8)
    other, at_most = wr.Arm(**random_parts(2, seed=seed), discount=0.8), seed % 7 < 3
    found = wr.exact([last, other], 2, copies=[1, 2], at_most=at_most)
    joint = Joint([last, other, other], 2, at_most)
    assert agrees(found, joint.endless())
    assert agrees(found, joint.following(found.actions).endless())


@pytest.mark.parametrize("seed", range(120))
def test_the_value_of_a_ranking_whose_states_may_tie(seed):
    kinds, copies, budget, at_most = system(seed)
    random = np.random.default_rng(seed)
    tables = [
        random.integers(-1, 3 if seed % 2 else 999, wr.solve(arm).index.shape) for arm in kinds
    ]
    found = wr.exact(kinds, budget, copies=copies, at_most=at_most, policy=tables)
    arms = written_out(kinds, copies)
    ranking = by_priorities(arms, written_out(tables, copies), budget, at_most)
    assert agrees(found, Joint(arms, budget).following(ranking).endless())
    assert agrees(found, Joint(arms, budget).following(found.actions).endless())


@pytest.mark.parametrize("seed", range(40))
def test_a_horizon_with_data_and_budgets_by_step(seed):
    random, steps, at_most = np.random.default_rng(seed), 1 + seed % 5, seed % 3 == 0
    discounts = random.choice([1.0, 0.5], steps) if seed % 2 else np.ones(steps)

    def changing(n):
        return [
            wr.Arm(
                *halves(random, 2, n, n),
                *random.integers(4, size=(2, n)),
                discount=x,
                can_act=random.random(n) > 0.2,
            )
            for x in discounts
        ]

    kinds, budgets, terminal = (
        [changing(2), changing(3)],
        random.integers(4, size=steps),
        [[0, 2], [1, 0, 3]],
    )
    options = {"copies": [2, 2], "terminal": [np.array(x) for x in terminal], "at_most": at_most}
    found = wr.exact([wr.ByStep(x) for x in kinds], budgets, **options)
    joints = [
        Joint(written_out(now, [2, 2]), x, at_most) for *now, x in zip(*kinds, budgets, strict=True)
    ]
    expected = over_a_horizon(joints, written_out(terminal, [2, 2]))
    assert agrees(found, expected)
    followed = [
        x.following(lambda states, t=t: found.actions(states, t)) for t, x in enumerate(joints)
    ]
    close(over_a_horizon(followed, written_out(terminal, [2, 2])), expected)


@pytest.mark.parametrize("place", range(len(FAMILIES)), ids=lambda k: FAMILIES[k].__name__)
def test_the_zoo_agrees_with_plain_value_iteration(place):
    for seed in range(place, 4 * len(FAMILIES), len(FAMILIES)):
        arm = specimen(seed, 7, (0.9, 1.0)).arm
        if arm.n_states > 12:
            continue
        copies, at_most = 3 if arm.n_states < 8 and arm.discount == 0.9 else 2, seed % 2 == 0
        joint = Joint([arm] * copies, 1, at_most)
        size = np.median(np.abs(joint.rewards)) + 1
        if arm.discount is not None:
            found = wr.exact(arm, 1, copies=copies, at_most=at_most, horizon=9)
            expected = over_a_horizon([joint] * 9, [np.zeros(arm.n_states)] * copies)
            assert abs(found.value - expected) <= found.error + 1e-13 * abs(expected), seed
        # HiGHS is no oracle for very rare moves, or for amounts that differ hugely.
        moves = np.abs(joint.moves[joint.moves != 0])
        is_tame = moves.min() > 1e-6 * moves.max() and np.abs(joint.rewards).max() < 1e4
        if arm.discount == 0.9 or is_tame:
            with warnings.catch_warnings(record=True) as said:
                warnings.simplefilter("always")
                found = wr.exact(arm, 1, copies=copies, at_most=at_most)
            expected = joint.endless()
            assert abs(found.value - expected) <= found.error + 1e-7 * max(size, abs(expected)), (
                seed
            )
            is_loose = found.error > 1e-5 * max(size, abs(expected))
            assert not is_loose or any("proven only" in str(x.message) for x in said), seed


@pytest.mark.parametrize("seed", range(60))
def test_the_bound_is_above_the_optimum_and_that_above_each_simulated_policy(seed):
    kinds, copies, budget, _ = system(seed)
    is_plain = seed % 3 == 0
    options = {"copies": copies, "at_most": not is_plain or seed % 2 == 0}
    budget = budget if is_plain else 4 + budget
    length = {"horizon": 400, "burn_in": 50} if seed % 2 else {}
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        warnings.filterwarnings("ignore", "the policy's priorities|no rule")
        try:
            best = wr.exact(kinds, budget, **options)
        except wr.WhittleWarning:
            return
        bound = wr.relaxation(kinds, budget, **options)
        assert best.value <= bound.value + 1e-7
        indexable = all(x.indexable for x in wr.solve(kinds))
        for policy in ["myopic", "lookahead", bound, *["whittle"] * indexable]:
            value = wr.exact(kinds, budget, policy=policy, **options)
            run = wr.simulate(
                kinds, budget, policy=policy, runs=150, seed=seed, **options, **length
            )
            assert value.value <= best.value + 1e-7
            assert abs((run - value).mean) <= 4.5 * run.stderr + 1e-5 * abs(value.value) + 1e-9
        run = wr.simulate(
            kinds,
            budget,
            policy=lambda t, x: best.actions(x),
            runs=30,
            seed=seed,
            **options,
            **length,
        )
        assert abs((run - best).mean) <= 5 * run.stderr + 1e-5 * abs(best.value) + 1e-9


def test_many_copies_are_counted_and_come_near_the_bound():
    arm = wr.Arm(**random_parts(3), discount=1)
    gaps = [
        wr.relaxation(arm, 0.4).value - wr.exact(arm, 2 * k, copies=5 * k).value / (5 * k)
        for k in (1, 3, 8)
    ]
    assert gaps[0] > gaps[1] > gaps[2] > 0
    assert wr.exact([arm] * 40, 16)._actions.shape == (1, 41 * 42 // 2, 40)


def test_a_periodic_system_by_hand():
    """Serving three ages in turn keeps them at 1, 2 and 3."""
    found = wr.exact(models.age_of_information(6, discount=1), 1, copies=3)
    assert abs(found.value + 6) <= found.error < 1e-8
    assert found.actions([0, 2, 1]).tolist() == [0, 1, 0]


def test_a_gain_that_depends_on_the_start_is_found_and_said_to_be_unproven():
    stuck = wr.Arm(np.eye(2), np.eye(2), [0, 1], [0.5, 2], discount=1)
    with pytest.warns(wr.WhittleWarning, match="proven only within"):
        found = wr.exact(stuck, 1, copies=2)
    close(found.value, (0.5 + 2 + 2 + 3) / 4)
    assert agrees(wr.exact(stuck, 1, copies=2, initial=1), 3)


def test_random_arms_with_closed_classes_get_the_multichain_optimum():
    for seed in range(16):
        random = np.random.default_rng(seed)
        P = halves(random, 2, 5, 5)
        P[:, :2] = np.eye(5)[:2]
        arm = wr.Arm(*P, *random.normal(size=(2, 5)), discount=1)
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "the arms forget their start")
            found = wr.exact(arm, 1, copies=2)
        close(found.value, Joint([arm] * 2, 1).endless(), 1e-7)


def test_a_change_that_pays_only_after_thousands_of_steps_is_found():
    arm = wr.Arm(np.eye(2), [[0, 1], [1, 0]], [0, 0.001], [-20, -20], discount=1)
    assert agrees(wr.exact(arm, 1, copies=2, at_most=True), 0.002, 0.01)


def test_a_budget_that_cannot_be_spent_is_warned_of():
    arm = wr.Arm([[1.0]], [[1.0]], 0, -1, q1=2, discount=0.5)
    with pytest.warns(wr.WhittleWarning, match="cannot keep to the budget"):
        close(wr.exact(arm, 3, copies=2).value, -2)


def test_threads_change_no_bit_and_a_result_pickles():
    arms = models.machine_repair(9, discount=0.9, wear=np.linspace(0.2, 0.6, 4))
    one, two = (wr.exact(arms, 2, threads=k) for k in (1, 2))
    assert (one.value, one.error) == (two.value, two.error)
    states = np.random.default_rng(0).integers(9, size=(500, 4))
    assert np.array_equal(one.actions(states), pickle.loads(pickle.dumps(two)).actions(states))
    assert repr(one).startswith("Exact(value=") and "error" in one._repr_html_()


def test_states_go_by_label():
    arm = wr.Arm.from_function(
        ["up", "down"],
        lambda x, a: {"up" if a else "down": 1},
        cost=lambda x, a: (x == "down") * (1 - a),
        discount=0.9,
    )
    found = wr.exact(arm, 1, copies=2, horizon=3)
    assert found.actions(["up", "down"], step=2).tolist() == [0, 1]
    assert found.actions([[1, 0], [0, 1]], step=2).tolist() == [[1, 0], [0, 1]]
    for call, message in [
        (lambda: found.actions(["up", "left"]), r"states\[1\] is 'left'"),
        (lambda: found.actions(["up"]), "each of the 2 arms"),
        (lambda: found.actions(np.array([[0, 2]])), r"states\[0, 1\] is 2"),
        (lambda: found.actions(["up", "up"], 3), "step is 3"),
    ]:
        with pytest.raises(wr.ModelError, match=message):
            call()


@pytest.mark.parametrize(
    ("arms", "budget", "copies", "size"),
    [
        (models.random_arm(10, batch=30), 3, 1, r"about 1\.0e30 joint states"),
        (models.random_arm(2, batch=10**5), 3, 1, r"e30102 joint states"),
        (models.random_arm(2, batch=22), 11, 1, "4,194,304 joint states, whose actions would take"),
        (models.random_arm(1), 3, 10**9, "1,000,000,000 copies"),
        (models.random_arm(5), 3, 10**6, r"4\.2e22 joint states"),
    ],
)
def test_too_many_are_refused_with_their_size_and_what_to_call(arms, budget, copies, size):
    with pytest.raises(wr.TooLargeError, match=f"{size}.*relaxation.*simulate"):
        wr.exact(arms, budget, copies=copies, timeout=20)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"policy": "random"}, 'it must be "optimal" or a ranking'),
        ({"policy": "replan"}, 'it must be "optimal" or a ranking'),
        ({"policy": "best"}, "policy is 'best'"),
        ({"budget": 3}, "budget is 3"),
        ({"terminal": 1.0}, "terminal needs a horizon"),
        ({"horizon": 0}, "horizon is 0"),
        ({"arms": wr.Arm.continuous([[0]], [[0]], 0, 1, rate=1), "horizon": 2}, "discrete time"),
        ({"arms": models.job([1, 2], [0.5, 0.5])}, "durations"),
    ],
)
def test_bad_input_is_named(change, message):
    with pytest.raises(wr.ModelError, match=message):
        wr.exact(**{"arms": models.random_arm(2), "budget": 1, "copies": 2} | change)


def test_progress_is_reported_and_may_stop_it():
    seen = []
    wr.exact(models.random_arm(2), 1, copies=2, horizon=7, progress=lambda *x: seen.append(x))
    assert seen[-1] == (7, 7)
    with pytest.raises(ZeroDivisionError):
        wr.exact(
            models.random_arm(10, batch=6), 3, progress=lambda done, total: 1 / (done == total)
        )
