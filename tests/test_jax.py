"""The index inside JAX. PyTorch's tests are in torch_checks.py."""

import os
import time

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import whittle_rs as wr
from helpers import close, not_indexable, random_parts, run_python, steep_ages
from jax.test_util import check_grads

from zoo.families import patients

NAMES = ("P0", "P1", "r0", "r1", "q0", "q1", "discount")
# Python 3.10 gets a JAX from before this was moved.
enable_x64 = (jax if hasattr(jax, "enable_x64") else jax.experimental).enable_x64


@pytest.fixture(params=["directly", "through Python"])
def route(request, monkeypatch):
    """The second is the one that a GPU takes."""
    if request.param != "directly":
        monkeypatch.setattr(jax.lax, "platform_dependent", lambda *x, cpu, default: default(*x))
    jax.clear_caches()
    yield
    jax.clear_caches()


def test_importing_loads_no_framework():
    assert run_python("import sys; print({'jax', 'torch'} & {*sys.modules})") == "set()\n"


def in_jax(P0, P1, r0, r1, q0, q1, discount):
    return wr.jax.whittle_index(P0, P1, r0, r1, q0=q0, q1=q1, discount=discount, normalize=True)


def test_jax_forward_reverse_jit_and_vmap(route):
    arrays, weights = random_parts(4, batch=3), np.arange(12.0).reshape(3, 4)
    inputs = arrays | {"P0": arrays["P0"][0], "q0": 0.2, "q1": np.full(4, 1.5), "discount": 0.8}
    expected = wr.index_gradient(wr.Arm(**inputs), weights)
    with enable_x64():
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
        # An input that is shared gets a gradient for each item, or their sum.
        by_item = jax.vmap(jax.grad(lambda *x: in_jax(*x)[0]), each)(*given)
        summed = jax.grad(lambda *x: jax.vmap(in_jax, each)(*x)[:, 0].sum())(*given)
        assert by_item.shape == (3, 4, 4)
        close(by_item.sum(0), summed)
        close(summed, wr.index_gradient(wr.Arm(**inputs), [1, 0, 0, 0]).P0)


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


@pytest.mark.parametrize("n", [1, 2, 7, 13, 24, 25, 70, 200])
def test_forwards_is_the_transpose_of_backwards(n):
    inputs = random_parts(n, batch=2) | {"q0": 0.2, "q1": np.full(n, 1.5), "discount": 0.8}
    random = np.random.default_rng(n)
    changes, weights = (
        [random.normal(size=np.shape(x)) for x in inputs.values()],
        random.random((2, n)),
    )
    back = wr.index_gradient(wr.Arm(**inputs), weights)
    with enable_x64():
        forward = np.asarray(jax.jvp(in_jax, list(inputs.values()), changes)[1])
    close(
        np.sum(weights * forward),
        sum(np.sum(getattr(back, name) * x) for name, x in zip(NAMES, changes, strict=True)),
    )


@pytest.mark.parametrize("outer", [jax.jacfwd, jax.jacrev])
@pytest.mark.parametrize("inner", [jax.jacfwd, jax.jacrev])
@pytest.mark.parametrize("wrap", [jax.jit, jax.checkpoint, lambda f: f])
def test_a_second_derivative_raises(outer, inner, wrap):
    def total(discount):
        return wr.jax.whittle_index(**random_parts(3), discount=discount).sum()

    with pytest.raises(ValueError, match="cannot be differentiated twice"):
        outer(wrap(inner(wrap(total))))(0.8)


def test_loops_and_the_weights_of_a_gradient_can_be_differentiated():
    arrays = random_parts(3)

    def index(r1):
        return wr.jax.whittle_index(**arrays | {"r1": r1}, discount=0.5)

    def twice(r1):
        return jax.lax.scan(lambda r1, _: (index(r1), None), r1, length=2)[0]

    r1 = jnp.asarray(arrays["r1"])
    first, second = jax.jacfwd(index)(r1), jax.jacfwd(index)(index(r1))
    close(jax.jacrev(twice)(r1), second @ first, 1e-5)
    close(jax.jacrev(lambda weights: jax.vjp(index, r1)[1](weights)[0])(r1), first.T, 1e-6)


@pytest.mark.parametrize("n", [30, 60, 100])
def test_float32_is_rounded_last(n):
    arm, slope = steep_ages(n)
    given = [jnp.asarray(x, jnp.float32) for x in (*arm.transitions, *arm.rewards)]
    for way in (jax.grad, jax.jacfwd):
        close(way(lambda x: wr.jax.whittle_index(*given, discount=x)[1])(0.875), slope, 1e-6)


def test_sums_over_arms_and_states_are_rounded_last():
    arrays = {name: x.astype(np.float32) for name, x in random_parts(3, batch=20_000).items()}
    arrays |= {"r0": np.float32(0.5), "discount": np.float32(0.5)}
    weights = np.resize(np.float32([1e4, -1e4]), (20_000, 3))
    found = jax.grad(lambda r0: jnp.vdot(weights, wr.jax.whittle_index(**arrays | {"r0": r0})))(0.5)
    close(found, wr.index_gradient(wr.Arm(**arrays), weights).r0, 1e-6)


@pytest.mark.parametrize("kind", [float, np.float64, lambda x: [x]])
def test_a_constant_is_not_rounded_to_float32(kind, route):
    # Resting stays put and earns more in the second state, so acting is worth 1 / (1 − discount).
    given = np.eye(2), np.array([[0.0, 1], [0, 1]]), [0.0, 1.0], [0.0, 1.0]
    index = jax.jit(lambda: wr.jax.whittle_index(*given, discount=kind(1 - 1e-8)))()
    assert index.dtype == jnp.float32
    close(index.ravel()[0], 1e8, 1e-6)


def test_subnormal_numbers_are_not_flushed():
    """Flushed, these rewards would all be 0."""
    arrays, tiny = random_parts(3) | {"q1": 2.0**-300, "discount": 0.9}, 2.0**-1026
    plain = arrays | {name: 1 + arrays[name] / 4 for name in ("r0", "r1")}
    with enable_x64():
        scaled = plain | {name: tiny * plain[name] for name in ("r0", "r1")}
        found = jax.jit(lambda x: wr.jax.whittle_index(**x))(scaled)
    close(np.asarray(found) / tiny / wr.whittle_index(**plain), np.ones(3))


@pytest.mark.skipif(not hasattr(jax, "shard_map"), reason="it came with JAX 0.6")
@pytest.mark.parametrize("through_python", [False, True])
def test_derivatives_across_devices_are_those_on_one(through_python):
    script = f"""
        import jax
        from jax.sharding import Mesh, PartitionSpec as S
        if {through_python}:
            jax.lax.platform_dependent = lambda *x, cpu, default: default(*x)
        arm = wr.models.random_arm(3, batch=(2, 4), seed=0)
        (P0, P1), r1 = np.float32(arm.transitions), np.float32(arm.rewards[1])
        shared, weight = P1[0, 0], np.float32(1.5)

        def total(weight, P0, P1, r1):
            return (weight * wr.jax.whittle_index(P0, P1, [0.0] * 3, r1, discount=0.8) ** 2).sum()

        mesh = Mesh(np.reshape(jax.devices(), (2, 2)), ("a", "b"))
        across = jax.shard_map(
            lambda *x: jax.lax.psum(total(*x), ("a", "b")),
            mesh=mesh, in_specs=(S(), S("a"), S(), S(None, "b")), out_specs=S(),
        )
        given = weight, P0[:, :1], shared, r1[:1]
        ways = [jax.grad(lambda x, f=f: f(*x)) for f in (total, jax.jit(across))]
        ways += [lambda x, f=f: jax.jvp(f, x, tuple(y**2 for y in x)) for f in (total, across)]
        for on_one, on_four in (ways[:2], ways[2:]):
            for expected, found in zip(on_one(given), on_four(given)):
                print(np.allclose(found, expected, 1e-4, 1e-5))
    """
    devices = os.environ | {"XLA_FLAGS": "--xla_force_host_platform_device_count=4"}
    assert run_python(script, env=devices).split() == ["True"] * 6


@pytest.mark.parametrize("dtype", [jnp.float16, jnp.bfloat16])
def test_rows_in_half_precision_may_miss_1_only_by_its_rounding(dtype):
    P = jax.nn.softmax(jax.random.normal(jax.random.key(0), (50, 40, 40), dtype))
    assert (wr.jax.whittle_index(P, P, 0.0, 1.0, discount=0.9) == 1).all()
    with pytest.raises(Exception, match=r"P0 row 0 sums to 1\.[01]"):
        wr.jax.whittle_index(1.1 * P, P, 0.0, 1.0, discount=0.9)


def test_an_average_arm_with_distinct_indices_and_no_gradient_is_nan_only_if_differentiated():
    """Every policy of a rested arm but the last has several closed classes."""
    P, r = random_parts(3)["P1"], np.array([0.2, 0.5, 0.9])
    assert wr.index_gradient(wr.Arm.rested(P, r, discount=1), 1).status == wr.Status.NO_GRADIENT

    def index(r):
        return wr.jax.whittle_index(np.eye(3), P, 0.0, r, discount=1.0)

    r = jnp.asarray(r)
    close(jax.jit(index)(r), wr.gittins_index(P, np.asarray(r), discount=1), 1e-6)
    assert np.isnan(jax.vjp(index, r)[0]).all() and np.isnan(jax.jvp(index, [r], [r])[0]).all()


@pytest.mark.usefixtures("route")
def test_under_status_a_bad_arm_is_nan_and_spoils_no_other():
    parts = {k: x.astype(np.float32) for k, x in random_parts(3, batch=5).items()}
    expected = wr.index_gradient(
        wr.Arm(**parts, discount=0.9), np.arange(5)[:, None] != 2 + np.zeros(3)
    )
    parts["P1"][2, 0] = [np.nan, -1, 7]

    def loss(parts, threads=1):
        index = wr.jax.whittle_index(**parts, discount=0.9, errors="status", threads=threads)
        return jnp.nansum(index), index

    slopes, index = jax.jit(jax.grad(loss, has_aux=True))(parts)
    assert np.isnan(index).any(axis=1).tolist() == [False, False, True, False, False]
    np.testing.assert_array_equal(loss(parts, None)[1], index)
    close(slopes["P1"], expected.P1, 1e-4)
    with pytest.raises(wr.ModelError, match="threads is 0"):
        loss(parts, 0)


def test_a_residue_and_a_traced_mask_of_0_and_1():
    P = [[0.9, 0.1, 1 - 0.9 - 0.1]] * 3
    index = jax.jit(lambda mask: wr.jax.whittle_index(P, P, 0.0, 1.0, discount=0.9, can_act=mask))
    close(index(jnp.array([1, 0, 1])), [1, -np.inf, 1])
    with pytest.raises(Exception, match=r"can_act\[1\] is 2"):
        index(jnp.array([1, 2, 1])).block_until_ready()


@pytest.mark.skipif(not hasattr(os, "sched_setaffinity"), reason="it pins the process to one core")
def test_an_input_that_is_still_being_computed_on_one_core_and_in_float64():
    script = """
        import os, signal
        os.sched_setaffinity(0, [min(os.sched_getaffinity(0))])
        signal.alarm(120)
        import jax, numpy as np
        enable_x64 = (jax if hasattr(jax, "enable_x64") else jax.experimental).enable_x64
        arm = wr.models.random_arm(5, batch=10_000, discount=0.8, seed=0)
        expected = wr.index_gradient(arm, 1.0).r1
        network = jax.jit(lambda W, r: r * (W @ W @ W)[0, 0])
        total = lambda P0, P1, r0, r1: wr.jax.whittle_index(P0, P1, r0, r1, discount=0.8).sum()
        slope = jax.jit(jax.grad(total, 3))
        for wide, tolerance in [(False, 1e-4), (True, 1e-10)] * 3:
            with enable_x64(wide):
                r1 = network(jax.numpy.eye(500), arm.rewards[1])
                found = np.asarray(slope(*arm.transitions, arm.rewards[0], r1))
            print(np.median(abs(found - expected)) < tolerance / 100)
    """
    assert run_python(script).split() == ["True"] * 6


def test_forbidden_actions(route):
    arrays, masks = (
        random_parts(4),
        {"can_act": np.arange(4) != 0, "can_rest": [True] * 3 + [False]},
    )
    arrays["P1"][0] = arrays["r0"][3] = np.nan
    expected = wr.index_gradient(wr.Arm(**arrays, **masks, discount=0.9), 1)

    def index(arrays, can_act):
        return wr.jax.whittle_index(
            **arrays, can_act=can_act, can_rest=masks["can_rest"], discount=0.9
        )

    close(jax.jit(index)(arrays, masks["can_act"]), expected.index, 1e-5)
    for name, found in jax.jit(jax.grad(lambda *x: index(*x).sum()))(
        arrays, masks["can_act"]
    ).items():
        close(found, getattr(expected, name), 1e-4)
    # The change of a forbidden row is NaN here, and is not read.
    change = jax.jvp(lambda x: index(x, masks["can_act"]), [arrays], [arrays])[1]
    close(change, np.nan_to_num(expected.index, posinf=0, neginf=0), 1e-4)


def test_an_arm_without_a_gradient_is_nan_and_an_empty_batch_is_empty():
    arm = patients(np.random.default_rng(1), 4, 1.0)
    assert wr.index_gradient(arm, 1).status == wr.Status.NO_GRADIENT

    def index(discount):
        return wr.jax.whittle_index(*arm.transitions, *arm.rewards, discount=discount)

    discounts = jnp.array([1.0, 0.5])
    assert np.isnan(jax.vjp(index, discounts)[0]).all(axis=1).tolist() == [True, False]
    slopes = jax.grad(lambda x: index(x).sum())
    assert (slopes(discounts) == 0).tolist() == [True, False]
    assert index(discounts[:0]).shape == (0, arm.n_states) and slopes(discounts[:0]).shape == (0,)


@pytest.mark.parametrize("wrap", [lambda f: f, jax.jit, lambda f: jax.jit(jax.grad(f))])
def test_a_bad_row_is_the_first_thing_read(wrap):
    arrays = random_parts(3, batch=(4, 3000))
    arrays["P1"][2, 2500, 1] = 0.5
    with pytest.raises(Exception, match="sums to") as caught:
        jax.block_until_ready(wrap(lambda x: wr.jax.whittle_index(**x, discount=0.9).sum())(arrays))
    first, *others = str(caught.value).splitlines()
    assert first.endswith(
        "arm [2, 2500]: P1 row 1 sums to 1.5; each row must sum to 1 (normalize=True rescales rows)"
    )
    assert len(others) <= 1


@pytest.mark.parametrize("wrap", [lambda f: f, jax.grad])
def test_outside_jit_a_bad_row_is_reported_by_the_call_itself(wrap):
    arrays = random_parts(3, batch=(4, 3000))
    arrays["P1"][2, 2500, 1] = 0.5

    def ignoring_the_result(x):
        wr.jax.whittle_index(**x, discount=0.9)
        return 0.0

    with pytest.raises(Exception, match="sums to"):
        wrap(ignoring_the_result)(arrays)


@pytest.mark.parametrize("wrap", [jax.vmap, jax.jit])
def test_a_bad_row_never_leaves_numbers_even_if_jax_loses_the_error(wrap):
    arrays = random_parts(3, batch=(4, 3000))
    arrays["P1"][2, 2500, 1] = 0.5
    solve = wrap(lambda x: wr.jax.whittle_index(**x, discount=0.9))
    try:
        index = solve(arrays)
        # JAX 0.4 loses an error that comes before the result is first used.
        time.sleep(0.3)
        outcome = "nan" if np.isnan(jax.block_until_ready(index + 1)).all() else "numbers"
    except Exception as error:
        outcome = str(error)
    assert outcome == "nan" or "sums to" in outcome


def test_an_argument_of_the_wrong_kind_is_named():
    for change, message in [
        ({"can_act": jnp.arange(3)}, "can_act has dtype int32"),
        ({"r0": jnp.ones(3) * 1j}, "r0 has dtype complex64"),
        ({"r0": "1"}, "r0"),
        ({"can_rest": [True, False]}, r"can_rest has shape \(2,\)"),
    ]:
        with pytest.raises(wr.ModelError, match=message):
            wr.jax.whittle_index(**random_parts(3) | change, discount=0.9)
