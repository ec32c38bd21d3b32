"""PyTorch's function. `make test-torch` runs these."""

import tracemalloc

import numpy as np
import pytest
import torch
import whittle_rs as wr
import whittle_rs.torch
from helpers import close, not_indexable, random_parts, steep_ages
from manual import run_examples

needs_later_tracing = pytest.mark.skipif(
    torch.__version__ < (2, 3), reason="PyTorch 2.2 cannot trace constants or nest fake tensors"
)


def in_torch(P0, P1, r0, r1, q0, q1, discount):
    return wr.torch.whittle_index(P0, P1, r0, r1, q0=q0, q1=q1, discount=discount, normalize=True)


@pytest.mark.parametrize(("n", "batch"), [(1, ()), (4, ()), (3, (2, 2))])
def test_gradcheck(n, batch):
    arrays = random_parts(n, batch=batch)
    inputs = arrays | {
        "P0": random_parts(n, 5)["P0"],
        "q0": 0.2,
        "q1": np.full(n, 1.5),
        "discount": 0.8,
    }
    given = [torch.tensor(x, dtype=torch.float64, requires_grad=True) for x in inputs.values()]
    assert torch.autograd.gradcheck(in_torch, given, check_forward_ad=True, check_batched_grad=True)
    close(in_torch(*given).detach().numpy(), wr.whittle_index(**inputs))


@pytest.mark.parametrize("dtype", [torch.float32, torch.bfloat16])
def test_the_dtype_is_kept_and_an_arm_without_an_index_adds_nothing(dtype):
    P0, P1, _, r1 = (
        torch.tensor(x, dtype=dtype, requires_grad=True) for x in not_indexable().values()
    )
    index = wr.torch.whittle_index(P0, P1, 0.0, r1, discount=[0.5, 0.99])
    (index**2).sum().backward()
    assert (
        index.dtype == r1.grad.dtype == dtype
        and index.device == r1.device
        and index[1].isnan().all()
    )
    arm = wr.Arm(**not_indexable(), discount=0.5)
    expected = wr.index_gradient(arm, 2 * wr.solve(arm).index)
    close(P1.grad.double().numpy(), expected.P1, 1e-5 if dtype == torch.float32 else 0.05)


ARRAYS = {name: torch.tensor(x) for name, x in random_parts(3).items()}
WEIGHTS, CHANGE = torch.tensor([1.0, -2.0, 0.5]).double(), torch.tensor([0.3, 1.0, -1.0]).double()
R1, func, functional = ARRAYS["r1"], torch.func, torch.autograd.functional


def of_rewards(r1):
    return wr.torch.whittle_index(**ARRAYS | {"r1": r1}, discount=0.9)


def of_chances(logits):
    return wr.torch.whittle_index(**ARRAYS | {"P1": logits.softmax(-1)}, discount=0.9)


def differences(function, x, step=1e-6):
    """The Jacobian, from values alone."""
    moves = step * torch.eye(x.numel(), dtype=x.dtype).reshape(-1, *x.shape)
    columns = [(function(x + move) - function(x - move)) / (2 * step) for move in moves]
    return torch.stack(columns, -1).reshape(*columns[0].shape, *x.shape)


def by_dual_numbers(function, x, change):
    with torch.autograd.forward_ad.dual_level():
        result = function(torch.autograd.forward_ad.make_dual(x, change))
        return torch.autograd.forward_ad.unpack_dual(result).tangent


def by_columns(product):
    def jacobian(function, x):
        moves = torch.eye(x.numel(), dtype=x.dtype).reshape(-1, *x.shape)
        return torch.stack([product(function, x, move) for move in moves], -1).reshape(-1, *x.shape)

    return jacobian


def by_rows(gradient):
    return lambda f, x: torch.stack([gradient(lambda x, k=k: f(x)[k], x) for k in range(3)])


JACOBIANS = {
    "jacobian": functional.jacobian,
    "vectorised": lambda f, x: functional.jacobian(f, x, vectorize=True),
    "vectorised forwards": lambda f, x: functional.jacobian(
        f, x, vectorize=True, strategy="forward-mode"
    ),
    "functional.jvp": by_columns(lambda f, x, v: functional.jvp(f, x, v)[1]),
    "dual numbers": by_columns(by_dual_numbers),
    "func.jvp": by_columns(lambda f, x, v: func.jvp(f, (x,), (v,))[1]),
    "func.grad": by_rows(lambda f, x: func.grad(f)(x)),
    "jacrev": lambda f, x: func.jacrev(f)(x),
    "jacfwd": lambda f, x: func.jacfwd(f)(x),
    "vmap of jacrev": lambda f, x: func.vmap(func.jacrev(f))(torch.stack([x / 2, x]))[1],
    "vmap of jacfwd": lambda f, x: func.vmap(func.jacfwd(f), 1)(torch.stack([x / 2, x], 1))[1],
    "jacrev of vmap": lambda f, x: func.jacrev(lambda x: func.vmap(f)(torch.stack([x / 2, x]))[1])(
        x
    ),
    "jacfwd of vmap": lambda f, x: func.jacfwd(lambda x: func.vmap(f)(torch.stack([x / 2, x]))[1])(
        x
    ),
}


@pytest.mark.parametrize("route", JACOBIANS)
@pytest.mark.parametrize(("function", "x"), [(of_rewards, R1), (of_chances, ARRAYS["P1"].log())])
def test_every_route_to_a_first_derivative_is_right(route, function, x):
    close(JACOBIANS[route](function, x).tolist(), differences(function, x).tolist(), 1e-7)


def test_an_input_that_vmap_shares_gets_a_gradient_for_each_item_or_their_sum():
    def total(P1, r1):
        return wr.torch.whittle_index(**ARRAYS | {"P1": P1, "r1": r1}, discount=0.9) @ WEIGHTS

    P1, many = ARRAYS["P1"], torch.stack([R1, R1 / 2, R1 + CHANGE])
    each = torch.stack([func.grad(total)(P1, r1) for r1 in many])
    close(func.vmap(func.grad(total), (None, 0))(P1, many).tolist(), each.tolist())
    summed = func.grad(lambda P1: func.vmap(total, (None, 0))(P1, many).sum())(P1)
    close(summed.tolist(), each.sum(0).tolist())


def penalty(function, x, how):
    x = x.clone().requires_grad_()
    (first,) = torch.autograd.grad(function(x), x, create_graph=True)
    return how((first**2).sum() + x.sum(), x)


SECOND_DERIVATIVES = {
    "hessian": functional.hessian,
    "vectorised hessian": lambda f, x: functional.hessian(f, x, vectorize=True),
    "hvp": lambda f, x: functional.hvp(f, x, x),
    "vhp": lambda f, x: functional.vhp(f, x, x),
    "penalty by grad": lambda f, x: penalty(f, x, torch.autograd.grad),
    "penalty by backward": lambda f, x: penalty(f, x, lambda loss, x: loss.backward()),
    "duals over backward": lambda f, x: by_dual_numbers(
        lambda x: torch.autograd.grad(f(x), x)[0], x.clone().requires_grad_(), x
    ),
    "backward over duals": lambda f, x: functional.jacobian(
        lambda x: by_dual_numbers(f, x, x.detach()), x
    ),
    **{
        f"{outer} of {inner}": lambda f, x, outer=outer, inner=inner: getattr(func, outer)(
            getattr(func, inner)(f)
        )(x)
        for outer in ("jacrev", "jacfwd")
        for inner in ("jacrev", "jacfwd")
    },
}


@pytest.mark.parametrize("route", SECOND_DERIVATIVES)
@pytest.mark.parametrize("loss", [torch.sum, lambda x: (x**2).sum()])
def test_every_route_to_a_second_derivative_raises(route, loss):
    with pytest.raises(RuntimeError, match="cannot be differentiated twice"):
        SECOND_DERIVATIVES[route](lambda x: loss(of_chances(x)), ARRAYS["P1"].log())


def test_a_derivative_is_itself_differentiable_in_its_weights_or_its_change():
    jacobian, pull = differences(of_rewards, R1), func.vjp(of_rewards, R1)[1]
    for way in (func.jacrev, func.jacfwd):
        close(way(lambda w: pull(w)[0])(WEIGHTS).tolist(), jacobian.T.tolist(), 1e-7)
        found = way(lambda v: func.jvp(of_rewards, (R1,), (v,))[1])(CHANGE)
        close(found.tolist(), jacobian.tolist(), 1e-7)


@pytest.mark.parametrize(
    "options", [{"backend": "aot_eager", "dynamic": True}, {"backend": "inductor"}]
)
def test_compile_makes_one_graph(options):
    def loss(logits, r1):
        P = logits.softmax(-1)
        return (wr.torch.whittle_index(P[:, 0], P[:, 1], 0.0, r1, discount=0.8) ** 2).sum()

    torch.compiler.reset()
    compiled, seed = (
        torch.compile(loss, fullgraph=True, **options),
        torch.Generator().manual_seed(0),
    )
    for count in (5, 7):
        given = [
            torch.rand(shape, generator=seed, requires_grad=True)
            for shape in [(count, 2, 3, 3), (3,)]
        ]
        found, expected = (torch.autograd.grad(f(*given), given) for f in (compiled, loss))
        for ours, theirs in zip(found, expected, strict=True):
            close(ours.tolist(), theirs.tolist(), 1e-5)


def test_float32_is_rounded_last():
    arm, slope = steep_ages(30)
    discount = torch.tensor(arm.discount, requires_grad=True)
    given = (torch.tensor(x, dtype=torch.float32) for x in (*arm.transitions, *arm.rewards))
    wr.torch.whittle_index(*given, discount=discount)[1].backward()
    close(discount.grad.item(), slope, 1e-6)


def test_forbidden_actions():
    arrays, masks = (
        random_parts(4),
        {"can_act": np.arange(4) != 0, "can_rest": [True] * 3 + [False]},
    )
    arrays["P1"][0] = arrays["r0"][3] = np.nan
    expected = wr.index_gradient(wr.Arm(**arrays, **masks, discount=0.9), 1)
    given = {name: torch.tensor(x, requires_grad=True) for name, x in arrays.items()}
    masks["can_act"] = torch.tensor(masks["can_act"].tolist())
    index = wr.torch.whittle_index(**given, **masks, discount=0.9)
    index.sum().backward()
    close(index.tolist(), expected.index)
    for name, x in given.items():
        close(x.grad.tolist(), getattr(expected, name))


def test_bad_input_is_named():
    for change, message in [
        ({"discount": 2}, "discount is 2"),
        ({"P1": 2 * ARRAYS["P1"]}, r"^P1 row 0 sums to 2.*normalize=True"),
        ({"can_act": torch.tensor([0, 1, 2])}, r"can_act\[2\] is 2.0; it must be a boolean mask"),
        ({"r1": [R1[0], R1[1:]]}, r"r1 is ragged: r1\[1\] has shape \(2,\)"),
        ({"r0": 1j * R1}, "r0 has dtype torch.complex128"),
        ({"can_rest": [True, False]}, r"can_rest has shape \(2,\)"),
    ]:
        with pytest.raises(wr.ModelError, match=message):
            wr.torch.whittle_index(**ARRAYS | {"discount": 0.9} | change)


@pytest.mark.parametrize("strict", [False, True])
@pytest.mark.parametrize(("function", "x"), [(of_rewards, R1), (of_chances, ARRAYS["P1"].log())])
@needs_later_tracing
def test_an_exported_module_keeps_its_derivatives(function, x, strict):
    class Module(torch.nn.Module):
        def forward(self, x):
            return function(x) + x.sum()

    expected, program = differences(Module(), x), torch.export.export(Module(), (x,), strict=strict)
    for module in (program.module(), program.run_decompositions().module()):
        for route in ("jacobian", "dual numbers"):
            close(JACOBIANS[route](module, x).tolist(), expected.tolist(), 1e-7)


@pytest.mark.parametrize("route", JACOBIANS)
def test_tensors_in_lists_keep_their_derivatives(route):
    def listed(x):
        P1 = [[x[0], 1 - x[0], 0.0], ARRAYS["P1"][1], [0, x[1], 1 - x[1]]]
        return wr.torch.whittle_index(
            ARRAYS["P0"], P1, 0.0, (x[2], 0.5, -x[2]), discount=0.9, normalize=True
        )

    x = torch.tensor([0.3, 0.6, 0.2]).double()
    close(JACOBIANS[route](listed, x).tolist(), differences(listed, x).tolist(), 1e-7)


@pytest.mark.parametrize("dtype", [torch.float16, torch.bfloat16])
def test_rows_in_half_precision_may_miss_1_only_by_its_rounding(dtype):
    P = torch.randn(50, 40, 40, generator=torch.Generator().manual_seed(0)).to(dtype).softmax(-1)
    assert wr.torch.whittle_index(P, P, 0.0, 1.0, discount=0.9).eq(1).all()
    with pytest.raises(wr.ModelError, match=r"P0 row 0 sums to 1\.[01]"):
        wr.torch.whittle_index(1.1 * P, P, 0.0, 1.0, discount=0.9)


@needs_later_tracing
def test_no_float64_reaches_a_device_that_may_lack_it():
    from torch._subclasses import FakeTensorMode
    from torch.utils._python_dispatch import TorchDispatchMode

    copies = []

    class Watch(TorchDispatchMode):
        def __torch_dispatch__(self, operator, _, arguments=(), options=None):
            result = operator(*arguments, **options or {})
            if operator is torch.ops.aten._to_copy.default:
                copies.append([(x.device.type, x.dtype) for x in (arguments[0], result)])
            return result

    with FakeTensorMode(), Watch():
        P = torch.empty(3, 3, device="meta", requires_grad=True)
        index = wr.torch.whittle_index(P, P, 0.0, 1.0, discount=0.9)
        index.sum().backward()
    moves = [(before, after) for before, after in copies if before[0] != after[0]]
    assert index.device == P.grad.device == P.device and len(moves) >= 4
    assert all(before[1] == after[1] == torch.float32 for before, after in moves)


@pytest.mark.parametrize("constant", [list, tuple, np.array])
@needs_later_tracing
def test_one_compilation_serves_every_batch_size_and_any_constants(constant):
    graphs, P1, r0 = [], constant(ARRAYS["P1"].tolist()), constant([0.0, 0.1, 0.2])

    def index(r1):
        return wr.torch.whittle_index(ARRAYS["P0"], P1, r0, r1, discount=0.9, can_act=[1, 1, 0])

    def counting(graph, inputs):
        graphs.append(graph)
        return torch._dynamo.lookup_backend("aot_eager")(graph, inputs)

    torch.compiler.reset()
    compiled = torch.compile(index, fullgraph=True, dynamic=True, backend=counting)
    for count in range(4, 20):
        r1 = torch.linspace(0, 1, 3 * count, dtype=torch.float64).reshape(count, 3)
        expected = wr.whittle_index(
            ARRAYS["P0"].tolist(), P1, r0, r1.tolist(), discount=0.9, can_act=[True, True, False]
        )
        close(compiled(r1).tolist(), expected)
        if count == 4:
            at_first = len(graphs)
    assert len(graphs) == at_first


def test_a_numpy_constant_is_not_read_number_by_number():
    P0 = np.array(ARRAYS["P0"].tolist())[::-1].copy()[::-1]
    P0.flags.writeable = False
    found = wr.torch.whittle_index(**ARRAYS | {"P0": P0}, discount=0.9)
    close(found.tolist(), of_rewards(R1).tolist())
    many = np.broadcast_to(P0, (20_000, 3, 3))
    tracemalloc.start()
    wr.torch.whittle_index(**ARRAYS | {"P0": many}, discount=0.9)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    # A list would take 32 bytes a number, and an array takes 8.
    assert peak < 16 * many.size


def test_under_status_a_bad_arm_is_nan_and_spoils_no_other():
    parts = random_parts(3, batch=5)
    weights = np.arange(5)[:, None] != 2 + np.zeros(3)
    expected = wr.index_gradient(wr.Arm(**parts, discount=0.9), weights)
    parts["P1"][2, 0] = [np.nan, -1, 7]
    P1 = torch.tensor(parts.pop("P1"), requires_grad=True)
    index = wr.torch.whittle_index(**parts, P1=P1, discount=0.9, errors="status", threads=1)
    index.nansum().backward()
    assert index.isnan().any(dim=1).tolist() == [False, False, True, False, False]
    close(P1.grad.numpy(), expected.P1)
    with pytest.raises(wr.ModelError, match=r"arm 2: P1"):
        wr.torch.whittle_index(**parts, P1=P1, discount=0.9)


def test_an_index_without_a_gradient_is_nan_only_if_it_may_be_differentiated():
    P, r = (random_parts(3)[name] for name in ("P1", "r1"))
    assert wr.index_gradient(wr.Arm.rested(P, r, discount=1), 1).status == wr.Status.NO_GRADIENT

    def index(r):
        return wr.torch.whittle_index(np.eye(3), P, 0.0, r, discount=1.0)

    expected, rewards = wr.gittins_index(P, r, discount=1), torch.tensor(r[None])
    mapped, watched = torch.func.vmap(index), rewards.clone().requires_grad_()
    with torch.no_grad():
        close(index(watched)[0].numpy(), expected)
    close(mapped(rewards)[0].numpy(), expected)
    for found in (
        index(watched),
        mapped(watched),
        torch.func.vjp(mapped, rewards)[0],
        torch.func.jvp(index, (rewards,), (rewards,))[0],
    ):
        assert found.isnan().all()


def test_the_example_in_its_docstring_holds():
    assert run_examples(wr.torch.whittle_index)
