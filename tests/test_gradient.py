"""`index_gradient`, against exact difference quotients and finite differences."""

import numpy as np
import pytest
import whittle_rs as wr
from exact import EPSILON, Exact, halves, rational
from gmpy2 import mpq
from helpers import close, not_indexable, random_parts, steep_ages
from scipy import sparse
from whittle_rs import models

from zoo.families import patients
from zoo.horizon import dense
from zoo.methods import gradient_uses
from zoo.specimens import DISCOUNTS, FAMILIES, specimen

NAMES = ("P0", "P1", "r0", "r1", "q0", "q1", "discount")
# Of a difference quotient. It is far above the distance of the discount from 1, in the limit.
STEP = mpq(1, 2**90)


def inputs_of(arm):
    P, r, q, _ = dense(arm)
    return dict(zip(NAMES, (*P, *r, *q, np.array(arm.discount, float)), strict=True))


def direction_for(inputs, random):
    """It moves only entries that are not zero, and lowers the discount."""
    moves = {name: x * random.normal(size=np.shape(x)) for name, x in inputs.items()}
    return moves | {
        "discount": -abs(moves["discount"]) * (1 - inputs["discount"] + 1e-3),
        "q0": 0 * moves["q0"],
    }


def along(found, direction):
    return sum(np.sum(getattr(found, name) * direction[name]) for name in NAMES)


def exact_index(inputs, direction, step):
    moved = {name: rational(x) + step * rational(direction[name]) for name, x in inputs.items()}
    P, limit = np.array([moved["P0"], moved["P1"]]), inputs["discount"] == 1
    psi = P / P.sum(axis=-1, keepdims=True) * (moved["discount"] - EPSILON * bool(limit))
    earned = np.array([[moved["r0"], moved["q0"]], [moved["r1"], moved["q1"]]]).transpose(0, 2, 1)
    index = np.full(len(P[0]), None)
    for high, signs in Exact(psi, earned).ranges():
        index[[sign > 0 and old is None for sign, old in zip(signs, index, strict=True)]] = high
    return index


def quotients(inputs, direction):
    """Exact one-sided difference quotients of each index, forward and back; None where it jumps."""
    here, sides = exact_index(inputs, direction, 0), []
    for step in (STEP, -STEP):
        moved = exact_index(inputs, direction, step)
        finite = [
            a is not None and b is not None and abs(a) < 1e9 and abs(a - b) < mpq(1, 10**9)
            for a, b in zip(here, moved, strict=True)
        ]
        sides.append(
            [float((moved[k] - here[k]) / step) if x else None for k, x in enumerate(finite)]
        )
    return sides


@pytest.mark.parametrize("discount", [0.0, 0.5, 0.99, 1 - 1e-7, 1.0])
@pytest.mark.parametrize("style", ["dense", "sparse", "ties"])
def test_exact_difference_quotients(discount, style):
    random, checked = np.random.default_rng(len(style)), 0
    for _ in range(40):
        n = random.integers(1, 5)
        P, r = halves(random, 2, n, n), random.integers(3, size=(2, n)) + 1.0
        if style != "ties":
            P, r = (P + (style == "dense")) * random.random((2, n, n)), random.random((2, n))
        arm = wr.Arm(
            *P, *r, q0=0.25, q1=random.integers(1, 3, n), discount=discount, normalize=True
        )
        inputs = inputs_of(arm)
        direction = direction_for(inputs, random) | ({"discount": 0.0} if discount == 1 else {})
        arm, sides = wr.Arm(**inputs, normalize=True), None
        for k, weights in enumerate(np.eye(n)):
            found = wr.index_gradient(arm, weights)
            if found.status != wr.Status.INDEXABLE:
                assert along(found, direction) == 0
                assert found.status != wr.Status.NO_GRADIENT or discount == 1 or style == "ties"
                break
            sides = sides or quotients(inputs, direction)
            tied = np.isclose(found.index, found.index[k], 1e-12, 1e-12).sum()
            expected = [side[k] for side in sides] if np.isfinite(found.index[k]) else [0.0]
            # Three or more that tie may be in an order that neither side has.
            if tied < 3 and None not in expected:
                assert np.isclose(along(found, direction), expected, 1e-6, 1e-7).any()
                checked += 1
    assert checked > 20


def differences(inputs, direction, weights, step=1e-5):
    def total(step):
        moved = {name: x + step * direction[name] for name, x in inputs.items()}
        return np.sum(weights * wr.whittle_index(**moved, normalize=True))

    return (4 * total(step) - total(2 * step) - 3 * total(0)) / (2 * step)


@pytest.mark.parametrize("n", [7, 8, 9, 16, 17, 23, 24, 25, 48, 49, 240, 241, 256, 257, 530])
@pytest.mark.parametrize("discount", [0.9, 1.0])
def test_finite_differences_at_each_block_edge(n, discount):
    random, inputs = (
        np.random.default_rng(n),
        inputs_of(wr.Arm(**random_parts(n), discount=discount)),
    )
    weights, direction = random.normal(size=n), direction_for(inputs, random)
    found = wr.index_gradient(wr.Arm(**inputs), weights)
    close(along(found, direction), differences(inputs, direction, weights, 1e-7), 2e-5)
    close((found.P1 * inputs["P1"]).sum(axis=1), np.zeros(n))


@pytest.mark.parametrize("discount", [0.9, 0.9999, 1.0])
@pytest.mark.parametrize("name", ["repair", "queue", "age", "patient"])
def test_structured_arms(name, discount):
    arm = {
        "repair": lambda: models.machine_repair(30, discount=discount),
        "queue": lambda: models.admission_control(
            12, load=0.8, cost=np.arange(12) ** 3, discount=discount
        ),
        "age": lambda: models.age_of_information(40, success=0.7, discount=discount),
        "patient": lambda: patients(np.random.default_rng(1), 4, discount),
    }[name]()
    random, inputs = np.random.default_rng(0), inputs_of(arm)
    index = wr.solve(arm).index
    weights = random.random(index.size) * (np.isclose(index[:, None], index, 1e-4).sum(axis=1) == 1)
    found, direction = wr.index_gradient(wr.Arm(**inputs), weights), direction_for(inputs, random)
    if discount == 1 and found.status == wr.Status.NO_GRADIENT:
        assert (
            name == "patient"
            and np.array_equal(found.index, index)
            and along(found, direction) == 0
        )
    else:
        assert found.status == wr.Status.INDEXABLE
        close(along(found, direction), differences(inputs, direction, weights, 1e-7), 1e-3)


def in_steps(arm):
    """The inputs of an arm of the zoo. One in continuous time is uniformised."""
    if arm.discount is not None:
        return inputs_of(arm)
    Q, r, q, _ = dense(arm)
    fastest = 2 * np.abs(Q).max()
    P = np.eye(arm.n_states) + Q / fastest
    return dict(zip(NAMES, (*P, *r, *q, np.array(fastest / (fastest + arm.rate))), strict=True))


def compare_exactly(inputs, random):
    """Returns how many indices were compared: those that are finite and tied with no other."""
    direction = direction_for(inputs, random) | (
        {"discount": 0.0} if inputs["discount"] == 1 else {}
    )
    arm, compared = wr.Arm(**inputs, normalize=True), 0
    sides = quotients(inputs, direction)
    for k, weights in enumerate(np.eye(arm.n_states)):
        found, expected = wr.index_gradient(arm, weights), [side[k] for side in sides]
        assert found.status != wr.Status.NO_GRADIENT or arm.discount == 1
        alone = np.isclose(found.index, found.index[k], 1e-8, 0).sum() == 1
        if found.status == wr.Status.INDEXABLE and alone and None not in expected:
            size = sum(np.abs(getattr(found, name) * direction[name]).sum() for name in NAMES)
            assert np.isclose(along(found, direction), expected, 0, 1e-6 * size + 1e-12).any(), k
            compared += 1
    return compared


@pytest.mark.parametrize("place", range(len(FAMILIES)), ids=lambda k: FAMILIES[k].__name__)
def test_the_zoo_against_exact_quotients(place):
    random, compared = np.random.default_rng(place), 0
    for discount in DISCOUNTS:
        arms = [
            specimen(seed, 6, (discount,)).arm
            for seed in range(place, 12 * len(FAMILIES), len(FAMILIES))
        ]
        arm = min(arms, key=lambda x: (wr.solve(x).status != wr.Status.INDEXABLE, x.n_states))
        inputs = in_steps(arm)
        # In some families every state is tied with another, until their rewards differ a little.
        untied = inputs | {"r1": inputs["r1"] + 1e-3 * random.random(arm.n_states)}
        compared += compare_exactly(inputs, random) or compare_exactly(untied, random)
    assert compared >= 3


@pytest.mark.parametrize("place", range(len(FAMILIES)), ids=lambda k: FAMILIES[k].__name__)
def test_every_discounted_arm_of_the_zoo_with_an_index_has_its_gradient(place):
    statuses = [
        wr.index_gradient(
            wr.Arm(**in_steps(specimen(seed, 40, (0.9, 0.999)).arm), normalize=True), 1.0
        ).status
        for seed in range(place, 12 * len(FAMILIES), len(FAMILIES))
    ]
    assert wr.Status.INDEXABLE in statuses and wr.Status.NO_GRADIENT not in statuses


@pytest.mark.parametrize("n", [2, 3, 5])
def test_an_index_of_exactly_zero_has_its_gradient_in_lanes(n):
    """Acting changes nothing in state 0."""
    arrays = random_parts(n, batch=500) | {"r0": np.arange(n), "r1": np.arange(n), "discount": 0.5}
    arrays["P1"][:, 0] = arrays["P0"][:, 0]
    arms = wr.Arm(**arrays)
    found = wr.index_gradient(arms, np.eye(n)[0])
    assert not found.status.any() and gradient_uses(arms) == {"lanes": 500}
    # The marginal resource there is 1, and only the state's own rewards count.
    close(found.r1, 500 * np.eye(n)[0])


@pytest.mark.parametrize(
    "arm",
    [
        models.service_control(30, load=0.8, discount=0.9),
        models.service_control(300, load=0.8, discount=0.9),
        models.deadline_scheduling(discount=0.9),
        models.deadline_scheduling(20, 15, discount=0.99),
        models.age_of_information(300, success=0.7, discount=1.0),
    ],
    ids=repr,
)
def test_textbook_arms_have_their_gradients_in_float64(arm):
    assert gradient_uses(arm) == {"gradient": 1}
    # Rewards that are all scaled scale the index, whichever order its ties are in.
    found = wr.index_gradient(arm, weights := np.random.default_rng(0).random(arm.n_states))
    close(
        np.sum(found.r0 * arm.rewards[0] + found.r1 * arm.rewards[1]), weights @ found.index, 1e-8
    )


def test_many_ties_are_put_in_an_order_that_has_a_gradient():
    """Finite indices are 0, and many states have a negative marginal resource until others act."""
    random, n = np.random.default_rng(0), 40
    P = np.eye(n)[random.integers(n, size=(2, 30, n))]
    q1 = 10 ** random.uniform(-1, 1, (30, n))
    found = wr.index_gradient(wr.Arm(*P, 0.0, 0 * q1, q1=q1, discount=0.95), 1.0)
    assert not found.status.any()
    # Paying 1 for each unit of the resource adds 1 to every finite index.
    close((found.r1 * q1).sum(axis=1), np.isfinite(found.index).sum(axis=1), 1e-8)


@pytest.mark.parametrize("n", [20, 40, 60, 150])
def test_a_small_index_beside_huge_costs_has_its_own_digits(n):
    arm, slope = steep_ages(n)
    close(wr.index_gradient(arm, np.eye(n)[1]).discount, slope, 1e-6)


@pytest.mark.parametrize("huge", [1e8, 1e13, 2e16])
@pytest.mark.parametrize("name", ["r0", "r1", "q1"])
def test_a_huge_amount_in_one_state_does_not_blur_the_others(huge, name):
    compared = 0
    for seed in range(4):
        inputs = inputs_of(models.service_control(5, load=0.5 + 0.2 * seed, discount=0.9))
        inputs["r1"] = inputs["r1"] - seed
        inputs[name][1 + seed] = huge if name == "q1" else -huge
        compared += compare_exactly(inputs, np.random.default_rng(seed))
    assert compared >= 4


@pytest.mark.parametrize("n", [4, 30])
@pytest.mark.parametrize(("unit", "offset"), [(2.0**-900, 0), (2.0**900, 0), (1.0, 2.0**40)])
def test_the_unit_and_the_origin_of_rewards_do_not_matter(n, unit, offset):
    P0, P1, *rewards = random_parts(n).values()
    rewards = np.round(np.array(rewards) * 1024) / 1024
    plain, moved = (
        wr.index_gradient(wr.Arm(P0, P1, *r, discount=0.9), 1.0)
        for r in (rewards, unit * rewards + offset)
    )
    close(moved.r0, plain.r0)
    for name in ("P0", "q1", "discount"):
        close(getattr(moved, name) / unit, getattr(plain, name))


def test_broadcast_inputs_get_sums_whatever_the_threads():
    random, arrays = np.random.default_rng(0), random_parts(3, batch=(5, 2000))
    arrays |= {
        "P0": arrays["P0"][0, 0],
        "P1": arrays["P1"][:, :1],
        "r0": 0.1,
        "discount": random.uniform(0.3, 0.6, 2000),
        "q1": np.ones(3),
    }
    arm, weights = wr.Arm(**arrays), random.random((5, 2000, 3))
    found, full = (
        wr.index_gradient(arm, weights),
        wr.index_gradient(
            wr.Arm(**inputs_of(arm) | {"discount": arrays["discount"] + np.zeros((5, 1))}), weights
        ),
    )
    for name, axes in {
        "P0": (0, 1),
        "P1": 1,
        "r0": None,
        "r1": (),
        "q0": None,
        "q1": (0, 1),
        "discount": 0,
    }.items():
        close(
            getattr(found, name),
            getattr(full, name).sum(axes).reshape(np.shape(arrays.get(name, 0))),
        )
    assert np.array_equal(wr.index_gradient(arm, weights, threads=1).P0, found.P0)


def test_arms_without_an_index_forbidden_actions_and_other_storage():
    arms = wr.Arm(**not_indexable(), discount=[0.5, 0.99])
    found = wr.index_gradient(arms, [[1, 2, 3], [np.nan] * 3])
    assert np.isnan(found.index[1]).all() and found.discount[1] == 0
    close(found.P0, wr.index_gradient(wr.Arm(**not_indexable(), discount=0.5), [1, 2, 3]).P0)
    with pytest.raises(wr.ModelError, match=r"weights\[0, 0\] is nan"):
        wr.index_gradient(arms, np.nan)
    with pytest.raises(wr.ModelError, match=r"weights has shape \(3, 3\)"):
        wr.index_gradient(arms, np.eye(3))
    with pytest.raises(wr.ModelError, match="discrete time"):
        wr.index_gradient(models.job([1, 2], [0.5, 0.5]), 1)
    assert wr.index_gradient(models.random_arm(3, batch=0), 1).P0.shape == (0, 3, 3)

    arrays, masks = random_parts(4), {"can_act": np.arange(4) != 0, "can_rest": np.arange(4) != 3}
    arrays["P1"][0] = arrays["r0"][3] = np.nan
    found = wr.index_gradient(wr.Arm(**arrays, **masks, discount=0.9), 1)
    moved = wr.whittle_index(
        **arrays | {"r1": arrays["r1"] + 1e-6 * (np.arange(4) == 3)}, **masks, discount=0.9
    )
    close(found.r1[3], (moved[1:3] - found.index[1:3]).sum() / 1e-6, 1e-6)
    assert not found.P1[0].any() and found.r0[3] == 0

    _, P, _, r = random_parts(4).values()
    rested = wr.index_gradient(wr.Arm.rested(sparse.csr_array(P), r, discount=0.9), 1)
    close(rested.P1, wr.index_gradient(wr.Arm(np.eye(4), P, 0.0, r, discount=0.9), 1).P1)
    assert rested.P0 is None
