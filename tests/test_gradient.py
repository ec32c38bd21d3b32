"""Derivatives of the index, in numpy and JAX. PyTorch's are in torch_checks.py."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import whittle_rs as wr
from exact import CLOSING, EPSILON, Exact, halves, rational
from gmpy2 import mpq
from helpers import close, not_indexable, random_parts, run_python
from jax.test_util import check_grads
from scipy import sparse
from whittle_rs import models

from zoo.families import patients
from zoo.horizon import dense
from zoo.specimens import FAMILIES, specimen

NAMES = ("P0", "P1", "r0", "r1", "q0", "q1", "discount")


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
    for step in (CLOSING, -CLOSING):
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


@pytest.mark.parametrize("place", range(len(FAMILIES)), ids=lambda k: FAMILIES[k].__name__)
def test_the_zoo_against_exact_quotients(place):
    for seed in range(place, 3 * len(FAMILIES), len(FAMILIES)):
        arm, random = specimen(seed, 6).arm, np.random.default_rng(seed)
        if arm.discount is None or arm.n_states > 7:
            continue
        inputs = inputs_of(arm)
        direction = direction_for(inputs, random) | {"discount": 0.0}
        arm, sides = wr.Arm(**inputs, normalize=True), quotients(inputs, direction)
        for k, weights in enumerate(np.eye(arm.n_states)):
            found, expected = wr.index_gradient(arm, weights), [side[k] for side in sides]
            alone = np.isclose(found.index, found.index[k], 1e-8, 0).sum() == 1
            if found.status == wr.Status.INDEXABLE and alone and None not in expected:
                size = sum(np.abs(getattr(found, name) * direction[name]).sum() for name in NAMES)
                assert np.isclose(
                    along(found, direction), expected, 0, 1e-6 * size + 1e-12
                ).any(), (seed, k)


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


def test_importing_loads_no_framework():
    assert run_python("import sys; print({'jax', 'torch'} & {*sys.modules})") == "set()\n"


def in_jax(P0, P1, r0, r1, q0, q1, discount):
    return wr.jax.whittle_index(P0, P1, r0, r1, q0=q0, q1=q1, discount=discount, normalize=True)


def test_jax_forward_reverse_jit_and_vmap():
    arrays, weights = random_parts(4, batch=3), np.arange(12.0).reshape(3, 4)
    inputs = arrays | {"P0": arrays["P0"][0], "q0": 0.2, "q1": np.full(4, 1.5), "discount": 0.8}
    expected = wr.index_gradient(wr.Arm(**inputs), weights)
    with jax.enable_x64():
        given = tuple(map(jnp.asarray, inputs.values()))
        check_grads(in_jax, given, order=1, eps=1e-6)
        total = jax.jit(jax.grad(lambda *x: (weights * in_jax(*x)).sum(), range(7)))
        for name, found in zip(NAMES, total(*given), strict=True):
            close(found, getattr(expected, name))
        each = (None, 0, 0, 0, None, None, None)
        close(jax.vmap(in_jax, each)(*given), expected.index)
        forward, back = (jax.vmap(way(in_jax, 1), each)(*given) for way in (jax.jacfwd, jax.jacrev))
        close(forward, back)
        close(np.einsum("ak,akij->aij", weights, forward), expected.P1)
        with pytest.raises(ValueError, match="callback"):
            jax.hessian(lambda x: in_jax(*given[:-1], x).sum())(0.8)


@pytest.mark.parametrize("dtype", [jnp.float32, jnp.bfloat16])
def test_jax_keeps_the_dtype_and_trains_past_an_arm_without_an_index(dtype):
    P0, P1, r0, r1 = (jnp.asarray(x, dtype) for x in not_indexable().values())

    def loss(r1):
        index = wr.jax.whittle_index(P0, P1, r0, r1, discount=jnp.array([0.5, 0.99], dtype))
        return jnp.sum(jnp.where(jnp.isnan(index), 0, index) ** 2), index

    found, index = jax.grad(loss, has_aux=True)(r1)
    assert found.dtype == index.dtype == dtype and jnp.isnan(index[1]).all()
    arm = wr.Arm(**not_indexable(), discount=0.5)
    close(
        np.asarray(found, float),
        wr.index_gradient(arm, 2 * wr.solve(arm).index).r1,
        1e-5 if dtype == jnp.float32 else 0.05,
    )
    with pytest.raises(wr.ModelError, match=r"r1 has shape \(2,\)"):
        wr.jax.whittle_index(P0, P1, r0, r1[:2], discount=0.5)
